"""An agent that sees only raw demand, against the Bayes optimum. Usage: recurrent_ppo.py [STEPS]"""

import sys

import gymnasium as gym
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.vec_env import VecNormalize

import baselines
import training

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
instance = {"preset": "figure2", "observation": "raw", "capacity_levels": range(8, 26, 2)}

envs = training.vec_env("MultiAdjust-v0", num_envs=64, reward="centered", **instance)
model = RecurrentPPO(
    "MlpLstmPolicy",
    VecNormalize(envs, norm_obs=False, gamma=1),  # Rewards only: the policy acts on the plain env.
    gamma=1,
    gae_lambda=0.8,
    n_steps=20,
    batch_size=320,
    n_epochs=4,
    learning_rate=2e-3,
    policy_kwargs={"lstm_hidden_size": 32},
    seed=0,
).learn(steps)

# grade carries the network's memory from step to step.
grade = baselines.grade(model, gym.make("MultiAdjust-v0", **instance), episodes=2000)
print(f"score {grade.score:.3f}, value {grade.value:.1f} of {grade.reference_value:.1f}")
