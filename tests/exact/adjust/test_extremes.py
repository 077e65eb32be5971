"""Any valid parameters, however extreme, give sound results or a refusal."""

import contextlib

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import exact
from tests.exact.adjust.brute_force import SMALL
from tests.support import assert_sound

costs = st.sampled_from([0, 0.3, 2, 50])


@st.composite
def instances(draw):
    env_id = draw(st.sampled_from(["SingleAdjust-v0", "MultiAdjust-v0", "HurdleAdjust-v0"]))
    periods, scale = draw(st.integers(1, 5)), draw(st.sampled_from([1e-3, 1, 30]))
    weights = draw(st.lists(st.integers(0, 3), min_size=1, max_size=4).filter(any))
    levels = draw(st.sets(st.sampled_from([0, 0.5, 1, 2, 3, 40]), min_size=1, max_size=4))
    expansion = draw(costs)
    keywords = {
        "actions": draw(st.sampled_from(["discrete", "continuous"])),
        "periods": periods,
        "lead_time": draw(st.integers(0, periods - 1)),
        "contraction_lead_time": draw(st.none() | st.integers(0, periods - 1)),
        "limit_contraction": draw(st.booleans()),
        "censored": draw(st.booleans()),
        "demand": draw(st.sampled_from(["gamma", "poisson", "normal"])),
        "means": [scale * draw(st.sampled_from([1, 1.5, 2])) for _ in weights],
        "prior": np.divide(weights, sum(weights)),
        "dispersion": draw(st.sampled_from([0.3, 1, 10])),
        "seasonality": draw(st.none() | st.tuples(*[st.sampled_from([0.2, 1, 2])] * periods)),
        "margin": draw(costs),
        "outsourcing_cost": draw(costs),
        "overhead_cost": draw(costs),
        "expansion_cost": expansion,
        "contraction_cost": draw(costs | st.just(-expansion)),
        "expansion_fixed_cost": draw(costs),
        "contraction_fixed_cost": draw(costs),
        "initial_capacity": scale * draw(st.sampled_from([0, 1, 1.7, 100])),
        "capacity_levels": [scale * level for level in sorted(levels)],
    }
    return env_id, keywords | ({"hurdle": draw(costs)} if env_id == "HurdleAdjust-v0" else {})


@pytest.mark.filterwarnings("ignore:The value settled only")
@settings(max_examples=40)
@given(instances())
def test_drawn_instances(instance):
    # A low limit keeps the test quick: past it, grids stop short or the instance is refused.
    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(exact.UnsolvableError):
        patch.setenv("CAPENVS_MAX_SOLVER_OPERATIONS", "1e8")
        assert_sound(*instance, episodes=50)


# Nearly all of the mean comes from one demand in millions, so a sample's mean return is far off.
RARE_BUT_HUGE = pytest.param(
    {"demand": "gamma", "dispersion": 1e7}, marks=pytest.mark.filterwarnings("ignore:The value,")
)


@pytest.mark.parametrize(
    "keywords",
    [
        RARE_BUT_HUGE,
        {"demand": "gamma", "dispersion": 1e-4},
        {"demand": "normal", "dispersion": 1e4},
        {"means": (1e9, 1.0001e9, 1.0002e9), "capacity_levels": (1e9, 1.0002e9)},
        {"means": (1e-9, 1e-8, 1e-7)},
        {"capacity_levels": (2.5,)},
        {"capacity_levels": (1,), "actions": "continuous"},
        {"periods": 150},
    ],
    ids=str,
)
def test_chosen_extremes(keywords):
    assert_sound("MultiAdjust-v0", SMALL | keywords, episodes=20)


@pytest.mark.parametrize(
    "keywords",
    [
        RARE_BUT_HUGE,
        {"demand": "gamma", "dispersion": 1e-4},
        {"demand": "normal", "dispersion": 1e4},
        {"means": (1, 1e3, 1e9), "capacity_levels": (0, 1e3, 1e9)},
        {"means": (2, 2, 4)},
        {"capacity_levels": (0,), "initial_capacity": 0},
    ],
    ids=str,
)
def test_chosen_extremes_under_censoring(keywords, monkeypatch):
    monkeypatch.setenv("CAPENVS_MAX_SOLVER_OPERATIONS", "1e8")
    assert_sound("MultiAdjust-v0", SMALL | keywords | {"censored": True}, episodes=20)


def test_a_known_type_solves_over_a_very_long_horizon():
    def value(periods):
        known = {"periods": periods, "means": [3], "prior": [1]}
        return exact.solve(gym.make("MultiAdjust-v0", **SMALL | known)).value

    assert value(3000) - value(20) == pytest.approx(298 * (value(30) - value(20)))


@pytest.mark.parametrize(("high", "prior"), [(19.71, [0.2, 0.8]), (22.1382, [0.9, 0.1])])
def test_the_error_covers_a_best_capacity_between_grid_points(high, prior):
    """Moving at once is best here, so the value rests on a single target."""
    instance = {"means": [17.1549, high], "prior": prior}
    solution = exact.solve(gym.make("SingleAdjust-v0", actions="continuous", **instance))
    levels = [16.5 + step / 200 for step in range(1301)]
    finer = exact.solve(gym.make("SingleAdjust-v0", capacity_levels=levels, **instance))
    assert abs(solution.value - finer.value) <= solution.error <= 1e-6 * solution.value
