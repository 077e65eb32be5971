"""Settings that are each valid, but that together cannot train, or do nothing."""

import warnings
from typing import Any

from gymnasium import spaces

from capenvs.model import Model, is_continuing
from training.settings import DQNSettings, PPOSettings, RecurrentSettings, Settings


def check(settings: Settings, model: Model[Any], usual: Settings | None = None) -> None:
    """Refuse settings that cannot train, and warn of those that have no effect.

    Only a setting that differs from `usual`, the tuned settings, gets such a warning.
    """
    if is_continuing(model) and settings.gamma == 1:
        raise ValueError(
            "gamma=1: this task never ends, so undiscounted values are infinite. Choose a gamma "
            "below 1, such as 0.95."
        )
    if isinstance(settings, RecurrentSettings):
        _require_whole_sequences(settings)
    elif isinstance(settings, PPOSettings) and settings.masked and model.masked:
        _require_two_in_each_minibatch(settings)
    if isinstance(settings, DQNSettings) and settings.first_update >= settings.steps:
        warnings.warn(
            f"DQN will make no update: steps={settings.steps} ends before "
            f"learning_starts={settings.learning_starts} is passed. "
            "Raise steps, or lower learning_starts.",
            stacklevel=1,
        )
    for name, reason in _without_effect(settings, model).items():
        value = getattr(settings, name)
        if value != getattr(usual or settings, name):
            warnings.warn(f"{name}={value!r} has no effect {reason}.", stacklevel=1)


def _require_whole_sequences(settings: RecurrentSettings) -> None:
    if settings.batch_size % settings.n_steps:
        raise ValueError(
            f"batch_size={settings.batch_size} is not a multiple of n_steps={settings.n_steps}, "
            "and recurrent PPO learns from whole sequences of that length. Choose one that is, "
            f"such as {max(settings.batch_size // settings.n_steps, 1) * settings.n_steps}."
        )


def _require_two_in_each_minibatch(settings: PPOSettings) -> None:
    """MaskablePPO divides by the spread of a minibatch's advantages, which one sample lacks."""
    if settings.rollout % settings.batch_size == 1:
        raise ValueError(
            f"batch_size={settings.batch_size} leaves a last minibatch of one from a rollout of "
            f"n_steps × num_envs = {settings.rollout}, and masked PPO cannot learn from that. "
            f"Choose a batch_size that divides {settings.rollout}."
        )


def _without_effect(settings: Settings, model: Model[Any]) -> dict[str, str]:
    """The settings that this run never reads, or that cannot change it, and why."""
    reasons = {}
    continuous = isinstance(model.action_space, spaces.Box)
    if settings.bins and not settings.standardize:
        reasons["bins"] = "without standardize, whose warm-up places the bins. Turn that on"
    if not settings.layers:
        reasons["activation"] = "without hidden layers. Leave it out"
    if continuous:
        for name in ("basis", "idle", "barrier_coef"):
            if getattr(settings, name, 0):
                reasons[name] = "on continuous actions. Leave it out"
    if isinstance(settings, PPOSettings):
        if not continuous:
            for name in ("log_std_init", "log_std_final", "log_std_by_state", "bound_coef"):
                reasons[name] = "on discrete actions. Leave it out"
        elif settings.log_std_final is not None:
            for name in ("ent_coef", "log_std_by_state"):
                if getattr(settings, name):
                    reasons[name] = "while log_std_final fixes the spread. Set that to None"
        if settings.n_epochs == 1 and settings.batch_size >= settings.rollout:
            reasons["clip_range"] = "with one gradient step to a rollout. Raise n_epochs"
    return reasons
