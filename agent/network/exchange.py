"""Carrying out what a method asks for: a total over the whole network, or one swap with the neighbours."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.errors import SolveError
from agent.limits import MAX_TARGETS
from agent.methods.base import OUT_OF_STEP, UNSET, Share
from agent.network.frames import Kind
from agent.network.link import Link


def combine(shares: Sequence[Share]) -> Share:
    """The total of some shares. For two of them the order makes no difference, even to the last bit."""
    if len({_form(share) for share in shares}) > 1:
        raise SolveError(OUT_OF_STEP)
    if len({share.names for share in shares}) > 1:
        names = tuple(sorted({name for share in shares for name in share.names or ()}))
        if len(names) > MAX_TARGETS:
            raise SolveError(f"the agents hear more than {MAX_TARGETS} targets between them")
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


class Sum:
    """A total over a tree that has no root.

    Once an agent has heard from all its branches but one, it sends that one the sum of its own side. The sums flow
    inwards until they meet, wherever timing has it, and the total flows back out. That is one message each way on each
    branch, and as many rounds as the tree is long.
    """

    def __init__(self, own: Share, branches: Sequence[Link]) -> None:
        self._own, self._branches = own, branches
        self._unheard = list(branches)
        self._partials: dict[str, Share] = {}
        self._side: Share | None = None
        self._total: Share | None = None

    def poll(self, round_: int) -> Share | None:
        """Use the messages up to this round, queue the ones that follow from them, and give the total if known."""
        for link in tuple(self._unheard):
            if message := link.take(round_):
                self._unheard.remove(link)
                if message.kind is Kind.PARTIAL and self._side is None:
                    self._partials[link.name] = message.share
                elif message.kind is Kind.PARTIAL and self._side is not None:
                    self._finish(combine([self._side, message.share]))
                elif message.kind is Kind.TOTAL and self._side and _form(message.share) == _form(self._side):
                    self._finish(message.share)
                else:
                    raise SolveError(OUT_OF_STEP)
        if self._side is None and len(self._unheard) <= 1:
            self._side = combine([self._own, *(self._partials[name] for name in sorted(self._partials))])
            if self._unheard:
                self._unheard[0].unsent.append((Kind.PARTIAL, self._side))
            else:
                self._finish(self._side)
        return self._total

    def _finish(self, total: Share) -> None:
        self._total = total
        for link in self._branches:
            if link.name in self._partials:
                link.unsent.append((Kind.TOTAL, total))


class Swap:
    """This agent's state for each neighbour's."""

    def __init__(self, state: Array, links: Sequence[Link]) -> None:
        self._shape, self._links = state.shape, links
        self._states: dict[str, Array] = {}
        message = Kind.GOSSIP, Share(state)
        for link in links:
            link.unsent.append(message)

    def poll(self, round_: int) -> dict[str, Array] | None:
        for link in self._links:
            if link.name not in self._states and (message := link.take(round_)):
                if message.kind is not Kind.GOSSIP or message.share.sums.shape != self._shape:
                    raise SolveError(OUT_OF_STEP)
                self._states[link.name] = message.share.sums
        return self._states if len(self._states) == len(self._links) else None
