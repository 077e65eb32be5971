"""The generic solver against brute force, simulation, published values and the families' own."""

import io
import sys
from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import baselines
import capenvs
import exact
from capenvs.fields import unpack
from capenvs.registry import model_class
from exact.common import progress
from exact.common.generic import action_rows
from exact.common.transitions import StateSpace
from tests.exact.common import toys
from tests.exact.instances import random_keywords
from tests.support import assert_simulation_agrees
from tests.training.cases import ROOT, python


@pytest.mark.parametrize("seed", range(3))
def test_episodes_match_a_recursion_and_simulation(seed):
    env = toys.make(toys.Episodic, seed=seed)
    _, successors, profits = env.model.rules

    def best(place, left):
        later = [[best(to, left - 1) for to in row] for row in successors[place]] if left > 1 else 0
        return ((profits[place] + later) @ toys.ODDS).max()

    solution = exact.solve(env)
    assert abs(solution.value - best(0, 4)) <= solution.error < 1e-11
    assert (solution.criterion, solution.error_kind) == ("total", "bound")
    assert_simulation_agrees(env, 4000)


@pytest.mark.parametrize("kind", [toys.Average, toys.Discounted])
@pytest.mark.parametrize(("seed", "shape"), [(0, "random"), (1, "random"), (2, "cycle")])
def test_endless_horizons_match_the_best_of_all_policies(kind, seed, shape):
    env = toys.make(kind, seed=seed, shape=shape, periods=192)
    best = max(toys.value_of(env, choices) for choices in product((0, 1), repeat=4))
    solution = exact.solve(env)
    assert abs(solution.value - best) <= solution.error < 1e-9
    assert solution.criterion == kind.criterion
    assert_simulation_agrees(env, 300)


def small_instance(env_id, seed):
    keywords = random_keywords(model_class(env_id).family, env_id, seed)
    if "Adjust" in env_id:
        scale = min(keywords["means"])
        for name in ("means", "capacity_levels", "initial_capacity"):
            keywords[name] = keywords[name] / scale
        if keywords.get("censored"):  # Its belief has a value for each history.
            keywords |= {"periods": 3, "seasonality": None, "lead_time": seed % 2}
        keywords |= {"demand": "poisson", "actions": "discrete"}
    if "Upgrade" in env_id and keywords.get("demand") != "table":  # Joint outcomes multiply.
        keywords |= {"periods": 2, "demand_means": keywords["demand_means"][0] / 200}
        if env_id != "Upgrade-v0":
            keywords["horizons"] = 2
    return gym.make(env_id, **keywords)


