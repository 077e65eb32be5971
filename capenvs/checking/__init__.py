"""Checking that a model's parts agree with one another."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from capenvs.checking import consistency, feasibility, listing, plain_python
from capenvs.checking.trials import play_trials
from capenvs.model import Model, model_of


def check_model(env: Any) -> None:
    """Check a model for the mistakes that would give wrong numbers without an error.

    The kernels run in plain Python first, so that a mistake in one is reported with its file and
    line. Then a few simple policies play compiled episodes, to check that:

    - no kernel reads past a row, episodes end on time, and fields stay in their ranges;
    - `expect` is the mean of `step`, and its center has one total under every policy;
    - `mask` agrees with `repair`, and `encode` with `decode`;
    - the listed outcomes are those that `draw` draws.

    The checks are seeded. Those of means are statistical, so a very small error can pass.

    Args:
        env: A capenvs environment, inside any wrappers.

    Raises:
        ValueError: The model has faults. The message lists each, with its remedy.
    """
    model = model_of(env)
    if faults := faults_of(model):
        count = f"{len(faults)} faults" if len(faults) > 1 else "a fault"
        listed = "".join("\n- " + fault.replace("\n", "\n  ") for fault in faults)
        raise ValueError(f"{type(model).__name__} has {count}:{listed}")


def faults_of(model: Model[Any]) -> list[str]:
    with np.errstate(all="ignore"):
        return list(dict.fromkeys(_faults(model)))


def _faults(model: Model[Any]) -> Iterator[str]:
    try:
        _ = model._instances[0].family
    except AttributeError as error:
        yield str(error)
    # Compiled code checks no index, so it must not run kernels that are known to be faulty.
    if faults := plain_python.faults(model):
        yield from faults
        return
    try:
        trials = play_trials(model)
        if faults := plain_python.faults_at_extremes(model, trials):
            yield from faults
            return
        yield from consistency.faults(model, trials)
        yield from feasibility.faults(model, trials)
        yield from listing.faults(model, trials)
    except NumbaError as error:
        yield plain_python.shortened(error)
    except Exception as error:
        yield plain_python.located(error)
