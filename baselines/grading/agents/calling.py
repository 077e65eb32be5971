"""One way to call any policy: an object with `predict`, a torch module, or a function.

torch is never imported here. A policy that needs it has imported it already.
"""

import copy
import functools
import hashlib
import inspect
import random
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from gymnasium import spaces

from baselines.grading.notices import warn
from capenvs.actions import choices

# Their `predict` keeps nothing between calls, and treats each row of a batch on its own.
_TRUSTED = ("stable_baselines3.", "sb3_contrib.", "baselines.", "training.")
_OFFERED = ("episode_start", "deterministic", "action_masks")
_COUNTED = spaces.Discrete | spaces.MultiDiscrete
Masks = Callable[[], np.ndarray]


def mapped(function: Callable[[Any], Any], observation: Any) -> Any:
    """`function` of each array in an observation, which a wrapper may have made a dict."""
    if isinstance(observation, Mapping):
        return {key: mapped(function, value) for key, value in observation.items()}
    if isinstance(observation, tuple):
        return tuple(mapped(function, value) for value in observation)
    return function(observation)


def _is_torch(value: Any, kind: str) -> bool:
    torch: Any = sys.modules.get("torch")
    return torch is not None and isinstance(
        value, functools.reduce(getattr, kind.split("."), torch)
    )


def _plain(value: Any) -> Any:
    return value.detach().cpu().numpy() if _is_torch(value, "Tensor") else value


def _trusted(policy: Any) -> bool:
    predict = getattr(policy, "predict", None)
    return inspect.ismethod(predict) and predict.__module__.startswith(_TRUSTED)


