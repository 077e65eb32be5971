"""Train with plain Stable-Baselines3, and grade the result. Usage: plain_sb3.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import baselines
import training

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000

# Discounting is inside the reward, so gamma is 1. Centered rewards have far less noise.
envs = training.vec_env("SingleAdjust-v0", num_envs=64, reward="centered")
model = PPO("MlpPolicy", envs, gamma=1, n_steps=32, batch_size=512, seed=0).learn(steps)

env = gym.make("SingleAdjust-v0")
grade = baselines.grade(model, env)
print(f"score {grade.score:.3f}, regret {grade.regret:.3f} ± {grade.stderr:.3f}")
for finding in baselines.check_structure(model, env):
    print(finding.name, finding.holds)
