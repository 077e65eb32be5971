"""What `grade` and `check_structure` accept, and what their figures mean."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import baselines
import exact

SMALL = {"periods": 6, "demand": "poisson", "means": [4, 9], "prior": [0.5, 0.5]}
SMALL |= {"expansion_cost": 0.1, "contraction_cost": 0.1, "initial_capacity": 6}
SMALL |= {"capacity_levels": range(13)}


@pytest.fixture
def env():
    return gym.make("MultiAdjust-v0", **SMALL)


def test_the_episodes_are_those_of_the_seeded_environment(env):
    policy, returns = baselines.make("two-step", env), []
    for episode in range(30):
        obs, _ = env.reset(seed=None if episode else 7)
        done, total = False, 0.0
        while not done:
            obs, reward, done, _, _ = env.step(policy.predict(obs)[0])
            total += reward
        returns.append(total)
    grade = baselines.grade(policy, env, episodes=30, seed=7)
    np.testing.assert_allclose(grade.returns, returns)
    assert grade.value == pytest.approx(exact.solve(env).value - grade.regrets.mean())
    assert grade.stderr == pytest.approx(grade.regrets.std(ddof=1) / np.sqrt(30))
    assert grade.gap == pytest.approx(grade.regret / exact.solve(env).value)


def test_every_form_of_policy_and_environment_gives_one_grade(env):
    policy = baselines.make("two-step", env)

    class Bare:
        def predict(self, observations):
            return policy.predict(observations)[0]

    expected = baselines.grade(policy, env, 50)
    for form in ("two-step", Bare(), lambda obs: policy.predict(obs)[0]):
        assert baselines.grade(form, env, 50) == expected
    others = [
        gym.make("MultiAdjust-v0", reward="centered", observation="raw", **SMALL),
        gym.make_vec("MultiAdjust-v0", 3, **SMALL),
        gym.wrappers.RecordEpisodeStatistics(env),
    ]
    for other in others:
        assert baselines.grade(policy, other, 50) == expected
    random = baselines.make("random", env)
    assert baselines.grade(random, env, 50) == baselines.grade(random, env, 50)


def test_the_loss_is_charged_to_the_step_that_lost(env):
    optimal = baselines.make("optimal", env)

    def slips_in_period_three(obs):
        return 1 if env.unwrapped.describe(obs)["period"] == 3 else optimal.predict(obs)[0]

    assert np.flatnonzero(baselines.grade(slips_in_period_three, env, 20).by_step).tolist() == [2]


def test_a_recurrent_policy_on_raw_data_keeps_its_memory():
    raw = gym.make("SingleAdjust-v0", observation="raw", **SMALL)

    class Averaging:
        def predict(self, observations, state=None, episode_start=None, deterministic=True):
            seen = raw.unwrapped.describe(observations)
            total = np.where(episode_start, 0, 0 if state is None else state) + np.rint(
                seen["last_demand"]
            )
            return act(seen["period"], total), total

    def act(period, total):
        """Move after two demands, or after a high first one, so that episodes end apart."""
        move = (period == 3) | ((period == 2) & (total > 7))
        return np.where(move, 1 + np.minimum(total // 2, 12), 0)

    env = gym.make("SingleAdjust-v0", **SMALL)

    def from_belief(obs):
        seen = env.unwrapped.describe(obs)
        return act(seen["period"], seen["running_sum"])

    assert baselines.grade(Averaging(), raw, 200) == baselines.grade(from_belief, env, 200)
    assert not any(finding.applies for finding in baselines.check_structure(Averaging(), raw))


def test_there_is_no_score_when_a_naive_policy_is_optimal():
    env = gym.make("SingleAdjust-v0", means=[17], prior=[1])
    assert baselines.grade("random", env, 10).score is None


def test_beyond_the_solver_a_bound_stands_in(monkeypatch):
    monkeypatch.setenv("CAPENVS_MAX_SOLVER_BYTES", "2e6")
    env = gym.make("MultiAdjust-v0", periods=35)
    with pytest.raises(exact.UnsolvableError, match="states"):
        exact.solve(env)
    grade = baselines.grade("static", env, 100)
    assert (grade.reference, grade.score) == ("full-information", None)
    assert grade.value == pytest.approx(grade.mean_return)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda obs: float("nan"), "NaN"),
        (lambda obs: [0, 0], "shape"),
        (lambda obs: 99, "outside"),
        (lambda obs: None, "not numeric"),
        ("two_step", "Did you mean 'two-step'"),
    ],
)
def test_a_bad_policy_gets_a_clear_error(env, policy, message):
    with pytest.raises(ValueError, match=message):
        baselines.grade(policy, env, 5)


def test_other_bad_input_is_named(env):
    with pytest.raises(ValueError, match="episodes=0"):
        baselines.grade("never", env, 0)
    with pytest.raises(ValueError, match="Did you mean 'exploration'"):
        baselines.make("two-step", env, exploraton=2)
    with pytest.raises(ValueError, match="keywords that the policy was made for"):
        baselines.grade(baselines.make("never", gym.make("MultiAdjust-v0")), env)
    with pytest.raises(TypeError, match="not a capenvs environment"):
        baselines.grade("never", gym.make("CartPole-v1"))


def test_a_grade_that_may_mislead_comes_with_a_warning(env):
    doubled = gym.wrappers.TransformObservation(env, lambda obs: 2 * obs, None)
    with pytest.warns(UserWarning, match="TransformObservation is not applied"):
        baselines.grade(lambda obs: 0, doubled, 5)
    with pytest.warns(UserWarning, match="another instance"):
        baselines.grade(baselines.make("never", env), gym.make("HurdleAdjust-v0", **SMALL), 5)


def test_a_baseline_survives_pickling_with_its_options(env):
    policy = baselines.make("two-step", env, exploration=3)
    twin = pickle.loads(pickle.dumps(policy))
    assert baselines.grade(twin.predict, env, 50) == baselines.grade(policy, env, 50)
