"""Each agent's headline on the suite, its score by track, and how it departs from the protocol.

A run's score is clipped to [0, 1], and a failure is 0. A task's score is the mean of its runs, a
track's the mean of its tasks, and the headline the mean of the hard tracks.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from capenvs.tasks import SEEDS, TASKS, TRACKS, suite
from training.reports import suite as suite_runs
from training.reports.statistics import Estimate, interquartile_mean
from training.reports.suite import HEURISTIC, SuiteRun, name_of

HARD_TRACKS = [track for track in TRACKS if track != "core"]
SHOWN_TRACKS = [*HARD_TRACKS, "core"]
OUTSIDE = "*"  # Marks a figure that is outside the protocol.
_EPISODES = 10_000  # The protocol's.


class AgentScore:
    """One agent's runs on the suite."""

    def __init__(self, name: str, runs: Sequence[SuiteRun]) -> None:
        self.name, self.runs = name, runs
        self.reference = runs[0].reference
        self.knows_model = self.reference and runs[0].agent == HEURISTIC
        self.seeds = sorted({run.seed for run in runs})
        self.by_task: dict[str, list[SuiteRun]] = {}
        for run in runs:
            self.by_task.setdefault(run.task, []).append(run)

    def lacking(self, tracks: Iterable[str]) -> list[str]:
        """The tasks without a run of each of its seeds. Leaving one out must not raise a score."""
        tasks = (task for track in tracks for task in suite(track))
        return [task for task in tasks if len(self.by_task.get(task, ())) < len(self.seeds)]

    def _over(self, tracks: Sequence[str], of: Callable[[SuiteRun], float]) -> Estimate | None:
        if self.lacking(tracks):
            return None
        tasks = [(task, len(suite(track))) for track in tracks for task in suite(track)]
        values = [[of(run) for run in self.by_task[task]] for task, _ in tasks]
        return Estimate.weighted(values, [1 / (size * len(tracks)) for _, size in tasks])

    @cached_property
    def headline(self) -> Estimate | None:
        return self._over(HARD_TRACKS, lambda run: run.clipped)

    def track(self, name: str) -> Estimate | None:
        return self._over([name], lambda run: run.clipped)

    def split(self, name: str) -> Estimate | None:
        """The transfer track on the instances "inside" or "beyond" the ranges."""
        runs = [run for run in self.runs if TASKS[run.task].track == "transfer"]
        if any(run.score is not None and name not in run.by_split for run in runs):
            return None  # A release before 0.3.0 did not store them.
        return self._over(["transfer"], lambda run: float(np.clip(run.by_split.get(name, 0), 0, 1)))

    @cached_property
    def area(self) -> Estimate | None:
        """The headline of the areas under the learning curves."""
        drawn = any(len(run.curve) > 1 for run in self.runs)
        return self._over(HARD_TRACKS, lambda run: run.area) if drawn else None

    def unclipped(self, tasks: Iterable[str]) -> float | None:
        """The interquartile mean of the runs on these tasks that have a score."""
        runs = (run for task in tasks for run in self.by_task.get(task, ()))
        scores = [run.score for run in runs if run.score is not None]
        return float(interquartile_mean(np.array(scores))) if scores else None

    def departures(self) -> list[str]:
        """What puts its scores outside the protocol."""
        if self.knows_model:
            return []
        found, runs = [], [run for run in self.runs if run.episodes]
        for what in sorted({what for run in runs for what in run.used}):
            found.append(f"used {what} in {sum(what in run.used for run in runs)} runs")
        if idle := sum(run.steps == 0 for run in runs):
            found.append(f"took no step in {idle} runs")
        if over := [run for run in runs if run.excess]:
            worst = max(over, key=lambda run: run.excess / run.budget)
            found.append(
                f"went over the budget in {len(over)} of {len(runs)} runs (at most "
                f"{worst.steps:,} steps on {worst.task}, {worst.excess:,} beyond its "
                f"{worst.budget:,})"
            )
        if unknown := sum(run.steps is None for run in runs):
            found.append(f"has {unknown} recorded runs, whose steps were not counted")
        if lowered := sum(run.budget < TASKS[run.task].steps for run in runs):
            found.append(f"has {lowered} runs with less than their task's budget")
        if brief := sum((run.episodes or 0) < _EPISODES for run in runs):
            found.append(f"has {brief} grades of fewer than {_EPISODES:,} episodes")
        if self.seeds != list(SEEDS):
            found.append(f"has the seeds {self.seeds}, and not 0 to {SEEDS[-1]}")
        return found

    def remarks(self) -> list[str]:
        """All that a reader of its scores should know."""
        found = []
        if departures := self.departures():
            found.append(f"{self.name} is outside the protocol: it {'; it '.join(departures)}.")
        if failed := [run for run in self.runs if run.score is None]:
            found.append(
                f"{self.name} has {len(failed)} failed runs, which count as 0. The first, on "
                f"{failed[0].task}: {failed[0].failure}"
            )
        if lacking := self.lacking(HARD_TRACKS):
            found.append(
                f"{self.name} has no headline: it lacks runs on {len(lacking)} tasks of the hard "
                f"tracks, such as {lacking[0]}."
            )
        return found

    def as_json(self) -> dict[str, Any]:
        def plain(estimate: Estimate | None) -> dict[str, Any]:
            center, interval = estimate or (None, None)
            return {"score": center, "interval": interval}

        return {
            "agent": self.name,
            "reference": self.reference,
            "seeds": self.seeds,
            "headline": plain(self.headline)["score"],
            "interval": plain(self.headline)["interval"],
            "tracks": {
                track: plain(self.track(track))
                | {"interquartile_mean": self.unclipped(suite(track))}
                for track in TRACKS
            },
            "transfer": {name: plain(self.split(name)) for name in ("inside", "beyond")},
            "area": plain(self.area),
            "interquartile_mean": self.unclipped(suite()),
            "unclipped": {task: [run.score for run in runs] for task, runs in self.by_task.items()},
            "departures": self.departures(),
            "failed": sum(run.score is None for run in self.runs),
        }


