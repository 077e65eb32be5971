"""The inventory solvers against brute force, the generic solver, Bellman's equation and play."""

import warnings
from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import baselines
import capenvs
import exact
from baselines.grading.notices import GradeWarning
from capenvs.actions import choices
from capenvs.fields import take
from capenvs.inventory.model import DualSourcing, LostSales, LostSalesLearning
from tests.exact.instances import random_keywords
from tests.exact.inventory import brute_force
from tests.support import assert_simulation_agrees

edges_allowed = pytest.mark.filterwarnings("ignore::exact.EdgeWarning")
CAP = 16


def every_action(model):
    return np.array(list(product(*map(range, choices(model.action_space)))), dtype=float)


def all_q_values(solution, model, state):
    """A row for each state and a column for each action."""
    actions, count = every_action(model), len(state["stock"])
    repeated = take(state, np.arange(count).repeat(len(actions)))
    return solution.q_values(repeated, np.tile(actions, (count, 1))).reshape(count, -1)


@edges_allowed
@pytest.mark.parametrize(
    "keywords",
    [
        {"mean": 2, "lead_time": 1},
        {"mean": 1, "lead_time": 2, "demand": "geometric", "shortage_cost": 6.5},
        {"mean": 0.7, "lead_time": 3, "max_order": 3, "holding_cost": 0.6},
        {"mean": 1.8, "lead_time": 2, "max_order": 2, "shortage_cost": 19},
        {"mean": 3, "lead_time": 2, "max_order": 1},
    ],
    ids=str,
)
def test_lost_sales_against_brute_force(keywords):
    model = LostSales.build(**keywords)
    expected = brute_force.lost_sales_cost(model, most=30)
    assert -exact.solve(model).value == pytest.approx(expected, rel=1e-6)


@edges_allowed
@pytest.mark.parametrize(
    "keywords",
    [
        {"max_demand": 3, "lead_time": 1, "backlog_cost": 20, "expedite_cost": 3},
        {"max_demand": 2, "lead_time": 3, "backlog_cost": 40, "expedite_cost": 9},
        {"max_demand": 3, "max_regular": 1, "max_expedited": 2, "backlog_cost": 30},
        {"max_demand": 2, "max_expedited": 0, "backlog_cost": 2},
    ],
    ids=str,
)
def test_dual_sourcing_against_brute_force(keywords):
    model = DualSourcing.build(**keywords)
    expected = brute_force.dual_sourcing_cost(model, (-25, 20))
    assert -exact.solve(model).value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("lead_time", "means"), [(1, [0.5, 2]), (2, [0, 1.5]), (3, [1, 1])])
def test_learning_against_brute_force(lead_time, means):
    model = LostSalesLearning.build(
        periods=4, means=means, prior=[0.4, 0.6], lead_time=lead_time, max_order=2, initial_stock=1
    )
    solution, q = exact.solve(model), brute_force.learning_q_cost(model.params)
    start = (1,) + (0,) * (lead_time - 1)
    assert -solution.value == pytest.approx(min(q(0, 0, start, a) for a in range(3)), rel=1e-11)
    # No episode has a stock of 9 or 500 in its second period, but a probe may.
    for stock, total in product([0, 2, 9, 500], [0, 3]):
        entries = (stock, *(2, 1)[: lead_time - 1])
        state = model.named(np.array([entries]))
        state |= {"period": np.array([2]), "running_sum": np.array([total])}
        expected = [-q(1, total, entries, order) for order in range(3)]
        np.testing.assert_allclose(all_q_values(solution, model, state)[0], expected, rtol=1e-11)
        assert expected[int(solution.act(state).item())] == pytest.approx(max(expected), rel=1e-11)


@capenvs.kernel
def cap_position(rules, state, action):
    allowed = max(CAP - state[1:].sum(), 0.0)
    moved = action[0] > allowed
    action[0] = min(action[0], allowed)
    return moved


@capenvs.kernel
def confine_position(rules, state, action):
    """Keep the position after ordering from -CAP to CAP."""
    regular, expedited, position = action[0], action[1], state[1:].sum()
    action[1] = min(max(expedited, -CAP - position - regular), CAP - position)
    action[0] = min(regular, CAP - position - action[1])
    return action[0] != regular or action[1] != expedited


