"""Exact regret inside a training loop."""

import math
import sys
import uuid
from functools import cache
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

import exact
from baselines.grading.agents.recording import EpisodeLog, Episodes, LoggedBatch, joined
from baselines.grading.agents.stacks import Stack
from baselines.grading.backtest import paths_of
from baselines.grading.naive import naive_regrets
from baselines.grading.notices import NO_REGRET_ON_REPLAY, GradeWarning, warn
from baselines.grading.result import Grade
from baselines.grading.rollout import replay, retrace
from baselines.grading.settling import LongRun, fault_of
from baselines.grading.summary import against_optimum, of_replay
from baselines.grading.totals import Stretches, Totals
from capenvs import protocol
from capenvs.common.pickling import Portable
from capenvs.engine.batch import Batch
from capenvs.model import is_continuing

# Episodes whose chance is kept until the naive policies play them, which is quickest in bulk.
_BACKLOG = 4096
_MANY = 16  # Episodes that end together.
_ENDED = np.ones(1, dtype=bool)


def _attach(member: list[Any], key: str, just_reset: bool) -> int:
    base = member[-1]
    if not isinstance(base._batch, LoggedBatch):
        base._batch = LoggedBatch(base._batch)
    log = base._batch.logs[key] = EpisodeLog(base._batch)
    chance = base._batch.arrays.chance
    if just_reset:
        log.restarted(np.arange(len(chance)), chance)
    return len(chance)


def _detach(member: list[Any], key: str) -> None:
    member[-1]._batch.logs.pop(key, None)


def _take(member: list[Any], done: np.ndarray, key: str) -> tuple[list[Episodes], bool]:
    batch = member[-1]._batch
    batch.logs[key].close(np.flatnonzero(done) if done.any() else batch.ended())
    return batch.logs[key].take(), batch.logs[key].replayed


