"""Finding the best whole-number parameter of a heuristic."""

from collections.abc import Callable

_GAIN = 1e-7  # A relative gain this small is within the error of a cost.


def descend(cost: Callable[[int], float], start: int, low: int, high: float) -> int:
    """A whole number from `low` to `high` that costs no more than its neighbors."""
    best = int(min(max(start, low), high))
    step, direction, misses = max(best // 32, 1), 1, 0
    while step:
        trial = best + direction * step
        if low <= trial <= high and cost(best) * (1 - _GAIN) > cost(trial):
            best, misses = trial, 1
        elif misses:
            step, misses = step // 2, 0
        else:
            direction, misses = -direction, 1
    return best
