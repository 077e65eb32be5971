"""A released id keeps its defaults, spaces, seeded episodes and naive policies."""

import math

import gymnasium as gym
import pytest

import baselines
from tests.release import probes

RELEASED = probes.stored("episodes.json.gz") | probes.stored("second/episodes.json.gz")


def assert_kept(old, new, place, tolerance=1e-9):
    """`new` has all that `old` has, to rounding. A dict may have gained keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{place}: {key} is gone"
            float32 = key in ("obs", "described", "action", "low", "high")
            assert_kept(value, new[key], f"{place}.{key}", 1e-6 if float32 else tolerance)
    elif isinstance(old, list):
        assert len(old) == len(new), place
        for index, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, f"{place}[{index}]", tolerance)
    elif isinstance(old, float):
        assert math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance), place
    else:
        assert old == new, place


@pytest.mark.parametrize("env_id", RELEASED)
def test_first_episodes_are_those_of_the_release(env_id):
    for probe, keywords, old in RELEASED[env_id]["cases"]:
        new = probes.plain(getattr(probes, probe)(env_id, **keywords))
        assert_kept(old, new, f"{probe}({keywords})")


@pytest.mark.parametrize("env_id", RELEASED)
def test_policies_keep_their_names_and_the_score_its_zero(env_id):
    env = gym.make(env_id)
    assert set(RELEASED[env_id]["policies"]) <= set(baselines.names(env))
    assert baselines.grade("random", env, 200).naive == RELEASED[env_id]["best_naive"]


def test_a_changed_episode_would_be_noticed():
    _, _, old = RELEASED["SingleAdjust-v0"]["cases"][0]
    new = probes.plain(probes.single("SingleAdjust-v0", margin=1.270001))
    with pytest.raises(AssertionError, match="reward"):
        assert_kept(old["steps"], new["steps"], "")
