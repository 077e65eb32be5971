"""The three capacity adjustment models: their spaces, chance and documentation."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from capenvs.actions import ActionSpace, from_unit, index_on, nearest, to_unit, unit_in
from capenvs.adjust import dynamics
from capenvs.adjust.demand import Demand
from capenvs.adjust.params import HURDLE_PRESETS, PRESETS, AdjustParams
from capenvs.belief import draw_types
from capenvs.fields import Field
from capenvs.model import Kernels, Model


class Adjust(Model[AdjustParams]):
    """A firm holds capacity against demand of a hidden type, and learns the type from sales.

    ## A period

    1. While `period <= periods - lead_time`, the firm stays put or moves its capacity position.
       A move is paid for now and takes effect `lead_time` periods later.
    2. Demand `D` comes from the hidden type. The profit is
       `margin*D - outsourcing_cost*max(D - capacity, 0) - overhead_cost*capacity`.
    3. Bayes' rule updates the belief.

    ## Action

    Discrete: 0 stays put, and `k` moves to `capacity_levels[k - 1]`. Continuous: a gate, which
    moves when above 0, and a target, which spans the lowest to the highest level. Choosing the
    current position is staying put. The decision is `{"capacity": level}`, with `None` for stay.

    ## Reward

    The period's profit less the cost of any move. The last reward adds all later periods.
    Centering subtracts what a firm would expect if it knew its type and held that mean as capacity.

    ## References

    Qi, Ahn and Sinha, "Capacity Investment with Demand Learning".
    """

    family = "adjust"
    presets = PRESETS
    action_sets = ("discrete", "continuous")
    items: ClassVar = {
        "margin": "The margin on all demand.",
        "outsourcing": "The cost of demand beyond capacity.",
        "overhead": "The cost of holding capacity.",
        "adjustment": "The cost of the move, or its salvage.",
    }
    kernels = Kernels(dynamics.start, dynamics.step, dynamics.expect)
    size_keywords = "periods, the number of means or capacity_levels"
    single: ClassVar[bool] = False

    @property
    def hurdle(self) -> float:
        return getattr(self.params, "hurdle", 0.0)

    @property
    def max_steps(self) -> int:
        return self.params.periods - self.params.lead_time

    @property
    def chance_size(self) -> int:
        return 1 + self.params.periods

    @cached_property
    def demand(self) -> Demand:
        return Demand(self.params)

    @cached_property
    def levels(self) -> np.ndarray:
        return np.array(self.params.capacity_levels)

    @property
    def capacity_range(self) -> tuple[float, float]:
        start = self.params.initial_capacity
        return min(start, self.levels[0]), max(start, self.levels[-1])

    @property
    def resolution(self) -> float:
        """Continuous capacities this close are one position: float32 cannot tell them apart."""
        low, high = self.capacity_range
        return 1e-6 * (high - low)

    def draw(self, rng: np.random.Generator, episodes: int) -> np.ndarray:
        types = draw_types(rng, self.params.prior, episodes)
        return np.column_stack([types, self.demand.sample(rng, types)])

    def make_fields(self) -> list[Field]:
        params, demand = self.params, self.demand
        low, high = self.capacity_range
        capacity: dict[str, Any] = {"low": low, "high": high, "center": (low + high) / 2}
        seasons = np.unique(demand.seasons)[:, None]
        least, most = demand.extremes(1e-12, seasons * params.means)
        mean, variance = demand.evidence_moments(demand.means)
        # The evidence has exponential tails, so this is far beyond any sum that will be seen.
        reach = 10 * np.sqrt(variance.sum(axis=0)) + 30 * np.sqrt(variance.max(axis=0)) + 30
        sums = np.vstack([np.zeros_like(reach), mean.cumsum(axis=0)])
        return [
            Field("period", "The period about to be decided, from 1.", 1, self.max_steps + 1,
                  center=1, whole=True),
            Field("position", "The capacity once all moves have taken effect.", **capacity),
            Field("adjustments", "The moves made so far.", 0, 1 if self.single else self.max_steps,
                  whole=True),
            Field("running_sum", "Σd (Poisson), Σs·log d (gamma) or Σd²/s (normal): with the "
                  "period, it fixes the belief.", (sums - reach).min(), (sums + reach).max(),
                  scale=abs(sums).max() + reach.max() / 10, whole=params.demand == "poisson",
                  shown="belief"),
            Field("mean_demand", "Demand so far over the sum of its seasons; 0 at first.",
                  min(0, (least / seasons).min()), (most / seasons).max(),
                  scale=max(params.means), shown="belief"),
            Field("last_demand", "The previous period's demand; 0 at first.",
                  min(0, least.min()), most.max(), scale=demand.means.max(), shown="raw"),
            Field("belief", "The probability of each type.", size=len(params.means),
                  shown="belief"),
            Field("pipeline", "The capacity in each of the next `lead_time` periods, this one "
                  "first.", size=params.lead_time, **capacity),
        ]  # fmt: skip

    def make_rules(self) -> dynamics.Rules:
        params, demand = self.params, self.demand
        return dynamics.Rules(
            periods=params.periods,
            lead_time=params.lead_time,
            single=self.single,
            continuous=self.actions == "continuous",
            demand_kind=dynamics.DEMAND_KINDS.index(params.demand),
            dispersion=demand.dispersion,
            margin=params.margin,
            outsourcing_cost=params.outsourcing_cost,
            overhead_cost=params.overhead_cost,
            expansion_cost=params.expansion_cost,
            contraction_cost=params.contraction_cost,
            expansion_fixed_cost=params.expansion_fixed_cost,
            contraction_fixed_cost=params.contraction_fixed_cost,
            hurdle=self.hurdle,
            initial_capacity=params.initial_capacity,
            resolution=self.resolution,
            levels=self.levels,
            means=np.array(params.means),
            seasons=demand.seasons,
            seasons_so_far=demand.seasons.cumsum(),
            slopes=demand.slopes,
            offsets=demand.offsets,
        )

    def make_action_space(self) -> ActionSpace:
        if self.actions == "continuous":
            return spaces.Box(-1, 1, (2,), np.float32)
        return spaces.Discrete(1 + len(self.levels))

    def targets(self, actions: np.ndarray) -> np.ndarray:
        """The capacity that each action row asks for; NaN for stay."""
        if self.actions == "continuous":
            gate, target = actions.T
            return np.where(gate > 0, from_unit(target, self.levels[0], self.levels[-1]), np.nan)
        return np.append(np.nan, self.levels)[actions[:, 0].astype(int)]

    def moves_to(self, targets: np.ndarray) -> np.ndarray:
        """The action rows that come nearest to these capacities; NaN stays put."""
        move = ~np.isnan(targets)
        if self.actions == "continuous":
            share = to_unit(targets, self.levels[0], self.levels[-1])
            return np.column_stack([np.where(move, 1.0, -1.0), np.where(move, share, 0.0)])
        return np.where(move, 1.0 + nearest(self.levels, targets), 0.0)[:, None]

    def decode(self, action: np.ndarray) -> dict[str, Any]:
        target = self.targets(action[None]).item()
        return {"capacity": None if np.isnan(target) else target}

    def encode(self, capacity: float | None) -> Any:
        if self.actions == "discrete":
            return 0 if capacity is None else 1 + index_on(self.levels, capacity, "capacity")
        if capacity is None:
            return -1, 0
        return 1, unit_in(self.levels[0], self.levels[-1], capacity, "capacity")


class SingleAdjust(Adjust):
    """Choose when to make the one capacity adjustment allowed, and to what level.

    ## End

    At the adjustment, or after period `periods - lead_time` without one.
    """

    single = True


class MultiAdjust(Adjust):
    """Adjust capacity in any period, at constant unit costs.

    ## End

    After period `periods - lead_time`.
    """


class HurdleAdjust(Adjust):
    """Adjust capacity in any period, at unit costs that rise with each adjustment made.

    ## End

    After period `periods - lead_time`.
    """

    presets = HURDLE_PRESETS
