"""The native vector environment against the single one."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from tests.support import every_action_set


@every_action_set
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_vector_and_single_agree_on_the_same_draws(env_id, actions, mode):
    keywords = {"actions": actions, "reward": "centered"}
    envs = gym.make_vec(env_id, 3, autoreset_mode=mode, **keywords)
    dealer = gym.make(env_id, **keywords)
    singles, waiting = [None] * 3, [False] * 3

    def begin(index, seed=None):
        first = dealer.reset(seed=seed)[0]
        singles[index] = copy.deepcopy(dealer)
        return first

    obs, _ = envs.reset(seed=5)
    np.testing.assert_array_equal(obs, [begin(0, seed=5), begin(1), begin(2)])
    envs.action_space.seed(0)
    for _ in range(40):
        action = envs.action_space.sample()
        for index in np.flatnonzero(np.logical_not(waiting)):
            np.testing.assert_array_equal(envs.action_masks()[index], singles[index].action_masks())
        obs, rewards, ended, truncated, infos = envs.step(action)
        assert not truncated.any()
        for index in range(3):
            if waiting[index]:
                np.testing.assert_array_equal(obs[index], begin(index))
                assert (rewards[index], ended[index], infos["_profit"][index]) == (0, False, False)
                waiting[index] = False
                continue
            seen, reward, done, _, info = singles[index].step(action[index])
            assert (rewards[index], ended[index]) == (reward, done)
            source = infos
            if done and mode is AutoresetMode.SAME_STEP:
                np.testing.assert_array_equal(infos["final_obs"][index], seen)
                seen, source = begin(index), infos["final_info"]
            np.testing.assert_array_equal(obs[index], seen)
            assert {key: source[key][index] for key in info} == info
            waiting[index] = done and mode is AutoresetMode.NEXT_STEP
        if mode is AutoresetMode.DISABLED and ended.any():
            with pytest.raises(gym.error.ResetNeeded):
                envs.step(action)
            obs, _ = envs.reset(options={"reset_mask": ended})
            for index in np.flatnonzero(ended):
                np.testing.assert_array_equal(obs[index], begin(index))


def test_one_bad_action_moves_no_sub_environment():
    envs, untouched = (gym.make_vec("MultiAdjust-v0", 3) for _ in range(2))
    envs.reset(seed=0)
    untouched.reset(seed=0)
    with pytest.raises(ValueError, match="99"):
        envs.step([1, 2, 99])
    np.testing.assert_array_equal(envs.step([0, 0, 0])[0], untouched.step([0, 0, 0])[0])


def test_gymnasium_wrappers_and_the_sync_mode_work():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec("SingleAdjust-v0", 2))
    envs.reset(seed=0)
    _, rewards, _, _, infos = envs.step(np.array([3, 4]))
    np.testing.assert_allclose(infos["episode"]["r"], rewards)
    sync = gym.make_vec("SingleAdjust-v0", 2, vectorization_mode="sync", lead_time=2)
    assert sync.reset(seed=0)[0].shape[1] == envs.single_observation_space.shape[0] + 2
