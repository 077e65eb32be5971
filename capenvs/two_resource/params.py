"""Parameters and presets of the two-resource model."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from capenvs.parameters import Count, NonNegative, Parameters, Positive

NonNegativePair = Annotated[tuple[NonNegative, ...], Field(min_length=2, max_length=2)]
PositivePair = Annotated[tuple[Positive, ...], Field(min_length=2, max_length=2)]


class TwoResourceParams(Parameters):
    """The defaults are the paper's Table 1 and its example of a prior. Pairs list 1, then 2."""

    prices: NonNegativePair = Field((9, 7), description="Price of each service (p).")
    shortage_costs: NonNegativePair = Field(
        (3, 2), description="Cost of each unit of a service's demand that is turned away (c)."
    )
    capacity_costs: PositivePair = Field(
        (2, 1), description="Cost of buying a unit of each resource (G)."
    )
    usage_costs: NonNegativePair = Field(
        (2, 1), description="Cost of using a unit of each resource (v)."
    )
    prior_mean: NonNegativePair = Field(
        (130, 150), description="Prior mean of each service's mean demand (E[μ])."
    )
    prior_mean_std: NonNegativePair = Field(
        (20, 30), description="Prior standard deviation of that mean; 0 if it is known (sd[μ])."
    )
    prior_variance: PositivePair = Field(
        (484, 625), description="Prior mean of the variance of each service's demand (E[σ²])."
    )
    prior_variance_std: NonNegativePair = Field(
        (225, 225),
        description="Prior standard deviation of that variance; 0 if it is known (sd[σ²]).",
    )
    samples: Count = Field(5, description="Past demands seen for each service (n).")
    grid_size: int = Field(
        17, ge=2, description="Evenly spaced capacities of each resource, for discrete actions."
    )

    @field_validator("prior_mean_std", "prior_variance_std", mode="before")
    @classmethod
    def _one_zero_for_both(cls, stds: Any) -> Any:
        return (0, 0) if isinstance(stds, int | float) and stds == 0 else stds

    @model_validator(mode="after")
    def _service_order_is_best(self) -> Self:
        """The paper's assumptions 3 to 5, as far as its order of service and concavity need."""
        first, second = (p + c for p, c in zip(self.prices, self.shortage_costs, strict=True))
        flexible, dedicated = self.usage_costs
        slack = 1e-12 * second
        if flexible < dedicated:
            raise ValueError(
                f"usage_costs={self.usage_costs} makes resource 1 the cheaper to use, yet service "
                "2 turns to it last. Make the first entry at least the second"
            )
        if first < second - slack:
            raise ValueError(
                f"prices={self.prices} and shortage_costs={self.shortage_costs} put service 2 "
                "ahead, yet resource 1 serves it last. Make their sum for service 1 at least that "
                "for service 2"
            )
        if flexible > second + slack:
            raise ValueError(
                f"usage_costs={self.usage_costs} makes substitution a loss. Make the first entry "
                f"at most {second:g}, the sum of prices and shortage_costs for service 2"
            )
        return self


PRESETS = TwoResourceParams.named(
    {"paper": {}, "table1": {"prior_mean_std": (0, 0), "prior_variance_std": (0, 0)}}
)
