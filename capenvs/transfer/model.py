"""A model whose episodes each draw one of many instances of another model."""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, cached_property, lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from capenvs.actions import ActionSpace
from capenvs.common.limits import check_limit
from capenvs.common.pickling import made_from
from capenvs.fields import Field, State, View, pack, take
from capenvs.history.terms import Support
from capenvs.model import Model
from capenvs.transfer import dynamics
from capenvs.transfer.params import EXAMPLE, Range, TransferParams, with_ranges

_MEANING = "the meaning of the actions"


class Transfer(Model[TransferParams]):
    """## Transfer

    Each episode draws an instance, and the observation ends with the parameters that vary, scaled
    so that their ranges run from -1 to 1. All other entries have one scaling for every instance.
    Episodes come from the training instances, and `grade` uses the unseen ones.
    """

    family = "transfer"
    base: ClassVar[type[Model[Any]]]

    def __init__(self, params: TransferParams, actions: str | None = None) -> None:
        if not params.ranges:
            raise ValueError(f"ranges={{}}: name a parameter, as in {EXAMPLE}.")
        self.default = self.base(params.shared(), actions)
        size = 10**5 + 8 * self.default.chance_size
        check_limit(
            "batch_bytes", size * (params.instances + 2 * params.test_instances), "instances"
        )
        super().__init__(params, actions)

    @property
    def instances(self) -> Sequence[Model[Any]]:
        """The training instances, then the unseen ones inside the ranges, then those beyond."""
        return self._pool.instances

    _instances = instances

    def _instance_numbers(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, self.places["instance"]].astype(np.int64) - 1

    @cached_property
    def masked(self) -> bool:
        return any(instance.masked for instance in self.instances)

    @cached_property
    def _pool(self) -> "_Pool":
        return _pool_of(self.base, self.params.model_copy(update={"split": "train"}), self.actions)

    @property
    def drawn(self) -> range:
        """The numbers of the instances that episodes draw."""
        first, count = self.params.instances, len(self.instances)
        inside = first + self.params.test_instances
        ends = {"train": (0, first), "inside": (first, inside), "beyond": (inside, count)}
        if not (drawn := range(*ends.get(self.params.split, (first, count)))):
            raise ValueError("split='beyond' has no instance with beyond=0. Raise that.")
        return drawn

    def held_out(self) -> Self:
        return self.replace(split="test") if self.params.split == "train" else self

    def by_instance(self, state: State) -> Iterator[tuple[Model[Any], np.ndarray, State]]:
        """Each instance in a batch of states, the rows that are its, and their states."""
        pool = self._pool
        shown, own = pack(pool.varied, state), self.without_parameters(state)
        order = np.lexsort(shown.T)
        changes = np.flatnonzero(np.diff(shown[order], axis=0).any(axis=1))
        for rows in np.split(order, changes + 1) if len(order) else ():
            values = shown[rows[0]]
            distances = (abs(pool.parameters - values) / pool.scales).max(axis=1)
            if distances.min() > 3e-5:
                raise ValueError(
                    f"No instance has the parameters {values.tolist()}. Pass states of this "
                    "environment, or make the instance itself without ranges."
                )
            yield pool.instances[distances.argmin()], rows, take(own, rows)

    def without_parameters(self, state: State) -> State:
        """The states as an instance's own environment would name them."""
        return {field.name: state[field.name] for field in self._pool.fields if field.name in state}

    def gather(self, state: State, each: Callable[[Any, np.ndarray, State], Any]) -> np.ndarray:
        """The arrays that `each` gives for the parts of `by_instance`, in the batch's order."""
        parts = [(rows, each(model, rows, own)) for model, rows, own in self.by_instance(state)]
        if not parts:  # The result for an empty batch still has a shape.
            return each(self.instances[0], np.zeros(0, int), self.without_parameters(state))
        rows, values = map(np.concatenate, zip(*parts, strict=True))
        return values[np.argsort(rows)]

    @property
    def max_steps(self) -> int:
        return self.default.max_steps

    @property
    def chance_size(self) -> int:
        return self.default.chance_size + 1

    def draw(self, rng: np.random.Generator, episodes: int) -> np.ndarray:
        chance = np.empty((episodes, self.chance_size))
        chance[:, -1] = numbers = rng.integers(self.drawn.start, self.drawn.stop, episodes)
        if self._pool.share_chance or not episodes:
            chance[:, :-1] = self.instances[0].draw(rng, episodes)
            return chance
        order = np.argsort(numbers, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            chance[rows, :-1] = self.instances[numbers[rows[0]]].draw(rng, len(rows))
        return chance

    @property
    def _block_entries(self) -> int:
        """Instances that draw apart each cost a call, so each should have many episodes to draw."""
        return super()._block_entries if self._pool.share_chance else 2**20

    def set_demand(self, chance: np.ndarray, demand: np.ndarray) -> None:
        self.default.set_demand(chance[:, :-1], demand)  # A model that never can says why.
        raise ValueError(
            "Given demand cannot be replayed with ranges: a path would meet one instance by "
            "chance. Replay it on each instance, made without ranges."
        )

    @property
    def _support(self) -> Support:
        return self.default._support

    def _in_packs(self, unit: float) -> Self:
        costs, ranges = self.default._in_packs(unit).params, self.params.model_dump()["ranges"]
        for name in ranges.keys() & set(self.base.unit_costs):
            ranges[name] = np.multiply(ranges[name], unit)
        return self.replace(ranges=ranges, **costs.model_dump(include=set(self.base.unit_costs)))

    def step_outcomes(self, state: State) -> str:
        return "a transfer task has none; make each instance without ranges"

    def hidden_truth(self, state: State, chance: np.ndarray) -> State:
        parts = [
            (rows, model.hidden_truth(own, chance[rows, :-1]))
            for model, rows, own in self.by_instance(state)
        ]
        order = np.argsort(np.concatenate([rows for rows, _ in parts]))
        return {k: np.concatenate([truth[k] for _, truth in parts])[order] for k in parts[0][1]}

    def make_fields(self) -> list[Field]:
        instance = Field("instance", "The instance's number, from 1.", shown="never")
        return [*self._pool.fields, *self._pool.varied, instance]

    def make_rules(self) -> dynamics.Rules:
        pool = self._pool
        width = sum(field.width for field in pool.fields)
        return dynamics.Rules(pool.stacked, width, pool.parameters, pool.scales)

    def make_action_space(self) -> ActionSpace:
        return self.instances[0].make_action_space()

    def decode(self, action: np.ndarray) -> dict[str, Any]:
        return self._pool.common_decoder().decode(action)

    def encode(self, *args: Any, **decision: Any) -> Any:
        return self._pool.common_decoder().encode(*args, **decision)

    def __reduce__(self) -> tuple[Any, ...]:
        return made_from("transfer", self.default, self.params)


class _Pool:
    """The instances of a transfer task, and what they have in common."""

    def __init__(self, base: type[Model[Any]], params: TransferParams, actions: str) -> None:
        self.ranges = params.ranges
        self.instances = [base(one, actions) for group in params.groups() for one in group]
        default, models = base(params.shared(), actions), self.instances
        shapes, usual = list(map(_shape_of, models)), _shape_of(default)
        differing = [part for part in usual if any(shape[part] != usual[part] for shape in shapes)]
        self._decode_alike = _MEANING not in differing
        if differing and not (differing == [_MEANING] and base._relative_actions):
            raise self._misfit(differing[0])
        try:
            self.stacked = dynamics.stack([model.rules for model in models])
        except ValueError as name:
            raise self._misfit(f"the size of the model's table {str(name)!r}") from None
        by_field = zip(default.fields, *(model.fields for model in models), strict=True)
        self.fields = [_covering(fields) for fields in by_field]
        values = {
            span.keyword: np.array([getattr(model.params, span.keyword) for model in models], float)
            for span in params.ranges
        }
        if shared := values.keys() & {field.name for field in self.fields}:
            raise ValueError(f"ranges: {sorted(shared)} also name fields. Rename one of each pair.")
        self.varied = [_observed(span, values[span.keyword], params) for span in params.ranges]
        self.parameters, self.scales = pack(self.varied, values), View(self.varied, "belief").scale

    @cached_property
    def share_chance(self) -> bool:
        """Whether all instances turn the same random numbers into the same episodes.

        Then one draw serves them all, which is far quicker. Ranges of costs leave chance alone.
        """
        if self.instances[0].chance_size > 64:  # Long episodes gain little, and cost much to try.
            return False
        draws = (model.draw(np.random.default_rng(0), 2048) for model in self.instances)
        first = next(draws)
        return all(np.array_equal(first, other) for other in draws)

    def common_decoder(self) -> Model[Any]:
        """An instance that reads actions as all of them do."""
        if not self._decode_alike:
            raise ValueError(
                "An action stands for a different amount in each instance of these ranges. Reset "
                "a single environment first: it reads actions as its episode's instance does."
            )
        return self.instances[0]

    def _misfit(self, what: str) -> ValueError:
        keywords = ", ".join(span.keyword for span in self.ranges)
        return ValueError(
            f"The ranges of {keywords} change {what}, which all instances must share. Leave out "
            "the parameter that does so, or fix any keyword that is derived from it."
        )


def _shape_of(model: Model[Any]) -> dict[str, Any]:
    """What one policy needs to be the same in order to act on two instances."""
    space = model.action_space
    ends = [np.zeros(space.shape or 1), np.ones(space.shape or 1) * getattr(space, "high", 0)]
    ends.append(np.atleast_1d(getattr(space, "nvec", getattr(space, "n", 1)) - 1) + ends[0])
    return {
        "the episode's length": (model.max_steps, model.chance_size),
        "the observation's size": [(f.name, f.width, f.shown) for f in model.fields],
        "the number of the actions": space,
        _MEANING: repr(list(map(model.decode, ends))),
    }


def _covering(fields: Sequence[Field]) -> Field:
    """The first field with its own scaling, and a range that holds every field's."""
    first = fields[0]
    if first.shown == "never" or not first.width:
        return first
    lows, highs = (
        np.array([np.broadcast_to(getattr(field, end), first.width) for field in fields])
        for end in ("low", "high")
    )
    return dataclasses.replace(
        first,
        low=lows.min(axis=0),
        high=highs.max(axis=0),
        scale=View([first], first.shown).scale,
        whole=all(field.whole for field in fields),
    )


def _observed(span: Range, values: np.ndarray, params: TransferParams) -> Field:
    low, high = np.array([span.low, span.high])
    # Bounds from the ranges alone, so that the number of instances leaves the space as it is.
    reach = (0.5 + params.beyond) * abs(high - low) + 0.5 * np.array_equal(values, values.round())
    return Field(
        span.keyword,
        type(params).model_fields[span.keyword].description or "A parameter.",
        (low + high) / 2 - reach,
        (low + high) / 2 + reach,
        size=len(low) if low.ndim else None,
        center=(low + high) / 2,
        scale=abs(high - low) / 2,
    )


@lru_cache(maxsize=16)
def _pool_of(base: type[Model[Any]], params: TransferParams, actions: str) -> _Pool:
    return _Pool(base, params, actions)


@cache
def transfer_of(base: type[Model[Any]]) -> type[Transfer]:
    """The class of `base`'s transfer tasks."""
    kind = with_ranges(type(next(iter(base.presets.values()))))
    namespace = {name: getattr(base, name) for name in ("action_sets", "items", "criterion")} | {
        "base": base,
        "kernels": dynamics.kernels_for(base.kernels),
        "presets": {name: kind(**params.model_dump()) for name, params in base.presets.items()},
        "size_keywords": base.size_keywords,
        "__module__": __name__,
    }
    return type(f"{base.__name__}Transfer", (Transfer,), namespace)


def class_for(kind: type[Model[Any]], keywords: Collection[str]) -> type[Model[Any]]:
    """The model class that these keywords of an environment call for."""
    own = type(next(iter(kind.presets.values()))).model_fields
    return transfer_of(kind) if "ranges" in keywords and "ranges" not in own else kind


def of_default(default: Model[Any], params: TransferParams) -> Transfer:
    return _unpickled(type(default), params, default.actions)


def _unpickled(base: type[Model[Any]], params: TransferParams, actions: str) -> Transfer:
    """The second release's pickles name this."""
    return transfer_of(base)(params, actions)
