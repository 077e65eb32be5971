"""The variants of capacity adjustment, period by period."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import integrate

from capenvs.adjust import bass_curve
from tests.capenvs.adjust.test_dynamics import CASE, play
from tests.exact.adjust.brute_force import distribution

MULTI = "MultiAdjust-v0"
EVERYTHING = {
    "periods": 8,
    "lead_time": 3,
    "contraction_lead_time": 0,
    "limit_contraction": True,
    "censored": True,
    "seasonality": bass_curve(8),
}


def capacities(targets, env_id=MULTI, **keywords):
    """The capacity in place in each step, as its overhead shows, and the cost of each move."""
    *_, infos = play(env_id, [0] * 5, targets, periods=5, **keywords)
    return [-info["overhead"] for info in infos], [-info["adjustment"] for info in infos]


def test_a_quick_cut_overtakes_an_expansion():
    leads = {"lead_time": 3, "contraction_lead_time": 0}
    assert capacities([9, 7, None, None, 6], **leads) == ([5, 3, 3, 7, 6], [8, -1, 0, 0, -0.5])
    assert capacities([12, 2, None, None, None], **leads)[0] == [5, 0, 0, 2, 2]


def test_a_quick_expansion_overtakes_a_cut():
    assert capacities([1, 12, None, None, None], contraction_lead_time=3)[0] == [5, 16, 16, 12, 12]


def test_a_move_too_late_to_take_effect_is_staying_put():
    late = [None, None, 1, 6, 2]
    assert capacities(late, contraction_lead_time=3) == ([5, 5, 5, 6, 6], [0, 0, 0, 2, 0])
    _, _, ends, _ = play("SingleAdjust-v0", [0] * 4, [None, 1, 6], contraction_lead_time=3)
    assert ends == [False, False, True]


@pytest.mark.parametrize(("actions", "position"), [("discrete", 7), ("continuous", 6.5)])
def test_a_cut_is_limited_to_what_is_installed(actions, position):
    keywords = {"lead_time": 1, "limit_contraction": True, "initial_capacity": 5.5, "periods": 5}
    seen, _, _, infos = play(MULTI, [0] * 5, [12, 0, 0], actions=actions, **keywords)
    assert [state["installed"] for state in seen[:2]] == pytest.approx([5.5, 12])
    assert [state["position"] for state in seen] == pytest.approx([12, position, 0], abs=1e-5)
    assert [info["infeasible"] for info in infos] == [False, True, False]


def test_only_the_limit_on_cuts_masks():
    assert not gym.make(MULTI, **EVERYTHING | {"limit_contraction": False}).unwrapped.model.masked
    env = gym.make(MULTI, **CASE | EVERYTHING).unwrapped
    assert env.model.masked
    env.reset(seed=0)
    env.step(env.encode_action(capacity=12))
    assert env.action_masks().tolist() == [True] + [level >= 7 for level in range(13)]
    env.action_space.seed(0)
    for _ in range(200):
        mask, action = env.action_masks(), env.action_space.sample()
        _, _, done, _, info = env.step(action)
        assert info["infeasible"] != mask[action]
        if done:
            env.reset()


@pytest.mark.parametrize("demand", ["gamma", "poisson", "normal"])
def test_the_censored_belief_follows_plain_bayes(demand):
    keywords = {"demand": demand, "seasonality": (0.5, 2, 1, 1.3), "initial_capacity": 4.5}
    demands, held = [1, 11, 7, 6], [4.5, 4.5, 7, 7]
    seen, rewards, _, _ = play(MULTI, demands, [None, None, 7, None], censored=True, **keywords)
    assert rewards == [10 - 4.5, 45 - 4.5, 70 - 7 - 5, 60 - 7]
    params = gym.make(MULTI, **CASE | keywords).unwrapped.params
    belief = np.array(params.prior)
    for period, season in enumerate(params.seasonality):
        law = distribution(params, season * np.array(params.means))
        if demands[period] >= held[period]:
            belief *= law.sf(held[period] - 1e-9)
        else:
            belief *= (law.pmf if demand == "poisson" else law.pdf)(demands[period])
        belief /= belief.sum()
        assert seen[period]["belief"] == pytest.approx(belief)


@pytest.mark.parametrize("observation", ["belief", "raw"])
@pytest.mark.parametrize("reward", ["realized", "centered"])
def test_nothing_reveals_lost_sales(observation, reward):
    keywords = {"censored": True, "observation": observation, "reward": reward}
    exactly, beyond = (play(MULTI, [d, 2, d, d], [None] * 4, **keywords) for d in (5, 50))
    np.testing.assert_equal(exactly, beyond)
    if observation == "raw":
        assert [state["sold_out"] for state in beyond[0]] == [1, 0, 1, 1]


@pytest.mark.parametrize("actions", ["discrete", "continuous"])
@pytest.mark.parametrize("leads", [{}, {"lead_time": 1, "contraction_lead_time": 4}], ids=str)
def test_all_variants_together_keep_the_contract(actions, leads):
    keywords = CASE | EVERYTHING | leads | {"actions": actions}
    check_env(gym.make(MULTI, observation="raw", **keywords).unwrapped)
    totals = {}
    for reward in ("realized", "expected"):
        envs = gym.make_vec(MULTI, 4000, reward=reward, **keywords)
        envs.reset(seed=0)
        envs.action_space.seed(0)
        totals[reward] = 0
        for _ in range(envs.model.max_steps):
            obs, gains, *_ = envs.step(envs.action_space.sample())
            totals[reward] += gains
            true = envs._batch.arrays.state[:, envs.view.columns]
            np.testing.assert_allclose(obs * envs.view.scale + envs.view.center, true, atol=1e-4)
    noise = totals["realized"] - totals["expected"]
    assert abs(noise.mean()) < 4 * noise.std() / np.sqrt(4000)


def test_the_bass_curve_solves_the_diffusion_equation():
    adopted = integrate.odeint(lambda f, t: (0.02 + 0.5 * f) * (1 - f), 0, range(16)).ravel()
    shares = np.diff(adopted)
    assert bass_curve(15, 0.02, 0.5, shares=True) == pytest.approx(shares, abs=1e-6)
    assert bass_curve(15, 0.02, 0.5) == pytest.approx(shares / shares.mean(), abs=1e-5)
    assert min(bass_curve(5000)) > 0


@pytest.mark.parametrize(
    "bad", [{"periods": 0}, {"periods": 2.5}, {"innovation": 0}, {"imitation": float("nan")}]
)
def test_the_bass_curve_names_bad_input(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        bass_curve(**{"periods": 5} | bad)
