"""Parameters and presets of the capacity adjustment models."""

from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from capenvs.parameters import (
    Count,
    NonNegative,
    NonNegatives,
    Parameters,
    Positive,
    Positives,
    Prior,
)


def _levels(lowest: float, highest: float, step: float) -> tuple[float, ...]:
    return tuple(lowest + step * index for index in range(round((highest - lowest) / step) + 1))


class AdjustParams(Parameters):
    """The defaults are the paper's Ford Focus case, in thousand cars and million dollars."""

    periods: int = Field(36, ge=1, description="Length of the horizon (J).")
    lead_time: Count = Field(0, description="Periods before a move takes effect (l).")
    contraction_lead_time: Count | None = Field(
        None, description="Periods before a move down takes effect, if not `lead_time` (l̲)."
    )
    limit_contraction: bool = Field(
        False, description="Whether a cut is limited to the capacity installed (EC.89)."
    )
    censored: bool = Field(
        False,
        description="Whether demand beyond capacity is lost and unseen, not outsourced (EC.42).",
    )
    demand: Literal["gamma", "poisson", "normal"] = Field(
        "gamma", description="Distribution of a period's demand (F). Normal demand can be negative."
    )
    means: Positives = Field(
        (12.1716, 17.1549, 22.1382), description="Mean demand of each hidden type (λ)."
    )
    prior: Prior = Field((0.2, 0.4, 0.4), description="Probability of each type (π).")
    dispersion: Positive = Field(
        1.47, description="Variance over mean, for gamma and normal demand (b)."
    )
    seasonality: Positives | None = Field(
        None,
        description="A multiplier on each period's mean demand, such as `bass_curve` gives (s).",
    )
    margin: NonNegative = Field(1.27, description="Profit on each unit of demand (p).")
    outsourcing_cost: NonNegative = Field(
        0.3622, description="Extra cost of each unit of demand beyond capacity (c1)."
    )
    overhead_cost: NonNegative = Field(
        0.1811, description="Cost of holding a unit of capacity for a period (c0)."
    )
    expansion_cost: NonNegative = Field(4.487, description="Cost of adding a unit (ca).")
    contraction_cost: float = Field(
        0.4487, description="Cost of removing a unit; negative is salvage (γa)."
    )
    expansion_fixed_cost: NonNegative = Field(0, description="Cost of any move up (K).")
    contraction_fixed_cost: NonNegative = Field(0, description="Cost of any move down (K).")
    initial_capacity: NonNegative = Field(
        22.97, description="Capacity at the start; only a level can be returned to (μ0)."
    )
    capacity_levels: NonNegatives = Field(
        _levels(8, 28, 0.5),
        description="Capacities to choose from, rising. Continuous actions span their range (𝒦).",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_same_length("means", "prior")
        for keyword in ("lead_time", "contraction_lead_time"):
            if (getattr(self, keyword) or 0) >= self.periods:
                raise ValueError(
                    f"{keyword}={getattr(self, keyword)} leaves no time for a move in "
                    f"periods={self.periods}. Make it less than periods"
                )
        if self.seasonality is not None and len(self.seasonality) != self.periods:
            raise ValueError(
                f"seasonality has {len(self.seasonality)} entries. "
                f"Give one for each of periods={self.periods}"
            )
        for low, high in pairwise(self.capacity_levels):
            if low >= high:
                raise ValueError(
                    f"capacity_levels has {low:g} before {high:g}. Sort it and drop repeats"
                )
        if self.expansion_cost + self.contraction_cost < 0:
            raise ValueError(
                f"contraction_cost={self.contraction_cost:g} salvages more than "
                f"expansion_cost={self.expansion_cost:g} pays. Make their sum at least 0"
            )
        return self


class HurdleParams(AdjustParams):
    hurdle: NonNegative = Field(
        1.0, description="Rise in both unit costs with each adjustment made (Λ)."
    )


_PRESETS: dict[str, dict[str, Any]] = {
    "ford": {},
    "figure1": {
        "periods": 20,
        "demand": "poisson",
        "means": (120, 124),
        "prior": (0.5, 0.5),
        "margin": 7,
        "outsourcing_cost": 7,
        "overhead_cost": 1,
        "expansion_cost": 0,
        "contraction_cost": 0,
        "initial_capacity": 135,
        "capacity_levels": _levels(120, 150, 1),
    },
    "figure2": {
        "periods": 20,
        "means": (10, 20),
        "prior": (0.5, 0.5),
        "dispersion": 1.5,
        "margin": 60,
        "outsourcing_cost": 60,
        "overhead_cost": 30,
        "expansion_cost": 100,
        "contraction_cost": 50,
        "initial_capacity": 25,
        "capacity_levels": _levels(5, 30, 0.5),
    },
}
PRESETS = AdjustParams.named(_PRESETS)
HURDLE_PRESETS = HurdleParams.named(_PRESETS)