class CappedLostSales(LostSales):
    kernels = LostSales.kernels._replace(repair=cap_position)


class ConfinedDualSourcing(DualSourcing):
    kernels = DualSourcing.kernels._replace(repair=confine_position)


@pytest.mark.parametrize(
    ("kind", "finite", "keywords"),
    [
        (LostSales, CappedLostSales, {"mean": 1.2, "lead_time": 3, "max_order": 4}),
        (LostSales, CappedLostSales, {"mean": 1, "lead_time": 2, "demand": "geometric"}),
        (DualSourcing, ConfinedDualSourcing, {"max_demand": 2, "lead_time": 3}),
    ],
)
def test_the_generic_solver_agrees_where_the_position_is_capped(kind, finite, keywords):
    model = kind.build(**keywords)
    own, generic = exact.solve(model), exact.solve(finite.build(**keywords), method="generic")
    assert abs(own.value - generic.value) <= own.error + generic.error
    entries = np.array(list(product(range(3), repeat=model.params.lead_time)))
    ours, theirs = (all_q_values(s, model, model.named(entries)) for s in (own, generic))
    # Relative values agree up to one constant, for the actions that the cap lets through.
    uncapped = entries.sum(axis=1)[:, None] + every_action(model).sum(axis=1) <= CAP
    assert np.ptp((ours - theirs)[uncapped]) < 1e-7


@pytest.mark.parametrize("seed", range(3))
def test_the_generic_solver_agrees_with_learning(seed):
    keywords = random_keywords("inventory", "LostSalesLearning-v0", seed)
    model = LostSalesLearning.build(**keywords | {"periods": 4, "initial_stock": 2, "max_order": 3})
    own, generic = exact.solve(model), exact.solve(model, method="generic")
    assert abs(own.value - generic.value) <= own.error + generic.error
    state = baselines.grading.rollout.visited(model, ["random"], 30, 100)
    ours, theirs = (all_q_values(solution, model, state) for solution in (own, generic))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9 * abs(own.value))


