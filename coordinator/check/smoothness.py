"""Looking for a jump in a function or in one of its first three derivatives.

Along a line with spacing h, fifth differences shrink as h^5 where the function is smooth, but only as h^k across a
jump in its k-th derivative. So zoom in on the largest of them, and read k off the rate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.draws import generator
from coordinator.check.problem import Problem

LINES = 8
# Points on a line, the factor by which each pass shortens it, and how many passes there are at most.
POINTS, ZOOM, PASSES = 33, 4, 9
# Of a function's values: differences below this may be rounding error.
ROUNDING = 1e-12
JUMPS = ("value", "gradient", "second derivative", "third derivative")


class Jump(NamedTuple):
    order: int
    """Of the derivative that jumps."""
    agent: str
    point: Array

    def describe(self, problem: Problem) -> str:
        return f"the {JUMPS[self.order]} of {self.agent}'s term jumps at {problem.spell(self.point)}"


def worst_jump(problem: Problem) -> Jump | None:
    jumps = [
        found for name in problem.landscapes for ends in _lines(problem, name) if (found := _zoom(problem, name, *ends))
    ]
    return min(jumps, key=lambda jump: jump.order, default=None)


def _lines(problem: Problem, name: str) -> Iterator[tuple[Array, Array]]:
    """Across the region, and through the points where a cone is likely, since a random line would miss its tip."""
    position, rng = problem.topology.agents[name].position, generator(problem.topology.seed, "lines")
    for tip in (np.tile(position, len(problem.targets)) if position else None, problem.minimum):
        if tip is not None:
            reach = 0.01 * problem.length * rng.standard_normal(len(tip))
            if not problem.ranging:
                reach *= (problem.low <= tip - np.abs(reach)) & (tip + np.abs(reach) <= problem.high)
            yield tip - reach, tip + reach / np.e
    ends = problem.inside(2 * LINES)
    yield from zip(ends[:LINES], ends[LINES:], strict=True)


def _zoom(problem: Problem, name: str, start: Array, end: Array) -> Jump | None:
    sizes: list[float] = []
    floor, span = 0.0, (POINTS - 1) // ZOOM
    while len(sizes) < PASSES and (start != end).any():
        points = np.linspace(start, end, POINTS)
        values = problem.own(name, points)[0]
        if not sizes:
            # Far from the origin the points themselves are rounded, and the values with them.
            slope = np.abs(np.diff(values)).max() / np.abs(points[1] - points[0]).max()
            floor = ROUNDING * (np.abs(values).max() + slope * np.abs(points).max())
        differences = np.abs(np.diff(values, 5))
        sizes.append(differences.max())
        if sizes[-1] <= floor:
            break
        first = min(max(int(differences.argmax()) - 1, 0), POINTS - 1 - span)
        start, end = points[first], points[first + span]
    if len(sizes) < 4 or not sizes[-1]:
        return None
    order = round(np.log(sizes[-3] / sizes[-1]) / np.log(ZOOM**2))
    return Jump(max(order, 0), name, (start + end) / 2) if order < len(JUMPS) else None
