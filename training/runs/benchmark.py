"""Environments × algorithms × seeds, with the built-in policies beside them."""

import errno
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

import baselines
from baselines.grading.notices import remarks_only
from baselines.grading.rollout import count_episodes
from baselines.policies import whole_option
from capenvs.common.lookup import choose
from capenvs.common.pickling import made_from
from capenvs.registry import model_class
from capenvs.tasks import TASKS
from exact import UnsolvableError
from exact.common.threads import cores, one_core
from training.extras import require
from training.progress import bar, say
from training.runs import folders, labels, locks, ownership, resuming, storage, workers
from training.runs.entrant import Algorithm, Entrant
from training.runs.job import RESULT, Job
from training.runs.request import Request
from training.runs.result import evaluate
from training.runs.resuming import Status
from training.runs.task import Task
from training.settings import ALGORITHMS
from training.terminal import printable

# After one of these, no later job could be stored either.
_DISK_FAILURES = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)


class Tally(NamedTuple):
    """The folders that were `completed` now, `skipped` as finished, or `failed` and why."""

    completed: list[str]
    skipped: list[str]
    failed: dict[str, str]

    def __reduce__(self) -> tuple[Any, ...]:
        return made_from("benchmark", *self)


def _train(env_id: str, job: Job) -> dict[str, bytes]:
    model_class(env_id)  # Imports a user's module, if the id names one.
    files: dict[str, bytes] = {}
    with threadpool_limits(1), one_core():
        job.run(files.__setitem__)
    return files


def _grade(env_id: str, task: Task, name: str, episodes: int) -> dict[str, bytes]:
    model_class(env_id)
    try:
        with threadpool_limits(1), one_core(), remarks_only():
            result = evaluate(name, task.env(observation="belief"), name, None, episodes)
    except UnsolvableError:  # There is no optimal policy to grade.
        return {}
    return {RESULT: result.model_dump_json().encode()}


class _Work(NamedTuple):
    """One job: `call` returns its files, and `status` says whether its folder has them already."""

    call: Callable[[], dict[str, bytes]]
    status: Callable[[], Status]
    trains: bool
    lasts: bool = False  # It stores only a result, but takes long enough to hold the lock for.


def benchmark(
    out: str | os.PathLike[str],
    env_ids: Iterable[str] | None = None,
    algorithms: Iterable[str] | None = None,
    seeds: Iterable[int] | None = None,
    *,
    suite: bool | str | Iterable[str] = False,
    agent: str | Algorithm | None = None,
    label: str | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    episodes: int = 10_000,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **keywords: Any,
) -> Tally:
    """Train every combination of environment, algorithm and seed, and grade the built-in policies.

    Each job is stored as it finishes, and calling this again does only what is left. In a script,
    call it under `if __name__ == "__main__":`, because workers import the script.

    Args:
        out: The folder to store everything under.
        env_ids: The environments. By default, all of `capenvs.ids()`, or with `suite` none.
        algorithms: Names that `train` takes. By default "ppo" and "dqn", and on the memory track
            also "recurrent-ppo"; with an `agent`, none. DQN skips the suite's continuous tasks.
        seeds: The training seeds. By default 0 to 4, and for the suite 0 to 2.
        suite: True for all the suite's tasks, or the tracks to run.
        agent: Your own algorithm, for tasks of the suite: a function, or `"module:function"`. It
            takes a task's id, a budget of steps and a seed. It returns a policy, or a policy and
            the wrapped environment to grade it in; or it yields several, to draw a learning curve.
        label: The agent's name in folders and reports. By default, that of its function.
        settings: Changes to the tuned settings by algorithm, such as `{"ppo": {"steps": 50_000}}`.
        episodes: The number of episodes in each grade.
        workers: The number of local processes. By default, one for each core.
        scheduler: The address of a Dask scheduler, to run the jobs on its cluster.
        overwrite: Replace stored runs that differ from those asked for.
        progress: Whether to show a progress bar. By default, only on a terminal.
        **keywords: Passed to every environment.

    Returns:
        A named tuple of folders: `completed` by this call, `skipped` as already finished, and
        `failed`, a dict that gives each one's reason. A failed job raises nothing.

    Raises:
        ValueError: An argument or a setting is invalid. No job has started.
        FileExistsError: A job's folder holds other work, or is being written.
        ConnectionError: No scheduler answers at the address.
        ModuleNotFoundError: The extra `train`, or with a scheduler `cluster`, is not installed.
    """
    plan = Plan(Path(out), overwrite)
    entrant = None if agent is None else Entrant.of(agent, label)
    plan.add(env_ids, algorithms, seeds, settings or {}, episodes, keywords, suite, entrant)
    return plan.carry_out(workers, scheduler, progress)


