"""One Discrete or one Box for any task, on every kind of environment."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, SAC
from stable_baselines3.common.vec_env import DummyVecEnv

import baselines
import capenvs
import training
from baselines.grading.agents.agent import Agent
from capenvs import ContinuousActions, DiscreteActions, FlattenActions
from tests.baselines.loops import plain_loop

VECTORS = {
    "native": lambda env_id: gym.make_vec(env_id, 1),
    "sync": lambda env_id: gym.make_vec(env_id, 1, vectorization_mode="sync"),
    "vec_env": lambda env_id: training.vec_env(env_id, 1),
    "dummy": lambda env_id: DummyVecEnv([lambda: gym.make(env_id)]),
}
CASES = [
    (FlattenActions, "Markdown-v0"),
    (DiscreteActions, "FlexInvest-v0"),
    (ContinuousActions, "Markdown-v0"),
]


def test_the_conversions():
    grid = DiscreteActions(gym.make("TwoResource-v0"), levels=3)
    assert [grid.action(index).tolist() for index in (0, 1, 8)] == [[-1, -1], [-1, 0], [1, 1]]
    box = ContinuousActions(gym.make("Markdown-v0"))
    assert box.action([-7, -0.01, 1]).tolist() == [0, 3, 4]
    assert ContinuousActions(gym.make("Swap-v0")).action([0.1]) == 1


@pytest.mark.parametrize("kind", VECTORS)
@pytest.mark.parametrize(("wrapper", "env_id"), CASES)
def test_a_vector_plays_and_masks_as_a_single_environment_does(wrapper, env_id, kind):
    env, envs = wrapper(gym.make(env_id)), wrapper(VECTORS[kind](env_id))
    env.reset(seed=0)
    env.action_space.seed(0)
    (envs.seed(0), envs.reset()) if hasattr(envs, "seed") else envs.reset(seed=0)
    for _ in range(2):
        masks = envs.env_method("action_masks") if hasattr(envs, "seed") else envs.action_masks()
        np.testing.assert_array_equal(masks, [env.action_masks()])
        action = env.action_space.sample()
        assert envs.step(np.array([action]))[1][0] == pytest.approx(env.step(action)[1])


@pytest.mark.parametrize(
    ("algorithm", "wrapper", "env_id"),
    [(DQN, DiscreteActions, "FlexInvest-v0"), (SAC, ContinuousActions, "Markdown-v0")],
)
def test_a_model_behind_one_is_graded_in_batches_as_it_plays(algorithm, wrapper, env_id):
    env, envs = wrapper(gym.make(env_id)), wrapper(training.vec_env(env_id, 2))
    model = algorithm("MlpPolicy", envs, buffer_size=10, seed=0)
    expected = plain_loop(lambda obs: model.predict(obs, deterministic=True)[0], env, 5)
    for each in (env, envs):
        assert not Agent(model, each).through
        np.testing.assert_allclose(baselines.grade(model, each, 5).returns, expected, rtol=1e-5)
    assert baselines.grade("optimal", env, 5).regret == 0
    with pytest.raises(ValueError, match="The policy acts in"):
        baselines.grade(model, gym.make(env_id))


def test_too_many_combinations_and_bad_levels_are_refused():
    with pytest.raises(capenvs.LimitError, match=r"4e\+06 combinations.*Reduce levels"):
        DiscreteActions(gym.make("TwoResource-v0"), 2000)
    with pytest.raises(ValueError, match="levels=1"):
        DiscreteActions(gym.make_vec("TwoResource-v0", 2), levels=1)
