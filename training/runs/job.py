"""One training run: its full specification, and running it to produce its files in memory."""

import hashlib
import platform
import time
from collections.abc import Callable, Mapping
from importlib import metadata
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
import numpy as np
import pydantic

import capenvs
from baselines.grading.notices import remarks_only
from baselines.grading.rollout import HELD_OUT, Seed, count_episodes, grading_seed
from baselines.policies import whole_option
from capenvs.actions import choices
from capenvs.common.limits import check_limit
from capenvs.common.lookup import choose
from capenvs.model import discount_of, is_continuing
from capenvs.registry import model_class
from capenvs.tasks import TASKS
from capenvs.wrappers import flat_space
from training.agents.policy import Network, Policy
from training.extras import require
from training.runs.result import CURVE_EPISODES, Point, evaluate, try_grade
from training.runs.storage import Stored
from training.runs.task import Task, make
from training.settings import (
    ALGORITHMS,
    DQNSettings,
    RecurrentSettings,
    Settings,
    tuned,
    within_budget,
)
from training.settings.checks import check

CONFIG, CURVE, POLICY, RESULT = "config.json", "curve.json", "policy.npz", "result.json"
# The learning curve is graded on another seed than the final result, so the two are independent.
_CURVE_SEED = 1
_AVERAGE_GAMMA = 0.95  # The discount that stands in for an average, unless one has been tuned.
_LIBRARIES = (
    "capenvs",
    "gymnasium",
    "numpy",
    "numba",
    "torch",
    "stable-baselines3",
    "sb3-contrib",
    "pytorch-optimizer",
)


class Curve(Stored):
    points: list[Point]
    checkpoint_sha256: dict[str, str] = pydantic.Field(default_factory=dict)  # By file name.


