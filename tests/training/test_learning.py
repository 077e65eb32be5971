"""Stable-Baselines3 on every environment, through its own checker, the adapter and `train`."""

import inspect
import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import VecNormalize

import baselines
import capenvs
import training
from tests.support import brief, continuing, every_action_set, every_id
from tests.training.cases import QUICK, TINY
from training.agents import learner
from training.agents.features import LearnerEnv
from training.agents.policy import Network, Policy
from training.runs import learning
from training.settings import tuned


@every_action_set
@pytest.mark.parametrize("observation", ["belief", "raw"])
def test_stable_baselines_checker_passes_without_a_warning(env_id, actions, observation):
    check_env(gym.make(env_id, actions=actions, observation=observation), skip_render_check=False)


@every_id
def test_the_adapter_steps_like_the_single_environment(env_id):
    adapter, single = (
        training.vec_env(env_id, 1, **brief(env_id)),
        gym.make(env_id, **brief(env_id)),
    )
    adapter.seed(4)
    single.action_space.seed(0)
    np.testing.assert_array_equal(adapter.reset()[0], single.reset(seed=4)[0])
    for _ in range(60):
        np.testing.assert_array_equal(adapter.env_method("action_masks")[0], single.action_masks())
        action = single.action_space.sample()
        observations, rewards, dones, (info,) = adapter.step(np.array([action]))
        obs, reward, terminated, truncated, expected = single.step(action)
        assert info.pop("TimeLimit.truncated", False) == truncated
        if done := terminated or truncated:
            np.testing.assert_array_equal(info.pop("terminal_observation"), obs)
            obs = single.reset()[0]
        np.testing.assert_array_equal(observations[0], obs)
        assert (rewards[0], dones[0], info) == (np.float32(reward), done, expected)


@every_id
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
@pytest.mark.filterwarnings("ignore::baselines.grading.notices.GradeWarning")
def test_both_algorithms_train_everywhere(env_id, algorithm, monkeypatch):
    monkeypatch.setattr(learning, "CURVE_EPISODES", 5)
    monkeypatch.setattr(learner, "CHECKPOINTS", 2)
    run = training.train(env_id, algorithm, settings=TINY[algorithm], episodes=20, **brief(env_id))
    assert [point.steps for point in run.curve][1:] == [128, 256]
    assert np.isfinite(run.grade.regret if continuing(env_id) else run.grade.score)
    assert run.policy.predict(run.env.reset(seed=0)[0])[0] in run.env.action_space
    wanted = algorithm == "ppo" and tuned(env_id, "ppo", {}).masked
    assert run.policy.network.masked == (wanted and run.env.unwrapped.model.masked)


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_a_short_run_learns_to_beat_every_heuristic(algorithm):
    run = training.train("SingleAdjust-v0", algorithm, steps=200_000, episodes=1000)
    assert run.curve[0].score < 0
    assert run.grade.score > 0.8


@every_action_set
def test_the_stored_network_acts_as_the_trained_one(env_id, actions):
    for algorithm, build in [("ppo", learner._ppo), ("dqn", learner._dqn)][
        : 1 + (actions == "discrete")
    ]:
        settings = tuned(env_id, algorithm, TINY[algorithm] | {"bins": 3, "idle": 0})
        envs = gym.make_vec(env_id, settings.num_envs, actions=actions, autoreset_mode="Disabled")
        env = LearnerEnv(envs, settings, algorithm == "dqn", np.random.default_rng(0))
        agent, layers = build(env, settings, 0)
        network = Network.from_bytes(learner.network_of(agent, layers, env, settings).to_bytes())
        obs = envs.reset(seed=0)[0]
        masks = {"action_masks": envs.action_masks()} if isinstance(agent, MaskablePPO) else {}
        env.step_async(agent.predict(env.inputs.of(obs), deterministic=True, **masks)[0])
        ours = Policy(network, envs.model, "belief").predict(obs)[0]
        np.testing.assert_allclose(ours, env._actions, atol=1e-6)


def test_a_seed_fixes_the_run_and_global_state_is_left_alone():
    def global_state():
        numpy = np.random.get_state()  # noqa: NPY002
        return random.getstate(), numpy[1].tolist(), numpy[2], torch.get_rng_state().tolist()

    before = global_state()
    runs = [training.train("SingleAdjust-v0", seed=seed, **QUICK) for seed in (1, 1, 2)]
    first, again, other = (run.policy.network.layers[0][0].tolist() for run in runs)
    assert first == again != other
    assert global_state() == before


def test_the_untuned_reference_has_stable_baselines_defaults():
    settings = tuned("SingleAdjust-v0", "ppo-untuned", {}).model_dump()
    defaults = {name: p.default for name, p in inspect.signature(PPO).parameters.items()}
    shared = settings.keys() & defaults.keys()
    assert len(shared) == 9
    assert all(settings[name] == defaults[name] for name in shared)
    assert not any(settings[name] for name in ("anneal", "standardize", "basis", "idle", "masked"))


@every_id
@pytest.mark.filterwarnings("ignore::baselines.grading.notices.GradeWarning")
def test_a_users_own_dqn_on_flat_actions_is_graded_on_the_plain_environment(env_id):
    plain = gym.make(env_id, actions="discrete")
    flat = capenvs.FlattenActions(gym.make(env_id, actions="discrete"))
    model = DQN("MlpPolicy", flat, buffer_size=10, seed=0)
    obs, _ = flat.reset(seed=0)
    assert flat.action_masks().shape == (flat.action_space.n,)
    ends, rewards = [], []
    while not any(ends):
        obs, reward, *ends, _ = flat.step(model.predict(obs, deterministic=True)[0])
        rewards.append(reward)
    total = np.mean(rewards[50:]) if continuing(env_id) else sum(rewards)
    assert baselines.grade(model, plain, episodes=1).mean_return == pytest.approx(total)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algorithm": "dnq"}, "Did you mean 'dqn'"),
        ({"settings": {"lerning_rate": 1}}, "Did you mean 'learning_rate'"),
        ({"steps": 0}, "steps=0"),
        ({"algorithm": "dqn", "actions": "continuous"}, "actions='discrete'"),
        ({"seed": -1}, "seed=-1"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        training.train("SingleAdjust-v0", out=tmp_path / "run", **arguments)
    assert not any(tmp_path.iterdir())


def test_a_model_under_vec_normalize_is_graded_on_normalized_inputs():
    envs = VecNormalize(training.vec_env("MultiAdjust-v0", 8, seed=0, periods=4))
    model = PPO("MlpPolicy", envs, n_steps=16, n_epochs=1, seed=0).learn(128)
    with pytest.warns(UserWarning, match="VecNormalize is not applied"):
        by_hand = baselines.grade(
            lambda obs: model.predict(envs.normalize_obs(obs), deterministic=True)[0], envs, 20
        )
    assert baselines.grade(model, envs, 20).regret == by_hand.regret
