"""Recurrent PPO: its updates, its stored network, and its grades."""

import io
import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.logger import Logger

import baselines
import capenvs
import exact
import training
from tests.training.cases import python
from training.agents import learner
from training.agents.features import LearnerEnv
from training.agents.policy import Network, Policy
from training.agents.recurrent import LstmPolicy
from training.runs.planning import plan
from training.settings import tuned

NAME = "recurrent-ppo"
SMALL = {"steps": 192, "num_envs": 8, "n_steps": 12, "batch_size": 36, "lstm_size": 5}
ID, SHORT = "LostSalesLearning-v0", {"preset": "short", "observation": "raw"}
CASES = {
    "equal episodes": (ID, SHORT),
    "unequal episodes, masked": ("SwapDynamic-v0", {}),
    "several parts, masked": ("Upgrade-v0", {"observation": "raw"}),
    "continuous": ("MultiAdjust-v0", {"actions": "continuous", "periods": 5}),
    "truncated": ("LostSales-v0", {"lead_time": 1, "periods": 4}),
}


def shake(policy):
    """Large weights, under which the memory changes the actions."""
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for weights in policy.parameters():
            weights += 0.3 * torch.randn(weights.shape, generator=generator)
        policy.mlp_extractor.policy_net[0].weight[:, policy.features_dim :] *= 10


def collected(env_id, keywords):
    """An agent with the second of two rollouts in its buffer, its environment, and its arrays."""
    changes = {"gamma": 0.9, "standardize": False, "layers": [16], "activation": "tanh"}
    settings = tuned(env_id, NAME, SMALL | changes)
    envs = gym.make_vec(env_id, 8, autoreset_mode="Disabled", **keywords)
    env = LearnerEnv(envs, settings, False, np.random.default_rng(0))
    agent, layers = learner._ppo(env, settings, 0)
    shake(agent.policy)
    agent.set_logger(Logger(None, []))
    agent.train = lambda: None
    env.seed(5)
    return agent.learn(192), env, learner.network_of(agent, layers, env, settings)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recurrent") / "run"
    return training.train(ID, NAME, out=folder, settings=SMALL, episodes=50, **SHORT), folder


@pytest.mark.parametrize("length", [1, 9])
def test_sequences_pass_through_the_lstm_as_in_the_library(length):
    torch.manual_seed(0)
    lstm, features = torch.nn.LSTM(3, 4), torch.randn(20 * length, 3)
    starts = (torch.rand(20 * length) < 0.3).float()
    arguments = features, tuple(torch.randn(2, 1, 20, 4)), starts, lstm
    outputs, states = RecurrentActorCriticPolicy._process_sequence(*arguments)
    expected = torch.hstack([features, outputs]), states if length == 1 else None
    torch.testing.assert_close(LstmPolicy._process_sequence(*arguments), expected)


@pytest.mark.parametrize("case", CASES)
def test_minibatches_give_back_the_probabilities_and_values_of_the_rollout(case):
    agent, _, _ = collected(*CASES[case])
    buffer, batches = agent.rollout_buffer, list(agent.rollout_buffer.get(36))
    assert [len(batch.returns) for batch in batches] == [36, 36, 24]
    returns = torch.cat([batch.returns for batch in batches])
    np.testing.assert_array_equal(np.sort(returns), np.sort(buffer.returns, axis=None))
    for batch in batches:
        actions = batch.actions if agent.action_space.shape else batch.actions.flatten()
        values, log_probabilities, entropy = agent.policy.evaluate_actions(
            batch.observations, actions, batch.lstm_states, batch.episode_starts
        )
        torch.testing.assert_close(values.flatten(), batch.old_values)
        torch.testing.assert_close(log_probabilities, batch.old_log_prob)
        torch.testing.assert_close(batch.advantages + batch.old_values, batch.returns)
        assert entropy.isfinite().all()


@pytest.mark.parametrize("case", CASES)
def test_the_stored_network_acts_as_the_trained_one_over_whole_episodes(case):
    env_id, keywords = CASES[case]
    agent, env, network = collected(env_id, keywords)
    envs, mode = env.envs, keywords.get("observation", "belief")
    policy = Policy(Network.from_bytes(network.to_bytes()), envs.model, mode)
    observations, starts = envs.reset(seed=1)[0], np.ones(8, bool)
    ours, theirs, ends, forgetful = None, None, 0, []
    for _ in range(60):
        actions, ours = policy.predict(observations, ours, starts)
        expected, theirs = agent.predict(env._preprocess(observations), theirs, starts, True)
        np.testing.assert_allclose(actions, expected, atol=1e-5)
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
        forgetful.append(np.array_equal(actions, policy.predict(observations)[0]))
        _, _, terminated, truncated, _ = envs.step(actions)
        starts = terminated | truncated
        observations, ends = envs.reset(options={"reset_mask": starts})[0], ends + starts
    assert ends.min() >= 2
    assert not all(forgetful)


@pytest.mark.parametrize("masked", [True, False])
def test_training_never_makes_a_masked_choice(masked):
    envs, infeasible = gym.make_vec("Upgrade-v0", 8, autoreset_mode="Disabled"), []
    step, networks, counts = envs.step, [], envs.single_action_space.nvec

    def watched(actions):
        places = actions + np.cumsum(counts) - counts
        infeasible.append(not np.take_along_axis(envs.action_masks(), places, axis=1).all())
        return step(actions)

    envs.step = watched
    settings = tuned("Upgrade-v0", NAME, SMALL | {"masked": masked, "standardize": False})
    learner.learn(envs, settings, 0, lambda _, network: networks.append(network), lambda _: None)
    assert (any(infeasible), networks[-1].masked) == (not masked, masked)
    assert not np.array_equal(networks[0].lstm.weight, networks[-1].lstm.weight)


