"""Whether a policy has the structure that the papers prove of the optimal one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.agents import Agent
from baselines.family import Theorem, family_of
from capenvs.parameters import plain
from exact import UnsolvableError

NEEDS_BELIEF = "it sets beliefs directly, which a policy on raw observations does not see"


@dataclass(frozen=True)
class Finding:
    """One claim, tried on one policy.

    holds: Whether no case violated it. None if it does not apply, and `reason` then says why.
    violation_rate: The share of the `cases` tried that violated it.
    example: One violating case, in natural units.
    proven: False if the structure is only observed in the optimal policy.
    """

    name: str
    claim: str
    proven: bool
    holds: bool | None = None
    violation_rate: float = 0.0
    example: dict[str, Any] | None = None
    cases: int = 0
    reason: str | None = None

    @property
    def applies(self) -> bool:
        return self.holds is not None


def check_structure(policy: Any, env: Any) -> list[Finding]:
    """Try each of the family's theorems on a policy, given as for `grade`."""
    agent = Agent(policy, env)
    return [_try(theorem, agent) for theorem in family_of(agent.model).theorems]


def _try(theorem: Theorem, agent: Agent) -> Finding:
    about = theorem.name, theorem.claim, theorem.proven
    reason = theorem.excluded or (NEEDS_BELIEF if agent.mode != "belief" else None)
    if reason:
        return Finding(*about, reason=reason)
    try:
        evidence = theorem.check(agent.model, agent.rule)
    except UnsolvableError as refusal:
        return Finding(*about, reason=f"it needs the solver. {refusal}")
    if isinstance(evidence, str):
        return Finding(*about, reason=evidence)
    violated, cases = evidence
    failures = np.flatnonzero(violated)
    if not len(failures):
        return Finding(*about, holds=True, cases=len(violated))
    example = {name: plain(values[failures[0]]) for name, values in cases.items()}
    return Finding(*about, False, len(failures) / len(violated), example, len(violated))
