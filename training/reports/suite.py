"""Agents' scores on the suite: by track and overall, with ours beside them."""

import sys
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import NamedTuple

import pydantic

from baselines.grading.rollout import HELD_OUT
from capenvs.tasks import TASKS, TRACKS, suite
from training.reports.statistics import Estimate
from training.reports.summary import label_of
from training.runs.request import PROTOCOL_SEEDS
from training.runs.result import Result
from training.runs.storage import Stored

OVERALL = "overall"
_EPISODES = 10_000  # The protocol's.
REFERENCE_FILE = "suite_reference.json"


class Score(pydantic.BaseModel):
    """One run on one task. `steps` is None if nobody counted them."""

    task: str
    agent: str
    seed: int
    score: float
    steps: int | None
    budget: int
    episodes: int
    seconds: float | None
    curve: list[tuple[int, float]]

    @property
    def excess(self) -> int:
        return max((self.steps or 0) - self.budget, 0)


class Scores(Stored):
    runs: list[Score]


def scores_of(results: Iterable[Result]) -> list[Score]:
    """Those of agents on unchanged tasks, graded on the held-out episodes."""
    return [
        Score(
            task=result.task.name,
            agent=label_of(result),
            seed=result.seed,
            score=result.grade.score,
            steps=result.env_steps,
            budget=min(result.budget or sys.maxsize, TASKS[result.task.name].steps),
            episodes=result.episodes_asked,
            seconds=result.seconds,
            curve=[(p.steps, round(p.score, 4)) for p in result.curve if p.score is not None],
        )
        for result in results
        if result.task.name in TASKS and result.grading_seed == HELD_OUT
        if result.seed is not None and result.grade and result.grade.score is not None
    ]


def reference() -> list[Score]:
    """The runs of our own agents, which ship with the package."""
    return Scores.model_validate_json(files(__package__).joinpath(REFERENCE_FILE).read_bytes()).runs


def beside_reference(scores: Sequence[Score]) -> dict[str, list[Score]]:
    """Runs by agent: these, and then ours."""
    ours = [run.model_copy(update={"agent": f"{run.agent} (reference)"}) for run in reference()]
    return by_agent([*scores, *ours])


def by_agent(scores: Iterable[Score]) -> dict[str, list[Score]]:
    groups: dict[str, list[Score]] = {}
    for run in scores:
        groups.setdefault(run.agent, []).append(run)
    return groups


class Cell(NamedTuple):
    """An agent's score over the tasks that it ran, of `tasks` in all."""

    estimate: Estimate
    ran: int
    tasks: int

    def __str__(self) -> str:
        return f"{self.estimate}" + f" ({self.ran} of {self.tasks})" * (self.ran < self.tasks)


def cell(runs: Iterable[Score], tasks: Sequence[str]) -> Cell | None:
    strata: dict[str, list[float]] = {}
    for run in runs:
        if run.task in tasks:
            strata.setdefault(run.task, []).append(run.score)
    if not strata:
        return None
    return Cell(
        Estimate.over_tasks([strata[t] for t in tasks if t in strata]), len(strata), len(tasks)
    )


def in_track(runs: Sequence[Score], track: str) -> list[Score]:
    """The runs that count for a track. Those of a single track make no overall score."""
    if track == OVERALL:
        return list(runs) if len({TASKS[run.task].track for run in runs}) > 1 else []
    return [run for run in runs if TASKS[run.task].track == track]


def track_table(groups: dict[str, list[Score]]) -> tuple[list[str], list[list[str]]]:
    """Headings and lines: a line for each track and one overall, and a column for each agent."""
    rows = {track: suite(track) for track in TRACKS} | {OVERALL: suite()}
    lines = [
        [
            name,
            str(len(tasks)),
            *(str(cell(in_track(runs, name), tasks) or "–") for runs in groups.values()),
        ]
        for name, tasks in rows.items()
    ]
    return ["Track", "Tasks", *groups], lines


def task_table(groups: dict[str, list[Score]]) -> tuple[list[str], list[list[str]]]:
    cells = {task: [cell(runs, [task]) for runs in groups.values()] for task in suite()}
    lines = [
        [task, *(f"{one.estimate.center:.3f}" if one else "–" for one in found)]
        for task, found in cells.items()
        if any(found)
    ]
    return ["Task", *groups], lines


def remarks(scores: Iterable[Score]) -> list[str]:
    """What keeps an agent's scores from being comparable with ours."""
    found = []
    for agent, runs in by_agent(scores).items():
        if over := [run for run in runs if run.excess]:
            worst = max(over, key=lambda run: run.excess / run.budget)
            found.append(
                f"{agent} went over the budget in {len(over)} of {len(runs)} runs. The most: "
                f"{worst.steps:,} steps on {worst.task}, {worst.excess:,} beyond its "
                f"{worst.budget:,}."
            )
        if unknown := sum(run.steps is None for run in runs):
            found.append(f"{agent} has {unknown} recorded runs, whose steps were not counted.")
        if lowered := sum(run.budget < TASKS[run.task].steps for run in runs):
            found.append(f"{agent} has {lowered} runs with less than their task's budget.")
        if brief := sum(run.episodes < _EPISODES for run in runs):
            found.append(f"{agent} has {brief} grades of fewer than {_EPISODES:,} episodes.")
        seeds = {run.task: {r.seed for r in runs if r.task == run.task} for run in runs}
        if lacking := [task for task, ran in seeds.items() if not ran >= set(PROTOCOL_SEEDS)]:
            found.append(
                f"{agent} lacks one of seeds 0 to 2 on {len(lacking)} of its {len(seeds)} tasks, "
                f"such as {lacking[0]}. A run that failed is left out, which can raise a score."
            )
    return found
