"""Gathering the results under a folder, and completing them with the built-in policies."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import baselines
import capenvs
from baselines.grading.notices import remarks_only
from capenvs.registry import known_ids
from exact import UnsolvableError
from training.reports import summary
from training.runs import folders, ownership, storage
from training.runs.benchmark import Tally
from training.runs.job import CONFIG, RESULT
from training.runs.result import Result, evaluate


def collect(root: Path) -> tuple[list[Result], dict[str, list[str]]]:
    """Each result once, in the registry's order, and the folders left out, by reason."""
    finished = []
    left_out: dict[str, list[str]] = {}
    for folder in folders.under(root):
        path = folders.located(folder, RESULT)
        run = ownership.is_signed(folders.located(folder, CONFIG))
        if ownership.is_ours(path) or (run and path.exists()):
            finished.append(folder)
        elif run or ownership.is_unreadable(path):
            reason = "unfinished" if run else f"having a damaged or foreign {RESULT}"
            left_out.setdefault(reason, []).append(str(folder.relative_to(root)))
    found: dict[tuple[str, str, int | None], tuple[Path, Result]] = {}
    for folder, result in read_apart(finished).items():
        key = result.task.name, summary.label_of(result), result.seed
        if key in found and result.seed is not None:
            raise ValueError(
                f"{found[key][0]} and {folder} are both {key[1]!r} with seed {key[2]} on {key[0]}, "
                "and would count as two seeds. Report on a folder that holds one of them."
            )
        if key not in found or _episodes(result) >= _episodes(found[key][1]):
            found[key] = folder, result
    if not found:
        raise FileNotFoundError(
            f"There is no {RESULT} under {root}. Give the --out folder of benchmark or train."
        )
    order = {env_id: place for place, env_id in enumerate(known_ids())}
    results = [result for _, result in found.values()]
    results.sort(key=lambda r: (order.get(r.task.env_id, len(order)), r.task.name))
    return results, left_out


def of_benchmark(tally: Tally) -> list[Result]:
    """The results of a benchmark's jobs that did not fail."""
    done = map(Path, tally.skipped + tally.completed)
    return list(read_apart(f for f in done if folders.located(f, RESULT).exists()).values())


def read_apart(places: Iterable[Path]) -> dict[Path, Result]:
    """The folders' results. Runs with different settings are not seeds of one another, so their
    labels name the difference."""
    results = {folder: storage.read(Result, folders.located(folder, RESULT)) for folder in places}
    recipes: dict[tuple[str, str], dict[Path, dict[str, object]]] = {}
    for folder, result in results.items():
        if result.policy_sha256 and folders.located(folder, CONFIG).exists():
            job = folders.read_job(folder)
            group = recipes.setdefault((result.task.name, summary.label_of(result)), {})
            group[folder] = {"reward": job.reward, **job.all_settings()}
    for group in recipes.values():
        for folder, recipe in group.items():
            own = [
                f"{k}={v}"
                for k, v in recipe.items()
                if any(r.get(k, v) != v for r in group.values())
            ]
            if own:
                label = f"{results[folder].label} ({', '.join(own)})"
                results[folder] = results[folder].model_copy(update={"label": label})
    return results


def with_baselines(results: list[Result]) -> list[Result]:
    """Grade each built-in policy that is not stored, or has fewer episodes than an agent.

    The tasks of the suite are left out, since their pages list the heuristics' scores.
    """
    agents = [result for result in results if result.seed is not None]
    built_in = {(r.task.name, r.label): r for r in results if r.seed is None}
    for result in {r.task.name: r for r in sorted(agents, key=_episodes)}.values():
        if result.task.env_id not in capenvs.ids() or not result.grade:
            continue
        env, episodes = result.task.env(observation="belief"), result.episodes_asked
        for name in baselines.names(env):
            key = result.task.name, name
            if key not in built_in or _episodes(built_in[key]) < episodes:
                with suppress(UnsolvableError), remarks_only():
                    built_in[key] = evaluate(name, env, name, None, episodes, result.grading_seed)
    place = {name: i for i, name in enumerate(dict.fromkeys(r.task.name for r in results))}
    return sorted([*agents, *built_in.values()], key=lambda r: place[r.task.name])


def _episodes(result: Result) -> int:
    return result.episodes_asked