def standings(runs: Iterable[SuiteRun]) -> list[AgentScore]:
    """An agent's runs with seeds outside the protocol's stand apart from the rest."""
    groups: dict[str, list[SuiteRun]] = {}
    for run in sorted(runs, key=lambda run: run.seed):
        groups.setdefault(name_of(run) + " (other seeds)" * (run.seed not in SEEDS), []).append(run)
    return _best_first(AgentScore(name, own) for name, own in groups.items())


def _best_first(agents: Iterable[AgentScore]) -> list[AgentScore]:
    return sorted(agents, key=lambda a: (-a.headline.center if a.headline else 1, a.name))


@cache
def reference() -> list[AgentScore]:
    return standings(suite_runs.reference())


def headline_cell(agent: AgentScore) -> str:
    return f"{agent.headline}{OUTSIDE * bool(agent.departures())}" if agent.headline else "–"


def track_cell(agent: AgentScore, track: str) -> str:
    """A track that it ran only in part has no score."""
    if estimate := agent.track(track):
        return f"{estimate.center:.3f}"
    ran = len(suite(track)) - len(agent.lacking([track]))
    return f"{ran} of {len(suite(track))} tasks" if ran else "–"


Table = tuple[list[str], list[list[str]]]


def track_table(agents: Iterable[AgentScore]) -> Table:
    """Headings, and a line for each agent."""
    lines = [
        [agent.name, headline_cell(agent), *(track_cell(agent, track) for track in SHOWN_TRACKS)]
        for agent in agents
    ]
    return ["Agent", "Headline", *SHOWN_TRACKS], lines


def _center(estimate: Estimate | float | None) -> str:
    return "–" if estimate is None else f"{getattr(estimate, 'center', estimate):.3f}"


def details_table(agents: Iterable[AgentScore]) -> Table:
    headings = ["Transfer inside", "Transfer beyond", "Area under the curve"]
    lines = [
        [
            agent.name,
            *map(_center, (agent.split("inside"), agent.split("beyond"), agent.area)),
            _center(agent.unclipped(suite())),
            str(sum(run.score is None for run in agent.runs)),
        ]
        for agent in agents
    ]
    return ["Agent", *headings, "Interquartile mean, unclipped", "Failed runs"], lines


def task_table(agents: Sequence[AgentScore], tasks: Iterable[str]) -> Table:
    """Unclipped means, with the count of any runs that failed."""

    def cell(runs: Sequence[SuiteRun]) -> str:
        scores = [run.score for run in runs if run.score is not None]
        failed = f"{len(runs) - len(scores)} failed" * (len(scores) < len(runs))
        return ", ".join(filter(None, [f"{np.mean(scores):.3f}" if scores else "", failed])) or "–"

    lines = [[task, *(cell(agent.by_task.get(task, ())) for agent in agents)] for task in tasks]
    return ["Task", *(agent.name for agent in agents)], lines