class Tracker(Portable):
    """The regret of every episode that an environment begins from now on, or has `just_reset`."""

    replayed = False  # Once any episode's demand was given, there is no regret.
    _spare: Batch | None = None

    def __init__(self, env: Any, just_reset: bool = False) -> None:
        self._stack, self._key = Stack(env), uuid.uuid4().hex
        if not self._stack.uniform:
            raise ValueError(
                "The sub-environments differ in their keywords or wrappers, so their episodes "
                "have no one grade. Put TrackRegret around each of them."
            )
        self._solution: exact.Solution | None = None
        if paths_of(env):
            self._note_replay()
        else:
            self._solution = exact.solve(self._stack.model)
        self._width = self._stack.each(_attach, self._key, just_reset)[0]
        self.clear()

    def _note_replay(self) -> None:
        if not self.replayed:
            self.replayed = True
            warn(NO_REGRET_ON_REPLAY, GradeWarning)

    def clear(self) -> None:
        """Forget the episodes so far."""
        self.episodes = self._abandoned = self._unscored = 0
        self._totals: list[Totals] = []
        # Episodes after those in `_totals`, with the regrets that `info` gave.
        self._waiting: list[tuple[Episodes, np.ndarray]] = []
        self._backlog: list[np.ndarray] = []
        self._naive_totals: dict[str, float] = {}

    def detach(self) -> None:
        self._stack.each(_detach, self._key)

    @property
    def solution(self) -> exact.Solution:
        self._solution = self._solution or exact.solve(self._stack.model)
        return self._solution

    def collect(self, done: np.ndarray | None = None) -> np.ndarray | None:
        """Count the episodes that are over, and return any regret, by sub-environment.

        `done` marks where the caller has just seen one end, by termination or truncation.
        """
        stack = self._stack
        done = np.zeros(stack.num_envs, dtype=bool) if done is None else done
        logs = stack.each_with(_take, list(done.reshape(-1, self._width)), self._key)
        if any(replayed for _, replayed in logs):
            self._note_replay()
        parts = [
            part._replace(sub_envs=part.sub_envs + member * self._width)
            for member, (log, _) in enumerate(logs)
            for part in log
        ]
        if not parts:
            return None if self.replayed else np.zeros(stack.num_envs)
        logged = joined(parts)
        # Totals take a pass over the steps, whose cost is worth sharing among many episodes.
        # A user's solver may count on a batch of one period, so it always gets that pass.
        quick = len(logged.lengths) < _MANY and (self.replayed or self.solution._recipe is not None)
        totals = None if quick else self._add_up(logged)
        regrets, whole = (totals.plain_regrets, totals.whole) if totals else self._quickly(logged)
        # An unfinished episode whose end the caller did not see was given up by a reset.
        kept = whole | done[logged.sub_envs]
        if not kept.all():
            self._abandoned += int((~kept).sum())
            logged, regrets, totals = logged.take(kept), regrets[kept], None
        if len(logged.lengths):
            self._keep(logged, regrets, totals)
        return None if self.replayed else np.bincount(logged.sub_envs, regrets, stack.num_envs)

    def _quickly(self, logged: Episodes) -> tuple[np.ndarray, np.ndarray]:
        """Each episode's regret and whether it is whole, from one question to the solver."""
        self._spare = self._spare or Batch(self._stack.model, 1)
        shown, actions, whole = retrace(self._spare, logged)
        lost = np.zeros(len(actions))
        if not self.replayed:
            lost = self.solution.regret(self._spare.view.read(shown), actions)
        return np.bincount(np.arange(len(whole)).repeat(logged.lengths), lost), whole

    def _keep(self, logged: Episodes, regrets: np.ndarray, totals: Totals | None) -> None:
        if totals is None:
            self._waiting.append((logged, regrets))
        else:
            self._add_up_waiting()
            self._totals.append(totals)
        self._backlog.append(logged.chance)
        self.episodes += len(logged.lengths)
        self._unscored += len(logged.lengths)
        if self._unscored >= _BACKLOG:
            self._settle()

    def _add_up_waiting(self) -> None:
        if self._waiting:
            logs, told = zip(*self._waiting, strict=True)
            totals = self._add_up(joined(logs))
            if not is_continuing(self._stack.model):  # The same numbers, to the last digit.
                totals = totals._replace(regrets=np.concatenate(told))
            self._totals.append(totals)
            self._waiting = []

    def _add_up(self, logged: Episodes) -> Totals:
        steps = replay(self._stack.model, logged)
        solution = None if self.replayed else self.solution
        return Totals.of(self._stack.model, steps, len(logged.lengths), solution)

    def _settle(self) -> None:
        """Play the naive policies on the backlog, and merge the totals."""
        self._add_up_waiting()
        if self._backlog:
            chance, self._backlog, self._unscored = np.vstack(self._backlog), [], 0
            naive = {} if self.replayed else naive_regrets(self._stack.model, chance)
            for name, regret in naive.items():
                self._naive_totals[name] = self._naive_totals.get(name, 0) + regret * len(chance)
            self._totals = [Totals.joined(self._totals)]

    def grade(self) -> Grade:
        self.collect()
        if not self.episodes:
            raise ValueError(
                "No episode has ended yet, so there is nothing to grade. If a time limit around "
                "the tracker cuts them all short, remove it."
            )
        self.warn_if_abandoned()
        self._settle()
        naive = {name: total / self.episodes for name, total in self._naive_totals.items()}
        model, totals = self._stack.model, self._totals[0]
        if self.replayed:
            return of_replay(
                model, totals.returns, totals.infeasible / (totals.decisions or math.nan)
            )
        run = LongRun(totals, model, fault_of(totals) if totals.whole.all() else None)
        return against_optimum(model, run, self.solution, naive)

    def warn_if_abandoned(self) -> None:
        if self._abandoned > max(2 * self._stack.num_envs, self.episodes / 100):
            warn(
                f"{self._abandoned} episodes were reset before their end and are left out, so the "
                "grade may favour short episodes. Remove any time limit around the tracker."
            )

    def __getstate__(self) -> dict[str, Any]:
        self._add_up_waiting()
        totals = [part._asdict() for part in self._totals]
        left_out = {"_solution": None, "_spare": None}
        return vars(self) | left_out | {"_stack": self._stack.env, "_totals": totals}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _waiting=[])
        if (old := vars(self).pop("_tallies", None)) is None:
            self._stack = Stack(state["_stack"])
            self._totals = [Totals(**part) for part in state["_totals"]]
            return
        # Before 0.3.0 neither instances nor stretches were kept.
        self._totals = []
        for part in old:
            late = Stretches(self._stack.model, len(part.returns)).means
            unknown: dict[str, Any] = {"instances": np.full(len(late), -1), "late_costs": late}
            self._totals.append(Totals(**part._asdict(), **unknown, late_regrets=late))


