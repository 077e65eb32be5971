"""The decomposition against value iteration on all states, Bellman's equation and simulation."""

import json
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse, stats

import baselines
import exact
from capenvs.serial.model import Serial
from exact.serial.bounds import cost_of_limit
from tests.support import as_policy, assert_regret_is_the_loss

ROWS = json.loads((Path(__file__).parents[1] / "optimal_values.json").read_text())


def period(params, stock, pipelines, orders):
    """The stocks before demand, and next period's stocks and pipelines if there is no demand."""
    stock = [own - taken for own, taken in zip(stock, (0, *orders), strict=False)]
    queues = [(*pipeline, order) for pipeline, order in zip(pipelines, orders, strict=True)]
    if params.lead_times[0] == 0:
        stock[0], queues[0] = stock[0] + orders[0], (0,)
    later = tuple(own + queue[0] for own, queue in zip(stock, queues, strict=True))
    return stock, later, tuple(queue[1:] for queue in queues)


def cost_of(params, stock, demands):
    closing = stock[0] - demands
    upstream = np.dot(params.holding_costs[1:], stock[1:])
    return upstream + np.maximum(params.holding_costs[0] * closing, -params.backlog_cost * closing)


def value_iteration(params, most, backlog, max_order=10**6):
    """The average cost, and Q of each state and action, while all stock is at most `most`."""
    demands = np.arange(14)
    masses = stats.poisson.pmf(demands, params.mean)
    states = [((0,) * len(params.lead_times), tuple((0,) * (n - 1) for n in params.lead_times))]
    numbers, pairs, costs, targets, firsts = {states[0]: 0}, [], [], [], []
    outcomes = {}
    for stock, pipelines in states:
        firsts.append(len(pairs))
        room = most - sum(stock) - sum(map(sum, pipelines))
        for orders in product(*(range(min(n, max_order) + 1) for n in (*stock[1:], room))):
            before, *later = period(params, stock, pipelines, orders)
            if (key := (*before, *later)) not in outcomes:
                (first, *others), row = later[0], []
                for demand in demands.tolist():
                    # Backlog past the limit is met by units that appear from nowhere.
                    state = (max(first - demand, -backlog), *others), later[1]
                    if state not in numbers and sum(state[0]) + sum(map(sum, state[1])) <= most:
                        numbers[state] = len(states)
                        states.append(state)
                    row.append(numbers.get(state, 0))
                outcomes[key] = masses @ cost_of(params, before, demands), row
            pairs.append((*stock, *sum(pipelines, ()), *orders))
            costs.append(outcomes[key][0])
            targets.append(outcomes[key][1])
    starts = np.arange(len(pairs) + 1) * len(demands)
    moves = sparse.csr_array((np.tile(masses, len(pairs)), np.ravel(targets), starts))
    values, costs = np.zeros(len(states)), np.array(costs)
    while True:
        q = costs + moves @ values
        change = np.minimum.reduceat(q, firsts) - values
        if np.ptp(change) < 1e-9:
            return change.mean(), np.array(pairs), q
        values += change - change[0]


@pytest.mark.parametrize(
    ("holding_costs", "lead_times", "mean"),
    [((1, 0.4), (1, 2), 0.4), ((2, 1.8), (2, 1), 0.3), ((1, 0.7, 0.2), (0, 1, 1), 0.5)],
)
def test_q_values_are_those_of_value_iteration(holding_costs, lead_times, mean):
    model = Serial.build(
        holding_costs=holding_costs, lead_times=lead_times, mean=mean, max_order=20
    )
    solution = exact.solve(model)
    cost, pairs, q = value_iteration(model.params, most=5, backlog=12)
    assert -solution.value == pytest.approx(cost, abs=1e-6)
    near = pairs[:, 0] >= -2  # Far from the limit on backlog.
    state, orders = model.named(pairs[near, : -model.stages]), pairs[near, -model.stages :]
    assert near.sum() > 500
    assert np.ptp(solution.q_values(state, orders) + q[near]) < 1e-4
    lost = solution.q_values(state, solution.act(state)) - solution.q_values(state, orders)
    np.testing.assert_allclose(solution.regret(state, orders), lost, atol=1e-9)


