"""Stage 1 with discrete actions: the mean revenue of the best grid prices, for each capacity.

Serving the dearer product first is the better of the two orders, so the best revenue is the best
over both orders. In either, the product served second has a known capacity left, and its best
price is one of the two beside the price that clears it. That leaves one price to search.
"""

import numpy as np

from capenvs.engine.compilation import compiled, kernel
from capenvs.flex.dynamics import LOWEST_SHARE
from capenvs.flex.model import FlexInvest
from exact.common.progress import shown
from exact.common.threads import by_rows
from exact.flex.pricing import grid_actions
from exact.flex.quadrature import RayQuadrature, ray_quadratures

# Over fineness², the share of revenue within which a capacity may still prove the best.
_CLOSE = 64
_NEGLIGIBLE = 1e-13  # A ray ends where its remaining points hold this little of the revenue.


@kernel
def _revenue_and_sales(market: float, buying: float, capacity: float) -> tuple[float, float]:
    """The revenue times the slope, and the sales, when this share of the market is `buying`."""
    sales = min(buying * market, capacity)
    return (1 - buying) * market * sales, sales


@kernel
def _best_alone(market: float, capacity: float, step: float) -> float:
    """One product's best revenue times its slope. Each lower price wins `step` of the market."""
    fitting = min(np.floor(capacity / max(step * market, 1e-300)) * step, 1 - LOWEST_SHARE)
    return max(
        _revenue_and_sales(market, fitting, capacity)[0],
        _revenue_and_sales(market, fitting + step, capacity)[0],
    )


@compiled
def _integrate(
    quadrature: RayQuadrature, slopes: np.ndarray, grid: int, capacities: np.ndarray
) -> np.ndarray:
    """One regime's mean revenue for each row of capacities."""
    directions, radii, sums = quadrature
    choke_1, choke_2 = 1 / slopes[0], 1 / slopes[1]  # For each unit of market.
    step = (1 - LOWEST_SHARE) / (grid - 1)
    result, scratch = np.zeros(len(capacities)), np.empty(radii.shape[1])
    for ray in range(len(directions)):
        size_1, size_2, squares = directions[ray, 0], directions[ray, 1], sums[ray, :, 2]
        stop = np.searchsorted(squares, squares[-1] - _NEGLIGIBLE)
        for row in range(len(capacities)):
            flexible, total = capacities[row, 0], capacities[row, 0] + capacities[row, 1]
            # Up to this radius there is room to serve half of each market, which is best (3.7).
            ample = 2 * min(flexible / max(size_1, 1e-300), total / (size_1 + size_2))
            start = min(np.searchsorted(radii[ray], ample), stop)
            result[row] += (size_1**2 * choke_1 + size_2**2 * choke_2) / 4 * squares[start]

            line, best = radii[ray, start:stop], scratch[start:stop]
            best[:] = 0
            for level in range(grid):
                # Points are the inner loop so that the processor takes several at once.
                for point in range(len(line)):
                    market_1, market_2 = line[point] * size_1, line[point] * size_2
                    first, sales = _revenue_and_sales(market_1, level * step, flexible)
                    second = _best_alone(market_2, total - sales, step)
                    one_first = first * choke_1 + second * choke_2
                    second, sales = _revenue_and_sales(market_2, level * step, total)
                    first = _best_alone(market_1, min(flexible, total - sales), step)
                    two_first = first * choke_1 + second * choke_2
                    best[point] = max(best[point], one_first, two_first)
            for point in range(start, stop):
                result[row] += scratch[point] * (sums[ray, point + 1, 0] - sums[ray, point, 0])
    return result


class GridInvestor:
    """Stage 1 with discrete actions. Methods take a batch, with one belief in each row.

    `table` is the expected profit by regime and action. It starts on a coarse quadrature, and
    `refine` recomputes the actions that may be optimal on a finer one.
    """

    def __init__(self, model: FlexInvest, fineness: int) -> None:
        self.model = model
        self.options = model.capacities(grid_actions(model))
        self.table = self._profits(self.options, fineness)

    def refine(self, fineness: int, beliefs: np.ndarray) -> None:
        """Recompute the capacities that come close to the best at any of `beliefs`."""
        profits = beliefs @ self.table
        margin = _CLOSE / fineness**2 * beliefs @ self.model.markets.revenue_scales[:, None]
        close = (profits >= profits.max(axis=1, keepdims=True) - margin).any(axis=0)
        self.table[:, close] = self._profits(self.options[close], fineness)

    def _profits(self, capacities: np.ndarray, fineness: int) -> np.ndarray:
        markets, params = self.model.markets, self.model.params

        def revenues(quadrature: RayQuadrature) -> np.ndarray:
            return by_rows(
                lambda rows: _integrate(
                    quadrature, markets.slopes, params.grid_size, capacities[rows]
                ),
                (len(capacities),),
                quadrature.radii.size,
            )

        quadratures = ray_quadratures(markets, fineness)
        table = [revenues(each) for each in shown(quadratures, "Valuing capacities")]
        return np.array(table) - capacities @ params.capacity_costs

    def profit(self, beliefs: np.ndarray, capacities: np.ndarray) -> np.ndarray:
        columns = self.model.buying(capacities).astype(int) @ (self.model.params.grid_size, 1)
        return (beliefs * self.table.T[columns]).sum(axis=1)

    def best(
        self, beliefs: np.ndarray, flexible: bool = True, dedicated: bool = True
    ) -> np.ndarray:
        """The best grid capacities, among the resources allowed."""
        allowed = ((self.options == 0) | (flexible, dedicated)).all(axis=1)
        return self.options[allowed][(beliefs @ self.table[:, allowed]).argmax(axis=1)]
