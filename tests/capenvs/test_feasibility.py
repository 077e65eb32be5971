"""Flat masks and the random policy, against what the step calls infeasible."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import chisquare

import baselines
import capenvs
from capenvs.conversion import unflatten
from capenvs.engine.batch import Batch
from capenvs.engine.loops import DONE, INFEASIBLE
from capenvs.masks import flat_masks
from tests.support import ACTION_SETS, IDS

CONSTRAINED = [
    ("Markdown-v0", {"flexible_capacity": False}),
    ("UpgradeReplenish-v0", {"preset": "three-classes"}),
]
SLOW_TO_SHRINK = {"limit_contraction": True, "lead_time": 3}


def feasible_by_trial(env):
    """Take every action from the environment's present state."""
    model, arrays = env.unwrapped.model, env.unwrapped._batch.arrays
    indices = np.arange(env.action_space.n)
    batch = Batch(model, len(indices))
    batch.arrays.state[:], batch.arrays.chance[:] = arrays.state, arrays.chance
    batch.arrays.report[DONE] = 0
    batch.arrays.action[:] = unflatten(indices, model.action_space).reshape(len(indices), -1)
    batch.advance()
    return batch.arrays.report[INFEASIBLE] == 0


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [*((env_id, {}) for env_id in IDS), *CONSTRAINED, ("MultiAdjust-v0", SLOW_TO_SHRINK)],
)
def test_flat_masks_allow_exactly_the_feasible_actions(env_id, keywords):
    env = capenvs.FlattenActions(gym.make(env_id, actions="discrete", **keywords))
    env.reset(seed=0)
    env.action_space.seed(0)
    states, expected = [], []
    for _ in range(30):
        states.append(env.unwrapped._batch.arrays.state[0].copy())
        expected.append(feasible_by_trial(env))
        np.testing.assert_array_equal(env.action_masks(), expected[-1])
        if env.step(env.action_space.sample())[2]:
            env.reset()
    np.testing.assert_array_equal(flat_masks(env.unwrapped.model, np.array(states)), expected)


def test_flat_masks_keep_a_wrappers_own_restriction():
    class NoCapacity(gym.Wrapper):
        def action_masks(self):
            allowed = self.unwrapped.action_masks()
            allowed[1:8] = False
            return allowed

    env = capenvs.FlattenActions(NoCapacity(gym.make("Markdown-v0")))
    env.reset(seed=0)
    assert env.action_masks().nonzero()[0].tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        *((env_id, {"actions": actions}) for env_id, actions in ACTION_SETS),
        *CONSTRAINED,
        ("MultiAdjust-v0", SLOW_TO_SHRINK | {"actions": "continuous"}),
    ],
)
def test_the_random_policy_is_feasible(env_id, keywords):
    envs = gym.make_vec(env_id, 50, autoreset_mode="SameStep", **keywords)
    policy, (obs, _) = baselines.make("random", envs), envs.reset(seed=0)
    for _ in range(20):
        obs, _, _, _, info = envs.step(policy.predict(obs)[0])
        assert not info["infeasible"].any()
        assert not info.get("final_info", info)["infeasible"].any()


@pytest.mark.parametrize("draws", [32, 1], ids=["by rejection", "by listing"])
def test_the_random_policy_is_uniform_over_feasible_actions(draws, monkeypatch):
    monkeypatch.setattr(baselines.policies, "_DRAWS", draws)
    env = capenvs.FlattenActions(gym.make("Markdown-v0"))
    env.reset(seed=0)
    obs = env.step(48)[0]
    actions = baselines.make("random", env).predict(np.tile(obs, (6000, 1)))[0]
    counts = np.bincount(np.ravel_multi_index(actions.T, (8, 8, 5)), minlength=320)
    np.testing.assert_array_equal(counts > 0, feasible_by_trial(env))
    assert chisquare(counts[counts > 0]).pvalue > 0.001