@pytest.mark.parametrize("preset", Serial.presets)
def test_bellmans_equation_holds_far_from_the_optimum(preset):
    model = Serial.build(preset, max_order=400)
    solution, params, rng = exact.solve(model), model.params, np.random.default_rng(0)
    demands = np.arange(45)
    masses = stats.poisson.pmf(demands, params.mean)
    for reach in (8, 20, 200):
        stock = (rng.integers(0, reach, model.stages) - np.eye(1, model.stages)[0] * 12).tolist()
        pipelines = [tuple(rng.integers(0, 9, max(n - 1, 0))) for n in params.lead_times]
        orders = [rng.integers(0, supply + 1) for supply in (*stock[1:], reach)]
        before, later, waiting = period(params, stock, pipelines, orders)
        entries = np.tile([*later, *sum(waiting, ())], (len(demands), 1))
        entries[:, 0] -= demands
        now, then = model.named(np.array([[*stock, *sum(pipelines, ())]])), model.named(entries)
        future = solution.q_values(then, solution.act(then)) - cost_of(params, before, demands)
        assert solution.q_values(now, [orders])[0] == pytest.approx(
            masses @ future - solution.value, rel=1e-10
        )


@pytest.mark.parametrize(
    "preset", [*list(Serial.presets)[:-1], pytest.param("ten-stages", marks=pytest.mark.slow)]
)
def test_the_regret_of_poor_policies_is_their_loss(preset):
    env = gym.make("Serial-v0", preset=preset, periods=1200 if preset == "ten-stages" else 200)
    model, levels = env.unwrapped.model, exact.solve(env).levels
    best = baselines.grade("optimal", env, 60)
    assert abs(best.mean_return - best.value) < 4 * best.return_stderr

    def lumpy(state):
        return model.actions_of(model.orders_up_to(levels + 6, state) // 8 * 8)

    # The lowest levels are further below the optimal ones than `max_order`.
    poor = [baselines.make("newsvendor-bounds", env, levels=n) for n in (levels // 4, levels + 9)]
    for policy in (*poor, as_policy(env, lumpy)):
        grade = baselines.grade(policy, env, 60)
        assert grade.gap > 0.1
        assert_regret_is_the_loss(best, grade, 0)


@pytest.mark.parametrize("row", [row for row in ROWS if row["id"] == "Serial-v0"])
def test_reference_levels(row):
    assert exact.solve(gym.make("Serial-v0", **row["params"])).levels.tolist() == row["levels"]


@pytest.mark.parametrize(
    "keywords",
    [
        {"mean": 1e-6},
        {"mean": 1e4, "lead_times": (3, 10, 1)},
        {"backlog_cost": 1e-6},
        {"backlog_cost": 1e7},
        {"holding_costs": (1, 1 - 1e-9, 1e-9)},
        {"holding_costs": 2, "lead_times": 0},
    ],
)
def test_extreme_chains_keep_within_the_newsvendor_bounds(keywords):
    model = Serial.build(**keywords)
    solution, (low, high) = exact.solve(model), model.level_bounds
    assert ((low <= solution.levels) & (solution.levels <= high)).all()
    assert solution.value - solution.error <= exact.bounds(model)["single-stage"] < 0
    assert solution.error < 1e-6 * -solution.value
    assert solution.regret(model.first_state, solution.act(model.first_state)) == 0


def test_the_bound_on_a_limits_cost_holds():
    params = Serial.build(holding_costs=(1, 0.4), lead_times=(1, 1), mean=0.8).params
    limited = value_iteration(params, most=7, backlog=14, max_order=2)[0]
    assert 0.01 < limited + exact.solve(Serial(params)).value < cost_of_limit(params, 2)


def test_a_binding_limit_is_warned_of_or_refused():
    with pytest.warns(exact.EdgeWarning, match="max_order=16 binds.*to 20 or more"):
        assert exact.solve(Serial.build(max_order=16)).error > 1e-4
    assert exact.solve(Serial.build(max_order=20)).error < 1e-5
    for limit, effect in ((8, "may cost up to"), (5, "no policy keeps up")):
        with pytest.raises(exact.UnsolvableError, match=f"max_order={limit} binds: .*{effect}"):
            exact.solve(Serial.build(max_order=limit))


def test_an_infeasible_order_has_no_regret():
    model = Serial.build()
    with pytest.raises(ValueError, match=r"\[10, 0, 0\] are not feasible.*\[9, 9, 25\]"):
        exact.solve(model).regret(model.first_state, [[10, 0, 0]])
