"""The pricing models' costs on arrays. Quantities are in lattice steps."""

import numpy as np

from capenvs.pricing.model import Pricing


def adjustment_cost(model: Pricing, change: np.ndarray) -> np.ndarray:
    """Equation 5."""
    rate = np.where(change > 0, model.params.capacity_price, model.params.capacity_resale)
    return rate * change / model.steps_per_unit


def stock_cost(model: Pricing, closing: np.ndarray) -> np.ndarray:
    params, stock = model.params, closing / model.steps_per_unit
    rate = np.where(stock > 0, params.holding_cost, -params.backlog_cost)
    return (rate + params.quadratic_cost * stock) * stock


def mean_stock_costs(model: Pricing, spare: np.ndarray) -> np.ndarray:
    """Equation 2, with a row for each regime and a column for each stock left to meet the noise."""
    values, chances = model.noise.distribution()
    return chances @ stock_cost(model, spare - model.steps_per_unit * values[:, None])
