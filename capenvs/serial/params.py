"""Parameters and presets of the serial supply chain."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from capenvs.parameters import Parameters, Positive, Positives


class SerialParams(Parameters):
    """Every list starts with stage 1, which meets the demand."""

    mean: float = Field(5, ge=1e-6, le=1e4, description="Mean of a period's Poisson demand (μ).")
    holding_costs: Positives = Field(
        (1, 0.5, 0.2),
        description="Cost of each unit of a stage's closing stock (H). It falls going upstream.",
    )
    backlog_cost: Positive = Field(9, description="Cost of each unit of closing backlog (b).")
    lead_times: tuple[Annotated[int, Field(ge=0, le=1000)], ...] = Field(
        (1, 2, 2), description="Periods until a stage's order arrives (L). Only the first may be 0."
    )
    max_order: Annotated[int, Field(ge=1, le=10**6)] | None = Field(
        None, description="The largest order. By default, one that the optimum does not need."
    )
    periods: int = Field(200, ge=2, description="Periods until an episode is truncated.")

    @field_validator("holding_costs")
    @classmethod
    def _falling(cls, costs: tuple[float, ...]) -> tuple[float, ...]:
        for stage, (own, suppliers) in enumerate(pairwise(costs), start=1):
            if suppliers >= own:
                raise ValueError(
                    f"must fall going upstream, but stage {stage} pays {own:g} and stage "
                    f"{stage + 1} pays {suppliers:g}. List stage 1, which meets the demand, first"
                )
        return costs

    @field_validator("lead_times")
    @classmethod
    def _upstream_takes_time(cls, lead_times: tuple[int, ...]) -> tuple[int, ...]:
        if 0 in lead_times[1:]:
            raise ValueError(
                f"stage {lead_times.index(0, 1) + 1} has a lead time of 0, which only stage 1 may "
                "have. Give it 1 or more, or leave that stage out"
            )
        return lead_times

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_same_length("holding_costs", "lead_times")
        return self


PRESETS = SerialParams.named(
    {
        "three-stages": {},
        "shang-song": {
            "mean": 4,
            "holding_costs": (1, 0.75, 0.5, 0.25),
            "lead_times": (0, 1, 1, 1),
        },
        "four-stages": {"holding_costs": (1, 0.5, 0.2, 0.1), "lead_times": (4, 3, 4, 2)},
        "ten-stages": {
            "holding_costs": (1, 0.8, 0.65, 0.5, 0.4, 0.3, 0.22, 0.15, 0.1, 0.05),
            "lead_times": (1, 2, 3, 4, 5, 5, 5, 5, 5, 5),
            "periods": 400,
        },
    }
)
