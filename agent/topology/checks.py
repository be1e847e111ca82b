"""The rules that tie one key of a topology to another."""

import math
from collections.abc import Iterator

from agent.files.documents import Where, dotted
from agent.limits import MAX_SITE_TARGETS, MAX_TARGETS
from agent.topology.origin import Origin
from agent.topology.schema import READINGS, SENSOR_KEYS, Document, Paper, Ranging
from agent.topology.survey import faults as survey_faults
from agent.topology.values import address

Faults = Iterator[tuple[Where, str]]


def check(topology: Document, origin: Origin) -> None:
    """Raise the first fault. Each rule may rely on those before it."""
    for rule in (_private_keys, survey_faults, _targets, _dimensions, _region, _axes, _search, _geodetic, _urls):
        for where, cause in rule(topology, origin):
            raise origin.error(where, cause)
    _check_links(topology, origin)


def _private_keys(topology: Document, origin: Origin) -> Faults:
    kind = topology.problem.kind
    other, foreign = ("python", ("params",)) if kind == "ranging" else ("ranging", SENSOR_KEYS)
    for name, entry in topology.agents.items():
        for key in foreign:
            if getattr(entry, key):
                yield ("agents", name, key), f"this key goes with problems of `kind: {other}`, and this one is {kind}"


def _targets(topology: Document, origin: Origin) -> Faults:
    targets: set[str] = set()
    # Under the paper's method every agent carries every target.
    most = MAX_TARGETS if isinstance(topology.method, Paper) else MAX_SITE_TARGETS
    for name, entry in topology.agents.items():
        for kind in READINGS:
            targets.update(getattr(entry, kind))
            if len(targets) > most:
                yield ("agents", name, kind), f"this makes more than the limit of {most:,} targets"
            if kind != "ranges" and getattr(entry, kind) and isinstance(topology.method, Paper):
                yield ("agents", name, kind), "the paper's method takes only ranges: use the default method for these"
    if topology.problem.kind == "python":
        for where, _ in _points(topology):
            if where[:-1] in (("truth",), ("method", "start")) and where[-1] != "x":
                yield where, "a Python objective has one solution, which is called x"


def _points(topology: Document) -> Iterator[tuple[Where, list[float]]]:
    for name, entry in topology.agents.items():
        if entry.position:
            yield ("agents", name, "position"), entry.position
    for target, point in topology.truth.items():
        yield ("truth", target), point
    start = topology.method.start if isinstance(topology.method, Paper) else None
    if isinstance(start, dict):
        yield from ((("method", "start", target), point) for target, point in start.items())
    elif start:
        yield ("method", "start"), start


def _dimensions(topology: Document, origin: Origin) -> Faults:
    sizes = [(where, len(point)) for where, point in _points(topology)]
    if region := topology.problem.region:
        sizes.insert(sum(where[0] == "agents" for where, _ in sizes), (("problem", "region"), len(region)))
    if isinstance(topology.problem, Ranging) and topology.problem.dimensions:
        sizes.insert(0, (("problem", "dimensions"), topology.problem.dimensions))
    elif sizes and not topology.dimension and sizes[0][1] == 3 and origin.only is None and origin.private == "all":
        yield sizes[0][0], "has 3 dimensions, but a survey with no known position has 2: set problem.dimensions"
    for where, size in sizes:
        first, expected = sizes[0]
        if size != expected:
            yield where, f"has {size} dimension{'s' * (size != 1)}, but {dotted(first)} has {expected}"
        if isinstance(topology.problem, Ranging) and size not in (2, 3):
            yield where, f"ranging is in 2 or 3 dimensions, not {size}"


def _region(topology: Document, origin: Origin) -> Faults:
    for axis, (low, high) in enumerate(topology.problem.region or ()):
        # Longitudes run eastwards from the first, across the date line if need be.
        if low > high and not (topology.geodetic and axis == 1):
            yield ("problem", "region", axis), f"must be [low, high], but {low:g} is above {high:g}"


def _axes(topology: Document, origin: Origin) -> Faults:
    problem = topology.problem
    if isinstance(problem, Ranging):
        return
    for key, axes in (("log", problem.log), ("integer", problem.integer)):
        if axes and isinstance(topology.method, Paper):
            yield ("problem", key), "the paper's method has only plain axes; use `method: ensemble`"
        for index, axis in enumerate(axes):
            where, last = ("problem", key, index), len(problem.region) - 1
            if axis > last:
                yield where, f"there is no axis {axis}: the region's axes are numbered from 0 to {last}"
            low, high = problem.region[axis]
            if key == "log" and low <= 0:
                yield where, f"axis {axis} begins at {low:g}, but a logarithmic axis must begin above 0"
            if key == "integer" and math.ceil(low) > high:
                yield where, f"axis {axis} holds no whole number from {low:g} to {high:g}"


def _search(topology: Document, origin: Origin) -> Faults:
    problem, method = topology.problem, topology.method
    if isinstance(method, Paper):
        return
    if isinstance(problem, Ranging):
        for key in ("budget", "start"):
            if getattr(method, key):
                yield ("method", key), "this key goes with problems of `kind: python`, and this one is ranging"
        return
    for index, point in enumerate(method.starts):
        where: Where = ("method", "start", index) if method.starts == method.start else ("method", "start")
        if len(point) != len(problem.region):
            yield where, f"has {len(point)} coordinates, but problem.region has {len(problem.region)} axes"
        for axis, (value, (low, high)) in enumerate(zip(point, problem.region, strict=True)):
            if not low <= value <= high:
                yield (*where, axis), f"{value:g} is outside the region, where this axis runs from {low:g} to {high:g}"


def _geodetic(topology: Document, origin: Origin) -> Faults:
    problem = topology.problem
    if not (isinstance(problem, Ranging) and topology.geodetic):
        return
    if isinstance(topology.method, Paper) or problem.loss == "paper":
        what = "method" if isinstance(topology.method, Paper) else "loss"
        yield ("problem", "frame"), f"the paper's {what} is defined only in the cartesian frame"
    points = list(_points(topology))
    if problem.region:
        points += [(("problem", "region"), list(corner)) for corner in zip(*problem.region, strict=True)]
        if abs(problem.region[1][1] - problem.region[1][0]) > 360:
            yield ("problem", "region", 1), "spans more than 360 degrees of longitude"
    for where, (latitude, longitude, *_) in points:
        if abs(latitude) > 90:
            yield where, f"the latitude {latitude:g} is not within ±90; are the two swapped? The order is [lat, lon]"
        if abs(longitude) > 360:
            yield where, f"the longitude {longitude:g} is not within ±360; wgs84 takes degrees"


def _urls(topology: Document, origin: Origin) -> Faults:
    owners: dict[object, str] = {}
    for name, entry in topology.agents.items():
        if entry.url and (owner := owners.setdefault(address(entry.url), name)) != name:
            yield ("agents", name, "url"), f"{owner!r} already has the address {entry.url}"


def _check_links(topology: Document, origin: Origin) -> None:
    for index, link in enumerate(topology.links if isinstance(topology.links, list) else ()):
        for name in link:
            if name not in topology.agents:
                raise origin.unknown_agent(name, topology.agents, ("links", index))
        if link[0] == link[1]:
            raise origin.error(("links", index), f"links {link[0]!r} to itself")
    first = next(iter(topology.agents))
    reached = topology.graph.parents(first)
    if apart := [name for name in topology.agents if name not in reached]:
        named = ", ".join(map(repr, apart[:5])) + (f" or {len(apart) - 5} more" if apart[5:] else "")
        raise origin.error(("links",), f"the graph is disconnected: no path leads from {first!r} to {named}")
