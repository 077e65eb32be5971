"""A transfer task against its instances, each made on its own."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

import baselines
import exact
from capenvs.engine.batch import Batch
from capenvs.engine.loops import REWARD
from tests.baselines.loops import plain_loop
from tests.support import assert_regret_is_the_loss

FEW = {"instances": 4, "test_instances": 2}
CASES = {
    "Markdown-v0": {
        "intercepts": [11, 13, 12],
        "ranges": {"capacity_price": (2, 9), "noise_means": ([0.5, 2], [1, 4])},
    },
    "LostSales-v0": {"lead_time": 2, "max_order": 14, "ranges": {"shortage_cost": (2, 9)}},
}
each_case = pytest.mark.parametrize("env_id", CASES)


def make(env_id="Markdown-v0", **keywords):
    return gym.make(env_id, **CASES[env_id] | FEW | keywords)


@each_case
def test_each_episode_is_one_of_its_instance(env_id):
    envs = gym.make_vec(env_id, 12, reward="centered", **CASES[env_id] | FEW)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    chance, alone = envs._batch.arrays.chance, []
    assert len(set(chance[:, -1])) > 2
    for row in chance:
        alone.append(Batch(envs.model.instances[int(row[-1])], 1, "centered"))
        alone[-1].restart(np.zeros(1, np.int64), row[None, :-1].copy())
    for _ in range(3):
        actions = envs.action_space.sample()
        obs, rewards, *_ = envs.step(actions)
        for row, batch in enumerate(alone):
            batch.arrays.action[0] = actions[row]
            batch.advance()
            assert rewards[row] == batch.arrays.report[REWARD, 0]
            shown, own = envs.describe(obs[row]), batch.view.read(batch.arrays.observation)
            own |= {name: [getattr(batch.model.params, name)] for name in CASES[env_id]["ranges"]}
            assert shown.keys() == own.keys()
            for name, value in shown.items():
                assert value == pytest.approx(own[name][0], abs=1e-5)


def test_instances_with_their_own_chance_draw_it():
    model = make().unwrapped.model
    chance = model.draw(np.random.default_rng(0), 20_000)
    for number in model.drawn:
        noise = chance[chance[:, -1] == number, 1:-1]
        assert noise.mean() == pytest.approx(
            np.mean(model.instances[number].params.noise_means), 0.05
        )


def test_unseen_instances_lie_inside_and_beyond_the_ranges():
    model = make(instances=30, test_instances=10).unwrapped.model

    def inside(split):
        instances = [model.instances[n].params for n in model.replace(split=split).drawn]
        return [2 <= p.capacity_price <= 9 and 2 <= p.noise_means[1] <= 4 for p in instances]

    assert (inside("train"), inside("test")) == ([True] * 30, [True] * 10 + [False] * 10)
    assert inside("inside") + inside("beyond") == inside("test")
    assert len(set(model.instances)) == 50


@each_case
def test_regret_is_pooled_over_the_unseen_instances(env_id):
    env = make(env_id)
    model = env.unwrapped.model
    unseen = model.instances[4:]
    best, naive, default = (
        baselines.grade(name, env, 300) for name in ("optimal", "best-naive", "default-instance")
    )
    assert best.reference_value == pytest.approx(np.mean([exact.solve(m).value for m in unseen]))
    assert (best.regret, best.score, naive.score) == (0, 1, 0)
    assert default.score == pytest.approx(1 - default.regrets.sum() / naive.regrets.sum())
    assert sum(default.by_cause.values()) == pytest.approx(default.regret)
    assert_regret_is_the_loss(best, default, 1e-6)
    apart = [baselines.grade("optimal", m, 1).naive for m in unseen]
    apart = [baselines.grade(name, m, 1000).regret for name, m in zip(apart, unseen, strict=True)]
    assert abs(naive.regret - np.mean(apart)) < 4 * naive.stderr


def test_a_numbered_seed_grades_the_training_instances_as_a_plain_loop_does():
    env = baselines.TrackRegret(make())
    policy = baselines.make("default-instance", env)
    returns = plain_loop(lambda obs: policy.predict(obs)[0], env, 10, seed=3)
    grade = baselines.grade(policy, make(), 10, seed=3)
    np.testing.assert_allclose(grade.returns, returns)
    np.testing.assert_allclose(grade.regrets, env.grade().regrets)


def test_it_keeps_the_contract():
    env = make()
    check_env(env.unwrapped)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.model == env.unwrapped.model
    assert again.observation_space == make(split="test").observation_space
    env.reset(seed=0)
    twins = [copy.copy(env), pickle.loads(pickle.dumps(env))]
    assert len({each.step([3, 2, 1])[1] for each in (env, *twins)}) == 1
    assert not env.unwrapped.action_masks()[-1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"ranges": {"holding_cots": (1, 2)}}, "Did you mean 'holding_cost'"),
        ({"ranges": {"holding_cost": 2}}, "two different ends"),
        ({"ranges": {"holding_cost": (1, 2, 3)}}, "two different ends"),
        ({"ranges": [1, 2]}, "should be a dict"),
        ({"ranges": {}}, "name a parameter"),
        ({"ranges": {"holding_cost": (-3, -1)}}, "no training instance.*holding_cost=-"),
        ({"ranges": {"prices": ([7, 8], [8, 9])}}, "must share|no training instance"),
        ({"split": "beyond", "beyond": 0}, "Raise that"),
    ],
)
def test_bad_ranges_are_explained(keywords, message):
    with pytest.raises(ValueError, match=message):
        make(**keywords).reset()


def test_ranges_that_change_the_actions_are_refused():
    with pytest.raises(ValueError, match=r"ranges of shortage_cost change .* the actions"):
        gym.make("LostSales-v0", preset="geometric", ranges={"shortage_cost": (2, 30)}, **FEW)


def test_a_grade_says_which_instances_it_played():
    splits = [baselines.grade("optimal", make(), 20, seed).split for seed in (None, 0, "held-out")]
    assert splits == ["test", "train", "test"]
    assert baselines.grade("optimal", gym.make("Markdown-v0"), 20).split is None


def test_actions_that_span_a_derived_range_span_each_instances_own():
    env = gym.make("TwoResource-v0", ranges={"prior_mean": ([100, 120], [150, 200])}, **FEW)
    with pytest.raises(ValueError, match="different amount in each instance"):
        env.decode_action([0, 0])
    env.reset(seed=0)
    bought = env.decode_action([0.5, -0.5])["capacities"]
    assert env.step([0.5, -0.5])[4]["capacity"] == pytest.approx(-np.dot(bought, (2, 1)))
    best, naive = (baselines.grade(name, env, 300) for name in ("optimal", "best-naive"))
    assert_regret_is_the_loss(best, naive, 1e-3)


@pytest.mark.parametrize(("limit", "size"), [("BYTES", "2e7"), ("OPERATIONS", "1e8")])
def test_the_limits_are_on_all_instances_together(limit, size, monkeypatch):
    monkeypatch.setenv(f"CAPENVS_MAX_SOLVER_{limit}", size)
    env = gym.make("LostSalesLearning-v0", periods=8, ranges={"shortage_cost": (3, 9)})
    assert exact.solve(env.unwrapped.model.instances[0]).value < 0
    with pytest.raises(exact.UnsolvableError, match="Reduce instances"):
        exact.solve(env)


@each_case
def test_an_empty_batch_has_empty_answers(env_id):
    env = make(env_id)
    seen = env.unwrapped.describe(env.reset(seed=0)[0])
    one = {name: np.array([value]) for name, value in seen.items()}
    solution, none = exact.solve(env), {name: value[:0] for name, value in one.items()}
    actions = solution.act(none)
    assert actions.shape == (0, *solution.act(one).shape[1:])
    assert solution.regret(none, actions).shape == solution.q_values(none, actions).shape == (0,)
