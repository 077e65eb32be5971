"""Parameters and presets of the swappable room models."""

from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, model_validator

from capenvs.parameters import NonNegative, Parameters, Positive

T = TypeVar("T")
Pair = Annotated[tuple[T, ...], Field(min_length=2, max_length=2)]
# Bookings must stay whole in a float32 observation, and a season's arrivals in a float64.
Seats = Annotated[int, Field(ge=0, le=1_000_000)]
_MOST_DEMAND = 1e12


class SwapParams(Parameters):
    """Each pair but `capacities` has an entry for each stream: 0 and 1 are the paper's 1 and 2."""

    capacities: Pair[Seats] = Field(
        (6, 14), description="Seats in the small and the large room (C1, C2)."
    )
    season: Positive = Field(2, description="Length of the selling season (T).")
    prices: Pair[NonNegative] = Field(
        (1, 2), description="Revenue from a sale to each stream (both 1 in the paper)."
    )
    prior_shapes: Pair[Positive] = Field(
        (5, 3), description="Shape of the gamma prior on each stream's arrival rate (k)."
    )
    prior_rates: Pair[Positive] = Field(
        (1, 0.8), description="Rate of each gamma prior, whose mean is shape / rate (a)."
    )
    rates: Pair[NonNegative] | None = Field(
        None, description="Arrival rates, if they are known. They replace the prior (Λ)."
    )

    def replace(self, **changes: Any) -> Self:
        """A new prior also undoes known `rates`, which would otherwise hide it."""
        if changes.keys() & {"prior_shapes", "prior_rates"}:
            changes.setdefault("rates", None)
        return super().replace(**changes)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        small, large = self.capacities
        if small > large:
            raise ValueError(f"capacities={[small, large]} falls. Give the small room first")
        if self.rates is not None:
            if max(self.rates) * self.season > _MOST_DEMAND:
                raise ValueError(
                    f"rates={list(self.rates)} bring over {_MOST_DEMAND:g} customers in "
                    f"season={self.season:g}. Lower the rates or shorten the season"
                )
        elif any(
            max(shape, 1) / rate * self.season > _MOST_DEMAND
            for shape, rate in zip(self.prior_shapes, self.prior_rates, strict=True)
        ):
            raise ValueError(
                f"prior_shapes={list(self.prior_shapes)} and prior_rates={list(self.prior_rates)} "
                f"can bring over {_MOST_DEMAND:g} customers in season={self.season:g}. "
                "Raise prior_rates or shorten the season"
            )
        return self


_PAPER: dict[str, Any] = {"season": 5, "prices": (1, 1)}
_FORECAST = _PAPER | {"prior_shapes": (11, 10), "prior_rates": (1, 10 / 12)}
PRESETS = SwapParams.named(
    {
        "unequal-prices": {},
        "table1": _PAPER | {"capacities": (50, 75), "rates": (10, 12)},
        "table2": _PAPER | {"capacities": (45, 75), "rates": (10, 10)},
        "table3": _FORECAST | {"capacities": (50, 80)},
        "table4": _FORECAST | {"capacities": (50, 150)},
        "figure6": _PAPER | {"capacities": (50, 60), "rates": (10, 12)},
    }
)
