"""Parameters and presets of the flexible investment model."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from capenvs.parameters import Count, NonNegatives, Parameters, Positive, Positives, Prior

_PAIR = Field(min_length=2, max_length=2)


class FlexParams(Parameters):
    """The defaults are the paper's section 3.3.4, with a hidden regime added."""

    slopes: Annotated[Positives, _PAIR] = Field(
        (2, 1), description="Demand that each product loses to a unit of price (α1, α2)."
    )
    capacity_costs: Annotated[NonNegatives, _PAIR] = Field(
        (0.4, 0.2), description="Cost of a unit of flexible and of dedicated capacity (c1, c2)."
    )
    market_means: Annotated[Positives, _PAIR] = Field(
        (1, 0.5), description="Means of the two exponential market sizes (1/λ1, 1/λ2)."
    )
    correlation: float = Field(
        0,
        ge=-1,
        le=1,
        description="Correlation of the Gaussian copula that joins the market sizes (ρ).",
    )
    total_market: Positive | None = Field(
        None,
        description="If set, market 1 is what market 2 leaves of this total, in any regime, and "
        "the first of `market_means` is unused (q).",
    )
    regimes: Positives = Field(
        (0.5, 2), description="Each hidden regime's multiplier on both market means."
    )
    prior: Prior = Field((0.5, 0.5), description="Probability of each regime.")
    signals: Count = Field(6, description="Past sizes of market 2 seen before investing.")
    grid_size: int = Field(
        9,
        ge=2,
        le=10**6,
        description="Choices of each capacity and of each price, with discrete actions.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_same_length("regimes", "prior")
        if self.total_market is not None and self.correlation not in (0, -1):
            raise ValueError(
                f"total_market={self.total_market:g} already makes the markets opposites, so "
                f"correlation={self.correlation:g} cannot apply. Set correlation=0 or "
                "total_market=None"
            )
        return self


_KNOWN: dict[str, Any] = {"regimes": (1,), "prior": (1,), "signals": 0}
_EQUAL: dict[str, Any] = _KNOWN | {"market_means": (1, 1)}
PRESETS = FlexParams.named(
    {
        "learning": {},
        "paper": _KNOWN,
        "table3.2a": _EQUAL | {"correlation": 1, "capacity_costs": (0.5, 0.4)},
        "table3.2b": _EQUAL | {"correlation": 1, "slopes": (1, 2), "capacity_costs": (0.7, 0.4)},
        "table3.3": _EQUAL | {"total_market": 2, "slopes": (1, 1), "capacity_costs": (1, 0.4)},
    }
)
