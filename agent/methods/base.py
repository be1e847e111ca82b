"""What a method is: for each target, a generator that stops wherever it needs the other agents.

It yields a `Share` and gets back the total of every member's share, the same to the last bit at each of them. The node
carries the messages, so the mathematics reads from top to bottom and knows nothing of links, losses or clocks. When a
member is lost, the node drops the generator and begins another from the last state that the method kept.
"""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from agent.arrays import Array
from agent.errors import SolveError
from agent.readings import Reading
from agent.results import Solution, Status

NOTHING: Array = np.zeros(0)
# Stands for "no value" among minima, because frames carry finite numbers only.
UNSET = float(np.finfo(float).max)
OUT_OF_STEP = "the agents are out of step: check that they all run the same versions of annealnet and numpy"


class Share(NamedTuple):
    """One agent's part of a network-wide total, or the total of several parts."""

    sums: Array
    """Added up."""
    least: Array = NOTHING
    """Reduced to the minimum. Negate a value to find its maximum."""
    names: tuple[str, ...] | None = None
    """If given, each name labels a row of both arrays, and the total has a row for every name that anyone gave."""


class Pause(NamedTuple):
    """Yielded to wait for a `Walker`."""

    over: Callable[[], bool]


class Walker(Protocol):
    """A state that steps on with the neighbours' states, whatever becomes of the solve that began it."""

    run: int
    """States mix only within a run."""
    company: frozenset[str]
    """Those who began with it, and whose first states it waits for."""
    x: Array
    failed: bool
    error: str
    over: bool

    def step(self, states: Mapping[str, Array]) -> Array: ...


class Estimate(NamedTuple):
    """Where a solve has got to. Its arrays are never changed afterwards, so a reader may keep them."""

    targets: tuple[str, ...]
    x: Array
    """(targets, d)"""
    cost: Array
    """(targets,): the network's cost at x under `ensemble`, and this agent's own term under `paper`."""
    temperature: float
    """The size of the annealing noise: a fraction of the search box under `ensemble`, gamma_t under `paper`."""
    chains: Array | None = None
    """(targets, chains, d)"""
    progress: float = 0.0
    """From 0 to 1; a rough guide under `ensemble`, which stops by itself."""
    evaluations: int | None = None
    """Of a Python objective so far, by the agent that has made most."""


State = Mapping[str, Array]
"""What a method keeps about a target. It is public, the same at every member, and never changed once kept."""


def _ignore(_: object) -> None:
    pass


class Task(NamedTuple):
    """What one solve works on. All but `readings` are the same at every member."""

    agents: tuple[str, ...]
    """The members, sorted."""
    target: str = "x"
    """Or `SURVEY`."""
    readings: tuple[Reading, ...] = ()
    """This agent's own, oldest first. It may have none."""
    state: State | None = None
    """The newest that was kept, in this solve or an earlier one."""
    resumed: bool = False
    """The solve that kept `state` was cut short."""
    regrouped: bool = False
    """`state` was kept by other members than these, so the costs in it belong to another sum."""
    index: int = 0  # type: ignore[assignment]
    """How many solves these members have finished in a row before this one."""
    keep: Callable[[State], None] = _ignore
    show: Callable[[Estimate], None] = _ignore

    @property
    def ranges(self) -> dict[str, float]:
        return {r.other or self.target: r.value for r in self.readings if r.kind == "ranges" and r.value is not None}


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. Every agent reaches the same status and solutions."""

    status: Status
    solutions: dict[str, Solution] = field(default_factory=dict)
    reason: str | None = None
    own: dict[str, list[float]] | None = None
    """This agent's own points, where they can differ from the solutions."""
    rounds: int | None = None
    """Set by a method that counts its own rounds."""
    evaluations: int | None = None
    """Of a Python objective, by this agent."""


T = TypeVar("T")
Steps = Generator[Share | Pause, Any, T]


class Method(Protocol):
    """One agent's side of a method. It lives as long as the agent, and may remember earlier solves."""

    def solve(self, task: Task) -> Steps[Outcome]:
        """Raises `SolveError` for trouble that only this agent can see."""
        ...


def summed(terms: Array, at: Array) -> Steps[Array]:
    """Add up the agents' `terms`, and make sure that all of them were taken at the same points.

    Agents work the points out for themselves, from the shared seed and from earlier totals. `at` gives them in units
    of the search box, and a checksum of it travels with the sum.
    """
    total: Share = yield Share(terms, checksum(at))
    checked(total.least)
    return total.sums


def checksum(at: Array) -> Array:
    """Its least and its greatest over the agents are the same if all have the same points."""
    value = float(at.ravel() @ np.arange(at.size, 2.0 * at.size)) / max(at.size, 1) ** 2
    return np.array([value, -value])


def checked(least: Array) -> None:
    low, high = least.tolist()
    if -high - low > 1e-6 * (1 + abs(low)):
        raise SolveError(OUT_OF_STEP)


def add_up(sums: Mapping[str, Array], least: Mapping[str, Array] | None = None) -> Steps[dict[str, Array]]:
    """One sum with named parts: the total of each of `sums`, and the minimum of each of `least`."""
    groups = sums, least or {}
    flat = [np.concatenate([np.ravel(part) for part in parts.values()] or [NOTHING], dtype=float) for parts in groups]
    total: Share = yield Share(flat[0], flat[1])
    named = {}
    for parts, numbers in zip(groups, (total.sums, total.least), strict=True):
        at = 0
        for name, part in parts.items():
            named[name] = numbers[at : (at := at + np.size(part))].reshape(np.shape(part))
    return named
