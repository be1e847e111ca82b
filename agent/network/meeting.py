"""How hearers of a target that are not neighbours find each other.

The first hearer of each cluster calls the target's meeting point: a member that follows from the target's name, and
changes when that member goes. It answers with the other callers' names, and has no part in the solve.
"""

from functools import lru_cache

from agent.draws import digest
from agent.limits import MAX_SITE_TARGETS
from agent.network.frames import Call, Claim, Claims, Introduction
from agent.network.neighbourhood import Neighbourhood
from agent.topology.graph import Graph

# Members that serve as meeting points. Each costs every agent one walk of the graph to find the way there.
POINTS = 16


class Meeting:
    def __init__(self, around: Neighbourhood) -> None:
        self._around = around
        self._callers: dict[str, Claims] = {}
        self._view = around.membership.view

    def call(self, target: str, claim: Claim | None) -> Claims | None:
        """Gives the answer, if this agent is the meeting point."""
        return self.relay(Call(target, claim, ()))

    def relay(self, message: Call | Introduction) -> Claims | None:
        """Gives the claims of an introduction that has reached this agent."""
        around, target, path = self._around, message.target, message.path
        if isinstance(message, Introduction):
            if path and path[-1] in around.links:
                around.send(path[-1], message._replace(path=path[:-1]))
            return None if path else message.claims
        view = around.membership.view
        if view is not self._view:  # everybody calls again
            self._view, self._callers = view, {}
        points = _points(view.members)
        onward = _ways(view.live, points[digest(target) % len(points)])[around.name]
        if onward != around.name:
            if onward not in path:  # or else views differ, and the caller will call again
                around.send(onward, message._replace(path=(*path, around.name)))
            return None
        caller = path[0] if path else around.name
        others = {name: claim for name, claim in self._callers.pop(target, {}).items() if name != caller}
        callers = others if message.claim is None else others | {caller: message.claim}
        if callers and len(self._callers) < MAX_SITE_TARGETS:
            self._callers[target] = callers
        return None if message.claim is None else self.relay(Introduction(target, others, path))


@lru_cache(maxsize=2)
def _points(members: frozenset[str]) -> list[str]:
    return sorted(members, key=digest)[:POINTS]


@lru_cache(maxsize=POINTS)
def _ways(live: Graph, point: str) -> dict[str, str]:
    return live.parents(point)
