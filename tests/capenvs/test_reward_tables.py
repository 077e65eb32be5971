"""Expected rewards are the same from the tables as from the formulas that fill them."""

import gymnasium as gym
import numpy as np
import pytest

from capenvs.adjust import excess
from capenvs.adjust import model as adjust
from capenvs.adjust.dynamics import _listed_place
from capenvs.pricing import model as pricing

UNEVEN = {"capacity_levels": (0, 1, 2.5, 9, 9.1, 30), "initial_capacity": 4}


def rewards(env_id, **keywords):
    env = gym.make_vec(env_id, 32, reward="centered", **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    return env.unwrapped.model.rules, [env.step(env.action_space.sample())[1] for _ in range(30)]


@pytest.mark.parametrize("demand", ["gamma", "poisson", "normal"])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        UNEVEN,
        UNEVEN | {"lead_time": 3, "contraction_lead_time": 1},
        {"periods": 6, "lead_time": 2, "seasonality": (1, 2, 0.5, 1, 3, 2), "censored": True},
    ],
)
def test_adjustment(demand, keywords, monkeypatch):
    rules, listed = rewards("MultiAdjust-v0", demand=demand, **keywords)
    places = [_listed_place(rules, level) for level in rules.levels]
    assert places == list(range(len(rules.levels)))
    assert _listed_place(rules, rules.initial_capacity) >= 0
    monkeypatch.setattr(excess, "_MOST_EXCESSES", 0)
    rules, computed = rewards("MultiAdjust-v0", demand=demand, **keywords)
    assert rules.excesses.size == 0
    np.testing.assert_allclose(listed, computed, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("demand", ["gamma", "poisson", "normal"])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        UNEVEN | {"lead_time": 3, "contraction_lead_time": 1},  # Capacity leaves the table's range.
        UNEVEN | {"means": (0.01, 0.3, 9), "dispersion": 0.05},  # Some cells bend too sharply.
        {"capacity_levels": (0, 9000), "means": (2000, 4000, 6000)},
    ],
)
def test_continuous_adjustment(demand, keywords, monkeypatch):
    keywords = keywords | {"demand": demand, "actions": "continuous"}
    rules, listed = rewards("MultiAdjust-v0", **keywords)
    assert np.isfinite(rules.excess_cubics).mean() > 0.5
    monkeypatch.setattr(excess, "_MOST_EXCESSES", 0)
    rules, computed = rewards("MultiAdjust-v0", **keywords)
    assert rules.excess_cubics.size == 0
    np.testing.assert_allclose(listed, computed, rtol=0, atol=1e-10 * rules.means.max())


def test_too_many_levels_are_not_listed():
    assert adjust.MultiAdjust.build(capacity_levels=range(10_000)).rules.excesses.size == 0


@pytest.mark.parametrize("env_id", ["PriceInventory-v0", "Markdown-v0"])
def test_pricing(env_id, monkeypatch):
    _, listed = rewards(env_id)
    monkeypatch.setattr(pricing, "_LISTED_NOISES", 2)
    rules, computed = rewards(env_id)
    assert rules.noise_tails.shape[1] == 2
    np.testing.assert_allclose(listed, computed, rtol=1e-12, atol=1e-11)
