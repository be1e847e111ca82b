"""Who takes part, worked out by every agent for itself.

Each agent keeps a table of everyone's latest `Record`. An agent that has nothing to report has no entry, so a healthy
network spreads nothing at all. A link is live when neither end has left the other out, and the members are the agents
that live links reach. The table's digest is the epoch: agents in the same epoch see the same members and the same
tree. Records only ever grow, so an epoch never comes back.
"""

from collections.abc import Mapping
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

from agent.network.frames import Record
from agent.topology.graph import Graph


class View(NamedTuple):
    """The network as one agent sees it in one epoch."""

    epoch: int
    members: tuple[str, ...]
    linked: tuple[str, ...]
    """Its neighbours over live links."""
    branches: tuple[str, ...]
    """Its neighbours in the spanning tree."""
    fault: str
    """Why some member cannot solve."""


class Membership:
    def __init__(self, name: str, graph: Graph) -> None:
        self._name, self._graph = name, graph
        self.records: dict[str, Record] = {}
        """Replaced and never changed in place, because frames refer to it."""
        self.view = self._derive()

    @property
    def own(self) -> Record:
        return self.records.get(self._name, Record())

    def announce(self, silent: tuple[str, ...], fault: str) -> None:
        """Issue a new record, and with it a new epoch."""
        self._update({self._name: Record(self.own.version + 1, silent, fault)})

    def merge(self, records: Mapping[str, Record]) -> None:
        known = self._graph.neighbours
        news = {
            name: record
            for name, record in records.items()
            if name in known and record > self.records.get(name, Record())
        }
        if self._name in news:
            # From before a restart. Outbid it, so that what this process says is what counts.
            news[self._name] = self.own._replace(version=news[self._name].version + 1)
        if news:
            self._update(news)

    def _update(self, news: dict[str, Record]) -> None:
        self.records = self.records | news
        self.view = self._derive()

    def _derive(self) -> View:
        table = sorted(self.records.items())
        epoch = int.from_bytes(blake2b(repr(table).encode(), digest_size=7).digest())
        cut = frozenset((min(a, b), max(a, b)) for a, record in table for b in record.silent)
        live, tree, members = _forest(self._graph, cut)
        faults = (f"{name}: {record.fault}" for name, record in table if record.fault and name in members[self._name])
        return View(
            epoch, members[self._name], live.neighbours[self._name], tree.neighbours[self._name], next(faults, "")
        )


@lru_cache(maxsize=4)  # the simulator's agents share one graph, and so one answer
def _forest(graph: Graph, cut: frozenset[tuple[str, str]]) -> tuple[Graph, Graph, dict[str, tuple[str, ...]]]:
    """The live graph, a short spanning tree of each of its parts, and the part that each agent is in."""
    live = Graph(graph.names, (link for link in graph.links if link not in cut))
    branches: list[tuple[str, str]] = []
    members: dict[str, tuple[str, ...]] = {}
    for name in live.names:
        if name not in members:
            parents = live.parents(_middle(live, name))
            branches += [(child, parent) for child, parent in parents.items() if child != parent]
            members |= dict.fromkeys(parents, tuple(sorted(parents)))
    return live, Graph(live.names, branches), members


def _middle(graph: Graph, start: str) -> str:
    """An agent that is near all the others: the best of a few tries, each against the outliers found so far."""
    furthest = dict.fromkeys(graph.parents(start), 0)
    outlier, tried = next(reversed(furthest)), {}
    for _ in range(4):
        furthest = {name: max(furthest[name], hops) for name, hops in _hops(graph, outlier).items()}
        middle = min(furthest, key=lambda name: (furthest[name], name))
        outlier, tried[middle] = next(reversed(_hops(graph, middle).items()))
    return min(tried, key=lambda name: (tried[name], name))


def _hops(graph: Graph, start: str) -> dict[str, int]:
    hops = {start: -1}
    for name, parent in graph.parents(start).items():
        hops[name] = hops[parent] + 1
    return hops
