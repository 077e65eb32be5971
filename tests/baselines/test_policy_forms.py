"""However a policy is written, its grade is what a plain loop earns."""

import functools

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO

import baselines
from tests.baselines.loops import plain_loop, small

EPISODES = 50


def assert_earns(policy, env, act, begin=lambda: None, **keywords):
    grade = baselines.grade(policy, env, EPISODES, **keywords)
    np.testing.assert_allclose(grade.returns, plain_loop(act, env, EPISODES, 0, begin), 1e-6, 1e-4)
    return grade


class RunningMean:
    """Follows the mean of demand so far, and clears it in period 1."""

    def __init__(self, env):
        self.view, self.levels = env.unwrapped.view, np.array(env.unwrapped.params.capacity_levels)
        self.demands = []

    def act(self, obs):
        seen = self.view.read(obs)
        if seen["period"][0] == 1:
            self.demands = []
            return 0
        self.demands.append(seen["last_demand"][0])
        return 1 + int(np.abs(self.levels - np.mean(self.demands)).argmin())


class Called(RunningMean):
    __call__ = RunningMean.act


class PredictsOne(RunningMean):
    def predict(self, obs, deterministic=True):
        assert obs.ndim == 1
        return self.act(obs), None


class PredictsMany(RunningMean):
    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        return np.array([self.act(obs) for obs in observations]), state


@pytest.mark.parametrize("kind", [Called, PredictsOne, PredictsMany])
def test_memory_in_self(kind):
    env = gym.make("MultiAdjust-v0", preset="figure2", observation="raw")
    grade = assert_earns(kind(env), env, RunningMean(env).act)
    assert baselines.grade(kind(env).act, gym.make_vec(env.spec, 3), EPISODES) == grade


def test_memory_in_a_module_level_variable_is_caught_by_the_trial():
    env = small(observation="raw")
    hidden = RunningMean(env)

    class Opaque:
        def predict(self, observations):
            return np.array([hidden.act(obs) for obs in observations])

        def __reduce__(self):
            return int, ()

    assert_earns(Opaque(), env, RunningMean(env).act)


class Counter:
    def __init__(self):
        self.steps = self.resets = 0

    def reset(self):
        self.steps, self.resets = 0, self.resets + 1

    def __call__(self, obs):
        self.steps += 1
        return self.steps


@pytest.mark.parametrize("form", [lambda c: c, lambda c: c.__call__, functools.partial])
def test_reset_is_called_before_each_episode(form):
    counter, twin = Counter(), Counter()
    assert_earns(form(counter), small(), twin, twin.reset)
    assert counter.resets == EPISODES


def test_a_reset_that_cannot_be_called_is_named():
    class Awkward(Counter):
        def reset(self, batch_size):
            pass

    with pytest.warns(UserWarning, match="Awkward.reset takes arguments"):
        baselines.grade(Awkward(), small(), 1)


@pytest.mark.parametrize(
    "policy",
    [
        lambda obs, state: ((state or 0) + 1,) * 2,
        lambda obs, hidden=0: (hidden + 1, hidden + 1),
        lambda obs, state, episode_start: (1 if episode_start else state + 1,) * 2,
    ],
)
def test_a_function_that_returns_its_state(policy):
    twin = Counter()
    assert_earns(policy, small(), twin, twin.reset)


def test_a_pair_is_an_action_where_the_action_has_two_parts():
    env = gym.make("TwoResource-v0")
    expected = assert_earns(lambda obs: (0.1, 0.2), env, lambda obs: (0.1, 0.2))
    assert baselines.grade(lambda obs: ([0.1, 0.2], None), env, EPISODES) == expected


def test_a_function_may_read_the_environment_that_it_plays():
    env = small("SingleAdjust-v0")

    def act(obs):
        return np.flatnonzero(env.unwrapped.action_masks())[-1]

    assert_earns(act, env, act)


def test_an_object_without_memory_earns_batches():
    env, sizes = small(), []
    optimal = baselines.make("optimal", env)

    class Forwarding:
        def predict(self, observations, **keywords):
            assert keywords["deterministic"]
            sizes.append(len(observations))
            return optimal.predict(observations)

        def __reduce__(self):
            return int, ()

    assert baselines.grade(Forwarding(), env, 500).score == 1
    assert max(sizes) == 500


def network(env, outputs, *more):
    torch.manual_seed(0)
    inputs = env.observation_space.shape[0]
    return torch.nn.Sequential(torch.nn.Linear(inputs, 16), *more, torch.nn.Linear(16, outputs))


