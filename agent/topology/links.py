"""The links that a shape or a radius stands for."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, islice, pairwise, product
from typing import Literal

from agent.errors import InputError, import_extra
from agent.limits import MAX_LINKS

Shape = Literal["ring", "line", "star", "complete"]
Link = tuple[str, str]


def shaped(shape: Shape, names: list[str]) -> list[Link]:
    match shape:
        case "ring" if len(names) > 2:
            return list(pairwise([*names, names[0]]))
        case "star":
            return [(names[0], name) for name in names[1:]]
        case "complete":
            return _capped(combinations(names, 2))
        case _:
            return list(pairwise(names))


def within(positions: Mapping[str, Sequence[float]], radius: float, geodetic: bool) -> list[Link]:
    """Every pair that is at most `radius` apart, measured as ranges are."""
    # Rounding must not decide whether sensors on a grid of 0.1 are within 0.1.
    radius *= 1 + 1e-9
    if not geodetic:
        return _capped(_near(positions, radius))
    pyproj = import_extra("pyproj", "geo", "A radius in the wgs84 frame")
    to_space = pyproj.Transformer.from_pipeline("+proj=cart +ellps=WGS84").transform
    space = {name: to_space(lon, lat, sum(height)) for name, (lat, lon, *height) in positions.items()}
    links = _capped(_near(space, radius))
    if len(next(iter(positions.values()))) == 3:
        return links
    # No path along the ellipsoid is shorter than the straight line, so this only takes links away.
    measure = pyproj.Geod(ellps="WGS84").inv
    return [(a, b) for a, b in links if measure(*positions[a][::-1], *positions[b][::-1])[2] <= radius]


def _near(positions: Mapping[str, Sequence[float]], radius: float) -> Iterator[Link]:
    """Points go into cells as wide as the radius, so each meets only those in the cells around its own."""
    cells: dict[tuple[int, ...], list[str]] = defaultdict(list)
    for name, point in positions.items():
        cell = tuple(math.floor(x / radius) for x in point)
        for around in product(*((i - 1, i, i + 1) for i in cell)):
            yield from (
                (other, name) for other in cells.get(around, ()) if math.dist(point, positions[other]) <= radius
            )
        cells[cell].append(name)


def _capped(links: Iterable[Link]) -> list[Link]:
    first = list(islice(links, MAX_LINKS + 1))
    if len(first) > MAX_LINKS:
        raise InputError(f"this makes more than the limit of {MAX_LINKS:,} links")
    return first
