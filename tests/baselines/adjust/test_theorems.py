"""Each check holds for the optimal policy, and fails on a policy built to break it."""

import gymnasium as gym
import numpy as np
import pytest

from tests.exact.adjust.brute_force import SMALL
from tests.support import as_policy, findings

SINGLE, MULTI = "SingleAdjust-v0", "MultiAdjust-v0"
CASE = SMALL | {"periods": 8, "means": (3, 7), "prior": (0.5, 0.5), "capacity_levels": range(11)}
FIXED = {"expansion_fixed_cost": 1, "contraction_fixed_cost": 3}
STOPPING = {"target-rises", "value-convex", "regions-convex"}
BAND = {"control-band", "band-rises"}


@pytest.mark.parametrize(
    ("env_id", "keywords", "applying"),
    [
        (SINGLE, {}, STOPPING),
        (SINGLE, {"demand": "gamma", "lead_time": 2} | FIXED, STOPPING),
        (SINGLE, {"actions": "continuous"}, {"target-rises", "value-convex"}),
        (SINGLE, {"means": (7, 3, 5), "prior": (0.3, 0.3, 0.4)}, {"target-rises"}),
        (MULTI, {"demand": "normal", "seasonality": (1, 2, 1, 0.5) * 2}, BAND),
        (MULTI, {"contraction_cost": -0.6, "lead_time": 1}, BAND),
        # Every level from about 17 up is as good as any other.
        (MULTI, {"overhead_cost": 0, "contraction_cost": -0.6, "capacity_levels": range(60)}, BAND),
        (MULTI, FIXED, {"fixed-cost-regions"}),
        (MULTI, {"expansion_fixed_cost": 4, "actions": "continuous"}, {"fixed-cost-regions"}),
        (SINGLE, {"censored": True}, STOPPING),
        (SINGLE, {"contraction_lead_time": 3, "contraction_cost": -0.5}, STOPPING),
        (SINGLE, {"censored": True, "lead_time": 2, "contraction_lead_time": 0}, STOPPING),
        (MULTI, {"limit_contraction": True}, BAND),
        (MULTI, {"limit_contraction": True, "lead_time": 1}, set()),
        (MULTI, {"contraction_lead_time": 1}, set()),
        (MULTI, {"censored": True}, set()),
        ("HurdleAdjust-v0", {"hurdle": 0}, BAND),
        ("HurdleAdjust-v0", {}, set()),
    ],
)
def test_the_optimal_policy_passes_the_checks_that_apply(env_id, keywords, applying):
    found = findings("optimal", gym.make(env_id, **CASE | keywords))
    assert {name for name, finding in found.items() if finding.applies} == applying
    for name, finding in found.items():
        assert (finding.holds and finding.cases) if name in applying else finding.reason, finding


def test_figure_1_passes_although_whether_to_adjust_is_not_monotone():
    found = findings("optimal", gym.make(SINGLE, preset="figure1"))
    assert all(finding.holds for finding in found.values())


@pytest.mark.parametrize(
    ("name", "env_id", "keywords", "target"),
    [
        ("target-rises", SINGLE, {}, lambda high, at: 8 - 5 * high),
        ("value-convex", SINGLE, {}, lambda high, at: np.where(high > 0.5, 0, np.nan)),
        ("regions-convex", SINGLE, {}, lambda high, at: np.where(abs(high - 0.5) > 0.4, 5, np.nan)),
        ("control-band", MULTI, {}, lambda high, at: np.where(at < 4, 6, np.nan)),
        ("control-band", MULTI, {}, lambda high, at: 10 - at),
        ("band-rises", MULTI, {}, lambda high, at: np.clip(at, 4 - 3 * high, 8)),
        ("band-rises", MULTI, {}, lambda high, at: np.clip(at, 2, 8 - 3 * high)),
        ("fixed-cost-regions", MULTI, FIXED, lambda high, at: np.where(at > 5, 10, 0)),
        ("fixed-cost-regions", MULTI, FIXED, lambda high, at: at - 2),
    ],
)
def test_a_wrong_policy_fails(name, env_id, keywords, target):
    env = gym.make(env_id, **CASE | keywords)
    model = env.unwrapped.model
    policy = as_policy(env, lambda s: model.moves_to(target(s["belief"][:, 1], s["position"])))
    finding = findings(policy, env)[name]
    assert finding.holds is False
    assert 0 < finding.violation_rate <= 1
    assert {"period", "belief", "position"} < set(finding.example)


def test_the_fixed_cost_regions_are_proven_for_continuous_capacity_only():
    for actions in ("discrete", "continuous"):
        found = findings("never", gym.make(MULTI, actions=actions, **CASE | FIXED))
        assert found["fixed-cost-regions"].proven == (actions == "continuous")
