"""How often a grade's own checks speak up about a policy that is sound.

Usage: python -m benchmarks.alarms
"""

from collections import Counter

import gymnasium as gym

import baselines
import capenvs
from baselines.grading.notices import remarks_only
from baselines.policies import available
from capenvs.registry import model_class

SEEDS = {30: 20, 10_000: 1}  # By the number of episodes.
# `core` repeats the presets, and `scale` would take longer than all the rest.
TRACKS = ("noise", "memory", "explore", "transfer")


def main() -> None:
    """Grade every built-in policy on every preset and on those tracks, and list each remark."""
    cases = [(i, {"preset": name}) for i in capenvs.ids() for name in model_class(i).presets]
    cases += [(i, {}) for i in capenvs.suite() if capenvs.task(i).track in TRACKS]
    grades, alarms = Counter(), Counter()
    for env_id, keywords in cases:
        env = gym.make(env_id, **keywords)
        for name in available(env):
            if name == "random" and env.unwrapped.model.criterion == "average":
                continue  # Its stock runs away, so an alarm is right.
            policy = baselines.make(name, env)
            for episodes, seeds in SEEDS.items():
                for seed in range(seeds):
                    with remarks_only():
                        remark = baselines.grade(policy, env, episodes, seed).remark
                    grades[episodes] += 1
                    if remark:
                        alarms[episodes] += 1
                        print(env_id, keywords, name, episodes, seed, remark, flush=True)
    for episodes in SEEDS:
        print(f"{episodes:,} episodes: {alarms[episodes]} alarms in {grades[episodes]:,} grades")


if __name__ == "__main__":
    main()
