"""Keywords from `--config`, `--preset` and `--set`, and policies from `--policy`."""

import argparse
import codecs
import inspect
import re
import tomllib
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from capenvs.common.limits import check_limit
from capenvs.common.lookup import choose, resolve
from capenvs.parameters import Parameters, takes
from capenvs.registry import ids, model_class
from capenvs.transfer.params import TransferParams
from training.cli import values
from training.runs.storage import require_readable
from training.settings import AGENT, ALGORITHMS, tuned

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:  # TOML begins with ASCII: UTF-16, unmarked.
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = 1 + data[: error.start].count(b"\n")
        raise ValueError(
            f"{path}, line {line}: byte {data[error.start]:#04x} is not {encoding.upper()}, and "
            "the file does not say which code page it is in. Save it as UTF-8."
        ) from None
    # Text pasted from a web page has non-breaking spaces.
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").replace("\xa0", " "))


def read_config(path: Path) -> dict[str, Any]:
    check_limit("config_bytes", path.stat().st_size, f"the size of {path}")
    data = b""
    with path.open("rb") as file:
        while piece := file.read(2**16):  # A pipe has no size to ask for.
            data += piece
            check_limit("config_bytes", len(data), f"the size of {path}")
    text = _decode(data, path)
    if not text.strip():
        raise ValueError(f"{path} is empty. Put keywords in it, or leave --config out.")
    try:
        config = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        lines = text.rstrip("\n").split("\n")
        place = re.search(r"at line (\d+)", str(error))
        number = min(int(place[1]), len(lines)) if place else len(lines)
        raise ValueError(
            f"{path}, line {number}: {str(error).split(' (at ')[0]} in {lines[number - 1]!r:.80}. "
            'Write each key once, like margin = 1.5, demand = "poisson", prior = [0.4, 0.6] '
            'or prior = ["1/3", "2/3"].'
        ) from None
    require_readable(config.pop("format", 1), path)
    return config


def _typed(name: str, value: Any, owners: Sequence[type[Parameters]], quoted: bool) -> Any:
    """The value that text stands for. A config's `quoted` text stays text where that is valid."""

    def accepts(candidate: Any) -> bool:
        return any(takes(owner, name, candidate) for owner in owners)

    def read(text: Any) -> Any:
        return values.read(name, text, accepts) if isinstance(text, str) else text

    if quoted and value != "none":  # TOML has no null.
        if accepts(value) or not any(name in owner.model_fields for owner in owners):
            return value
        if isinstance(value, list):
            return [read(entry) for entry in value]
    return read(value)


def _ends(name: str, value: Any) -> Any:
    """A range, with any text in it read as numbers."""
    if isinstance(value, list):
        return [_ends(name, entry) for entry in value]
    if not isinstance(value, str):
        return value
    return values.read(name, value, lambda candidate: isinstance(candidate, list))


def _ranges(given: Any) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ValueError(
            f"ranges={given!r:.80} gives no two ends. Write --set ranges.holding_cost=0.5,2, or "
            "holding_cost = [0.5, 2] in a config's table [ranges]."
        )
    return {name: _ends(name, ends) for name, ends in given.items()}


def _parameters(env_id: str, keywords: Collection[str] = ()) -> type[Parameters]:
    return type(next(iter(model_class(env_id, keywords).presets.values())))


def _has_own_ranges(env_id: str) -> bool:
    """Whether a user's model has a parameter of that name."""
    kind = _parameters(env_id)
    return "ranges" in kind.model_fields and not issubclass(kind, TransferParams)


class Given(NamedTuple):
    keywords: dict[str, Any]
    settings: dict[str, dict[str, Any]]  # By algorithm.


def _owners(name: str, env: str | list[str]) -> list[str]:
    """The algorithms that have this setting, unless the environment has such a keyword too."""
    with suppress(ValueError):
        for env_id in [env] if isinstance(env, str) else env:
            model_class(env_id).require_known([name])
            return []
    return [owner for owner, base in ALGORITHMS.items() if name in type(base).model_fields]


