"""Where in a plane each reading puts its target. Any kind of reading is traced from its error alone."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Array
from agent.problems.sensing import UNKNOWNS, Prediction, Sensor
from agent.problems.sensing.kind import measured
from agent.readings import Reading

# The most circles and traced curves that are worth drawing, and the side of the grid on which those are traced.
CIRCLES, TRACED, SIDE = 200, 40, 80
# Angles from the direction of the window's centre. They are densest there, so a circle stays round at any zoom.
TURN = np.pi * np.linspace(-1, 1, 201) ** 3

Points = list[list[float] | None]
"""A None lifts the pen."""


class Heard(NamedTuple):
    agent: str
    sensor: Sensor
    reading: Reading

    def predict(self, x: Array, given: dict[str, float]) -> Prediction:
        return self.sensor.kinds[self.reading.kind].predict(self.reading, x, given)


def grid(low: Array, high: Array, plane: list[int], side: int) -> Array:
    """In rows from the top."""
    x, (across, up) = np.tile(low, (side, side, 1)), plane
    x[..., across] = np.linspace(low[across], high[across], side)
    x[..., up] = np.linspace(high[up], low[up], side)[:, None]
    return x


def loci(
    heard: list[Heard], low: Array, high: Array, plane: list[int], answer: Array | None, offset: float
) -> Iterator[dict[str, Any]]:
    centre, x = low.copy(), grid(low, high, plane, SIDE)
    centre[plane] = (low + high)[plane] / 2
    clocked = [one for one in heard if one.sensor.kinds[one.reading.kind].clocked]
    first = min(clocked, key=lambda one: (one.reading.value, one.reading.fine), default=None)
    given = {"offset": offset, "epoch": measured(first.reading) if first else 0.0}
    if answer is not None:
        given |= _unknowns([one for one in heard if one not in clocked], answer, given)

    def error(one: Heard, points: Array) -> Array:
        # A time means something only beside another, and their difference leaves the emission out.
        against = first.predict(points, given).error if first and one in clocked else 0.0
        return one.predict(points, given).error - against

    traced = 0
    for one in heard[:CIRCLES]:
        if (reach := one.sensor.kinds[one.reading.kind].reach(one.reading)) is not None:
            points = _circle(one.sensor, max(reach - offset, 0.0), centre, plane)
        elif one is not first and (traced := traced + 1) <= TRACED:
            points = _zeros(partial(error, one), x)
        else:
            continue
        if points:
            yield {"agent": one.agent, "kind": one.reading.kind, "points": points}


def _unknowns(heard: list[Heard], answer: Array, given: dict[str, float]) -> dict[str, float]:
    """Those that fit best at the answer, such as the transmit power. The errors are linear in them."""
    fits = [one.predict(answer, given) for one in heard]
    names = sorted({name for fit in fits for name in fit.by} - set(given))
    if not names:
        return {}
    slopes = np.array([[fit.by.get(name, 0.0) for name in names] for fit in fits])
    change = np.linalg.lstsq(slopes, -np.array([fit.error for fit in fits]))[0]
    best = zip(names, change, map(UNKNOWNS.__getitem__, names), strict=True)
    return {name: float(np.clip(prior.usual + step, prior.low, prior.high)) for name, step, prior in best}


def _zeros(error: Callable[[Array], Array], x: Array) -> Points:
    """One stroke through each cell of the grid in which the error passes through 0."""
    values = error(x.reshape(-1, x.shape[-1])).reshape(x.shape[:-1])

    def around(field: Array) -> Array:
        return np.stack([field[:-1, :-1], field[:-1, 1:], field[1:, 1:], field[1:, :-1]], 2)

    start, before = around(x), around(values)
    end, after = np.roll(start, -1, 2), np.roll(before, -1, 2)
    crossed = ((before < 0) != (after < 0)) & np.isfinite(before - after)
    crossed &= crossed.sum(2, keepdims=True) == 2
    start, end, before, after = start[crossed], end[crossed], before[crossed], after[crossed]
    if not len(start):
        return []
    points = start + (before / (before - after))[:, None] * (end - start)
    # An angle's error also changes sign behind the sensor, by a jump.
    smooth = (np.abs(error(points)) < np.abs(before - after) / 4).reshape(-1, 2).all(1)
    return [point for stroke in points.reshape(len(smooth), 2, -1)[smooth].tolist() for point in (*stroke, None)]


def _circle(sensor: Sensor, radius: float, centre: Array, plane: list[int]) -> Points:
    """The points of the window's plane that are `radius` from the sensor."""
    assert sensor.position is not None
    space, foot = sensor.space, centre.copy()
    foot[plane] = sensor.position[plane]
    depth = float(space.sight(sensor.position, foot[None])[0][0])
    if depth >= radius:
        return []
    away = space.sight(foot, centre[None])[1][0]
    angles = TURN + math.atan2(away[plane[1]], away[plane[0]])
    steps = np.zeros((len(angles), len(foot)))
    steps[:, plane] = math.sqrt(radius**2 - depth**2) * np.stack([np.cos(angles), np.sin(angles)], -1)
    points = space.move(np.tile(foot, (len(angles), 1)), steps)
    # On the globe the plane is curved, and a step along it is not quite as long as the line of sight.
    stretch = (radius**2 - depth**2) / (space.sight(sensor.position, points)[0] ** 2 - depth**2)
    return list(space.move(np.tile(foot, (len(angles), 1)), steps * np.sqrt(stretch)[:, None]).tolist())
