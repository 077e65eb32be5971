"""The `capenvs` command. This module only parses, so that `--help` answers at once."""

import argparse
import json
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module
from typing import Any

from training.cli.values import whole_number
from training.terminal import no_arguments, printable, tolerate_any_encoding

_POLICY = "a built-in policy's name, a run folder, module:object, or a Stable-Baselines3 .zip"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="capenvs", description="Capacity environments, their exact optima, and agents' grades."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, env: str | None = "one") -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if env == "one":
            sub.add_argument("env", metavar="ENV", help="an id, or module:id for your own model")
        elif env == "many":
            sub.add_argument("env", metavar="ENV", nargs="*", help="ids (default: all)")
        if env:
            sub.add_argument("--preset", help="a named set of parameters")
            sub.add_argument("--config", metavar="FILE.toml", help="keywords, as a TOML file")
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="a keyword or a setting, such as lead_time=2, ppo.gamma=1 or agent.lr=0.1",
            )
        sub.add_argument("--json", action="store_true", help="print JSON in place of tables")
        return sub

    def number(sub: argparse.ArgumentParser, flag: str, default: int | None, meaning: str) -> None:
        shown = "" if default is None else f" (default: {default})"
        sub.add_argument(
            flag, type=whole_number, default=default, metavar="N", help=meaning + shown
        )

    listing = command("list", "List the environments.", None)
    listing.add_argument(
        "--suite", nargs="?", const=True, metavar="NAME", help="list these tasks instead, as in v2"
    )
    command("show", "Describe an environment: its rules, keywords, observations and policies.")
    command("check", "Check a model for mistakes in its kernels, masks, fields and outcomes.")
    solve = command("solve", "Compute the optimal value and its upper bounds.")
    solve.add_argument(
        "--method",
        choices=["auto", "generic"],
        default="auto",
        help="generic works from the model's list of outcomes, as a second opinion (default: auto)",
    )

    grade = command("grade", "Grade policies against the optimum, and check their structure.")
    grade.add_argument("--policy", action="append", help=f"{_POLICY}; repeatable")
    grade.add_argument(
        "--baselines", action="store_true", help="add all built-in policies, as without --policy"
    )
    number(grade, "--seed", None, "the episodes' seed (default: 0; suite and transfer: held out)")
    grade.add_argument(
        "--method",
        choices=["sample", "exact"],
        default="sample",
        help="exact plays no episodes, and has no sampling error (default: sample)",
    )
    grade.add_argument(
        "--picture", metavar="FILE.png", help="draw the policies, their thresholds and regret"
    )
    grade.add_argument("--out", metavar="DIR", help="store one policy's result, for report")
    grade.add_argument("--label", help="its name in the report")
    number(grade, "--training-seed", 0, "the seed that it was trained with, for the report")

    train = command("train", "Train an agent with tuned settings, and grade it.")
    train.add_argument(
        "algorithm", nargs="?", default="ppo", help="ppo (default), dqn or recurrent-ppo"
    )
    number(train, "--seed", 0, "the training seed")
    train.add_argument("--out", metavar="DIR", help="default: runs/ENV/ALGORITHM/seed-N")

    benchmark = command("benchmark", "Train environments × algorithms × seeds; resumable.", "many")
    benchmark.add_argument(
        "--suite",
        nargs="*",
        metavar="TRACK",
        help="run v2, or tracks such as v2/noise (default: v1)",
    )
    benchmark.add_argument(
        "--agent",
        metavar="MODULE:FUNCTION",
        help="your own algorithm: a function of an id, a step budget and a seed, giving a policy",
    )
    benchmark.add_argument("--label", help="the agent's name in folders and the report")
    benchmark.add_argument(
        "--algorithms",
        nargs="+",
        help="of ppo, dqn, recurrent-ppo and ppo-untuned (default: ppo dqn)",
    )
    seeds: Any = benchmark.add_mutually_exclusive_group()
    number(seeds, "--seeds", None, "how many seeds, from 0 (default: 5, or the suite's own)")
    seeds.add_argument("--seed", type=whole_number, nargs="+", metavar="N", help="just these seeds")
    benchmark.add_argument("--out", metavar="DIR", default="runs", help="default: runs")
    where = benchmark.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=whole_number, metavar="N", help="processes (default: one a core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    for sub in (train, benchmark):
        number(sub, "--steps", None, "environment steps, in place of the tuned number")
    for sub in (grade, train, benchmark):
        number(sub, "--episodes", 10_000, "episodes to grade on")
        sub.add_argument(
            "--overwrite", action="store_true", help="replace the runs or results in --out"
        )

    report = command("report", "Write an HTML page, a CSV file and a table from results.", None)
    report.add_argument("runs", metavar="DIR", nargs="?", default="runs", help="default: runs")
    report.add_argument("--out", metavar="DIR", help="default: beside the results")

    reproduce = command("reproduce", "Recompute the papers' published results.", None)
    reproduce.add_argument("family", metavar="FAMILY", nargs="?", help="default: all")
    reproduce.add_argument("--full", action="store_true", help="run the long studies too")
    reproduce.add_argument(
        "--out", metavar="DIR", default="out/reproduce", help="for figures (default: out/reproduce)"
    )

    export = command("export", "Write a policy's episodes as a Minari dataset.")
    export.add_argument("--policy", default="optimal", help=f"{_POLICY} (default: optimal)")
    export.add_argument("--dataset-id", help="default: capenvs/ENV/POLICY-v0")
    export.add_argument(
        "--reveal", action="store_true", help="add the belief, the truth and the optimal action"
    )
    number(export, "--episodes", 1000, "episodes to write")
    number(export, "--seed", 0, "the seed of the episodes")

    for sub in (grade, train):
        sub.add_argument(
            "--details",
            action="store_true",
            help="show every policy's causes and checks, and why a check does not apply",
        )
    for sub in (grade, export):
        sub.add_argument(
            "--allow-pickle", action="store_true", help="open a .zip policy, which can run any code"
        )
        sub.add_argument(
            "--normalizer", metavar="FILE.pkl", help="its VecNormalize (default: found beside it)"
        )
    return parser


def _in_users_code(error: Exception) -> str | None:
    """The last line of a module in the current folder that the error passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if os.path.dirname(frame.filename) == os.getcwd()]
    return f"{os.path.basename(own[-1].filename)}, line {own[-1].lineno}" if own else None


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(f"capenvs {import_module('capenvs').__version__}")
        parser.exit()


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 0, with 1 if a job, a check or a reproduction failed, or with 2 on bad input."""
    tolerate_any_encoding()
    words = list(sys.argv[1:] if arguments is None else arguments)
    args = _parser().parse_args(words)
    args.words = ["capenvs", *words]
    # Last on the path, a user's modules can be named but cannot shadow ours.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        commands = import_module("training.cli.commands")
        # A user's module must not spoil the JSON with what it prints, nor parse our arguments.
        with redirect_stdout(sys.stderr), no_arguments():
            output = getattr(commands, f"run_{args.command}")(args)
        if args.json:
            print(json.dumps(output.data, indent=1))
        else:
            commands.display(output)
    except BrokenPipeError:  # As under `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        place = _in_users_code(error)
        if not place and not isinstance(error, ValueError | OSError | ImportError | MemoryError):
            raise
        message = f"{type(error).__name__} in {place}: {error}" if place else str(error)
        message = printable(message) or "Out of memory. Reduce the instance."
        print(f"capenvs: {message}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(
            "capenvs: Interrupted. The same command skips the runs that finished.", file=sys.stderr
        )
        return 130
    return int(output.failed)
