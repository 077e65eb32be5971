"""A hand-written policy. Also try: capenvs grade SingleAdjust-v0 --policy rule_of_thumb:act"""

import gymnasium as gym
import numpy as np

import baselines

env = gym.make("capenvs:SingleAdjust-v0").unwrapped


def act(observation: np.ndarray) -> int:
    """Wait until one type is likely, then move to the expected demand."""
    belief = env.describe(observation)["belief"]
    if belief.max() < 0.9:
        return env.encode_action(capacity=None)
    return env.encode_action(capacity=round(2 * belief @ env.params.means) / 2)


if __name__ == "__main__":
    grade = baselines.grade(act, env, episodes=1000)
    print(f"score {grade.score:.3f}; it loses most at step {1 + grade.by_step.argmax()}")
