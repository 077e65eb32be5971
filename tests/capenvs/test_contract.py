"""The environment contract, for every registered environment."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from tests.support import PRESETS, brief, continuing, every_action_set, every_id


def run(env, seed=None, episodes=3):
    """Everything that some episodes of seeded random actions return."""
    env.action_space.seed(0)
    trace = [env.reset(seed=seed)[0].tolist()]
    while episodes:
        obs, reward, *ends, info = env.step(env.action_space.sample())
        trace.append((obs.tolist(), reward, ends, info))
        if any(ends):
            episodes -= 1
            trace.append(env.reset()[0].tolist())
    return trace


@every_action_set
@pytest.mark.parametrize("observation", ["belief", "raw"])
def test_gymnasium_checker_passes_without_a_warning(env_id, actions, observation):
    check_env(gym.make(env_id, actions=actions, observation=observation).unwrapped)


@every_action_set
def test_a_seed_fixes_the_episodes(env_id, actions):
    env = gym.make(env_id, actions=actions)
    assert run(env, 1) == run(env, np.int64(1)) == run(gym.make(env_id, actions=actions), 1)
    assert run(env, 1, 10) != run(env, 2, 10)


@every_action_set
@pytest.mark.parametrize("observation", ["belief", "raw"])
def test_steps_keep_the_contract(env_id, actions, observation):
    env = gym.make(env_id, actions=actions, observation=observation)
    model = env.unwrapped.model
    env.reset(seed=0)
    env.action_space.seed(0)
    steps = 0
    for _ in range(300):
        obs, reward, done, truncated, info = env.step(env.action_space.sample())
        steps += 1
        at_the_end = steps == model.max_steps
        assert obs in env.observation_space
        assert (type(reward), type(done), truncated) == (
            float,
            bool,
            continuing(env_id) and at_the_end,
        )
        assert not (done and continuing(env_id))
        assert reward == info["profit"] == pytest.approx(sum(info[item] for item in model.items))
        assert steps <= model.max_steps
        if done or truncated:
            env.reset()
            steps = 0


@pytest.mark.parametrize(("env_id", "preset"), PRESETS)
def test_observations_are_of_order_one_and_never_clipped(env_id, preset):
    envs = gym.make_vec(env_id, 500, preset=preset)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(40):
        obs = envs.step(envs.action_space.sample())[0]
        read = obs * envs.view.scale + envs.view.center
        true = envs._batch.arrays.state[:, envs.view.columns]
        assert (abs(read - true) <= 1e-6 * (envs.view.scale + abs(true - envs.view.center))).all()
        # Under random orders, stock grows without end.
        assert abs(obs).mean(axis=0).max() < 3 or envs.model.family in ("inventory", "serial")


@every_id
def test_only_belief_observations_show_the_belief(env_id):
    for observation in ("belief", "raw"):
        env = gym.make(env_id, observation=observation)
        named = env.unwrapped.describe(env.reset(seed=0)[0])
        assert ("belief" in named) == (observation == "belief" and not continuing(env_id))


def through_read_only_memory(env):
    buffers = []
    stream = pickle.dumps(env, 5, buffer_callback=buffers.append)
    return pickle.loads(stream, buffers=[bytes(buffer) for buffer in buffers])


@every_action_set
@pytest.mark.parametrize(
    "clone",
    [copy.copy, copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e)), through_read_only_memory],
)
def test_a_copy_in_mid_episode_goes_on_alone(env_id, actions, clone):
    env = gym.make(env_id, actions=actions)
    env.reset(seed=3)
    idle = np.zeros(env.action_space.shape, env.action_space.dtype)
    if env.step(idle)[2]:
        env.reset()
    twin = clone(env)
    first, second = env.step(idle), twin.step(idle)
    assert first[0].tolist() == second[0].tolist()
    assert first[1:] == second[1:]
    assert run(env) == run(twin)


@every_action_set
def test_bad_actions_raise_and_change_nothing(env_id, actions):
    env, untouched = (gym.make(env_id, actions=actions) for _ in range(2))
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())
    env.reset(seed=0)
    untouched.reset(seed=0)
    good = np.zeros(env.action_space.shape)
    bad = [good + np.nan, np.zeros((*good.shape, 2)), "up", None]
    if actions == "discrete":
        bad += [good - 1, good + 10**9, good + 0.5, good + np.inf]
    for action in bad:
        with pytest.raises(ValueError, match="action"):
            env.step(action)
    done = False
    while not done:
        _, reward, terminated, truncated, _ = env.step(good)
        done = terminated or truncated
        assert reward == untouched.step(good)[1]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(good)


@every_action_set
def test_masks_name_the_actions_that_need_no_repair(env_id, actions):
    env = gym.make(env_id, actions=actions)
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(200):
        mask, action = env.unwrapped.action_masks(), env.action_space.sample()
        assert mask.dtype == bool
        assert mask is not env.unwrapped.action_masks()
        _, _, *ends, info = env.step(action)
        if actions == "discrete":
            sizes = np.atleast_1d(getattr(env.action_space, "nvec", len(mask)))
            parts = np.split(mask, np.cumsum(sizes)[:-1])
            assert all(part.any() for part in parts)
            allowed = all(part[i] for part, i in zip(parts, np.atleast_1d(action), strict=True))
            # A mask for each part cannot rule out every bad combination of parts.
            assert info["infeasible"] != allowed or (allowed and len(parts) > 1)
        if any(ends):
            env.reset()


@every_action_set
def test_encode_inverts_decode(env_id, actions):
    env = gym.make(env_id, actions=actions).unwrapped
    env.action_space.seed(0)
    for _ in range(30):
        decision = env.decode_action(env.action_space.sample())
        action = env.encode_action(**decision)
        assert action in env.action_space
        for name, value in env.decode_action(action).items():
            assert value == decision[name] or np.allclose(value, decision[name], atol=1e-5)


@every_action_set
def test_reward_modes_rank_policies_alike(env_id, actions):
    """Expected rewards have the realized mean, and centering shifts every policy alike."""
    totals = {}
    for reward in ("realized", "expected", "centered"):
        envs = gym.make_vec(env_id, 8000, reward=reward, actions=actions, **brief(env_id))
        for policy in ("random", "idle"):
            envs.reset(seed=0)
            envs.action_space.seed(0)
            total, running = np.zeros(8000), np.ones(8000, bool)
            while running.any():
                _, gain, *ends, _ = envs.step(envs.action_space.sample() * (policy == "random"))
                total += gain * running
                running &= ~np.logical_or(*ends)
            totals[reward, policy] = total

    def assert_mean_zero(difference):
        assert abs(difference.mean()) <= 4 * difference.std() / np.sqrt(8000) + 1e-9

    shifts = []
    for policy in ("random", "idle"):
        assert_mean_zero(totals["realized", policy] - totals["expected", policy])
        shifts.append(totals["expected", policy] - totals["centered", policy])
    assert_mean_zero(shifts[0] - shifts[1])


@every_id
def test_rendering(env_id):
    text, picture = (gym.make(env_id, render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.reset(seed=0)
    assert ("stock" if continuing(env_id) else "belief") in text.render()
    picture.reset(seed=0)
    first = picture.render()
    picture.action_space.seed(0)
    picture.step(picture.action_space.sample())
    assert (first.dtype, first.ndim) == (np.uint8, 3)
    assert picture.render().shape == first.shape
    assert (picture.render() != first).any()


@every_id
def test_numpy_keywords_survive_the_spec(env_id):
    params = gym.make(env_id).unwrapped.params
    keywords = {k: np.array(v)[()] for k, v in params.model_dump().items() if v is not None}
    again = gym.make(EnvSpec.from_json(gym.make(env_id, **keywords).spec.to_json()))
    assert again.unwrapped.params == params
    assert gym.make_vec(env_id, 2, **keywords).spec.to_json()


@every_id
def test_every_parameter_is_described_and_refuses_nan(env_id):
    params = gym.make(env_id).unwrapped.params
    for name, field in type(params).model_fields.items():
        assert field.description, name
        with pytest.raises(ValueError, match=name):
            gym.make(env_id, **{name: float("nan")})