class _Graded(Portable):
    _tracker: Tracker

    def grade(self, clear: bool = False) -> Grade:
        """The grade of the episodes that have ended, against the naive policies on the same ones.

        Args:
            clear: Forget them afterwards, so that the next grade is of later episodes alone.

        Raises:
            ValueError: No episode has ended.
        """
        grade = self._tracker.grade()
        if clear:
            self._tracker.clear()
        return grade


class TrackRegret(_Graded, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Put each episode's exact regret in `info["regret"]` at its last step.

    It reads the actions that reach the environment itself, so it may sit anywhere among other
    wrappers. It changes no observation or reward. Like an episode's return, that regret is a plain
    sum over its steps, also in a continuing task. From the first replay of given demand on, there
    is a warning in its place, and grades have no score.

    Args:
        env: A capenvs environment inside any wrappers. Given a Gymnasium vector environment or a
            Stable-Baselines3 `VecEnv`, the result is a wrapper of that kind.

    Raises:
        exact.UnsolvableError: The instance has no optimum to measure from.

    Example:
        env = baselines.TrackRegret(gym.make("Swap-v0"))
        env.reset(seed=0)
        print(env.step(1)[-1]["regret"])
    """

    def __new__(cls, env: Any = None, *_: Any, **__: Any) -> Any:
        protocol.note_call("the solver")
        if isinstance(env, VectorEnv):
            return _VectorTrackRegret(env)
        if hasattr(env, "step_wait"):
            return _vec_env_tracker()(env)
        return super().__new__(cls)

    def __init__(self, env: Any) -> None:
        self._tracker = Tracker(env)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        result = self.env.reset(**keywords)
        self._tracker.collect()
        return result

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if (terminated or truncated) and (regrets := self._tracker.collect(_ENDED)) is not None:
            info["regret"] = float(regrets[0])
        return observation, reward, terminated, truncated, info


def _tell_each(infos: Any, done: np.ndarray, regrets: np.ndarray) -> None:
    for row in np.flatnonzero(done):
        infos[row]["regret"] = float(regrets[row])


class _VectorTrackRegret(_Graded, VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        self._tracker = Tracker(env)
        super().__init__(env)

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        result = self.env.reset(**keywords)
        self._tracker.collect()
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        done = np.asarray(terminated) | np.asarray(truncated)
        if done.any() and (regrets := self._tracker.collect(done)) is not None:
            if not isinstance(info, dict):
                _tell_each(info, done, regrets)
            else:
                # Under same-step autoreset, the rest of the last step's info is in `final_info`.
                for place in (info, info.get("final_info", {})):
                    place.update(regret=regrets.copy(), _regret=done.copy())
        return observations, rewards, terminated, truncated, info


@cache
def _vec_env_tracker() -> type:
    """Made on demand: only a user who has a `VecEnv` has the library that defines its base."""
    base: Any = sys.modules["stable_baselines3.common.vec_env"].VecEnvWrapper

    class _VecEnvTrackRegret(_Graded, base):
        def __init__(self, venv: Any) -> None:
            self._tracker = Tracker(venv)
            super().__init__(venv)

        def reset(self) -> Any:
            observations = self.venv.reset()
            self._tracker.collect()
            return observations

        def step_wait(self) -> tuple[Any, ...]:
            observations, rewards, done, infos = self.venv.step_wait()
            if done.any() and (regrets := self._tracker.collect(done)) is not None:
                _tell_each(infos, done, regrets)
            return observations, rewards, done, infos

    return _VecEnvTrackRegret