def test_a_module_that_scores_choices():
    env = small()
    module = network(env, 14, torch.nn.Dropout(0.5), torch.nn.BatchNorm1d(16))
    grade = baselines.grade(module, env, EPISODES)
    assert module.training
    module.eval()
    expected = plain_loop(lambda obs: int(module(torch.tensor(obs)[None]).argmax()), env, EPISODES)
    np.testing.assert_allclose(grade.returns, expected)


def test_a_module_without_memory_earns_batches():
    agent = baselines.grading.agents.agent.Agent(network(small(), 14), small())
    assert baselines.grading.rollout.record(agent, 100, seed=0) is None


def test_a_module_for_several_parts_or_continuous_actions():
    env = gym.make("Markdown-v0")
    counts = env.action_space.nvec.tolist()
    module = network(env, sum(counts))

    def act(obs):
        return [int(part.argmax()) for part in module(torch.tensor(obs)).split(counts)]

    assert_earns(module, env, act)
    env = gym.make("TwoResource-v0")
    module = network(env, 2)
    assert_earns(module, env, lambda obs: module(torch.tensor(obs)).detach().numpy())
    with pytest.warns(UserWarning, match="deterministic=False has no effect"):
        baselines.grade(module, env, 2, deterministic=False)


class Coin(torch.nn.Module):
    """Accepts with probability 0.7."""

    def __init__(self, form):
        super().__init__()
        self.form = form

    def forward(self, obs):
        chances = torch.tensor([0.3, 0.7]).expand(*obs.shape[:-1], 2)
        forms = {"chances": chances, "logits": (chances.log() + 5, "a value")}
        return forms.get(self.form, torch.distributions.Categorical(chances))


@pytest.mark.parametrize("form", ["chances", "logits", "distribution"])
def test_sampling_from_a_module(form):
    env = gym.make("Swap-v0")
    reject, accept = (baselines.grade(lambda obs, a=a: a, env, 600).regrets for a in (0, 1))
    np.testing.assert_array_equal(baselines.grade(Coin(form), env, 600).regrets, accept)
    sampled = baselines.grade(Coin(form), env, 600, deterministic=False).regrets
    assert (sampled == accept)[accept != reject].mean() == pytest.approx(0.7, abs=0.07)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_sampling_follows_the_seed_and_leaves_the_global_generators(algorithm):
    env = small()
    model = algorithm("MlpPolicy", env, seed=0)
    if algorithm is DQN:
        model.exploration_rate = 0.5
    before = torch.get_rng_state()
    sampled = baselines.grade(model, env, 20, deterministic=False)
    assert torch.equal(before, torch.get_rng_state())
    assert sampled == baselines.grade(model, env, 20, deterministic=False)
    assert sampled != baselines.grade(model, env, 20)
    assert baselines.grade(lambda obs: model.predict(obs, deterministic=True), env, 20) == (
        baselines.grade(model, env, 20)
    )


def test_a_recurrent_model_behind_a_forwarding_predict_keeps_its_memory():
    env = small(observation="raw")
    model = RecurrentPPO("MlpLstmPolicy", env, seed=0, policy_kwargs={"lstm_hidden_size": 8})

    class Forwarding:
        def predict(self, *arguments, **keywords):
            return model.predict(*arguments, **keywords)

    assert baselines.grade(Forwarding(), env, 10) == baselines.grade(model, env, 10)


def test_checks_do_not_apply_to_a_policy_with_memory():
    env = small()
    findings = baselines.check_structure(Counter(), env)
    assert not any(finding.applies for finding in findings)
    assert any("earlier steps" in finding.reason for finding in findings)
    rng = np.random.default_rng(0)
    findings = baselines.check_structure(lambda obs: rng.integers(14), env)
    assert any(finding.holds is False for finding in findings)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda: 0, "one observation"),
        (lambda obs, info: 0, r"return \(action, info\)"),
        (lambda obs, a, b: 0, "one observation"),
        (torch.nn.Module(), "agent.actor"),
    ],
)
def test_what_cannot_be_called_is_explained(policy, message):
    with pytest.raises(ValueError, match=message):
        baselines.grade(policy, small(), 2)


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize("batch", [(), (1,), (3,)])
def test_traced_and_exported_modules_get_the_plain_networks_grade(batch):
    env = small()
    module = network(env, 14).eval()
    example = (torch.zeros(*batch, *env.observation_space.shape),)
    program = torch.export.export(module, example)
    for twin in (torch.jit.trace(module, example), program, program.module()):
        assert baselines.grade(twin, env, 40) == baselines.grade(module, env, 40)
