"""Sums over a plan's tree.

Once an agent has heard from all its children, it sends its parent the sum of its own side. The sums flow inwards until
they meet in the middle, and the total flows back out. That is one message each way on each branch, and as many rounds
as the tree is long. The order of the additions is the plan's, so timing changes no bit.
"""

from collections.abc import Sequence

import numpy as np

from agent.errors import SolveError
from agent.limits import MAX_TARGETS
from agent.methods.base import NOTHING, OUT_OF_STEP, UNSET, Share
from agent.network.frames import Kept, Plan, Sum, Wake
from agent.network.neighbourhood import Neighbourhood
from agent.network.trees import height


class Exchange:
    """One agent's part in the sums of one plan. A relay only passes them on."""

    def __init__(self, plan: Plan, kept: Kept, around: Neighbourhood) -> None:
        self.plan, self.kept, self._around = plan, kept, around
        name, parents = around.name, plan.parents
        self._parent = parents[name]
        self._children = [child for child, parent in parents.items() if parent == name != child != self._parent]
        self._middle, self._relay = parents[self._parent] == name, name not in plan.hearers
        self.branches = self._children + [self._parent] * (self._parent != name)
        self.height = height(parents)
        self.number = 0
        """Of the sum under way."""
        self.woken = -1
        """The latest sum that some member is known to wait for."""
        self.total: Sum | None = None
        """For a hearer to take."""
        self._parts: dict[str, Sum] = {}
        self._side: Sum | None = None

    def wake(self, number: int, but: str | None = None) -> None:
        self.woken = number
        for branch in self.branches:
            if branch != but:
                self._around.send(branch, Wake(self.plan.target, self.plan.id, number))

    def take(self, sender: str, part: Sum) -> None:
        """From a branch, or from this agent itself."""
        if part.number != self.number:
            return
        if part.total:
            return self._finish(part)
        around, parts, parent = self._around, self._parts, self._parent
        parts[sender] = part
        if self._side is None:
            heard = len(parts) - (parent in parts and parent != around.name)
            if heard <= len(self._children) - self._relay:
                return
            sides = [parts[child] for child in self._children]
            side = _merged(sides if self._relay else [parts[around.name], *sides])
            if parent == around.name:
                return self._finish(side._replace(total=True))
            self._side = self._send(parent, side)
        if self._middle and parent in parts:
            halves = [self._side, parts[parent]] if around.name < parent else [parts[parent], self._side]
            self._finish(_merged(halves)._replace(total=True))

    def _finish(self, total: Sum) -> None:
        self.number += 1
        self.total, self._parts, self._side = total, {}, None
        for child in self._children:
            self._around.send(child, total, self._around.crossing(child, total.rounds))

    def _send(self, branch: str, side: Sum) -> Sum:
        rounds = self._around.crossing(branch, side.rounds)
        side = side._replace(rounds=side.rounds + rounds)
        self._around.send(branch, side, rounds)
        return side


def _merged(parts: list[Sum]) -> Sum:
    first = parts[0]
    if len(parts) == 1:
        return first
    _, _, _, _, steps, rounds, stamps, more, faults, shares = zip(*parts, strict=True)
    share, fault = Share(NOTHING), next(filter(None, faults), OUT_OF_STEP * (min(steps) != max(steps)))
    if not fault:
        try:
            share = combine(shares)
        except SolveError as error:
            fault = str(error)
    return Sum(*first[:5], max(rounds), max(stamps), max(more), fault, share)


def combine(shares: Sequence[Share]) -> Share:
    """The total of some shares."""
    if len({_form(share) for share in shares}) > 1:
        raise SolveError(OUT_OF_STEP)
    if shares[0].names is not None and len({share.names for share in shares}) > 1:
        names = tuple(sorted({name for share in shares for name in share.names or ()}))
        if len(names) > MAX_TARGETS:
            raise SolveError(f"the paper's method takes at most {MAX_TARGETS} targets in all")
        shares = [_with_rows(share, names) for share in shares]
    sums, least, _ = shares[0]
    with np.errstate(over="ignore"):
        for share in shares[1:]:
            sums, least = sums + share.sums, np.minimum(least, share.least)
    if not np.isfinite(sums).all():
        raise SolveError("the sum of the agents' terms overflows")
    return Share(sums, least, shares[0].names)


def _form(share: Share) -> tuple[object, ...]:
    if share.names is None:
        return share.sums.shape, share.least.shape
    if not share.sums.shape[:1] == share.least.shape[:1] == (len(share.names),):
        raise SolveError(OUT_OF_STEP)
    return "rows", share.sums.shape[1:], share.least.shape[1:]


def _with_rows(share: Share, names: tuple[str, ...]) -> Share:
    place = {name: row for row, name in enumerate(names)}
    rows = [place[name] for name in share.names or ()]
    sums, least = np.zeros((len(names), *share.sums.shape[1:])), np.full((len(names), *share.least.shape[1:]), UNSET)
    sums[rows], least[rows] = share.sums, share.least
    return Share(sums, least, names)
