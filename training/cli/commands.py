"""What each command does. It returns its result twice: as data for `--json`, and for reading."""

import re
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from rich.console import Console
from rich.markdown import Markdown

import baselines
import capenvs
import exact
import training
from baselines.grading.notices import remarks_only
from baselines.policies import available
from capenvs.checking import faults_of
from capenvs.common.lookup import whole_option
from capenvs.model import model_of
from capenvs.parameters import plain
from capenvs.registry import model_class
from capenvs.tasks import implies_first
from training.cli import environment_pages, inputs, reproduce
from training.cli.tables import UNITS, number, ranking, table
from training.progress import say
from training.reports import collecting, figures, leaderboard, suite, summary
from training.reports.writing import write_report
from training.runs.benchmark import Schedule
from training.runs.instance import Instance, make, require_drawn_demand
from training.runs.planning import plan
from training.runs.request import Request
from training.runs.result import Result, as_json, evaluate
from training.runs.train import claim_result, run_config
from training.terminal import printable

_SECOND_SUITE = "This is the first suite. There is a second, which is harder: pass --suite v2."


class Output(NamedTuple):
    data: Any
    parts: Sequence[Any]
    failed: bool = False


def display(output: Output) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = max(console.width, 160)  # Lines in a log or a pipe should not fold.
    for part in output.parts:
        is_text = isinstance(part, str)
        console.print(printable(part) if is_text else part, soft_wrap=is_text)


def _env(args: Namespace) -> Any:
    return make(args.env, **inputs.given(args).keywords)


def run_list(args: Namespace) -> Output:
    if args.suite is not None:
        name = None if args.suite is True else args.suite
        tasks = [capenvs.task(env_id) for env_id in capenvs.suite(name)]
        if implies_first(name):
            say(_SECOND_SUITE)
        lines = [[task.id, task.track, f"{task.steps:,}"] for task in tasks]
        return Output(
            [plain(vars(task) | {"gamma": task.gamma}) for task in tasks],
            [table(["id", "track", ">steps"], lines)],
        )
    data = []
    for env_id in capenvs.ids():
        kind = model_class(env_id)
        data.append(
            {
                "id": env_id,
                "family": kind.family,
                "summary": environment_pages.summary(kind),
                "actions": list(kind.action_sets),
                "presets": list(kind.presets),
            }
        )
    rows = [[entry["id"], entry["summary"], ", ".join(entry["presets"])] for entry in data]
    listing = table(["id", "decision", "presets"], rows)
    listing.columns[0].no_wrap = True
    return Output(data, [listing])


def run_show(args: Namespace) -> Output:
    env = _env(args)
    data = Instance.of(env).model_dump() | {
        "presets": list(env.unwrapped.model.presets),
        "action_space": str(env.action_space),
        "observations": {field.name: field.description for field in env.unwrapped.view.fields},
        "policies": baselines.names(env),
    }
    return Output(data, [Markdown(environment_pages.page(env))])


def run_check(args: Namespace) -> Output:
    env = _env(args)
    name, faults = Instance.of(env).name, faults_of(model_of(env))
    lines = [f"- {fault}".replace("\n", "\n  ") for fault in faults]
    verdict = f"{name} has these faults:" if faults else f"{name} passes every check."
    return Output({"name": name, "faults": faults}, [verdict, *lines], bool(faults))


def run_solve(args: Namespace) -> Output:
    env = _env(args)
    solution, bounds, task = (
        exact.solve(env, method=args.method),
        exact.bounds(env),
        Instance.of(env),
    )
    value, error = float(solution.value), float(solution.error)
    data: dict[str, Any] = {
        "value": value,
        "error": error,
        "error_kind": solution.error_kind,
        "bounds": bounds,
    }
    data["criterion"] = solution.criterion
    rows = [
        [f"optimum{UNITS[solution.criterion]}", f"{value:.9g}"],
        [f"error ({solution.error_kind})", f"{error:.2g}"],
    ]
    rows += [[f"{name} bound", f"{bound:.9g}"] for name, bound in bounds.items()]
    return Output(task.model_dump() | data, [table([task.name, ">value"], rows)])


def run_grade(args: Namespace) -> Output:
    with remarks_only():
        return _graded(args)


def _graded(args: Namespace) -> Output:
    env = _env(args)
    require_drawn_demand(env, "A grade")
    built_in = available(env) if args.baselines or args.picture or not args.policy else []
    if args.method == "exact" and model_of(env).criterion == "average":
        # Random play may never settle, and then has no long-run average.
        built_in = [name for name in built_in if name != "random"]
    references = args.policy or built_in
    if (args.out or args.label) and len(args.policy or ()) != 1:
        raise ValueError("--out and --label are for one policy. Give exactly one --policy.")
    policies = {args.label or name: inputs.policy(name, env, args) for name in references}
    seed = whole_option("--training-seed", args.training_seed, 0)
    picture = args.picture and Path(args.picture + ".png" * (not Path(args.picture).suffix))
    if picture:
        figures.require_room(picture)
    with claim_result(Path(args.out), args.overwrite) if args.out else nullcontext() as path:
        graded = {
            label: evaluate(policy, env, label, seed, args.episodes, args.seed, method=args.method)
            for label, policy in policies.items()
        }
        if path:
            next(iter(graded.values())).write(path)
    others = {
        name: evaluate(name, env, name, None, args.episodes, args.seed, method=args.method)
        for name in built_in
        if name not in graded and (args.baselines or name == "optimal")
    }
    listed = [*graded.values(), *(others.values() if args.baselines else ())]
    parts = ranking(listed, policies if args.policy else (), args.details)
    if picture:
        optimal = {name: result for name, result in others.items() if name == "optimal"}
        figures.save(_picture_of(optimal | graded), picture)
        parts.append(f"The picture is in {picture}.")
    return Output([as_json(result) for result in listed], parts)


