"""Every solver against independently computed values, simulation and its bounds."""

import json
from pathlib import Path

import gymnasium as gym
import pytest

import exact
from tests.support import assert_simulation_agrees, every_action_set, every_id

ROWS = json.loads(Path(__file__).with_name("optimal_values.json").read_text())


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["id"])
def test_reference_values(row):
    solution = exact.solve(gym.make(row["id"], **row["params"]))
    assert solution.value == pytest.approx(row["value"], rel=2e-6)


@every_action_set
def test_simulation_agrees(env_id, actions):
    assert_simulation_agrees(gym.make(env_id, actions=actions), episodes=5000)


@every_id
def test_the_default_is_accurate_and_below_its_bounds(env_id):
    env = gym.make(env_id)
    solution = exact.solve(env)
    assert solution is exact.solve(gym.make(env_id, reward="centered", observation="raw"))
    assert solution.error_kind in ("bound", "estimate")
    assert 0 <= solution.error <= 1e-6 * abs(solution.value)
    assert min(exact.bounds(env).values()) > solution.value
