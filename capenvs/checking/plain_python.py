"""Running a model's kernels uncompiled, where every index is checked and errors have a line."""

import linecache
import re
import sysconfig
import traceback
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from capenvs.actions import choices
from capenvs.checking.trials import POLICIES, Trials
from capenvs.engine.batch import EpisodeSampler
from capenvs.model import Model, is_continuing

_STEPS = 150  # For each policy, rounded up to whole episodes.
_NOT_THE_MODEL = (
    str(Path(np.__file__).parents[1] / "numpy"),
    str(Path(np.__file__).parents[1] / "numba"),
    str(Path(__file__).parent),
    str(Path(sysconfig.get_path("stdlib"), "functools.py")),
    *(str(Path(__file__).parents[1] / name) for name in ("engine", "transfer", "model.py")),
)
_HINTS = {
    "valid indices": "Rows hold floats. Wrap the index in int().",
    "must be integers": "Rows hold floats. Wrap the index in int().",
    "out of bounds": "Compiled code would read past the end, in silence. Check the index, and the "
    "fields, items or chance_size that set the row's length.",
}


class _Fault(Exception):
    pass


def _line(file: str, number: int) -> str:
    return f'\n  File "{file}", line {number}\n    {linecache.getline(file, number).strip()}'


def located(error: Exception) -> str:
    """An error in a few lines, with the last line of the model that it passed through."""
    if isinstance(error, _Fault):
        return str(error)
    if isinstance(error, NumbaError):
        return shortened(error)
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(_NOT_THE_MODEL)]
    if not own:
        return str(error) if isinstance(error, ValueError) else repr(error)
    hint = next((f"\n{hint}" for words, hint in _HINTS.items() if words in str(error)), "")
    place = _line(own[-1].filename, own[-1].lineno or 0)
    return f"{own[-1].name} raises {type(error).__name__}: {error}{place}{hint}"


def shortened(error: NumbaError) -> str:
    """numba's message nests one report for each kernel. The innermost comes first."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.split("nopython mode pipeline")[-1].splitlines()[1:]]
    reason = next(filter(None, lines), text.strip().partition("\n")[0])
    places = re.findall(r'File "([^"]+)", line (\d+)', text)
    own = [(str(Path(file).resolve()), int(number)) for file, number in places]
    own = [place for place in own if not place[0].startswith(_NOT_THE_MODEL)]
    return (
        f"numba cannot compile the kernels: {reason:.300}{_line(*own[0]) if own else ''}\n"
        "A kernel may use numbers, loops, slices and other kernels. It cannot make an array, and "
        "each of its paths must return the same type."
    )


def _require(holds: bool, function: Callable[..., Any], fault: str) -> None:
    if not holds:
        code = function.__code__
        # The first line may be a decorator's.
        lines = range(code.co_firstlineno, code.co_firstlineno + 5)
        found = (n for n in lines if "def " in linecache.getline(code.co_filename, n))
        raise _Fault(f"{code.co_name} {fault}{_line(code.co_filename, next(found, lines[0]))}")


def _is_truth(value: Any) -> bool:
    return isinstance(value, Real | np.bool_) and value in (0, 1)


def _step(model: Model[Any], state: np.ndarray, action: np.ndarray, chance: np.ndarray) -> bool:
    """Step `state` in place, as the compiled loop does."""
    run, own, rules = model.kernels, model._instances[0].kernels, model.rules
    before, asked, drawn = state.copy(), action.copy(), chance.copy()
    if model.masked:
        run.mask(rules, state, np.ones(choices(model.action_space).sum(), dtype=bool))
    moved = run.repair(rules, state, action)
    _require(
        _is_truth(moved), own.repair, f"returns {moved!r}. Return whether it moved the action."
    )
    _require(
        moved or np.array_equal(asked, action),
        own.repair,
        f"moves the action {asked} to {action}, but returns False. Return True then.",
    )
    _require(np.array_equal(before, state), own.repair, "or mask changes the state. Only step may.")
    done = run.step(rules, state, action, chance, items := np.zeros(len(model.items)))
    _require(_is_truth(done), own.step, f"returns {done!r}. Return whether the episode is over.")
    _require(
        np.array_equal(drawn, chance, equal_nan=True),
        own.step,
        "writes to chance, so policies would not meet the same episodes. Keep that in the state.",
    )
    _require(
        bool(np.isfinite(items).all()), own.step, f"gives the items {items}. Keep them finite."
    )
    pair = run.expect(rules, before, action, state)
    _require(
        isinstance(pair, tuple) and len(pair) == 2 and all(isinstance(x, Real) for x in pair),
        own.expect,
        f"returns {pair!r}. Return two numbers: the mean profit, and a center (0.0 will do).",
    )
    return bool(done)


def _episode(model: Model[Any], chance: np.ndarray, act: Callable[[], np.ndarray]) -> int:
    state = np.zeros(sum(field.width for field in model.fields))
    model.kernels.start(model.rules, state, chance)
    steps, done = 0, False
    while not done and steps < model.max_steps:
        steps, done = steps + 1, _step(model, state, act(), chance)
    step, most = model._instances[0].kernels.step, model.max_steps
    _require(done, step, f"has not returned True after max_steps={most} steps. Correct either.")
    _require(
        steps == most or not is_continuing(model),
        step,
        f"ends a continuing task after {steps} steps. Return True only after max_steps={most}.",
    )
    return steps


def faults(model: Model[Any]) -> list[str]:
    """The first fault that each trial policy meets."""
    found, rng = [], np.random.default_rng(0)
    for policy in POLICIES.values():
        try:
            counts, sampler, steps = choices(model.action_space), EpisodeSampler(model, rng), 0
            while steps < _STEPS:
                act = lambda: policy(rng, counts, 1)[0]  # noqa: B023, E731 (called at once)
                steps += _episode(model, sampler.sample(1)[0], act)
        except Exception as error:
            found.append(located(error))
    return _one_for_each_line(found)


def faults_at_extremes(model: Model[Any], trials: Trials) -> list[str]:
    """Repeat the compiled steps in which any entry was least or greatest, as bad indices are."""
    steps, found = trials.steps, []
    entries = np.column_stack([steps.before, steps.action, steps.after, steps.profit])
    for row in np.unique([entries.argmin(axis=0), entries.argmax(axis=0)])[:_STEPS]:
        state, action = steps.before[row].copy(), steps.action[row].copy()
        try:
            _step(model, state, action, trials.chance[steps.episode[row]].copy())
        except Exception as error:
            found.append(located(error))
    return _one_for_each_line(found)


def _one_for_each_line(faults: list[str]) -> list[str]:
    return list({fault.partition("\n")[2] or fault: fault for fault in faults}.values())
