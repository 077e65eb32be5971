"""Pickles name only `capenvs.restore`, a kind and a version, so the code behind them can move."""

from functools import cache
from typing import Any

from capenvs.common.catalog import MODELS
from capenvs.common.lookup import resolve

VERSION = 1
# What makes each kind of object. The keys are stored in pickles, so they cannot change.
KINDS = MODELS | {
    "parameters": "capenvs.parameters:of_built_in",
    "transfer": "capenvs.transfer.model:of_default",
    "transfer parameters": "capenvs.transfer.params:of_shared",
    "task": "capenvs.tasks:Task",
    "environment": "capenvs.env:CapacityEnv",
    "vector environment": "capenvs.vector:CapacityVectorEnv",
    "flattened actions": "capenvs.wrappers:FlattenActions",
    "discrete actions": "capenvs.wrappers:DiscreteActions",
    "continuous actions": "capenvs.wrappers:ContinuousActions",
    "converted vector": "capenvs.wrappers:_VectorConverted",
    "batch": "capenvs.engine.batch:Batch",
    "sampler": "capenvs.engine.batch:EpisodeSampler",
    "replay sampler": "capenvs.replay:ReplaySampler",
    "paths": "capenvs.replay:Paths",
    "solution": "exact.registry:solved_by",
    "built-in policy": "baselines.policies:with_options",
    "grade": "baselines.grading.result:Grade",
    "backtest": "baselines.grading.backtest:Backtest",
    "finding": "baselines.grading.structure:Finding",
    "comparison": "baselines.grading.comparison:Comparison",
    "profile": "baselines.grading.comparison:Profile",
    "tracked environment": "baselines.grading.tracking:TrackRegret",
    "tracked vector environment": "baselines.grading.tracking:_VectorTrackRegret",
    "tracker": "baselines.grading.tracking:Tracker",
    "logged batch": "baselines.grading.agents.recording:LoggedBatch",
    "episode log": "baselines.grading.agents.recording:EpisodeLog",
    "policy": "training.agents.policy:Policy",
    "vec_env": "training.agents.adapter:Adapter",
    "run": "training.runs.train:Run",
    "point": "training.runs.result:Point",
    "benchmark": "training.runs.benchmark:Tally",
}


def restore(kind: str, version: int, *parts: Any) -> Any:
    """Rebuild a pickled object. Pickles of capenvs's objects call this; you need not.

    Args:
        kind: What was pickled.
        version: The format of its state.
        *parts: What it is made from. Without any, `pickle` goes on to set its state.

    Returns:
        The object.

    Raises:
        ValueError: The pickle is from a later release.
    """
    if version > VERSION or kind not in KINDS:
        raise ValueError(
            f"This pickle holds a {kind!r} in format {version}, from a later release. "
            "Upgrade capenvs."
        )
    maker = resolve(KINDS[kind])
    return maker(*parts) if parts else object.__new__(maker)


restore.__module__ = "capenvs"


def made_from(kind: str, *parts: Any) -> tuple[Any, ...]:
    """A result for `__reduce__`."""
    return restore, (kind, VERSION, *parts)


@cache
def kind_of(cls: type) -> str | None:
    """None for a class that is not ours, such as a user's subclass."""
    package = cls.__module__.partition(".")[0]
    for kind, target in KINDS.items():
        named = target.startswith(package + ".") and target.endswith(":" + cls.__name__)
        if named and resolve(target) is cls:
            return kind
    return None


class Portable:
    """Pickles as its kind and its `__getstate__`, which must hold nothing private of ours."""

    __slots__ = ()

    def __reduce_ex__(self, protocol: Any) -> Any:
        cls: type = type(self)
        if (kind := kind_of(cls)) is None:
            return super().__reduce_ex__(protocol)
        return *made_from(kind), self.__getstate__()