def given(args: argparse.Namespace) -> Given:
    """`--set` overrides `--preset`, which overrides `--config`."""
    keywords = read_config(Path(args.config)) if args.config else {}
    entered = getattr(args, "agent", None) is not None
    own = keywords.pop(AGENT) if entered and isinstance(keywords.get(AGENT), dict) else {}
    for key, value in keywords.items():
        if isinstance(value, dict) and key != "ranges":
            choose(f"table in {args.config}:", key, ALGORITHMS)
        elif key in ALGORITHMS:
            raise ValueError(f"{args.config}: {key}={value!r} should be a table, [{key}].")
    settings = {name: keywords.pop(name, {}) for name in ALGORITHMS}
    env_ids = [args.env] if isinstance(args.env, str) else args.env or ids()
    models = [_parameters(env_id, keywords) for env_id in env_ids]
    own_ranges = all(_has_own_ranges(env_id) for env_id in env_ids)
    keywords = {key: _typed(key, value, models, True) for key, value in keywords.items()}
    if "ranges" in keywords and not own_ranges:
        keywords["ranges"] = _ranges(keywords["ranges"])
    for algorithm, changes in settings.items():
        kinds = [type(ALGORITHMS[algorithm])]
        changes.update({key: _typed(key, value, kinds, True) for key, value in changes.items()})
    if args.preset:
        keywords["preset"] = args.preset
    for assignment in args.set:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise ValueError(f"--set {assignment!r} has no value. Write it like lead_time=2.")
        algorithm, dot, name = key.strip().rpartition(".")
        if algorithm == AGENT:
            if not entered:
                raise ValueError(
                    f"--set {assignment} is for your own agent. Add benchmark --agent."
                )
            own[name] = values.read(name, text, lambda value: isinstance(value, list))
            continue
        if algorithm == "ranges":
            keywords["ranges"] = {**keywords.get("ranges", {}), name: _ends(name, text)}
            continue
        if not dot and name == "ranges" and not own_ranges:
            keywords["ranges"] = keywords.get("ranges", {}) | _ranges(_ends(name, text))
            continue
        if not dot and (owners := _owners(name, args.env)):
            raise ValueError(f"{name} is a training setting. Write --set {owners[0]}.{assignment}.")
        target = settings[choose("algorithm", algorithm, ALGORITHMS)] if dot else keywords
        target[name] = _typed(name, text, [type(ALGORITHMS[algorithm])] if dot else models, False)
    for algorithm, changes in settings.items():
        tuned("default", algorithm, changes)  # Refuse a mistake even if this run would not use it.
    return Given(keywords, settings | {AGENT: own})


def policy(reference: str, env: Any, args: argparse.Namespace) -> Any:
    """What `--policy` names. A built-in policy stays a name."""
    import baselines
    from training.cli import sb3_files
    from training.runs.train import load

    names = baselines.names(env)
    if reference in names:
        return reference
    if reference.lower().endswith(".zip") and not Path(reference).is_dir():
        if not args.allow_pickle:
            raise ValueError(
                f"{reference} would be opened as a Stable-Baselines3 file, which can run any code. "
                "If you trust it, add --allow-pickle."
            )
        return sb3_files.load(Path(reference), args.normalizer and Path(args.normalizer), env)
    if args.normalizer:
        raise ValueError(f"--normalizer goes with a .zip policy, and {reference!r} is not one.")
    if Path(reference).exists() or "/" in reference:
        return load(reference)
    if ":" not in reference:
        return choose("policy", reference, names)
    try:
        found = resolve(reference)
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise ValueError(
            f"--policy {reference!r} cannot be imported: {error}. Write module:object, for a "
            "module in this folder or on the Python path, named unlike any installed package."
        ) from None
    if inspect.isclass(found) or not (hasattr(found, "predict") or callable(found)):
        raise ValueError(
            f"--policy {reference!r} is {found!r:.60}. Name an instance that has predict, or a "
            "function of one observation."
        )
    return found
