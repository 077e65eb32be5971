"""Additions to PPO's policy that keep it trying the actions that it has not yet learned to use."""

from collections.abc import Callable
from typing import Any

import torch
from torch import nn

from training.settings import PPOSettings

_MASKED_LOGIT = -1e7  # An infeasible choice's is lower still.
_LOG_STD_RANGE = -7.0, 0.0


def learn_noise_by_state(policy: Any) -> None:
    """Add to the log deviation of continuous actions an output of the last hidden layer."""
    policy.noise_net = noise = nn.Linear(policy.action_net.in_features, len(policy.log_std))
    nn.init.zeros_(noise.weight)
    nn.init.zeros_(noise.bias)

    def distribution(latent_pi: torch.Tensor) -> Any:
        log_std = (policy.log_std + noise(latent_pi)).clamp(*_LOG_STD_RANGE)
        return policy.action_dist.proba_distribution(policy.action_net(latent_pi), log_std)

    policy._get_action_dist_from_latent = distribution


def add_bonuses(policy: Any, settings: PPOSettings, annealing: Callable[[], float]) -> None:
    """Have `evaluate_actions` return all the weighted bonuses where it returned the entropy.

    The library's loss takes that term as it is, once the algorithm's `ent_coef` is 1.
    """
    evaluate, continuous = policy.evaluate_actions, hasattr(policy, "log_std")

    def evaluate_actions(*args: Any, **keywords: Any) -> tuple[torch.Tensor, ...]:
        values, log_probabilities, entropy = evaluate(*args, **keywords)
        bonus = annealing() * settings.ent_coef * entropy
        if continuous and settings.bound_coef:
            bonus = bonus - settings.bound_coef * _overshoot(policy.action_dist)
        elif not continuous and settings.barrier_coef:
            bonus = bonus + annealing() * settings.barrier_coef * _log_barrier(policy.action_dist)
        return values, log_probabilities, bonus

    policy.evaluate_actions = evaluate_actions


def _log_barrier(distribution: Any) -> Any:
    """The mean log probability of the feasible choices, summed over the action's parts.

    Unlike the entropy's, its gradient does not vanish with a choice's probability.
    """
    parts = getattr(distribution, "distributions", None) or distribution.distribution
    total = 0
    for part in parts if isinstance(parts, list) else [parts]:
        feasible = part.logits > _MASKED_LOGIT
        total += (part.logits * feasible).sum(-1) / feasible.sum(-1)
    return total


def _overshoot(distribution: Any) -> torch.Tensor:
    """How far the mean lies outside [-1, 1], squared. Out there every sample is clipped alike."""
    return (distribution.distribution.mean.abs() - 1).relu().square().sum(-1)
