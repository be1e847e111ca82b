"""Readings that are left out of a solve: absurd ranges, arrivals of other emissions, and values that mean "none"."""

import math

import numpy as np

from agent.methods.base import UNSET, Share, Steps
from agent.methods.locate.census import Census
from agent.problems.sensing import Sensor
from agent.problems.sensing.kind import measured
from agent.readings import Reading
from agent.results import Solution

# How many emissions are looked at, from the newest back, for one that enough sensors have heard.
EMISSIONS = 8
# A blank is a true reading if it is right to within the fix's radius, held between these fractions of the scale.
TOLERANCE = 0.02, 0.12


def sift(sensor: Sensor, census: Census, readings: list[Reading]) -> Steps[list[Reading]]:
    """This agent's readings, less absurd ranges and the arrivals of all emissions but one."""
    if census.absurd:
        readings = [reading for reading in readings if census.credible(sensor, reading)]
    if census.mixed:
        mine = [measured(reading) for reading in readings if sensor.kinds[reading.kind].clocked]
        first, last = yield from _emission(census, mine, sensor.space.unknowns + 2)
        readings = [r for r in readings if not sensor.kinds[r.kind].clocked or first <= measured(r) <= last]
    return readings


def left_out(before: Census, after: Census) -> dict[str, int]:
    """How many readings `sift` took from all the agents, by cause."""
    left = {kind: count.readings for kind, count in after.kinds.items()}
    lost = {kind: round(count.readings - left.get(kind, 0)) for kind, count in before.kinds.items()}
    return {"emission" if kind.clocked else "absurd": count for kind, count in lost.items() if count}


def _emission(census: Census, mine: list[float], enough: int) -> Steps[tuple[float, float]]:
    """The span of the newest emission that `enough` sensors heard, or else of the one that most did."""
    last, left = census.clock[1], sum(count.readings for kind, count in census.kinds.items() if kind.clocked)
    most, chosen = 0.0, (last, last)
    for _ in range(EMISSIONS):
        first = last - census.crossing - 2 * math.ulp(last)
        heard, earlier = sum(first <= value <= last for value in mine), [-value for value in mine if value < first]
        total: Share = yield Share(np.array([float(heard)]), np.array([min(earlier, default=UNSET)]))
        if total.sums[0] > most:
            most, chosen = total.sums[0], (first, last)
        last, left = -float(total.least[0]), left - total.sums[0]
        if most >= min(enough, left):
            break
    return chosen


def vindicated(
    sensor: Sensor, blanks: list[Reading], solution: Solution, census: Census, unknowns: dict[str, float]
) -> Steps[tuple[list[Reading], int]]:
    """This agent's blanks that agree with an answer which was found without them, and how many all agents have."""
    points = np.array([solution.x, *(other.x for other in solution.alternatives if solution.ambiguous)])
    least, most = (fraction * census.scale for fraction in TOLERANCE)
    tolerance = min(max(solution.r95 or 0.0, least), most)
    real = []
    for reading in blanks:
        kind = sensor.kinds[reading.kind]
        error = np.abs(kind.predict(reading, points, unknowns).error).min()
        if error <= 3 * (kind.sigma or 0.0) + (kind.usual(census.scale) if kind.unit else tolerance):
            real.append(reading)
    total: Share = yield Share(np.array([float(len(real))]))
    return real, round(total.sums[0])