@edges_allowed
@pytest.mark.parametrize(
    ("kind", "keywords"),
    [
        (LostSales, {}),
        (LostSales, {"lead_time": 1}),
        (LostSales, {"demand": "geometric", "mean": 1, "lead_time": 3, "shortage_cost": 19}),
        (LostSales, {"lead_time": 2, "max_order": 5, "shortage_cost": 9}),
        (LostSales, {"lead_time": 2, "shortage_cost": 0}),
        (DualSourcing, {"lead_time": 3}),
        (DualSourcing, {"lead_time": 1, "expedite_cost": 0}),
        (DualSourcing, {"max_regular": 1, "max_expedited": 3}),
        # Here expediting pays only hundreds of units into backlog, so the window has to widen.
        (DualSourcing, {"backlog_cost": 1, "expedite_cost": 100}),
        (DualSourcing, {"max_regular": 2, "max_expedited": 2, "expedite_cost": 5000}),
    ],
    ids=str,
)
def test_bellmans_equation_holds_far_outside_the_tables(kind, keywords):
    model, rng = kind.build(**keywords), np.random.default_rng(0)
    solution, params, actions = exact.solve(model), model.params, every_action(model)
    stocks = np.array([*range(12), *range(12, 130, 3), 300, 700, 3000])
    if kind is DualSourcing:
        stocks, step, chances = (
            np.union1d(stocks, -stocks),
            brute_force.dual_sourcing_step,
            model.masses,
        )
    else:
        step, chances = brute_force.lost_sales_step, model.demand.masses
    pipelines = rng.integers(
        choices(model.action_space)[0], size=(len(stocks), params.lead_time - 1)
    )
    entries = np.column_stack([stocks, pipelines // rng.integers(1, 5, (len(stocks), 1))])
    state = model.named(entries)
    table = all_q_values(solution, model, state)
    allowance = 1e-8 + 1e-13 * abs(table).max(axis=1)
    assert (table.max(axis=1) - solution.q_values(state, solution.act(state)) <= allowance).all()

    picks = rng.integers(len(actions), size=len(entries))
    for row, (before, pick) in enumerate(zip(entries.tolist(), picks, strict=True)):
        action = actions[pick].astype(int).squeeze()
        costs, after = zip(
            *(step(params, before, action, d) for d in range(len(chances))), strict=True
        )
        values = all_q_values(solution, model, model.named(np.array(after))).max(axis=1)
        expected = chances @ (values - costs) - solution.value
        assert abs(table[row, pick] - expected) <= 10 * allowance[row], before
    regrets = solution.regret(state, actions[picks])
    lost = table.max(axis=1) - table[np.arange(len(picks)), picks]
    assert (abs(regrets - lost) <= allowance).all()


@pytest.mark.parametrize("env_id", ["LostSales-v0", "DualSourcing-v0"])
def test_the_regret_of_an_episode_is_its_loss_even_as_stock_runs_away(env_id):
    """Under any policy, regret + reward - optimum adds up to the change in relative value."""
    env = gym.make_vec(env_id, 1600, reward="expected")
    model, solution = env.unwrapped.model, exact.solve(env)
    actions, rng = every_action(model), np.random.default_rng(0)
    # Each episode keeps to actions up to its own limit, so some order nothing and some a lot.
    limits = rng.integers(1, len(actions) + 1, 1600)
    state = model.views["belief"].read(env.reset(seed=0)[0])
    total = -solution.q_values(state, solution.act(state))
    for _ in range(199):
        chosen = actions[rng.integers(limits)]
        obs, reward, *_ = env.step(chosen.astype(int).squeeze())
        total += solution.regret(state, chosen) + reward - solution.value
        state = model.views["belief"].read(obs)
    value = solution.q_values(state, solution.act(state))
    assert state["stock"].max() > 400
    assert abs((total + value).mean()) < 4 * (total + value).std() / 40 < 0.02 * abs(value.mean())


@pytest.mark.parametrize(
    ("env_id", "preset"),
    [("LostSales-v0", "geometric"), ("DualSourcing-v0", "wide"), ("LostSalesLearning-v0", "short")],
)
def test_simulation_agrees(env_id, preset):
    env = gym.make(env_id, preset=preset)
    if env_id == "LostSalesLearning-v0":
        return assert_simulation_agrees(env)
    best = baselines.grade("optimal", env, 2000)
    assert best.regrets.max() == 0
    assert abs(best.mean_return - exact.solve(env).value) < 4 * best.return_stderr


@pytest.mark.parametrize(
    ("kind", "keywords", "named"),
    [
        (LostSales, {"lead_time": 2, "max_order": 4, "periods": 11}, "max_order=4"),
        (DualSourcing, {"max_regular": 2, "periods": 11}, "max_regular=2"),
        (DualSourcing, {"max_expedited": 1, "periods": 11}, "max_expedited=1"),
    ],
)
def test_a_range_that_binds_warns(kind, keywords, named):
    with pytest.warns(exact.EdgeWarning, match=named):
        bound = exact.solve(kind.build(**keywords))
    free = {name: value for name, value in keywords.items() if not name.startswith("max_")}
    assert bound.value < exact.solve(kind.build(**free)).value - 1e-4


def test_a_wider_range_than_the_derived_one_gains_nothing():
    for model, wider in [
        (LostSales.build(lead_time=2), {"max_order": 60}),
        (DualSourcing.build(), {"max_regular": 9, "max_expedited": 12}),
    ]:
        assert exact.solve(model.replace(**wider)).value == pytest.approx(exact.solve(model).value)


def test_closed_forms():
    assert exact.solve(LostSales.build(shortage_cost=0)).value == 0
    # With so little demand nothing is stocked, and with free expediting it is a newsvendor.
    assert exact.solve(LostSales.build(mean=1e-6)).value == pytest.approx(-4e-6)
    assert exact.solve(DualSourcing.build(expedite_cost=0)).value == pytest.approx(-10)
    late = LostSalesLearning.build(periods=2, lead_time=3, initial_stock=0)
    assert exact.solve(late).value == pytest.approx(-2 * 4 * 5)


@pytest.mark.parametrize(
    ("kind", "keywords"),
    [
        (LostSales, {"lead_time": 12}),
        (LostSales, {"lead_time": 1000}),
        (LostSales, {"mean": 1e4, "lead_time": 3}),
        (LostSales, {"max_order": 5, "shortage_cost": 1e12}),
        (DualSourcing, {"lead_time": 1000}),
        (DualSourcing, {"max_demand": 10**4}),
        (DualSourcing, {"max_expedited": 10**7}),
        (LostSalesLearning, {"periods": 5000}),
        (LostSalesLearning, {"lead_time": 1000}),
        (LostSalesLearning, {"max_order": 10**7}),
    ],
    ids=str,
)
def test_a_large_instance_is_refused_and_keeps_a_bound(kind, keywords):
    model = kind.build(**keywords)
    with pytest.raises(capenvs.LimitError, match="Too large to solve"):
        exact.solve(model)
    assert exact.bounds(model)["no-lead-time"] < 0


def test_supply_that_cannot_match_demand_is_refused():
    with pytest.raises(exact.UnsolvableError, match="add up to less than max_demand=4"):
        exact.solve(DualSourcing.build(max_regular=2, max_expedited=1))


@pytest.mark.parametrize(
    ("stock", "pipeline", "order", "message"),
    [(-1, 0, 0, "stock=-1"), (0, 99, 0, "pipeline holds the order 99"), (0, 0, -2, "order -2")],
)
def test_impossible_states_and_actions_are_refused(stock, pipeline, order, message):
    solution = exact.solve(LostSales.build(lead_time=2))
    with pytest.raises(ValueError, match=message):
        solution.regret({"stock": [stock], "pipeline": [[pipeline]]}, np.array([[order]]))


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("LostSales-v0", {"lead_time": 1, "mean": 300}),
        ("LostSales-v0", {"lead_time": 1, "mean": 30, "demand": "geometric"}),
        ("LostSales-v0", {"lead_time": 2, "mean": 0.01, "shortage_cost": 500}),
        ("LostSales-v0", {"lead_time": 40, "mean": 0.02, "shortage_cost": 1}),
        ("LostSales-v0", {"lead_time": 2, "shortage_cost": 0}),
        ("LostSales-v0", {"lead_time": 2, "shortage_cost": 1e6, "periods": 2}),
        ("LostSales-v0", {"lead_time": 3, "max_order": 1}),
        ("LostSales-v0", {"lead_time": 2, "mean": 5.001}),
        ("DualSourcing-v0", {"lead_time": 1, "max_demand": 12}),
        ("DualSourcing-v0", {"lead_time": 5, "max_demand": 1}),
        ("DualSourcing-v0", {"expedite_cost": 0, "periods": 2}),
        ("DualSourcing-v0", {"max_regular": 0}),
        ("DualSourcing-v0", {"max_expedited": 0, "backlog_cost": 0.01}),
        pytest.param(
            "DualSourcing-v0", {"max_regular": 2, "max_expedited": 2}, marks=pytest.mark.slow
        ),
        ("LostSalesLearning-v0", {"periods": 1}),
        ("LostSalesLearning-v0", {"periods": 5, "holding_cost": 0, "shortage_cost": 0}),
        ("LostSalesLearning-v0", {"periods": 5, "means": [0], "prior": [1], "lead_time": 1}),
        ("LostSalesLearning-v0", {"periods": 5, "means": [0, 2, 900], "prior": [0.5, 0.5, 0]}),
        ("LostSalesLearning-v0", {"periods": 4, "means": [40, 50, 60], "initial_stock": 10**5}),
    ],
    ids=str,
)
def test_extremes(env_id, keywords):
    env = gym.make(env_id, **{"periods": 45} | keywords)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", exact.EdgeWarning)
        # A policy that lets stock or backlog run away has no long-run average.
        warnings.simplefilter("ignore", GradeWarning)
        solution = exact.solve(env)
        grades = {name: baselines.grade(name, env, 30) for name in baselines.names(env)}
    assert solution.error <= 1e-7 * abs(solution.value) + 1e-9
    assert min(exact.bounds(env).values()) >= solution.value - solution.error - 1e-12
    assert all(np.isfinite(grade.regrets).all() for grade in grades.values())
    assert grades["optimal"].regret == 0
    assert all(finding.holds is not False for finding in baselines.check_structure("optimal", env))
    assert {c.distance for c in baselines.compare_structure("optimal", env)} <= {0, None}
    assert all(
        np.isfinite(p.values).all() for p in baselines.grading.pictures.panels("optimal", env)
    )
