"""Periods of capacity adjustment, against hand computation and plain Bayes."""

import gymnasium as gym
import numpy as np
import pytest

from capenvs.adjust.dynamics import DEMANDS
from tests.exact.adjust.brute_force import distribution

CASE = {
    "periods": 4,
    "demand": "poisson",
    "means": (4, 8),
    "prior": (0.25, 0.75),
    "margin": 10,
    "outsourcing_cost": 3,
    "overhead_cost": 1,
    "expansion_cost": 2,
    "contraction_cost": -0.5,
    "initial_capacity": 5,
    "capacity_levels": range(13),
}


def play(env_id, demands, targets, **keywords):
    """The named observation, reward, end and info of each step, on this demand path."""
    env = gym.make(env_id, **CASE | keywords).unwrapped
    env.reset(seed=0)
    env._batch.arrays.chance[0, DEMANDS:] = demands
    steps = [env.step(env.encode_action(capacity=target)) for target in targets]
    observations, rewards, ends, _, infos = zip(*steps, strict=True)
    return [env.describe(obs) for obs in observations], list(rewards), list(ends), infos


@pytest.mark.parametrize("actions", ["discrete", "continuous"])
def test_periods_by_hand(actions):
    fixed = {"expansion_fixed_cost": 7, "contraction_fixed_cost": 4, "actions": actions}
    seen, rewards, ends, infos = play("MultiAdjust-v0", [9, 2, 6, 3], [7, None, 3, 3], **fixed)
    items = [infos[0][item] for item in ("margin", "outsourcing", "overhead", "adjustment")]
    assert items == pytest.approx([90, -6, -7, -11])
    assert rewards == pytest.approx([66, 20 - 7, 60 - 9 - 3 + 2 - 4, 30 - 3])
    assert ends == [False, False, False, True]
    assert [state["adjustments"] for state in seen] == [1, 1, 2, 2]
    assert (seen[1]["running_sum"], seen[1]["mean_demand"]) == pytest.approx((11, 5.5))


def test_a_lead_time_delays_moves_and_the_last_reward_settles_the_rest():
    seen, rewards, ends, _ = play("MultiAdjust-v0", [9, 2, 6, 3], [7, 1], lead_time=2)
    assert seen[0]["pipeline"] == pytest.approx([5, 7])
    assert rewards == [90 - 12 - 5 - 4, (20 - 5 + 3) + (60 - 7) + (30 - 6 - 1)]
    assert ends == [False, True]


def test_the_single_adjustment_ends_the_episode():
    _, rewards, ends, _ = play("SingleAdjust-v0", [9, 2, 6, 3], [5, 7], lead_time=1)
    assert rewards == [90 - 12 - 5, (20 - 5 - 4) + (60 - 7) + (30 - 7)]
    assert ends == [False, True]


def test_the_hurdle_rises_with_each_move():
    *_, infos = play("HurdleAdjust-v0", [0] * 4, [7, 7, 4, 5], hurdle=10)
    assert [info["adjustment"] for info in infos] == [-2 * 2, 0, -3 * 9.5, -22]


@pytest.mark.parametrize("demand", ["gamma", "poisson", "normal"])
def test_the_belief_and_the_expected_reward_follow_plain_bayes(demand):
    keywords = {"demand": demand, "seasonality": (0.5, 2, 1, 1.3), "reward": "expected"}
    demands = [-1 if demand == "normal" else 1, 11, 7, 8]
    seen, rewards, _, _ = play("MultiAdjust-v0", demands, [None] * 4, **keywords)
    params = gym.make("MultiAdjust-v0", **CASE | keywords).unwrapped.params
    belief = np.array(params.prior)
    for period, season in enumerate(params.seasonality):
        laws = [distribution(params, np.array(season * mean)) for mean in params.means]
        profits = [10 * law.mean() - 3 * law.expect(lambda d: d - 5, lb=5) - 5 for law in laws]
        assert rewards[period] == pytest.approx(belief @ profits)
        belief *= [(law.pmf if demand == "poisson" else law.pdf)(demands[period]) for law in laws]
        belief /= belief.sum()
        assert seen[period]["belief"] == pytest.approx(belief)
    assert seen[-1]["mean_demand"] == pytest.approx(sum(demands) / 4.8)


@pytest.mark.parametrize("demand", ["gamma", "poisson", "normal"])
def test_draws_have_the_stated_moments(demand):
    case = CASE | {"demand": demand, "seasonality": (0.5, 2, 1, 1), "dispersion": 2}
    model = gym.make("MultiAdjust-v0", **case).unwrapped.model
    chance = model.draw(np.random.default_rng(0), 40_000)
    assert chance[:, 0].mean() == pytest.approx(0.75, abs=0.01)
    high, means = chance[chance[:, 0] == 1, DEMANDS:], np.array([4, 16, 8, 8])
    assert high.mean(axis=0) == pytest.approx(means, rel=0.02)
    assert high.var(axis=0) == pytest.approx(means * (1 if demand == "poisson" else 2), rel=0.05)


def test_the_belief_is_calibrated_when_gamma_demand_underflows():
    envs = gym.make_vec("MultiAdjust-v0", 20_000, **CASE | {"demand": "gamma", "dispersion": 1e5})
    envs.reset(seed=0)
    for _ in range(3):
        obs, _, _, _, info = envs.step(np.zeros(20_000, int))
        assert info["margin"].min() == 0
    belief, high = envs.describe(obs)["belief"][:, 1], envs._batch.arrays.chance[:, 0]
    assert belief.std() > 0.1
    for half in (belief < 0.75, belief >= 0.75):
        assert belief[half].mean() == pytest.approx(high[half].mean(), abs=0.02)


def test_raw_observations_show_the_last_demand():
    seen, *_ = play("MultiAdjust-v0", [9, 2, 6, 3], [None] * 2, observation="raw")
    assert [state["last_demand"] for state in seen] == pytest.approx([9, 2])
    assert set(seen[0]) == {"period", "position", "adjustments", "last_demand", "pipeline"}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"seasonality": (1, 2)}, "seasonality has 2 entries.*periods=4"),
        ({"seasonality": (1, 0, 1, 1)}, r"seasonality\[1\]=0"),
        ({"contraction_lead_time": 4}, "contraction_lead_time=4.*periods=4"),
        ({"contraction_lead_time": -1}, "contraction_lead_time=-1"),
        ({"censored": "maybe"}, "censored='maybe'"),
        ({"dispersion": 0}, "dispersion=0"),
        ({"hurdle": -1}, "hurdle=-1"),
        ({"capacity_levels": ()}, "capacity_levels"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make("HurdleAdjust-v0", **CASE | keywords)
