"""Environments × algorithms × seeds, with the built-in policies beside them."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from functools import partial
from operator import length_hint
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

import baselines
import capenvs
from baselines.policies import whole_option
from capenvs.limits import check_limit
from capenvs.lookup import choose
from capenvs.registry import model_class
from exact import UnsolvableError
from training import folders, storage, workers
from training.extras import require
from training.jobs import RESULT, Job
from training.progress import bar
from training.results import Result, evaluate
from training.settings import ALGORITHMS
from training.tasks import Task


class Tally(NamedTuple):
    """The folders that were `completed` now, `skipped` as finished, or `failed` and why."""

    completed: list[str]
    skipped: list[str]
    failed: dict[str, str]


def _train(env_id: str, job: Job) -> dict[str, bytes]:
    model_class(env_id)  # Imports a user's module, if the id names one.
    files: dict[str, bytes] = {}
    with threadpool_limits(1):
        job.run(files.__setitem__)
    return files


def _grade(env_id: str, task: Task, name: str, episodes: int) -> dict[str, bytes]:
    model_class(env_id)
    try:
        with threadpool_limits(1):
            result = evaluate(name, task.env(observation="belief"), name, None, episodes)
    except UnsolvableError:  # There is no optimal policy to grade.
        return {}
    return {RESULT: result.model_dump_json().encode()}


def _is_graded(folder: Path, task: Task) -> bool:
    if not (folder / RESULT).exists():
        return False
    stored = storage.read(Result, folder / RESULT).task
    if stored.model() != task.model():
        raise FileExistsError(
            f"{folder} holds a result for {stored.name}. "
            "Choose another folder, or replace it with overwrite."
        )
    return True


def benchmark(
    out: str | os.PathLike[str],
    env_ids: Iterable[str] | None = None,
    algorithms: Iterable[str] = ("ppo", "dqn"),
    seeds: Iterable[int] = range(5),
    *,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    episodes: int = 10_000,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **keywords: Any,
) -> Tally:
    """Train and grade every combination, storing each run under `out` as it finishes.

    `settings` holds changes by algorithm, and other keywords go to every environment. Jobs run in
    `workers` local processes, by default one a core, or on the Dask `scheduler` at an address.
    Calling it again does only what is not finished. In a script, call it under
    `if __name__ == "__main__":`, because workers import the script.
    """
    plan = Plan(Path(out), overwrite)
    plan.add(env_ids, algorithms, seeds, settings or {}, episodes, keywords)
    return plan.carry_out(workers, scheduler, progress)


class Plan:
    """The calls still to be made, by folder. Every conflict is refused before any of them runs."""

    def __init__(self, out: Path, overwrite: bool, command: list[str] | None = None) -> None:
        self.out, self.overwrite, self.command = out, overwrite, command
        self.calls: dict[Path, Callable[[], dict[str, bytes]]] = {}
        self.finished: dict[Path, None] = {}

    def add(
        self,
        env_ids: Iterable[str] | None,
        algorithms: Iterable[str],
        seeds: Iterable[int],
        settings: Mapping[str, Mapping[str, Any]],
        episodes: int,
        keywords: Mapping[str, Any],
    ) -> None:
        env_ids = _listed("env_ids", capenvs.ids() if env_ids is None else env_ids)
        algorithms, seeds = _listed("algorithms", algorithms), _listed("seeds", seeds)
        for algorithm in settings:
            choose("algorithm in settings", algorithm, ALGORITHMS)
        for env_id in env_ids:
            for algorithm in algorithms:
                for seed in seeds:
                    changes = settings.get(algorithm, {})
                    try:
                        job = Job.plan(env_id, algorithm, seed, changes, episodes, keywords)
                    except ValueError as error:
                        raise type(error)(f"{env_id}: {error}") from None
                    self._add_job(env_id, job.model_copy(update={"command": self.command}))
                self._add_baselines(env_id, job.task, episodes)

    def _is_done(self, folder: Path, check: Callable[[], bool]) -> bool:
        """`overwrite` replaces only what conflicts, so that a command with it resumes too."""
        folders.require_ours(folder)
        try:
            return check()
        except (ValueError, FileExistsError, FileNotFoundError):
            if not self.overwrite:
                raise
            return False

    def _add_job(self, env_id: str, job: Job) -> None:
        folder = job.folder_in(self.out)
        if self._is_done(folder, partial(folders.is_finished, folder, job, False)):
            self.finished[folder] = None
        else:
            self.calls[folder] = partial(_train, env_id, job)

    def _add_baselines(self, env_id: str, task: Task, episodes: int) -> None:
        for name in baselines.names(task.env()):
            folder = self.out / task.env_id / f"baselines-{task.actions}" / name
            if self._is_done(folder, partial(_is_graded, folder, task)):
                self.finished[folder] = None
            else:
                self.calls[folder] = partial(_grade, env_id, task, name, episodes)

    def results(self) -> list[Result]:
        """What this plan's folders hold by now."""
        paths = [folder / RESULT for folder in (*self.finished, *self.calls)]
        return [storage.read(Result, path) for path in paths if path.exists()]

    def carry_out(self, count: int | None, scheduler: str | None, progress: bool | None) -> Tally:
        tally = Tally([], list(map(str, self.finished)), {})
        places, calls = list(self.calls), list(self.calls.values())
        if not calls:
            return tally
        self.out.mkdir(parents=True, exist_ok=True)
        outcomes: Any
        if scheduler is None:
            require("train")
            count = workers.cores() if count is None else whole_option("workers", count, 1)
            outcomes = workers.locally(calls, count)
        else:
            outcomes = workers.on_cluster(calls, scheduler)
        with bar(progress) as display, closing(outcomes):
            for index, files, failure in display.track(outcomes, len(calls), description="jobs"):
                folder = places[index]
                try:
                    for name, data in (files or {}).items():
                        folders.write(folder, name, data)
                except OSError as error:
                    failure = str(error)
                if failure:
                    tally.failed[str(folder)] = failure
                else:
                    tally.completed.append(str(folder))
                if progress:
                    display.console.print(f"{folder}: {failure or 'done'}", soft_wrap=True)
        return tally


def _listed(name: str, values: Any) -> list[Any]:
    values = [values] if isinstance(values, str) else values
    check_limit("batch_bytes", 1e6 * length_hint(values), f"the number of {name}")
    if not isinstance(values, Iterable) or not (found := list(dict.fromkeys(values))):
        raise ValueError(f"{name}={values!r}: should be a list with at least one entry.")
    return found
