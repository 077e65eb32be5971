"""The serial chain's heuristics, and its checks on policies that are wrong in known ways."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
import exact
from tests.support import as_policy, findings


@pytest.fixture(scope="module")
def env():
    return gym.make("Serial-v0")


def shifted(env, shifts):
    return baselines.make("newsvendor-bounds", env, levels=exact.solve(env).levels + shifts)


def test_local_levels_are_each_stages_own_newsvendor_stock(env):
    # The demand of two periods has mean 10, and the fractiles are 9/10, 9/9.5 and 9/9.2.
    policies = "local-base-stock", baselines.make("newsvendor-bounds", env, levels=(14, 29, 46))
    local, echelon = (baselines.grade(policy, env, 20) for policy in policies)
    assert local.returns.tolist() == echelon.returns.tolist()
    with pytest.raises(ValueError, match="one for each of the 3 stages"):
        baselines.make("local-base-stock", env, levels=[1, 2])


def test_each_check_fails_on_a_policy_without_its_structure(env):
    model, levels = env.unwrapped.model, exact.solve(env).levels

    def looks_upstream(state):
        return model.actions_of(model.orders_up_to(levels - state["stock"][:, 2:] % 2, state))

    def halves(state):
        return model.actions_of(model.orders_up_to(levels, state) // 2 * 2)

    for policy, broken, kept in [
        (as_policy(env, looks_upstream), "echelon-position", "echelon-base-stock"),
        (as_policy(env, halves), "echelon-base-stock", "echelon-position"),
        (shifted(env, [0, 2, 0]), "level-bounds", "echelon-position"),
        (shifted(env, [0, 0, -3]), "level-bounds", "echelon-base-stock"),
    ]:
        found = findings(policy, env)
        assert (found[broken].holds, found[kept].holds) == (False, True)


def test_a_wrong_level_is_read_off_and_named_as_the_cause(env):
    policy = shifted(env, [-2, 0, 3])
    comparisons = baselines.compare_structure(policy, env)
    assert [c.optimal for c in comparisons] == pytest.approx([15, 28, 39])
    assert [c.distance for c in comparisons] == pytest.approx([2, 0, 3], abs=0.1)
    causes = {name for name, lost in baselines.grade(policy, env, 20).by_cause.items() if lost}
    assert causes == {"stage 1 ordered too little", "stage 3 ordered too much"}


@pytest.mark.parametrize(
    "keywords",
    [
        {"holding_costs": 1, "lead_times": 0},
        {"holding_costs": (5, 4.9, 0.1), "lead_times": (3, 1, 1)},
    ],
)
def test_unusual_chains_are_examined_too(keywords):
    env = gym.make("Serial-v0", periods=40, **keywords)
    assert all(f.holds or f.reason for f in baselines.check_structure("optimal", env))
    assert not np.any([c.distance or 0 for c in baselines.compare_structure("optimal", env)])
    assert baselines.plot({"optimal": "optimal"}, env).axes