class _Signature(NamedTuple):
    """The parameters that a policy has beside the observation."""

    names: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    state: str | None = None  # The one that would receive its memory.
    any_keyword: bool = False

    @classmethod
    def of(cls, function: Any) -> "_Signature":
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except ValueError:  # A compiled function may have no signature to read.
            return cls()
        named = [p for p in parameters[1:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        names = tuple(p.name for p in named)
        required = tuple(p.name for p in named if p.default is p.empty)
        state = "state" if "state" in names else next((n for n in names if n not in _OFFERED), None)
        if not parameters or set(required) - {state, *_OFFERED}:
            raise ValueError(
                "The policy must take one observation, or that and the state that it returned, "
                f"but its parameters are ({', '.join(p.name for p in parameters)})."
            )
        return cls(names, required, state, any(p.kind is p.VAR_KEYWORD for p in parameters))


class _Convention(NamedTuple):
    """How a policy is handed an observation."""

    as_batch: bool
    as_tensor: bool = False
    strict: bool = False  # Whether its answer must be a batch too.
    rows: int = 1  # Copies of the observation in that batch.
    all_keywords: bool = False  # Whether its `**keywords` get those of Stable-Baselines3.


def _repeated(array: Any, rows: int) -> np.ndarray:
    return np.repeat(np.asarray(array)[None], rows, axis=0)


def _exported_rows(module: Any) -> int:
    """A module from `torch.export` may take only batches of its example's size."""
    if _is_torch(module, "fx.GraphModule"):
        for node in module.graph.find_nodes(op="placeholder")[:1]:
            shape: Any = getattr(node.meta.get("val"), "shape", ())
            if len(shape) > 1 and isinstance(shape[0], int):
                return shape[0]
    return 1


def _needs_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return True
    except ValueError:
        pass
    return False


class Actor:
    """A policy that acts in `space`, with the memory that it returns from step to step."""

    def __init__(self, policy: Any, space: spaces.Space[Any], deterministic: bool) -> None:
        self.policy, self.space, self.deterministic = policy, space, deterministic
        self.memory: Any = None
        self.predicts = hasattr(policy, "predict")
        self.is_module = not self.predicts and _is_torch(policy, "nn.Module")
        self._call = policy.predict if self.predicts else policy
        self._rng = np.random.default_rng()
        self.owner = policy
        while isinstance(self.owner, functools.partial):
            self.owner = self.owner.func
        self.owner = getattr(self.owner, "__self__", self.owner)
        if self.is_module and getattr(policy.forward, "__name__", "") == "_forward_unimplemented":
            raise ValueError(
                f"{type(policy).__name__} has no forward(). Pass the submodule that scores "
                "actions, such as agent.actor, or a function of one observation."
            )
        self._signature = _Signature.of(policy.forward if self.is_module else self._call)
        if not deterministic and _trusted(policy) and hasattr(policy, "_sampler"):
            self._sample_stored_policy()
        self._reset = self._find_reset()
        self._conventions = self._possible_conventions()
        # These draw one random number for a whole batch, which would tie its episodes together.
        shared_noise = hasattr(policy, "exploration_rate") or getattr(policy, "use_sde", False)
        self.trusted = (
            _trusted(policy)
            and _trusted(getattr(policy, "policy", policy))
            and (deterministic or not shared_noise)
        )
        # The others are put on trial first: see `rollout.record`.
        self.may_batch = (self.predicts or self.is_module) and deterministic and not self._reset

    def _sample_stored_policy(self) -> None:
        if sampler := self.policy._sampler:
            self._call = lambda observations, **more: sampler(observations, self._rng, **more)
        else:
            warn(
                "deterministic=False has no effect: a stored DQN or continuous policy holds only "
                "its best action."
            )

    def _find_reset(self) -> Callable[[], Any] | None:
        reset = getattr(self.owner, "reset", None)
        if not callable(reset):
            return None
        if _needs_arguments(reset):
            warn(
                f"{type(self.owner).__name__}.reset takes arguments, so it is not called between "
                "episodes. If the policy has memory to clear, give it a reset() that takes none."
            )
            return None
        return reset

    def _possible_conventions(self) -> list[_Convention]:
        if self.predicts:
            shapes = [_Convention(True, strict=True), _Convention(False), _Convention(True)]
            full = [shape._replace(all_keywords=True) for shape in shapes]
            return full * self._signature.any_keyword + shapes
        if self.is_module:
            batch = _Convention(True, True, rows=_exported_rows(self.policy))
            return [_Convention(False, True), batch, _Convention(False)]
        return [_Convention(False), _Convention(True, strict=True)]

    def fingerprint(self) -> bytes | None:
        """A hash of all that the policy holds; None if that cannot be read."""
        try:
            return hashlib.sha256(cloudpickle.dumps(self.policy)).digest()
        except Exception:
            return None

    @contextmanager
    def acting(self, seed: int) -> Iterator[None]:
        """Modules are in evaluation mode, and sampling follows `seed`. All is restored after."""
        with ExitStack() as restore:
            if self.is_module:
                restore.enter_context(sys.modules["torch"].no_grad())
                for module in self.policy.modules():
                    restore.callback(
                        setattr, module, "training", getattr(module, "training", False)
                    )
                with suppress(NotImplementedError):  # An exported module's mode is fixed.
                    self.policy.eval()
            if not self.deterministic:
                self._seed_sampling(seed, restore)
            yield

    def _seed_sampling(self, seed: int, restore: ExitStack) -> None:
        # A stream of its own, or choices would follow the episodes drawn from the same seed.
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(3,)))
        seed = int(self._rng.integers(2**32))
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            restore.enter_context(torch.random.fork_rng(devices=[]))
            torch.default_generator.manual_seed(seed)
        if hasattr(self.policy, "exploration_rate") and _trusted(self.policy):
            space = self.policy.action_space  # Where DQN's random actions come from.
            restore.callback(setattr, self.policy, "action_space", space)
            self.policy.action_space = copy.deepcopy(space)
            self.policy.action_space.seed(seed)

    def many(self, observations: Any, starts: np.ndarray, masks: Masks) -> Any:
        """The actions of several episodes at once. `starts` marks those that begin."""
        if starts.all():
            self.memory = None
        convention = self._conventions[0]._replace(as_batch=True, strict=True)
        return self._ask(observations, starts, masks, convention)

    def one(self, observation: Any, start: bool, masks: Masks) -> Any:
        """The action of the one episode that is being played."""
        errors = []
        for convention in self._conventions:
            if start:
                self.memory = None
                if self._reset:
                    self._reset()
            try:
                if convention.as_batch:
                    copies = functools.partial(_repeated, rows=convention.rows)
                    batch = mapped(copies, observation)
                    action = self._ask(batch, copies(start), masks, convention)[0]
                else:
                    action = self._ask(observation, start, lambda: masks()[0], convention)
            except Exception as error:
                errors.append(error)
            else:
                self._conventions = [convention]  # The first that works is kept.
                return action
        if self.is_module and not isinstance(errors[0], ValueError):
            errors[0].add_note(
                "The module was called on an observation as a tensor. If it needs more, pass its "
                "network, or a function of one observation."
            )
        raise errors[0]

    def _keywords(self, starts: Any, masks: Masks, convention: _Convention) -> dict[str, Any]:
        names, required, state, _ = self._signature
        if convention.all_keywords:
            names, state = (*names, "episode_start", "deterministic"), "state"
        keywords: dict[str, Any] = {}
        if state and (self.memory is not None or state in required):
            keywords[state] = self.memory
        if "episode_start" in names:
            keywords["episode_start"] = starts
        # Left alone, a function samples or not as its author set it up.
        insist = self.predicts or not self.deterministic or "deterministic" in required
        if "deterministic" in names and insist:
            keywords["deterministic"] = self.deterministic
        useful = not isinstance(self.space, spaces.Box) or "action_masks" in required
        if "action_masks" in names and useful:
            keywords["action_masks"] = self._tensor(masks()) if convention.as_tensor else masks()
        return keywords

    def _ask(self, observations: Any, starts: Any, masks: Masks, convention: _Convention) -> Any:
        if convention.as_tensor:
            observations = mapped(self._tensor, observations)
        signature = self._signature
        takes_more = signature.names or convention.all_keywords
        keywords = self._keywords(starts, masks, convention) if takes_more else {}
        answer = self._call(observations, **keywords)
        if isinstance(answer, tuple) and self._has_state(answer):
            answer, self.memory = answer[:2]
        elif signature.state in signature.required and not self.predicts:
            raise ValueError(
                f"The policy must take one observation, or return (action, {signature.state})."
            )
        if type(answer) is int and not convention.as_batch:
            return answer
        return self._shaped(answer, np.shape(starts), convention)

    def _has_state(self, answer: tuple[Any, ...]) -> bool:
        """Whether a tuple is `(action, state)`, and not an action's parts."""
        if self.is_module or len(answer) != 2:
            return self.is_module and len(answer) > 1
        parts = int(np.prod(self.space.shape or ()))
        return parts != 2 or answer[1] is None or np.ndim(_plain(answer[0])) > 0

    def _tensor(self, array: Any) -> Any:
        torch = sys.modules["torch"]
        weights = next(self.policy.parameters(), torch.zeros(()))
        tensor = torch.as_tensor(array, device=weights.device)
        return tensor.to(weights.dtype) if tensor.is_floating_point() else tensor

    def _shaped(self, answer: Any, batch: tuple[int, ...], convention: _Convention) -> Any:
        """The actions in an answer, with the shape of the space."""
        if self.space.shape is None:  # A wrapper's Dict or Tuple space.
            return answer
        sampled = _is_torch(answer, "distributions.Distribution")
        if sampled:
            answer = answer.mode if self.deterministic else answer.sample()
        try:
            array = np.asarray(_plain(answer))
        except (ValueError, TypeError):
            array = np.asarray(None)
        shape = batch + self.space.shape
        if array.dtype.kind not in "iufb":
            raise ValueError(
                f"The policy's action {answer!r:.80} is not numeric. Give one in {self.space}."
            )
        if self.is_module and array.dtype.kind == "f" and array.size != np.prod(shape):
            array = self._choose(array, batch)
        elif self.is_module and not (sampled or self.deterministic or self._signature.names):
            self.deterministic = True
            warn(
                "deterministic=False has no effect: the module returns an action. To be sampled, "
                "it must return a torch distribution, or a score for each choice."
            )
        if array.size != np.prod(shape) or (convention.strict and array.shape[:1] != batch):
            raise ValueError(
                f"The policy's actions have shape {array.shape}. Give shape {shape} "
                f"for {self.space}."
            )
        return array.reshape(shape)[()]

    def _choose(self, scores: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
        """The choices that Q-values, logits or probabilities stand for."""
        if not isinstance(self.space, _COUNTED) or scores.shape[: len(batch)] != batch:
            return scores
        counts, rows = choices(self.space), scores.reshape(int(np.prod(batch)), -1)
        if np.isnan(rows).any():
            raise ValueError("The module's output holds NaN. Check its weights and inputs.")
        if rows.shape[1] == counts.sum():
            parts = np.split(rows, np.cumsum(counts)[:-1], axis=1)
            chosen = [pick(part, None if self.deterministic else self._rng) for part in parts]
        elif rows.shape[1] == counts.prod():
            index = pick(rows, None if self.deterministic else self._rng)
            chosen = list(np.unravel_index(index, counts.tolist()))
        else:
            return scores
        return np.column_stack(chosen) + getattr(self.space, "start", 0)


def pick(scores: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    """Each row's best choice; with `rng` a sample, from probabilities or else from logits."""
    if rng is None:
        return scores.argmax(axis=1)
    if (scores >= 0).all() and np.allclose(scores.sum(axis=1), 1, atol=1e-5):
        with np.errstate(divide="ignore"):
            scores = np.log(scores)
    return (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
