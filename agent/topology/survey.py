"""The rules for a topology in which sensors find their own positions."""

from collections.abc import Iterator

from agent.files.documents import Where
from agent.limits import MAX_SURVEYED
from agent.topology.origin import Origin, did_you_mean
from agent.topology.schema import Document, Paper, Ranging

PAPER = "the paper's method needs every position: use the default method for a survey"


def fault(topology: Document, name: str, other: str) -> str | None:
    """Why the agent `name` can have no distance to `other`, if it cannot."""
    if other not in topology.agents:
        hint = did_you_mean(other, topology.agents) or "; the distance to a target goes under `ranges`"
        return f"no agent is called {other!r}{hint}"
    if other == name:
        return "an agent has no distance to itself"
    return PAPER if isinstance(topology.method, Paper) else None


def faults(topology: Document, origin: Origin) -> Iterator[tuple[Where, str]]:
    if not isinstance(topology.problem, Ranging):
        return
    agents, surveyed = topology.agents, set()
    for name, entry in agents.items():
        for other in entry.survey or ():
            if cause := fault(topology, name, other):
                yield ("agents", name, "survey", other), cause
        if entry.survey or (entry.survey is not None and entry.position is None):
            surveyed |= {name, *entry.survey}
        if len(surveyed) > MAX_SURVEYED:
            yield ("agents", name, "survey"), f"this makes more than the limit of {MAX_SURVEYED} sensors in a survey"
    # A data file that was not opened may hold a position, or a distance to any agent.
    unseen = any(entry.data for entry in agents.values())
    for name, entry in agents.items():
        if entry.position is None and origin.needs(name):
            if isinstance(topology.method, Paper):
                yield ("agents", name), PAPER if name in surveyed else "needs a position, here or in its data file"
            if name not in surveyed and not unseen:
                yield ("agents", name), "needs a position, here or in its data file, or a `survey` to find it from"
    whole = origin.only is None and origin.private == "all"
    if topology.geodetic and whole and not any(entry.position for entry in agents.values()):
        yield ("problem", "frame"), "distances alone give no latitude: give some positions, or leave out wgs84"