class Job(Stored):
    """The whole of a run's `config.json`."""

    task: Task
    reward: str
    algorithm: str
    seed: int
    settings: dict[str, Any]
    episodes: int
    given: list[str] | None = None  # The settings that the user chose. The rest are tuned.
    command: list[str] | None = None
    versions: dict[str, str] | None = None

    @classmethod
    def plan(
        cls,
        env_id: str,
        algorithm: str,
        seed: int,
        settings: Mapping[str, Any],
        episodes: int,
        keywords: Mapping[str, Any],
    ) -> Self:
        """Resolve every default and refuse bad input, before any work is done."""
        model, name = model_class(env_id), env_id.rpartition(":")[2]
        choose("algorithm", algorithm, ALGORITHMS)
        defaults = {"reward": "realized" if algorithm == "ppo-untuned" else "centered"}
        if name in TASKS:
            defaults["reward"] = TASKS[name].keywords["reward"]
        elif algorithm == "dqn" and "discrete" in model.action_sets:
            defaults["actions"] = "discrete"
        keywords = defaults | dict(keywords)
        env: Any = make(env_id, **keywords)
        horizon, discount = {}, discount_of(env.unwrapped.model)
        if is_continuing(env.unwrapped.model) and tuned(name, algorithm, {}).gamma == 1:
            horizon["gamma"] = discount if discount < 1 else _AVERAGE_GAMMA
        chosen = tuned(name, algorithm, horizon | dict(settings))
        if name in TASKS and "steps" not in settings:
            chosen = within_budget(chosen, TASKS[name].steps, env.unwrapped.model.max_steps)
        if algorithm == "dqn":
            flat_space(env.action_space)
        reduce = "num_envs, n_steps, buffer_size, batch_size, layers or the number of actions"
        if isinstance(chosen, RecurrentSettings):
            reduce = reduce.replace("buffer_size", "lstm_size")
        try:
            size = _training_bytes(env, chosen)
        except OverflowError:  # A setting has more digits than a float can hold.
            size = np.inf
        check_limit("batch_bytes", size, reduce)
        check(chosen, env.unwrapped.model, tuned(name, algorithm, {}))
        return cls(
            task=Task.of(env),
            reward=keywords["reward"],
            algorithm=algorithm,
            seed=whole_option("seed", seed, 0),
            settings=chosen.model_dump(mode="json"),
            episodes=count_episodes(episodes),
            given=sorted(settings),
        )

    def folder_in(self, out: Path) -> Path:
        return out / self.task.env_id / self.algorithm / f"seed-{self.seed}"

    def all_settings(self) -> dict[str, Any]:
        """The stored settings, plus the default of any setting added since they were stored."""
        base = ALGORITHMS.get(self.algorithm)
        return (base.model_dump(mode="json") if base else {}) | self.settings

    def run(
        self,
        emit: Callable[[str, bytes], None],
        progress: Callable[[int, Point | None], None] = lambda steps, point: None,
    ) -> None:
        """Train and grade, giving `emit` each file of the run folder. The result comes last."""
        require("train")
        from training.agents.learner import learn

        def emit_json(name: str, content: Stored) -> None:
            emit(name, content.model_dump_json(indent=None if name == RESULT else 1).encode())

        versions = {"python": platform.python_version()} | {n: _version(n) for n in _LIBRARIES}
        settings = ALGORITHMS[self.algorithm].replace(**self.settings)
        env, task = self.task.env(), self.task
        envs: Any = gym.make_vec(
            task.env_id,
            settings.num_envs,
            autoreset_mode="Disabled",
            reward=self.reward,
            **task.keywords,
        )
        emit_json(CONFIG, self.model_copy(update={"versions": versions}))
        points: list[Point] = []
        policies: list[Policy] = []
        checksums: dict[str, str] = {}
        curve_seed: Seed = HELD_OUT if grading_seed(None, env) == HELD_OUT else _CURVE_SEED

        def checkpoint(steps: int, network: Network) -> None:
            policies[:] = [Policy(network, envs.model, task.observation)]
            # An untrained policy may let its stock run away. That point then has no score.
            with remarks_only():
                grade = try_grade(policies[0], env, CURVE_EPISODES, curve_seed)
            points.append(Point.of(steps, grade))
            data = network.to_bytes()
            checksums[f"{steps}.npz"] = hashlib.sha256(data).hexdigest()
            emit(f"checkpoints/{steps}.npz", data)
            emit_json(CURVE, Curve(points=points, checkpoint_sha256=checksums))

        started = time.process_time()
        learn(
            envs,
            settings,
            self.seed,
            checkpoint,
            lambda steps: progress(steps, points[-1] if points else None),
        )
        seconds = time.process_time() - started
        # The last network is kept, never the best: choosing by score would use the solver.
        weights = policies[0].network.to_bytes()
        emit(POLICY, weights)
        result = evaluate(policies[0], env, self.algorithm, self.seed, self.episodes)
        digest = hashlib.sha256(weights).hexdigest()
        extras = {"curve": points, "seconds": seconds, "policy_sha256": digest}
        warm_up = settings.num_envs * settings.warm_up(envs.model.max_steps)
        extras |= {"reward": self.reward, "env_steps": warm_up + points[-1].steps}
        emit_json(RESULT, result.model_copy(update=extras))


def _training_bytes(env: Any, settings: Settings) -> float:
    """Estimate the memory of stored transitions, networks, optimizer and one gradient step."""
    counts = np.maximum(choices(env.action_space), 1).astype(float)
    inputs = env.observation_space.shape[0] * (1 + settings.bins)
    if isinstance(settings, DQNSettings):
        outputs = counts.prod()
        mixed = np.minimum(counts, settings.basis + 2).sum() ** 2 if settings.basis else 0
        stored = settings.buffer_size * (2 * inputs + 8) + outputs * mixed
    else:
        outputs = counts.sum()
        stored = getattr(settings, "n_steps", 1) * settings.num_envs * (inputs + outputs + 8)
    widths = [inputs, *settings.layers, outputs]
    weights = gates = 0
    if isinstance(settings, RecurrentSettings):
        # Actor and critic each have an LSTM: four gates, and two states that every step stores.
        units = settings.lstm_size
        weights = 2 * 4 * units * (inputs + units)
        stored += settings.rollout * 2 * 2 * units
        widths[0] += units
        gates = 2 * 4 * units
    weights += sum(a * b for a, b in pairwise(widths))
    batch = max(settings.batch_size, settings.num_envs)
    return 4 * (stored + 8 * weights + 4 * batch * (sum(widths) + gates))


def _version(library: str) -> str:
    if library == "capenvs":  # An editable installation's metadata can be out of date.
        return capenvs.__version__
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"