def test_a_truncated_episode_gains_the_value_of_its_last_state_and_memory():
    env_id, keywords = CASES["truncated"]
    agent, env, _ = collected(env_id, keywords)
    twin = gym.make_vec(env_id, 8, autoreset_mode="Disabled", **keywords)
    env.seed(7)
    buffer, seen = agent.learn(96).rollout_buffer, [twin.reset(seed=7)[0]]
    for actions in buffer.actions[:4]:
        last, reward, *_ = twin.step(actions[:, 0].astype(int))
        seen.append(last)
    episodes = torch.as_tensor(env.inputs.of(np.stack(seen, axis=1).reshape(40, -1)))
    values = agent.policy.predict_values(episodes, torch.zeros(2, 1, 8, 5), torch.zeros(40))
    value = values.detach().numpy().reshape(8, 5)[:, -1]
    assert abs(value).min() > 1e-3
    np.testing.assert_allclose(buffer.rewards[3], reward + 0.9 * value, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("case", ["equal episodes", "unequal episodes, masked"])
def test_a_grade_equals_a_plain_loop(case):
    env_id, keywords = CASES[case]
    env = gym.make(env_id, **keywords)
    network, mode = collected(env_id, keywords)[2], keywords.get("observation", "belief")
    policy, tracked = Policy(network, env.unwrapped.model, mode), baselines.TrackRegret(env)
    for episode in range(40):
        observation, state, ended = tracked.reset(seed=None if episode else 3)[0], None, False
        while not ended:
            action, state = policy.predict(observation, state)
            observation, _, ended, _, _ = tracked.step(action)
    regret = tracked.grade().regret
    assert baselines.grade(policy, env, 40, seed=3).regret == pytest.approx(regret)
    forgetful = baselines.grade(lambda obs: policy.predict(obs)[0], env, 40, seed=3)
    assert forgetful.regret != pytest.approx(regret)
    # Logits this far apart leave nothing to chance, so sampling differs only if it forgets.
    *hidden, (weight, bias) = network.layers
    sure = network._replace(layers=[*hidden, (1e9 * weight, 1e9 * bias)])
    sampled = baselines.grade(
        Policy(sure, policy.model, mode), env, 40, seed=3, deterministic=False
    )
    assert sampled.regret == pytest.approx(regret)


def test_a_policy_with_memory_has_no_exact_grade(stored):
    with pytest.raises(exact.UnsolvableError, match="has memory"):
        baselines.grade(stored[0].policy, stored[0].env, method="exact")


def test_a_run_and_its_checkpoints_open_without_torch(stored):
    run, folder = stored
    script = f"""if True:
        import sys, numpy, training
        for path in sys.argv[1:]:
            policy = training.load(path)
            print(numpy.ravel(policy.predict(policy.observation_space.low)[1]).tolist())
        assert "torch" not in sys.modules and policy.network.lstm.bias.shape == ({4 * 5},)
    """
    output = python("-c", script, folder, *(folder / f"checkpoints/{n}.npz" for n in (192, 8)))
    final, last, first = map(json.loads, output.splitlines())
    expected = np.ravel(run.policy.predict(run.policy.observation_space.low)[1]).tolist()
    assert final == last == expected != first


def test_a_reader_that_knows_of_no_lstm_refuses_the_network(stored, tmp_path):
    path = shutil.copytree(stored[1], tmp_path / "run") / "checkpoints/192.npz"
    with np.load(io.BytesIO(path.read_bytes())) as file:
        np.savez(path, **{name: file[name] for name in file if not name.startswith("lstm")})
    with pytest.raises(ValueError, match="does not fit"):
        training.load(path)


def test_the_command_line_repeats_the_run_and_grades_it(stored, cli, tmp_path):
    changes = [f"--set={NAME}.{name}={value}" for name, value in SMALL.items()]
    instance = ["--preset=short", "--set=observation=raw", "--episodes=50"]
    cli("benchmark", ID, "--algorithms", NAME, "--seeds=1", "--out=runs", *instance, *changes)
    folder = tmp_path / "runs" / ID / NAME / "seed-0"
    assert (folder / "policy.npz").read_bytes() == (stored[1] / "policy.npz").read_bytes()
    assert f"{stored[0].grade.score:.3f}" in cli("grade", ID, "--policy", folder, *instance)


def test_a_bad_state_or_start_is_refused_and_a_good_one_is_left_alone(stored):
    policy = stored[0].policy
    observations = np.tile(policy.observation_space.low, (3, 1))
    state = policy.predict(observations)[1]
    kept = np.array(state)
    policy.predict(observations, state, np.ones(3, bool))
    np.testing.assert_array_equal(state, kept)
    for bad in (policy.predict(observations[0])[1], "state"):
        with pytest.raises(ValueError, match=r"state is not two arrays of shape \(1, 3, 5\)"):
            policy.predict(observations, bad)
    with pytest.raises(ValueError, match="for each of the 3 observations"):
        policy.predict(observations, state, [True, False])


def test_bad_settings_are_refused_before_any_work():
    with pytest.raises(ValueError, match=r"batch_size=100 is not a multiple of n_steps=12.* 96"):
        plan(ID, NAME, 0, SMALL | {"batch_size": 100}, 10, {})
    with pytest.raises(capenvs.LimitError, match="lstm_size"):
        plan(ID, NAME, 0, {"lstm_size": 30_000, "layers": []}, 10, {})
    with pytest.raises(ValueError, match="lstm_size"):
        plan(ID, "ppo", 0, {"lstm_size": 8}, 10, {})
