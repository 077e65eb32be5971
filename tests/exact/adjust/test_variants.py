"""The variants of capacity adjustment, against brute force and simulation."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
import exact
from capenvs.adjust import bass_curve
from exact.adjust import bounds
from exact.adjust.censored import CensoredSolution
from exact.adjust.pipelines import Pipelines
from tests.exact.adjust.brute_force import SMALL, brute_force
from tests.exact.adjust.test_solver import HURDLE, MULTI, SINGLE, every_model, value
from tests.support import assert_simulation_agrees

# Demand swings, so that moves both ways pay and can overtake each other.
SWINGS = SMALL | {"periods": 5, "seasonality": (1, 0.2, 1.5, 0.1, 1.2), "means": (0.8, 2, 3)}
SPIKE = SMALL | {
    "periods": 5,
    "seasonality": (0.5, 0.5, 1.5, 0.1, 0.1),
    "initial_capacity": 0.5,
    "lead_time": 2,
}
TWO = {"means": (4, 1.5), "prior": (0.4, 0.6)}


@every_model
@pytest.mark.parametrize(
    "keywords",
    [
        SMALL | {"seasonality": bass_curve(4, 0.2, 0.9)},
        SWINGS | {"lead_time": 2, "contraction_lead_time": 1},
        SWINGS | {"lead_time": 4, "contraction_lead_time": 1, "expansion_fixed_cost": 0.3},
        SWINGS | {"lead_time": 1, "contraction_lead_time": 3, "contraction_cost": -0.5},
        SMALL | {"lead_time": 2, "contraction_lead_time": 0, "overhead_cost": 4},
        SPIKE | {"limit_contraction": True},
        SPIKE | {"limit_contraction": True, "contraction_lead_time": 1},
        SWINGS | {"limit_contraction": True, "lead_time": 1, "contraction_lead_time": 2},
    ],
)
def test_lead_times_and_limits_against_brute_force(env_id, own, keywords):
    env = gym.make(env_id, **keywords | own)
    assert exact.solve(env).value == pytest.approx(brute_force(env), abs=1e-7)


def test_the_limit_binds_and_the_lead_time_of_cuts_matters():
    free = value(MULTI, **SPIKE)
    assert value(MULTI, limit_contraction=True, **SPIKE) < free - 0.5
    assert value(MULTI, contraction_lead_time=2, **SPIKE) == free
    assert value(MULTI, contraction_lead_time=3, **SPIKE) < free - 0.5


@pytest.mark.parametrize("demand", ["gamma", "normal"])
def test_a_pipeline_with_continuous_demand_against_brute_force(demand):
    leads = {"lead_time": 2, "contraction_lead_time": 1, "limit_contraction": True}
    env = gym.make(MULTI, **SMALL | leads | {"demand": demand, "seasonality": (1, 1, 2, 0.3)})
    solution = exact.solve(env)
    assert -solution.error <= solution.value - brute_force(env, 240) <= 1e-3


@pytest.mark.parametrize("leads", [(2, 0), (0, 2)])
def test_one_continuous_adjustment_with_two_lead_times(leads):
    keywords = dict(zip(("lead_time", "contraction_lead_time"), leads, strict=True))
    env = gym.make(SINGLE, actions="continuous", **SMALL | keywords)
    assert exact.solve(env).value == pytest.approx(brute_force(env, levels=range(6)), abs=1e-7)


@every_model
@pytest.mark.parametrize(
    ("keywords", "lost_to_cells"),
    [
        (SMALL, 0),
        (SMALL | TWO | {"expansion_fixed_cost": 0.3, "initial_capacity": 0}, 0),
        (SWINGS | {"lead_time": 1}, 0),
        (SPIKE | TWO | {"contraction_lead_time": 1, "limit_contraction": True}, 0),
        (SMALL | {"periods": 3, "demand": "gamma"}, 3e-4),
        (SMALL | {"periods": 3, "demand": "normal", "means": (4, 1, 2.5)}, 3e-4),
        (SMALL | TWO | {"periods": 3, "demand": "normal", "seasonality": (0.3, 2, 1)}, 3e-4),
    ],
)
def test_censored_brackets_hold_the_brute_force_and_narrow(env_id, own, keywords, lost_to_cells):
    env = gym.make(env_id, censored=True, **keywords | own)
    model, optimum = env.unwrapped.model, brute_force(env, 300)
    pipelines = Pipelines(model, censoring=True)
    for fineness in (2, 7, 48 if len(model.params.means) == 3 else 256):
        solution = CensoredSolution(model, pipelines, fineness)
        assert solution.lower - lost_to_cells - 1e-8 <= optimum <= solution.upper + 1e-8
    assert solution.error < 1e-3 * abs(optimum)


def test_a_censored_solution_is_the_middle_of_a_tight_bracket():
    env = gym.make(MULTI, censored=True, **SMALL)
    solution = exact.solve(env)
    assert solution.lower <= brute_force(env) <= solution.upper
    assert solution.value == pytest.approx((solution.lower + solution.upper) / 2)
    assert (solution.error_kind, solution.error < 1e-6 * solution.value) == ("bound", True)
    seen_in_full = value(MULTI, **SMALL | {"outsourcing_cost": SMALL["margin"]})
    assert solution.upper < seen_in_full - 0.01


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (SINGLE, {"lead_time": 3, "contraction_lead_time": 1, "actions": "continuous"}),
        (SINGLE, {"censored": True, "contraction_lead_time": 2, "demand": "normal"} | TWO),
        (MULTI, {"lead_time": 3, "contraction_lead_time": 0, "demand": "gamma"}),
        (MULTI, {"lead_time": 2, "limit_contraction": True, "contraction_cost": -0.5}),
        (MULTI, {"censored": True, "demand": "gamma", "seasonality": bass_curve(6, 0.1)} | TWO),
        (MULTI, {"censored": True, "lead_time": 2, "contraction_lead_time": 0} | TWO),
        (MULTI, {"censored": True, "means": [3], "prior": [1], "actions": "continuous"}),
        (HURDLE, {"censored": True, "lead_time": 1, "limit_contraction": True, "hurdle": 2} | TWO),
        (HURDLE, {"contraction_lead_time": 2, "hurdle": 1.5}),
    ],
)
def test_simulation_agrees(env_id, keywords, monkeypatch):
    if keywords.get("censored"):
        monkeypatch.setenv("CAPENVS_MAX_SOLVER_OPERATIONS", "3e8")  # A coarser grid is quicker.
    env = gym.make(env_id, **SMALL | {"periods": 6} | keywords)
    assert_simulation_agrees(env, 8000)
    assert min(exact.bounds(env).values()) >= exact.solve(env).lower


def test_with_one_type_regret_is_exactly_the_expected_profit_lost():
    known = {"means": [3], "prior": [1], "periods": 7, "seasonality": None, "hurdle": 0.3}
    for up, down in [(3, 0), (1, 4), (2, 2)]:
        leads = {"lead_time": up, "contraction_lead_time": down, "limit_contraction": True}
        env = gym.make(HURDLE, **SMALL | known | leads | {"capacity_levels": (0, 0.7, 3.1, 5)})
        solution, totals = exact.solve(env), np.zeros(500)
        agent = baselines.grading.agents.agent.Agent("random", env)
        for step in baselines.grading.rollout.play(agent, 500, 0, "expected"):
            totals[step.episodes] += step.rewards + solution.regret(step.state, step.actions)
        np.testing.assert_allclose(totals, solution.value, atol=1e-9)


def test_a_long_bass_curve_solves():
    env = gym.make(SINGLE, periods=80, seasonality=bass_curve(80), capacity_levels=(0, 20, 80))
    assert_simulation_agrees(env, 2000)


@pytest.mark.parametrize(
    "keywords",
    [
        SWINGS | {"lead_time": 3, "contraction_lead_time": 1, "expansion_fixed_cost": 0.3},
        SWINGS | {"contraction_lead_time": 2, "means": (5, 8, 9), "contraction_cost": -0.6},
        SPIKE | {"limit_contraction": True},
    ],
)
def test_relaxed_bounds_are_no_lower_than_exact_ones(keywords, monkeypatch):
    model = gym.make(HURDLE, hurdle=0.05, **keywords).unwrapped.model
    tight = bounds.full_information(model)
    monkeypatch.setattr(bounds, "_MOST_CHOICES", 0)
    assert bounds.deterministic(model) > bounds.full_information(model) > tight


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"censored": True, "actions": "continuous"}, "censored=True.*'discrete'"),
        ({"censored": True, "means": (8, 12, 16, 20), "prior": [0.25] * 4}, "at most three types"),
        ({"contraction_lead_time": 1, "actions": "continuous"}, "contraction_lead_time.*discrete"),
        ({"censored": True, "lead_time": 4}, "Too large.*the lead times"),
        ({"contraction_lead_time": 30}, "Too large.*the lead times"),
        ({"limit_contraction": True, "lead_time": 6}, "Too large.*the lead times"),
    ],
)
def test_a_combination_beyond_the_solver_is_refused_and_graded_against_a_bound(keywords, message):
    env = gym.make(MULTI, **keywords)
    with pytest.raises(exact.UnsolvableError, match=message):
        exact.solve(env)
    grade = baselines.grade("static", env, 500)
    assert grade.reference == "full-information"
    assert grade.regret > -4 * grade.stderr


def test_a_firm_that_never_learns_is_graded_within_the_error():
    env = gym.make("MultiAdjust-ExploreEntry-v0", periods=30, capacity_levels=(0, 10, 40)).unwrapped
    solution = CensoredSolution(env.model, Pipelines(env.model, censoring=True), 20)
    first = env.describe(env.reset(seed=0)[0][None])
    states = [first | {"period": np.array([period])} for period in range(1, 31)]
    regret = sum(solution.regret(state, np.zeros((1, 1)))[0] for state in states)
    assert regret > 100 * abs(solution.upper - regret)
    assert solution.value - regret == pytest.approx(0, abs=1.001 * solution.error)
