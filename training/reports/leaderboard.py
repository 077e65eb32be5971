"""Each agent's headline on the suite, its score by track, and how it departs from the protocol.

A run's score is clipped to [0, 1], and a failure is 0. A task's score is the mean of its runs, a
track's the mean of its tasks, and the headline the mean of the hard tracks.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from capenvs.tasks import CORE, FIRST, TASKS, Suite
from training.reports import suite as suite_runs
from training.reports.statistics import Estimate, interquartile_mean
from training.reports.suite import HEURISTIC, SuiteRun, counts_in, name_of

OUTSIDE = "*"  # Marks a figure that is outside the protocol.
_EPISODES = 10_000  # The protocol's.


class AgentScore:
    """One agent's runs on one version of the suite."""

    def __init__(self, name: str, runs: Sequence[SuiteRun], suite: Suite) -> None:
        self.name, self.runs, self.suite = name, runs, suite
        self.reference = runs[0].reference
        self.knows_model = self.reference and runs[0].agent == HEURISTIC
        self.seeds = sorted({run.seed for run in runs})
        self.by_task: dict[str, list[SuiteRun]] = {}
        for run in runs:
            self.by_task.setdefault(run.task, []).append(run)

    def lacking(self, tracks: Iterable[str]) -> list[str]:
        """The tasks without a run of each of its seeds. Leaving one out must not raise a score."""
        lacking = []
        for track in tracks:
            # A track may have fewer seeds than the others.
            spared = set(self.suite.seeds) - set(self.suite.seeds_of(track))
            needed = max(len(set(self.seeds) - spared), 1)
            lacking += [i for i in self.suite.ids(track) if len(self.by_task.get(i, ())) < needed]
        return lacking

    def _over(self, tracks: Sequence[str], of: Callable[[SuiteRun], float]) -> Estimate | None:
        if self.lacking(tracks):
            return None
        tasks = [(task, len(ids)) for ids in map(self.suite.ids, tracks) for task in ids]
        values = [[of(run) for run in self.by_task[task]] for task, _ in tasks]
        return Estimate.weighted(values, [1 / (size * len(tracks)) for _, size in tasks])

    @cached_property
    def headline(self) -> Estimate | None:
        return self._over(self.suite.hard_tracks, lambda run: run.clipped)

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
        return self._over(self.suite.hard_tracks, lambda run: run.area) if drawn else None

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
        usual = max((self.suite.seeds_of(TASKS[task].track) for task in self.by_task), key=len)
        if self.seeds != list(usual):
            found.append(f"has the seeds {self.seeds}, and not 0 to {usual[-1]}")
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
        if lacking := self.lacking(self.suite.hard_tracks):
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
            "suite": self.suite.name,
            "reference": self.reference,
            "seeds": self.seeds,
            "headline": plain(self.headline)["score"],
            "interval": plain(self.headline)["interval"],
            "tracks": {
                track: plain(self.track(track))
                | {"interquartile_mean": self.unclipped(self.suite.ids(track))}
                for track in self.suite.tracks
            },
            "transfer": {name: plain(self.split(name)) for name in ("inside", "beyond")},
            "area": plain(self.area),
            "interquartile_mean": self.unclipped(self.suite.ids()),
            "unclipped": {task: [run.score for run in runs] for task, runs in self.by_task.items()},
            "departures": self.departures(),
            "failed": sum(run.score is None for run in self.runs),
        }


def standings(runs: Iterable[SuiteRun], suite: Suite = FIRST) -> list[AgentScore]:
    """An agent's runs with seeds that no version's protocol asks for stand apart from the rest."""
    runs = sorted(runs, key=lambda run: run.seed)
    versions, groups = suite_runs.versions_in(runs), dict[str, list[SuiteRun]]()
    for run in runs:
        if counts_in(suite, run):
            groups.setdefault(name_of(run), []).append(run)
        elif run.task in suite.ids() and not any(counts_in(other, run) for other in versions):
            groups.setdefault(name_of(run) + " (other seeds)", []).append(run)
    return _best_first(AgentScore(name, own, suite) for name, own in groups.items())


class Board(NamedTuple):
    """The agents that ran on one version of the suite."""

    suite: Suite
    entered: list[AgentScore]

    @property
    def agents(self) -> list[AgentScore]:
        """With the reference ones after them."""
        return [*self.entered, *reference(self.suite)]


def boards(runs: Sequence[SuiteRun]) -> list[Board]:
    """One for each version that some run is of, the latest first."""
    return [Board(suite, standings(runs, suite)) for suite in suite_runs.versions_in(runs)]


def shown_tracks(suite: Suite) -> list[str]:
    return [*suite.hard_tracks, CORE]


def _best_first(agents: Iterable[AgentScore]) -> list[AgentScore]:
    return sorted(agents, key=lambda a: (-a.headline.center if a.headline else 1, a.name))


@cache
def reference(suite: Suite = FIRST) -> list[AgentScore]:
    return standings(suite_runs.reference(), suite)


def headline_cell(agent: AgentScore) -> str:
    return f"{agent.headline}{OUTSIDE * bool(agent.departures())}" if agent.headline else "–"


def track_cell(agent: AgentScore, track: str) -> str:
    """A track that it ran only in part has no score."""
    if estimate := agent.track(track):
        return f"{estimate.center:.3f}"
    tasks = len(agent.suite.ids(track))
    ran = tasks - len(agent.lacking([track]))
    return f"{ran} of {tasks} tasks" if ran else "–"


Table = tuple[list[str], list[list[str]]]


def track_table(agents: Sequence[AgentScore]) -> Table:
    """Headings, and a line for each agent. They are of one version of the suite."""
    tracks = shown_tracks(agents[0].suite)
    lines = [
        [agent.name, headline_cell(agent), *(track_cell(agent, track) for track in tracks)]
        for agent in agents
    ]
    return ["Agent", "Headline", *tracks], lines


def _center(estimate: Estimate | float | None) -> str:
    return "–" if estimate is None else f"{getattr(estimate, 'center', estimate):.3f}"


def details_table(agents: Iterable[AgentScore]) -> Table:
    headings = ["Transfer inside", "Transfer beyond", "Area under the curve"]
    lines = [
        [
            agent.name,
            *map(_center, (agent.split("inside"), agent.split("beyond"), agent.area)),
            # Over some of the tasks it could not be compared with the lines beside it.
            "–" if agent.lacking(agent.suite.tracks) else _center(agent.unclipped(agent.by_task)),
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
