"""A short model of your own: Zheng and Federgruen's (1991) inventory with a fixed order cost."""

from typing import Any, ClassVar, NamedTuple

import gymnasium as gym
import numpy as np
from scipy.stats import poisson

import capenvs
import exact

STOCK, PERIOD, PROFIT = range(3)


class Params(capenvs.Parameters):
    mean: float = 10  # Of a period's Poisson demand.
    costs: tuple[float, float, float] = (64, 1, 9)  # Of an order, a unit held and a unit short.
    limit: int = 60  # Stock and backlog stay within this, so that the states are finite.
    periods: int = 400


class Rules(NamedTuple):
    costs: tuple[float, float, float]
    limit: int
    periods: int


@capenvs.kernel
def start(rules: Rules, state: np.ndarray, chance: np.ndarray) -> None:
    state[STOCK] = 0


@capenvs.kernel
def step(rules: Rules, state: Any, action: Any, chance: Any, items: Any) -> bool:
    order_cost, holding_cost, backlog_cost = rules.costs
    ordered = action[0] > max(state[STOCK], 0)  # The action is a level to order up to, or 0.
    closing = (action[0] if ordered else state[STOCK]) - chance[int(state[PERIOD])]
    cost = order_cost * ordered + max(holding_cost * closing, -backlog_cost * closing)
    state[STOCK], state[PERIOD] = max(closing, -rules.limit), state[PERIOD] + 1
    state[PROFIT] = items[0] = -cost
    return state[PERIOD] == rules.periods


@capenvs.kernel
def expect(rules: Rules, before: Any, action: Any, after: Any) -> tuple[float, float]:
    return after[PROFIT], 0.0  # The realized profit has the right mean, with more noise.


class FixedCost(capenvs.Model[Params]):
    """Order up to a level, at a fixed cost and with no lead time. Unmet demand is backlogged."""

    family, criterion = "fixed-cost", "average"
    presets: ClassVar = {"paper": Params()}
    items: ClassVar = {"costs": "The costs of ordering, holding and backlog."}
    kernels = capenvs.Kernels(start, step, expect)
    max_steps = chance_size = property(lambda self: self.params.periods)

    def draw(self, rng: np.random.Generator, episodes: int) -> np.ndarray:
        return rng.poisson(self.params.mean, (episodes, self.chance_size)).astype(float)

    def step_outcomes(self, state: dict[str, np.ndarray]) -> capenvs.Outcomes:
        demands = np.arange(poisson.isf(1e-12, self.params.mean) + 1)
        chance = np.repeat(demands[:, None], self.chance_size, axis=1)
        return capenvs.Outcomes(chance, poisson.pmf(demands, self.params.mean))

    def make_fields(self) -> list[capenvs.Field]:
        limit = self.params.limit
        return [
            capenvs.Field("stock", "Negative is backlog.", -limit, limit, whole=True),
            capenvs.Field("period", "Periods gone by.", shown="never"),
            capenvs.Field("profit", "The last period's profit.", shown="never"),
        ]

    def make_rules(self) -> Rules:
        return Rules(self.params.costs, self.params.limit, self.params.periods)

    def make_action_space(self) -> gym.spaces.Discrete:
        return gym.spaces.Discrete(self.params.limit + 1)

    def decode(self, action: np.ndarray) -> dict[str, Any]:
        return {"level": int(action[0])}

    def encode(self, level: int) -> int:
        return level


capenvs.register("FixedCost-v0", FixedCost)

if __name__ == "__main__":
    solution, stocks = exact.solve(gym.make("FixedCost-v0")), np.arange(60)
    levels = solution.act({"stock": stocks})[:, 0]
    print(
        f"(s, S) = ({stocks[levels > stocks].max()}, {levels[0]:.0f}), cost {-solution.value:.3f}"
    )
