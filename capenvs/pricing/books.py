"""An accountant's view of the firm, from which `reward="centered"` is made.

Book values start at a constant and end at zero, so their changes sum to the same under every
policy. The yardsticks depend on the regime alone.
"""

from typing import NamedTuple

import numpy as np

from capenvs.pricing.params import PricingParams


class Books(NamedTuple):
    """Discounted amounts, with a row for each period."""

    capacity_book: np.ndarray  # What a unit of capacity is worth as the period opens.
    stock_book: np.ndarray  # The same for a unit of stock.
    yardsticks: np.ndarray  # About what the period earns in each regime, if that is known.


def books(params: PricingParams, weights: np.ndarray, carries_stock: bool) -> Books:
    # Capacity is written down in a straight line, and a unit made bears a period's rent for it.
    worth = np.linspace(params.capacity_price, params.capacity_resale, len(weights))
    rent = params.overhead_cost + worth[:-1] - params.discount * worth[1:]
    full_cost = params.unit_costs + rent

    means = np.array(params.noise_means)
    markets, slopes = np.add.outer(params.intercepts, means), np.array(params.slopes)[:, None]
    monopoly_price = (markets / np.maximum(slopes, 1e-12) + full_cost[:, None]) / 2
    price = np.clip(monopoly_price, params.prices[0], params.prices[-1])
    margin = (price - full_cost[:, None]) * (markets - slopes * price)

    # A newsvendor's cost of noise with variance μ is near 0.8·sqrt(overage·underage·μ).
    lost = np.maximum(full_cost, 0) * (not carries_stock)
    stakes = (params.holding_cost + lost) * np.maximum(params.backlog_cost - lost, 0)
    mismatch = 0.8 * np.sqrt(np.outer(stakes, means)) + params.quadratic_cost * means
    return Books(
        capacity_book=weights * np.append(worth[:-1], 0),
        stock_book=weights * np.append(full_cost, 0) * carries_stock,
        yardsticks=weights[:-1, None] * (margin - mismatch),
    )
