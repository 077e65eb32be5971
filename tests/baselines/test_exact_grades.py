"""Grades with no sampling error, and grades of continuing tasks."""

import re

import gymnasium as gym
import numpy as np
import pytest

import baselines
import capenvs
import exact
from tests.exact.common import toys

SMALL = {
    "MultiAdjust-v0": {"demand": "poisson", "periods": 4, "means": [2, 4, 7]}
    | {"capacity_levels": range(9), "initial_capacity": 3, "expansion_cost": 0.1}
    | {"contraction_cost": 0.1, "lead_time": 0},
    "Markdown-v0": {"intercepts": [11, 14, 12], "max_capacity": 5},
    "Upgrade-v0": {"periods": 3, "demand_means": [0.02, 0.3, 0.05], "capacities": [2, 1, 0]},
}


def follow(env, choices):
    return lambda observation: choices[env.describe(observation)["place"]]


@pytest.mark.parametrize("kind", [toys.Average, toys.Discounted])
@pytest.mark.parametrize("shape", ["random", "cycle"])
def test_a_continuing_task_is_graded_as_linear_algebra_says(kind, shape):
    env, choices = toys.make(kind, shape=shape, periods=160), [1, 0, 1, 1]
    value = toys.value_of(env, choices)
    grade = baselines.grade(follow(env, choices), env, method="exact")
    assert grade.regret > 0.01
    assert (grade.value, grade.mean_return) == pytest.approx((value, value), abs=1e-9)
    assert (grade.stderr, grade.episodes, grade.criterion) == (0, 0, kind.criterion)
    sampled = baselines.grade(follow(env, choices), env, 100)
    assert abs(sampled.value - value) <= 4 * sampled.stderr + 1e-6
    assert abs(sampled.mean_return - value) <= 4 * sampled.return_stderr
    assert sampled.by_step.sum() == pytest.approx(sum(sampled.by_cause.values()))
    assert sampled.by_step.sum() == pytest.approx(sampled.regret)
    assert sampled.warm_up == (40 if kind is toys.Average else 0)


@pytest.mark.parametrize("env_id", SMALL)
def test_exact_grades_are_the_means_of_sampled_ones(env_id):
    env = gym.make(env_id, **SMALL[env_id])
    best = baselines.grade("optimal", env, method="exact")
    assert (best.regret, best.score, best.agreement) == (0, 1, 1)
    for name in ("optimal", "random", best.naive):
        grade, sampled = (baselines.grade(name, env, method=m) for m in ("exact", "sample"))
        # The return comes from the kernels, and the regret from the family's solver.
        assert grade.mean_return == pytest.approx(grade.value, rel=1e-6)
        assert abs(grade.regret - sampled.regret) <= 4 * sampled.stderr + 1e-6 * grade.regret
        assert sum(grade.by_cause.values()) == pytest.approx(grade.regret)
        assert grade.by_step == pytest.approx(sampled.by_step, abs=4 * sampled.stderr + 1e-5)
        assert grade.agreement == pytest.approx(sampled.agreement, abs=0.02)
        assert grade.infeasible_rate == pytest.approx(sampled.infeasible_rate, abs=0.02)
    assert grade.score == 0


def test_raw_observations_and_wrappers_are_graded_as_they_run():
    plain = gym.make("MultiAdjust-v0", observation="raw", **SMALL["MultiAdjust-v0"])
    env = gym.wrappers.TransformObservation(plain, np.negative, None)

    def chase(observation):
        return 1 + min(round(plain.unwrapped.describe(-observation)["last_demand"]), 8)

    grade = baselines.grade(chase, env, method="exact", wrappers=True)
    sampled = baselines.grade(chase, env, 2000, wrappers=True)
    assert abs(grade.regret - sampled.regret) <= 4 * sampled.stderr < 0.1 * grade.regret


class Counter:
    steps = 0

    def reset(self):
        self.steps = 0

    def __call__(self, observation):
        self.steps += 1
        return self.steps % 2


def test_what_cannot_be_graded_exactly_is_refused_with_the_reason():
    env = toys.make(toys.Average, periods=20)
    stacked = gym.wrappers.FrameStackObservation(env, 2)
    cases = [
        (Counter(), env, {}, "has memory"),
        (lambda frames: int(frames[0, 0] > 0.3), stacked, {"wrappers": True}, "has memory"),
        (lambda _: env.action_space.sample(), env, {}, "draws random"),
        ("optimal", gym.wrappers.TimeLimit(env, 5), {"wrappers": True}, "cuts episodes"),
        ("optimal", gym.make("MultiAdjust-v0", demand="gamma"), {}, "demand is continuous"),
        ("optimal", gym.make("Swap-v0"), {}, "does not list"),
    ]
    for policy, case, keywords, reason in cases:
        with pytest.raises(exact.UnsolvableError, match=f"no exact grade.*{reason}.*Leave out"):
            baselines.grade(policy, case, method="exact", **keywords)
    with pytest.raises(ValueError, match="exact"):
        baselines.grade("optimal", env, method="exakt")


def test_an_episode_too_short_for_its_discount_gets_a_warning():
    with pytest.warns(UserWarning, match="leaves out 34.9%"):
        baselines.grade("optimal", toys.make(toys.Discounted, periods=10), 10)


def test_a_chain_that_mixes_slowly_is_graded():
    env = toys.make(toys.Average, shape="slow", states=60)
    grade = baselines.grade(lambda _: 0, env, method="exact")
    assert grade.value == pytest.approx(toys.value_of(env, [0] * 60), abs=1e-8)


@pytest.mark.parametrize("method", ["sample", "exact"])
def test_a_range_too_narrow_for_its_field_gets_a_warning(method):
    class Narrow(toys.Episodic):
        def make_fields(self):
            return [capenvs.Field("place", "The state.", whole=True), super().make_fields()[1]]

    with pytest.warns(UserWarning) as caught:
        baselines.grade("optimal", toys.make(Narrow), 100, method=method)
    assert re.search(
        "'place' reaches [23], outside its range from 0.0 to 1.0", str(caught[0].message)
    )
    assert "estimate one number" in str(caught[1].message)


@pytest.mark.parametrize("steps", [3, 5])
def test_a_continuing_task_must_end_its_episodes_on_time(steps):
    with pytest.raises(ValueError, match=f"must return True after exactly max_steps={steps}"):
        toys.make(type("Late", (toys.Average,), {"max_steps": steps})).reset()
