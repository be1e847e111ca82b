"""Who can be reached, worked out by every agent for itself.

Each agent keeps a table of everyone's latest `Record`. An agent that has nothing to report has no entry, so a healthy
network spreads nothing at all. A link is live when neither end has left the other out, and the members are the agents
that live links reach.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from agent.network.frames import Record
from agent.topology.graph import Graph


class View(NamedTuple):
    """The network as one agent sees it. Any new record makes a new object."""

    live: Graph
    members: frozenset[str]
    missing: tuple[str, ...]


class Membership:
    def __init__(self, name: str, graph: Graph) -> None:
        self._name, self._graph = name, graph
        self.records: dict[str, Record] = {}
        """Replaced and never changed in place, because messages refer to it."""
        self._view: View | None = None

    @property
    def own(self) -> Record:
        return self.records.get(self._name, Record())

    @property
    def view(self) -> View:
        if self._view is None:
            cut = frozenset((min(a, b), max(a, b)) for a, record in self.records.items() for b in record.silent)
            live, parts = _parts(self._graph, cut)
            self._view = View(live, parts[self._name], _others(self._graph, parts[self._name]))
        return self._view

    def announce(self, silent: tuple[str, ...]) -> dict[str, Record]:
        """Issue a new record, and give it."""
        return self._update({self._name: Record(self.own.version + 1, silent)})

    def merge(self, records: Mapping[str, Record]) -> dict[str, Record]:
        """Gives those that are news."""
        known = self._graph.neighbours
        news = {
            name: record
            for name, record in records.items()
            if name in known and record > self.records.get(name, Record())
        }
        if self._name in news:
            # From before a restart. Outbid it, so that what this process says is what counts.
            news[self._name] = self.own._replace(version=news[self._name].version + 1)
        return self._update(news) if news else news

    def _update(self, news: dict[str, Record]) -> dict[str, Record]:
        self.records, self._view = self.records | news, None
        return news


@lru_cache(maxsize=2)  # the simulator's agents share one graph, and so one answer
def _parts(graph: Graph, cut: frozenset[tuple[str, str]]) -> tuple[Graph, dict[str, frozenset[str]]]:
    """The live graph, and the part of it that each agent is in."""
    live = Graph(graph.names, (link for link in graph.links if link not in cut)) if cut else graph
    parts: dict[str, frozenset[str]] = {}
    for name in live.names:
        if name not in parts:
            part = frozenset(live.parents(name))
            parts |= dict.fromkeys(part, part)
    return live, parts


def _others(graph: Graph, part: frozenset[str]) -> tuple[str, ...]:
    return () if len(part) == len(graph.names) else tuple(name for name in graph.names if name not in part)