def _picture_of(results: dict[str, Result]) -> Any:
    from training.reports.pictures import examine

    figure = examine(results)
    if figure is None:
        raise ValueError("There is no picture: the family registers none. Leave --picture out.")
    return figure


def run_train(args: Namespace) -> Output:
    keywords, settings = inputs.given(args)
    changes = settings.get(args.algorithm, {}) | (
        {} if args.steps is None else {"steps": args.steps}
    )
    config = plan(args.env, args.algorithm, args.seed, changes, args.episodes, keywords)
    config = config.model_copy(update={"command": args.words})
    folder = Path(args.out) if args.out else config.folder_in(Path("runs"))
    with remarks_only():
        _, result = run_config(config, folder, args.overwrite, None)
    curve = [
        [f"{p.steps:,}", number(p.score, ".3f"), number(p.regret, ".4g")] for p in result.curve
    ]
    data = as_json(result) | result.model_dump(include={"curve", "seconds"})
    parts = [
        table([">steps", ">score", ">regret"], curve),
        *ranking([result], [result.label], args.details),
    ]
    return Output(data | {"out": str(folder)}, [*parts, f"The run is in {folder}."])


def run_benchmark(args: Namespace) -> Output:
    keywords, settings = inputs.given(args)
    seeds = args.seed if args.seeds is None else range(whole_option("--seeds", args.seeds, 1))
    request = Request(
        env_ids=args.env or None,
        algorithms=args.algorithms,
        seeds=seeds,
        suite=args.suite or args.suite is not None,
        agent=args.agent,
        label=args.label,
        settings=settings,
        steps=args.steps,
        episodes=args.episodes,
        keywords=keywords,
        command=args.words,
    )
    schedule = Schedule(Path(args.out), args.overwrite, request.jobs())
    if request.implies_first_suite:
        say(_SECOND_SUITE)
    tally = schedule.carry_out(args.workers, args.scheduler, True)
    found = collecting.of_benchmark(tally)
    scores = [
        [name, *standing.cells()]
        for name, ranked in summary.standings(summary.rows_of(found.results)).items()
        for standing in ranked
        if standing.seeds
    ]
    headings = ["Environment", "Policy", *(f">{heading}" for heading in summary.HEADINGS[1:])]
    runs = suite.runs_of(found)
    boards = leaderboard.boards(runs)
    parts = [
        table(headings, scores),
        *map(_board_table, boards),
        *(remark for board in boards for agent in board.entered for remark in agent.remarks()),
        *(f"Failed: {folder}: {cause}" for folder, cause in tally.failed.items()),
        f"{len(tally.completed)} jobs completed, {len(tally.skipped)} finished before, "
        f"{len(tally.failed)} failed. Next: capenvs report {args.out}",
    ]
    data = tally._asdict()
    if runs:
        data["suite"] = [run.model_dump() | {"excess": run.excess} for run in runs]
        data["agents"] = [agent.as_json() for board in boards for agent in board.agents]
    return Output(data, parts, bool(tally.failed))


def run_report(args: Namespace) -> Output:
    paths, boards = write_report(Path(args.runs), Path(args.out or args.runs))
    data: dict[str, Any] = {kind: str(path) for kind, path in paths.items()}
    parts: list[Any] = [f"Wrote {path}" for path in paths.values()]
    if boards:
        data["agents"] = [agent.as_json() for board in boards for agent in board.agents]
    return Output(data, [*map(_board_table, boards), *parts])


def _board_table(board: leaderboard.Board) -> Any:
    (first, *headings), lines = leaderboard.track_table(board.agents)
    return table([f"{first}, on suite {board.suite.name}", *headings], lines)


def run_reproduce(args: Namespace) -> Output:
    entries = reproduce.reproduce(args.family, args.full, Path(args.out))
    headings = ["source", "quantity", ">published", ">ours", ">tolerance", "status"]
    parts: list[Any] = []
    for family in dict.fromkeys(entry.family for entry in entries):
        own = [entry for entry in entries if entry.family == family]
        notes = reproduce.notes(own)
        parts += [family, table(headings, (entry.cells(notes) for entry in own))]
        parts += [f"({mark}) {note}" for note, mark in notes.items()] + [""]
    moved = [entry for entry in entries if entry.moved]
    parts += [
        f"MOVED: {e.family}, {e.source}, {e.row.quantity}: now {e.row.value}, recorded {e.recorded}"
        for e in moved
    ]
    parts.append(f"{reproduce.counts(entries)} Figures are in {args.out}.")
    return Output([entry.as_json() for entry in entries], parts, bool(moved))


def run_export(args: Namespace) -> Output:
    env = _env(args)
    name = re.sub(r"\W+", "-", args.policy).strip("-")
    dataset_id = args.dataset_id or f"capenvs/{env.spec.name}/{name}-v0"
    policy = inputs.policy(args.policy, env, args)
    folder = training.export(policy, env, dataset_id, args.episodes, args.seed, reveal=args.reveal)
    data = {"dataset_id": dataset_id, "path": str(folder), "episodes": args.episodes}
    return Output(data, [f"Wrote {folder}. Open it with minari.load_dataset({dataset_id!r})."])
