"""Solve SingleAdjust-v0, train PPO and DQN on it, and rank them among the baselines."""

import sys

from training.cli import main

ENV, OUT = "SingleAdjust-v0", "out/demo"


def capenvs(*words: str) -> None:
    print(f"\n$ capenvs {' '.join(words)}", flush=True)
    if status := main(words):
        sys.exit(status)


if __name__ == "__main__":
    capenvs("solve", ENV)
    for algorithm in ("ppo", "dqn"):
        capenvs("train", ENV, algorithm, "--out", f"{OUT}/{algorithm}", "--overwrite")
    agents = [f"--policy={OUT}/ppo", f"--policy={OUT}/dqn"]
    capenvs("grade", ENV, *agents, "--baselines", "--picture", f"{OUT}/policies.png")