class Plan:
    """The work to be done, by folder. Every conflict is refused before any of it starts."""

    def __init__(self, out: Path, overwrite: bool, command: list[str] | None = None) -> None:
        self.out, self.overwrite, self.command = out, overwrite, command
        self.pending: dict[Path, _Work] = {}
        self.finished: dict[Path, None] = {}
        self.remarks: dict[Path, list[str]] = {}

    def add(
        self,
        env_ids: Iterable[str] | None,
        algorithms: Iterable[str] | None,
        seeds: Iterable[int] | None,
        settings: Mapping[str, Mapping[str, Any]],
        episodes: int,
        keywords: Mapping[str, Any],
        suite: bool | str | Iterable[str] = False,
        entrant: Entrant | None = None,
        steps: int | None = None,
    ) -> None:
        """None stands for the usual choice. `steps` replaces an entrant's budgets."""
        request = Request.of(env_ids, suite, algorithms, seeds, entrant, steps)
        for algorithm in settings:
            choose("algorithm in settings", algorithm, ALGORITHMS)
        if request.entrant and keywords:
            raise ValueError(
                f"An agent is given a task's id alone, so {', '.join(keywords)} cannot be set."
            )
        if request.entrant:
            labels.require_portable(request.entrant.label, self.out.glob("*"))
        for env_id in request.env_ids:
            for algorithm in request.algorithms_for(env_id, keywords):
                for seed in request.seeds:
                    changes = settings.get(algorithm, {})
                    try:
                        job = Job.plan(env_id, algorithm, seed, changes, episodes, keywords)
                    except ValueError as error:
                        raise type(error)(f"{env_id}: {error}") from None
                    self._add_job(env_id, job.model_copy(update={"command": self.command}))
                if job.task.env_id not in TASKS:
                    self._add_baselines(env_id, job.task, episodes)
            for entry in request.entries(env_id, count_episodes(episodes)):
                folder = entry.folder_in(self.out)
                status = partial(resuming.of_entry, folder, entry)
                self._classify(folder, _Work(entry.run, status, trains=False, lasts=True))
        if not self.pending and not self.finished:
            raise ValueError("DQN needs discrete actions, and these tasks have none. Choose 'ppo'.")

    def _add_job(self, env_id: str, job: Job) -> None:
        folder = job.folder_in(self.out)
        status = partial(resuming.of_run, folder, job)
        self._classify(folder, _Work(partial(_train, env_id, job), status, trains=True))

    def _add_baselines(self, env_id: str, task: Task, episodes: int) -> None:
        for name in baselines.names(task.env()):
            folder = self.out / task.env_id / f"baselines-{task.actions}" / name
            call = partial(_grade, env_id, task, name, episodes)
            status = partial(resuming.of_baseline, folder, task, episodes)
            self._classify(folder, _Work(call, status, trains=False))

    def _status(self, folder: Path, work: _Work) -> Status:
        """With `overwrite`, a matching finished job is still kept, so the command can resume."""
        (ownership.require_room_for_run if work.trains else resuming.require_no_run)(folder)
        try:
            status = work.status()
        except (ValueError, FileExistsError):
            if not self.overwrite:
                raise
            return Status(False)
        differs = status.finished and (status.older or status.damage)
        return Status(False) if self.overwrite and differs else status

    def _classify(self, folder: Path, work: _Work) -> None:
        """Put the job in `finished` or `pending`, by what its folder holds."""
        status = self._status(folder, work)
        self.remarks[folder] = status.remarks(folder)
        if status.finished:
            self.finished[folder] = None
            self.pending.pop(folder, None)
        else:
            self.pending[folder] = work

    def carry_out(self, count: int | None, scheduler: str | None, progress: bool | None) -> Tally:
        if self.pending and scheduler is None:
            require("train")
            count = cores() if count is None else whole_option("workers", count, 1)
        with ExitStack() as held:
            self._lock_folders(held)
            say(*(remark for remarks in self.remarks.values() for remark in remarks))
            tally = Tally([], list(map(str, self.finished)), {})
            if calls := [work.call for work in self.pending.values()]:
                outcomes = (
                    workers.locally(calls, count or 1)
                    if scheduler is None
                    else workers.on_cluster(calls, scheduler)
                )
                self._store_outcomes(held.enter_context(closing(outcomes)), tally, progress)
        return tally

    def _lock_folders(self, held: ExitStack) -> None:
        """Lock the folder of each pending training run until the benchmark ends.

        A built-in policy's folder is locked only while it is written, so that benchmarks of other
        seeds or algorithms can share it.
        """
        locks.allow(len(self.pending))
        for folder, work in list(self.pending.items()):
            if work.trains or work.lasts:
                held.enter_context(locks.writing_to(folder))
                # Another command may have written since the first look.
                self._classify(folder, work)
            else:
                storage.require_writable(folder)

    def _store_outcomes(
        self, outcomes: Iterable[workers.Outcome], tally: Tally, progress: bool | None
    ) -> None:
        pending, disk_failed = list(self.pending), False
        with bar(progress) as display:
            for index, files, failure in display.track(outcomes, len(pending), description="jobs"):
                folder = pending[index]
                try:
                    if files:
                        self._store(folder, files)
                except (OSError, ValueError) as error:
                    failure = str(error)
                    disk_failed = getattr(error, "errno", None) in _DISK_FAILURES
                if failure:
                    tally.failed[str(folder)] = failure
                else:
                    tally.completed.append(str(folder))
                if progress:
                    line = printable(f"{folder}: {failure or 'done'}")
                    display.console.print(line, soft_wrap=True)
                if disk_failed:
                    break
        completed = set(tally.completed)
        for name in map(str, pending):
            if name not in completed:
                tally.failed.setdefault(name, "stopped, because the disk takes no more writes")

    def _store(self, folder: Path, files: dict[str, bytes]) -> None:
        work = self.pending[folder]
        if work.trains:
            folders.replace_run(folder, files)
        elif work.lasts:
            storage.write_atomically(folder / RESULT, files[RESULT])
        else:
            with locks.writing_to(folder, timeout=30):
                self._status(folder, work)
                storage.write_atomically(folder / RESULT, files[RESULT])
