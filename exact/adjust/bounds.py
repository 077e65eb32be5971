"""Upper bounds that reveal the hidden type.

They solve the model itself for each type. The paper's equations 15 and 16 assume that one move
at the start is best, which fails with a lead time, a short horizon or salvage.
"""

from capenvs.adjust.model import Adjust
from exact.adjust.solver import solve


def _with_known_type(model: Adjust, certain: bool) -> float:
    params = model.params
    total = 0.0
    for mean, share in zip(params.means, params.prior, strict=True):
        if share > 0:
            solution = solve(model.replace(means=[mean], prior=[1]), certain)
            total += share * (solution.value + solution.error)
    return total


def full_information(model: Adjust) -> float:
    """The optimum of a firm that knows its type from the start."""
    return _with_known_type(model, certain=False)


def deterministic(model: Adjust) -> float:
    """The same with demand at its mean, which by Jensen's inequality earns no less."""
    return _with_known_type(model, certain=True)
