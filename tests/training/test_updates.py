"""Every run that can learn does, and settings that cannot take effect are named."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import training
from training.agents import learner
from training.settings import tuned
from training.settings.checks import check

ID = "SingleAdjust-v0"
PPO = {"num_envs": 64, "n_steps": 2, "batch_size": 128, "n_epochs": 1}
DQN = {"num_envs": 64, "batch_size": 16, "learning_starts": 200}


@pytest.mark.parametrize(
    ("algorithm", "changes", "shares"),
    [
        ("ppo", PPO | {"steps": 100}, [1]),
        ("ppo", PPO | {"steps": 512}, [1, 0.75, 0.5, 0.25]),
        ("ppo", PPO | {"steps": 256, "anneal": False}, [1, 1]),
        ("dqn", DQN | {"steps": 193}, [1]),
        ("dqn", DQN | {"steps": 448}, [1, 0.75, 0.5, 0.25]),
    ],
)
def test_the_step_size_falls_from_its_full_value_and_never_to_zero(
    algorithm, changes, shares, monkeypatch
):
    rates, networks, step = [], [], torch.optim.Adam.step

    def spy(optimizer):
        rates.append(optimizer.param_groups[0]["lr"])
        return step(optimizer)

    monkeypatch.setattr(torch.optim.Adam, "step", spy)
    settings = tuned(ID, algorithm, changes | {"standardize": False})
    envs = gym.make_vec(ID, 64, autoreset_mode="Disabled")
    learner.learn(envs, settings, 0, lambda _, network: networks.append(network), lambda _: None)
    assert np.divide(rates, settings.learning_rate) == pytest.approx(shares)
    assert not np.array_equal(networks[0].layers[0][0], networks[-1].layers[0][0])


def test_dqn_says_when_it_cannot_update():
    with pytest.warns(UserWarning, match="no update: steps=192 .* learning_starts=200"):
        run = training.train(ID, "dqn", steps=192, settings=DQN, episodes=5, periods=3)
    assert len({point.regret for point in run.curve}) == 1


def test_a_last_minibatch_of_one_is_refused_only_where_it_would_fail():
    settings = {"steps": 9, "num_envs": 3, "n_steps": 3, "batch_size": 4, "standardize": False}
    with pytest.raises(ValueError, match="batch_size=4 leaves a last minibatch of one"):
        training.train("Upgrade-v0", settings=settings, periods=3)
    with pytest.warns(UserWarning, match="truncated mini-batch"):
        run = training.train(
            "Upgrade-v0", settings=settings | {"masked": False}, episodes=5, periods=3
        )
    assert np.isfinite(run.grade.regret)


@pytest.mark.parametrize(
    ("actions", "changes"),
    [
        ("discrete", {"bins": 4, "standardize": False}),
        ("discrete", {"activation": "relu", "layers": []}),
        ("discrete", {"log_std_init": -2}),
        ("discrete", {"log_std_final": -2}),
        ("discrete", {"clip_range": 0.1, "n_epochs": 1, "batch_size": 8192}),
        ("discrete", {"bound_coef": 0.1}),
        ("discrete", {"log_std_by_state": True}),
        ("continuous", {"barrier_coef": 0.1}),
        ("continuous", {"log_std_by_state": True, "log_std_final": -2}),
        ("continuous", {"idle": 0.5}),
        ("continuous", {"basis": 4}),
        ("continuous", {"ent_coef": 0.1, "log_std_final": -2}),
    ],
)
def test_a_changed_setting_without_effect_is_named(actions, changes):
    model, usual = gym.make(ID, actions=actions).unwrapped.model, tuned(ID, "ppo", {})
    check(usual, model, usual)
    with pytest.warns(UserWarning, match=f"^{next(iter(changes))}=.* has no effect"):
        check(tuned(ID, "ppo", changes), model, usual)