def likeliest_path(tables):
    """For each state, the highest probability of a path that leads there."""
    space = StateSpace(tables.model)
    pairs, table = tables._explore(space)
    moves = table.matrix.tocoo()
    best = np.pad(space.first, (0, len(space) - len(space.first)))
    for _ in range(tables.model.max_steps):
        np.maximum.at(best, moves.col, best[pairs[moves.row] // tables.actions] * moves.data)
    return best


LISTED = [i for i in capenvs.ids() if model_class(i).family in ("adjust", "upgrade", "pricing")]


@pytest.mark.parametrize("env_id", LISTED)
@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_each_familys_own_solver_in_every_reachable_q_value(env_id, seed):
    env = small_instance(env_id, seed)
    own, generic = exact.solve(env), exact.solve(env, method="generic")
    assert type(own) is not type(generic)
    allowance = own.error + generic.error + 1e-12 * abs(own.value)
    assert abs(own.value - generic.value) <= allowance
    model, tables = env.unwrapped.model, generic._tables
    numbers, indices = np.divmod(tables.pairs, tables.actions)
    view = model.views["belief"]
    state = unpack(view.fields, tables.rows[numbers][:, view.columns])
    differences = abs(own.q_values(state, action_rows(model, indices)) - tables.q_values)
    # A family's tables end where the running sum has a probability of about 1e-15.
    likelihood = likeliest_path(tables)[numbers]
    wrong = differences > allowance + 1e-9 * abs(tables.q_values).max()
    assert likelihood[wrong].max(initial=0) < 1e-9
    assert (likelihood * differences).max() <= allowance


def test_the_perishable_example_gives_the_published_policies():
    printed = python(ROOT / "examples/perishable.py")
    rows = [line.strip("[] ").replace(" ", "") for line in printed.splitlines() if "[" in line]
    assert "lifo: GenericSolution(value=-1603.597" in printed
    assert rows[:9] == [order * 9 for order in "333210000"]
    fifo = "444444444 443333333 433322222 332211111 322111100 221100000 211000000 110000000"
    assert rows[9:] == [*fifo.split(), "100000000"]


def test_a_state_that_no_policy_reaches_is_solved_when_asked_about():
    env = toys.make(toys.Discounted, shape="traps")
    solution, profits = exact.solve(env), env.model.rules.profits[3] @ toys.ODDS
    state = {"place": np.array([3, 3])}
    q_values = solution.q_values(state, np.array([[0.0], [1.0]]))
    np.testing.assert_allclose(q_values, profits + 9 * profits.max())
    with pytest.raises(ValueError, match=r"lacks \['place'\]"):
        solution.act({"time": np.zeros(1)})


def variant(base=toys.Episodic, **attributes):
    return type("Variant", (base,), attributes)


def listing(probabilities, width=4):
    chance = np.repeat(np.arange(3)[:, None], width, 1)
    return variant(step_outcomes=lambda self, state: capenvs.Outcomes(chance, probabilities))


@pytest.mark.parametrize(
    ("kind", "keywords", "message"),
    [
        (listing([0.5, 0.3, 0.1]), {}, "sum to 0.9"),
        (listing([1.5, -0.3, -0.2]), {}, "none below 0"),
        (listing([np.nan, 0.3, 0.2]), {}, "sum to nan"),
        (listing([0.5, 0.5]), {}, r"probabilities of shape \(2,\)"),
        (listing(toys.ODDS, width=1), {}, r"Give \(outcomes, 4\)"),
        (variant(clock="never"), {"periods": 30}, "show the time"),
        (variant(toys.Average, clock="always"), {}, "shown='never'"),
        (toys.Average, {"shape": "traps"}, "depends on the state"),
        (toys.Discounted, {"discount": 1}, "below 1"),
        (variant(criterion="mean"), {}, "criterion"),
        (variant(step_outcomes=capenvs.Model.step_outcomes), {}, "step_outcomes"),
    ],
)
def test_mistakes_in_a_model_are_explained(kind, keywords, message):
    with pytest.raises(ValueError, match=message):
        exact.solve(toys.make(kind, **keywords))


@pytest.mark.parametrize("odds", [[0.3, 0.5, 0.2], [0.5, 0.5, 0]])
def test_outcomes_that_differ_from_the_draw_are_noticed(odds):
    with pytest.warns(UserWarning, match="may be wrong"):
        exact.solve(toys.make(listing(odds)))


def test_what_cannot_be_listed_is_refused():
    with pytest.raises(exact.UnsolvableError, match="gamma demand is continuous"):
        exact.solve(gym.make("MultiAdjust-v0", demand="gamma"), method="generic")
    with pytest.raises(exact.UnsolvableError, match="continuous actions"):
        exact.solve(
            gym.make("MultiAdjust-v0", demand="poisson", actions="continuous"), method="generic"
        )


def test_too_many_states_are_refused(monkeypatch):
    monkeypatch.setenv("CAPENVS_MAX_SOLVER_BYTES", "3e7")
    with pytest.raises(capenvs.LimitError, match="Too large to solve"):
        baselines.grade("random", toys.make(toys.Episodic, states=5000, periods=5000))


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_solve_shows_a_bar_only_in_a_terminal(monkeypatch, terminal):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    exact.solve(toys.make(toys.Average, seed=10 + terminal))
    assert ("Listing states" in stream.getvalue()) == terminal


def test_probabilities_under_the_prior_in_place_of_the_belief_are_noticed():
    class Forgetful(model_class("Markdown-v0")):
        def step_outcomes(self, state):
            return super().step_outcomes({"belief": np.array([self.params.prior])})

    with pytest.warns(UserWarning, match="do not earn what the list predicts"):
        exact.solve(Forgetful.build(intercepts=[11, 12, 14], max_capacity=2), method="generic")


def test_the_field_that_grows_without_bound_is_named(monkeypatch):
    monkeypatch.setenv("CAPENVS_MAX_SOLVER_BYTES", "6e7")
    with pytest.raises(exact.UnsolvableError, match="'stock' seems to grow without bound"):
        exact.solve(gym.make("LostSales-v0", lead_time=1), method="generic")


def test_a_long_horizon_is_refused_after_its_first_steps():
    with pytest.raises(exact.UnsolvableError, match=r"about \d\.\d+e\+04 states"):
        exact.solve(gym.make("LostSalesLearning-v0", periods=1000), method="generic")
