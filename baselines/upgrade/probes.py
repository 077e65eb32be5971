"""States of upgrading, made to order for checks and pictures."""

import numpy as np

from baselines.family import Rule
from capenvs.fields import State
from capenvs.upgrade.model import Upgrading


def states(model: Upgrading, period: np.ndarray, totals: np.ndarray, nets: np.ndarray) -> State:
    """States with these net positions and typical arrivals; period 0 is a purchase.

    They lie in the last season, where leftovers are worth exactly terminal value (10).
    """
    demand = model.demand
    arrivals = np.rint(demand.prior_means[period - 1]).astype(np.int64) * (period > 0)[:, None]
    state = {
        "period": period,
        "total_demand": totals,
        "stock": np.maximum(nets, 0),
        "backlog": np.maximum(-nets, 0),
        "demand": arrivals,
        "belief": demand.belief(period, totals),
    }
    if model.replenish:
        state |= {"season": np.full(len(period), model.seasons), "buying": 1 * (period == 0)}
    return state


def longest_queues(model: Upgrading) -> np.ndarray:
    """Queues that outlast all the stock that could serve them, if the observation can show it."""
    return np.minimum(model.upgrade_limits + 1, model.demand.season_most)


def upgrades(model: Upgrading, rule: Rule, state: State) -> np.ndarray:
    """The policy's decision in each state, with an entry for every class."""
    return model.by_class(rule(state))


class Probe:
    """Seeded random periods, likely totals of arrivals, and positions, for the checks to vary."""

    def __init__(self, model: Upgrading, rule: Rule, count: int = 1500) -> None:
        self.model, self.rule = model, rule
        self.rng = rng = np.random.default_rng(0)
        self.rows, self.classes = np.arange(count), np.arange(model.classes)
        demand = model.demand
        self.period = rng.integers(1, model.params.periods + 1, count)
        regimes = rng.choice(demand.regimes, count, p=demand.prior)
        totals = rng.poisson(regimes * demand.totals_so_far[self.period])
        self.totals = np.minimum(totals, demand.season_most.sum())
        self.queues = longest_queues(model)

    def positions(self) -> np.ndarray:
        """Each class has stock or a queue, with even odds."""
        shape = len(self.rows), len(self.classes)
        stock = self.rng.integers(0, self.model.limits + 1, shape)
        queues = self.rng.integers(0, self.queues + 1, shape)
        return np.where(self.rng.random(shape) < 0.5, stock, -queues)

    def pairs(self, first: int = 0, spare: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """A product from `first` on, and a lower class that has `spare` classes below it."""
        end = len(self.classes) - spare
        product = self.rng.integers(first, end - 1, len(self.rows))
        return product, self.rng.integers(product + 1, end)

    def facing(
        self, nets: np.ndarray, product: np.ndarray, kind: np.ndarray, queue: np.ndarray
    ) -> np.ndarray:
        """The positions of Definition 1: the product is full, and the next class out is `kind`."""
        nets = np.where((self.classes > product[:, None]) & (self.classes < kind[:, None]), 0, nets)
        nets[self.rows, product], nets[self.rows, kind] = self.model.limits[product], -queue
        return nets

    def upgrades(self, nets: np.ndarray) -> np.ndarray:
        return upgrades(self.model, self.rule, states(self.model, self.period, self.totals, nets))

    def released(self, nets: np.ndarray, product: np.ndarray, kind: np.ndarray) -> np.ndarray:
        """In `facing` positions, the units of the product that the policy gives to the class."""
        return np.minimum(self.upgrades(nets)[self.rows, kind], nets[self.rows, product])

    def describe(self, nets: np.ndarray, **more: np.ndarray) -> dict[str, np.ndarray]:
        belief = self.model.demand.belief(self.period, self.totals)
        return {"period": self.period, "belief": belief, "position": nets, **more}
