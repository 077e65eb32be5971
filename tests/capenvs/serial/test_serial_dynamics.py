"""The serial chain's period, worked by hand, and its refusals."""

import gymnasium as gym
import numpy as np
import pytest

from capenvs.serial.model import Serial


@pytest.mark.parametrize("actions", ["discrete", "continuous"])
def test_two_periods_by_hand(actions, monkeypatch):
    monkeypatch.setattr(Serial, "draw", lambda self, rng, count: np.tile([7.0, 5], (count, 100)))
    env = gym.make("Serial-v0", lead_times=(0, 3, 1), mean=4, actions=actions).unwrapped
    first = env.describe(env.reset(seed=0)[0])
    assert (list(first["stock"]), list(first["pipeline"])) == ([6, 8, 7], [4, 4])
    obs, reward, *_, info = env.step(env.encode_action(orders=[3, 6, 1]))
    assert not info["infeasible"]
    assert reward == pytest.approx(-1 * 2 - 0.5 * 5 - 0.2 * 1)
    assert list(env.describe(obs)["stock"]) == [2, 9, 2]
    obs, *_, info = env.step(env.encode_action(orders=[0, 20, 20]))
    assert (info["infeasible"], info["backlog"]) == (True, -27)
    assert list(env.describe(obs)["stock"]) == [-3, 13, 20]
    assert list(env.describe(obs)["pipeline"]) == [6, 2]


def test_masks_end_at_the_suppliers_stock():
    env = gym.make("Serial-v0").unwrapped
    env.reset(seed=0)
    assert np.reshape(env.action_masks(), (3, -1)).sum(axis=1).tolist() == [10, 10, 26]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"holding_costs": (1, 0.5, 0.5)}, "must fall going upstream, but stage 2 pays 0.5"),
        ({"holding_costs": (1, 0.5, 0)}, r"holding_costs\[2\]=0"),
        ({"lead_times": (0, 1, 0)}, "stage 3 has a lead time of 0"),
        ({"lead_times": (1, 1)}, "holding_costs has 3, lead_times has 2"),
    ],
)
def test_bad_chains_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make("Serial-v0", **keywords)


@pytest.mark.parametrize("orders", [[1, 2], [1, 2, 26], [1, 2, 0.5], "abc"])
def test_orders_outside_the_action_set_are_refused(orders):
    with pytest.raises(ValueError, match="each of the 3 stages 0 to 25"):
        gym.make("Serial-v0").unwrapped.encode_action(orders=orders)
