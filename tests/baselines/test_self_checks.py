"""A grade is right within its error, or says that it is not."""

import copy
import runpy

import gymnasium as gym
import numpy as np
import pytest

import baselines
import exact
from baselines.inventory.lost_sales_costs import constant_order_cost
from capenvs.env import CapacityEnv
from tests.baselines.loops import plain_loop
from tests.exact.common import toys
from tests.support import as_policy
from tests.training.cases import ROOT

SHORT_LEAD = {"lead_time": 2, "mean": 4.3}


def warned(words, *arguments, **keywords):
    with pytest.warns(UserWarning, match=words) as caught:
        grade = baselines.grade(*arguments, **keywords)
    assert [str(warning.message) for warning in caught] == [grade.remark]
    return grade


def piling_up(env, top):
    """Order the most until the stock is `top`, then nothing until it is gone."""

    def rule(state):
        rising = (state["stock"] < top) & ((state["pipeline"][:, 0] > 0) | (state["stock"] <= 0))
        return np.outer(rising, [5.0, 5.0])

    return as_policy(env, rule)


@pytest.mark.slow
def test_stock_piled_up_in_the_warm_up_is_paid_for():
    env = gym.make("DualSourcing-Core-v0")
    assert warned("not settled", piling_up(env, 370), env, 500).score == pytest.approx(-156.7, 0.02)


def test_the_tracker_gives_no_score_for_it():
    env = baselines.TrackRegret(gym.make("DualSourcing-v0", periods=40))
    policy = piling_up(env, 70)
    plain_loop(lambda obs: policy.predict(obs)[0], env, 10)
    with pytest.warns(UserWarning, match="still falling"):
        assert env.grade().score is None


def test_beyond_the_solver_the_long_run_is_found():
    env = gym.make("LostSales-v0", lead_time=30)
    grade = warned("not settled", baselines.make("base-stock", env, level=130), env, 500)
    assert abs(grade.value + 6.42) < 3 * grade.stderr < 0.2


def test_a_policy_that_settles_slowly_gets_its_long_run_average():
    env = gym.make("LostSales-v0", **SHORT_LEAD)
    right = -constant_order_cost(env.unwrapped.model, 4)
    grade = warned("not settled", baselines.make("constant-order", env, order=4), env, 2000)
    assert right == pytest.approx(-7.040, abs=1e-3)
    assert abs(grade.value - right) < 3 * grade.stderr < 0.35


def test_longer_episodes_go_through_the_wrappers_and_leave_them_as_they_were():
    env = gym.make("LostSales-v0", lead_time=2, periods=4, max_episode_steps=4)
    stacked, rule = gym.wrappers.FrameStackObservation(env, 2), baselines.make("base-stock", env)
    plain = warned("not settled", rule, env, 100)
    through = warned("not settled", lambda obs: rule.predict(obs[-1]), stacked, 100, wrappers=True)
    assert (through.value, through.warm_up) == (pytest.approx(plain.value), plain.warm_up)
    stacked.reset(seed=0)
    assert [stacked.step(0)[3] for _ in range(4)] == [False, False, False, True]


def test_a_walk_with_no_finite_average_gets_no_score():
    env = gym.make("LostSales-v0", lead_time=10)
    assert warned("does not settle", lambda obs: 5, env, 32).score is None


def test_a_few_episodes_that_run_away_are_enough():
    env = gym.make("LostSales-v0")
    optimal = exact.solve(env).act
    policy = as_policy(env, lambda s: np.where(s["stock"][:, None] >= 19, 6.0, optimal(s)))
    assert warned("runs away: in 6 of", policy, env).score is None
    random = baselines.grade("random", env, 30)
    assert random.score is None and "runs away" in random.remark


def test_a_naive_policy_with_no_long_run_is_not_the_zero():
    keywords = {"holding_cost": 1, "backlog_cost": 20, "expedite_cost": 500, "max_regular": 2}
    with pytest.warns(exact.EdgeWarning):
        env = gym.make("DualSourcing-v0", max_expedited=5, **keywords)
        exact.solve(env)
    grade = baselines.grade("expedited-only", env, 200)
    assert (grade.naive, grade.score) == ("expedited-only", pytest.approx(0))


def test_each_instance_has_its_own_discount(monkeypatch):
    monkeypatch.setattr("capenvs.register", lambda *_: None)
    kind = runpy.run_path(ROOT / "examples/perishable.py")["Perishable"]
    ranges = {"ranges": {"discount": (0.5, 0.8)}, "test_instances": 2, "split": "inside"}
    env = CapacityEnv(kind, periods=60, **ranges)
    grade = baselines.grade(as_policy(env, lambda s: np.full((len(s["old"]), 1), 5.0)), env, 2000)
    assert abs(grade.value + 98.9) < 3 * grade.stderr < 0.5
    assert (grade.split, grade.remark) == ("inside", None)
    assert grade.instance_stderr > 10 * grade.stderr


def test_a_planner_that_copies_its_environment_is_caught():
    env = gym.make("LostSalesLearning-v0", preset="short", lead_time=1)

    def planner(obs):
        def earns(order):
            twin = copy.deepcopy(env)
            return 0 if twin.step(order)[2] else twin.step(0)[1]

        return max(range(6), key=earns)

    grade = warned("copies its environment", planner, env, 60)
    assert grade.score is None and grade.mean_return > grade.value


@pytest.mark.parametrize("method", ["sample", "exact"])
def test_a_wrong_solver_is_caught(method):
    class Overstated(toys.Episodic):
        family = "overstated"

    def solve(model):
        solution = exact.common.generic.GenericSolution(model)
        solution.value += 0.5
        return solution

    exact.register("overstated", exact.Solver(solve))
    warned("estimate one number", lambda obs: 0, toys.make(Overstated), 2000, method=method)


def test_a_few_episodes_that_all_miss_the_rare_type_raise_no_alarm():
    env = gym.make("MultiAdjust-ExploreGrowth-v0")
    grades = [baselines.grade("optimal", env, 10, seed) for seed in range(8)]
    assert max(abs(g.mean_return - g.value) / g.return_stderr for g in grades) > 15
    assert {(g.score, g.remark) for g in grades} == {(1, None)}


def test_instances_that_differ_in_regret_do_not_look_like_runaways():
    env = gym.make("Serial-v0", ranges={"mean": (4, 6)}, max_order=28, test_instances=2)
    grade = baselines.grade("newsvendor-bounds", env, 100)
    assert grade.remark is None
    assert 0.9 < grade.score < 1
