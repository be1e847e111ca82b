"""The first sum of a solve: what readings there are of a target, and roughly where it can be.

A range goes in only as the box around its circle, rounded outwards. A sensor of another kind has no length to round
by, and gives its position to the box around such sensors.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.methods.base import UNSET, Share
from agent.problems.sensing import KINDS, UNKNOWNS, Kind, Sensor, Terms
from agent.problems.sensing.kind import measured
from agent.readings import Reading

# A range is absurd if it is this many times longer than the other readings can account for.
ABSURD = 100.0
# Arrivals are of one emission if they are within this many times what a signal takes to cross the sensors.
CROSSING = 1.1
# Readings that are further apart than this many seconds may include one from a wrong clock.
WRONG_CLOCK = 60.0


class Tally(NamedTuple):
    """Sums over the agents."""

    sensors: float
    blanks: float
    """Readings that are held back because they may mean "none"."""
    doubt: float
    degrees: float
    """Sensors whose positions look like a latitude and a longitude."""
    misplaced: float
    """Sensors that state a sigma for ranges, and none for a kind that they read."""
    lengths: float
    log_length: float
    timed: float
    time: float


class Past(NamedTuple):
    """Sums over the agents of what each has learned from earlier solves."""

    offsets: float = 0.0
    """Agents that have an estimate of the ranges' common offset."""
    offset: float = 0.0
    compared: float = 0.0
    """Errors that were compared with the sensor's one before."""
    alike: float = 0.0
    """Those that had the same sign."""


class Count(NamedTuple):
    """Of one kind of reading."""

    readings: float
    stated: float
    weight: float
    """The sum of 1 / sigma^2 over those that state a sigma."""
    impossible: float


def share(sensor: Sensor, readings: Sequence[Reading], blanks: int = 0, past: Past = Past()) -> Share:  # noqa: B008
    """One agent's part of a `Census`."""
    centre, nothing = sensor.centre, [UNSET] * 2 * sensor.space.axes
    outer = inner = hull = nothing
    lengths = clock = times = nothing[:2]
    counts, wanted = dict.fromkeys(KINDS, Count(0, 0, 0, 0)), dict.fromkeys(UNKNOWNS, 0.0)
    for reading in readings:
        kind = sensor.kinds[reading.kind]
        counts[kind.name] = Count(1, bool(kind.sigma), kind.sigma**-2 if kind.sigma else 0, kind.impossible(reading))
        wanted |= dict.fromkeys(kind.unknowns, 1.0)
        if kind.clocked:
            clock = [measured(reading), -measured(reading)]
        if (reach := kind.reach(reading)) is None:
            hull = [*centre, *(-c for c in centre)]
            continue
        radius = reach + 1e-12 * max(map(abs, centre)) + 1e-30
        grid = 2.0 ** (math.floor(math.log2(radius)) - 2)
        low = [math.floor((c - radius) / grid) * grid for c in centre]
        high = [math.ceil((c + radius) / grid) * grid for c in centre]
        outer = [*low, *(-c for c in high)]
        # A range of exactly 0 makes no other range look absurd.
        if reach > 0:
            length = math.ceil(radius / grid) * grid
            inner, lengths = [*high, *(-c for c in low)], [length, -length]
    if moments := [reading.time for reading in readings if reading.time is not None]:
        times = [min(moments), -max(moments)]
    ranged = lengths[0] != UNSET
    tally = Tally(
        sensors=bool(readings),
        blanks=blanks,
        doubt=sensor.doubt * len(readings),
        degrees=bool(readings) and 1 < max(map(abs, centre[:2])) <= 180 and round(centre[0], 3) != centre[0],
        misplaced=bool(sensor.sigma) and any(count.readings > count.stated for count in counts.values()),
        lengths=ranged,
        log_length=math.log(lengths[0]) if ranged else 0.0,
        timed=len(moments),
        time=sum(moments),
    )
    sums = [*tally, *past, *wanted.values(), *(number for count in counts.values() for number in count)]
    return Share(np.array(sums, dtype=float), np.array([*lengths, *clock, *times, *outer, *inner, *hull]))


class Census:
    """The total of the agents' shares, and what follows from it. It is the same at every agent."""

    def __init__(self, sensor: Sensor, total: Share) -> None:
        self.total, self.space, self.problem = total, sensor.space, sensor.problem
        sums, least = total.sums.tolist(), total.least[:6].tolist()
        first = len(Tally._fields) + len(Past._fields)
        second = first + len(UNKNOWNS)
        self.tally, self.past = Tally(*sums[: len(Tally._fields)]), Past(*sums[len(Tally._fields) : first])
        counts = (Count(*row) for row in total.sums[second:].reshape(len(KINDS), -1).tolist())
        self.kinds = {KINDS[name]: count for name, count in zip(KINDS, counts, strict=True) if count.readings}
        self.readings = round(sum(count.readings for count in self.kinds.values()))
        self.stated = round(sum(count.stated for count in self.kinds.values()))
        self.bare = all(kind.name == "ranges" for kind in self.kinds)
        self.clock, self._times = (least[2], -least[3]), (least[4], -least[5])
        self.set_aside: dict[str, int] = {}
        """How many readings were left out, by cause."""

        self.wanted = [name for name, n in zip(UNKNOWNS, sums[first:second], strict=True) if n and name != "offset"]
        """The unknowns of these readings. The offset is learned between solves instead."""
        needed = [name for name in self.wanted if UNKNOWNS[name].low == -math.inf]
        # An unknown that has bounds stays at its usual value unless there are readings to spare for it.
        self.unknowns = tuple(self.wanted if self.readings > sensor.space.unknowns + len(self.wanted) else needed)
        self.spare = self.readings - sensor.space.unknowns - len(self.unknowns)
        if self.readings:
            self._measure(total.least[6:].reshape(3, 2, -1), least[0], -least[1])

    def _measure(self, boxes: Array, shortest: float, longest: float) -> None:
        tally, (outer, inner, hull) = self.tally, boxes
        self.ranged, placed = bool(outer[0, 0] != UNSET), hull[0, 0] != UNSET
        self.across = math.dist(hull[0], -hull[1]) if placed else 0.0
        """The sensors that give no range."""
        self.low, self.high = np.minimum(outer[0], hull[0]), -np.minimum(outer[1], hull[1])
        """A box that holds every sensor and every range circle."""
        if tally.lengths:
            # Without the two extremes, and by logarithms, so that wild ranges hardly move it.
            ends = math.log(shortest) + math.log(longest)
            mean = (tally.log_length - ends) / (tally.lengths - 2) if tally.lengths > 2 else ends / 2
            typical, self.core = math.exp(mean), np.sort([inner[0], -inner[1]], axis=0)
        else:
            typical, self.core = 1e-3 * math.dist(self.low, self.high), np.array([self.low, self.high])
        self.scale = max(typical, self.across / 2) or 1.0
        """A typical distance from a sensor to the target: the length against which others count as small."""
        self.nearest = min(max(shortest, 1e-3 * self.scale), (0.1 if placed else 1.0) * self.scale)
        """The length over which the cost can change its shape."""
        self.centre = (self.core[0] + self.core[1]) / 2
        """Of `core`: the box that all range circles have in common, or with no ranges the one around the sensors."""
        self._credible = shortest + float((self.core[1] - self.core[0]).max()) if tally.lengths else math.inf
        self.absurd = bool(tally.lengths) and longest > ABSURD * self._credible
        self.crossing = CROSSING * self.across / self.problem.speed
        """The most that the arrivals of one emission can be apart."""
        first, last = self.clock
        self.mixed = first != UNSET and last - first > self.crossing + 2 * math.ulp(last)
        """The arrivals cannot all be of one emission."""

    @property
    def offset(self) -> float:
        return self.past.offset / max(self.past.offsets, 1)

    @property
    def terms(self) -> Terms:
        learning = self.problem.learn_offset and self.ranged
        given = {"offset": self.offset} if learning else {}
        if self.clock[0] != UNSET:
            given["epoch"] = self.clock[0]
        return Terms(self.scale, self.bare, given, ("offset",) * learning + self.unknowns)

    @property
    def stiffness(self) -> float:
        """About how fast the cost curves: the sum over the readings of (slope / sigma)^2."""
        total = 0.0
        for kind, count in self.kinds.items():
            usual = kind.usual(self.scale)
            weight = count.weight + (count.readings - count.stated) * (1.0 if self.bare else usual**-2)
            total += weight * kind.steepness(self.scale) ** 2
        return total

    @property
    def time(self) -> float | None:
        """The mean of the readings' times."""
        count, total, (first, last) = self.tally.timed, self.tally.time, self._times
        if not count:
            return None
        if count > 2 and last - first > WRONG_CLOCK:
            count, total = count - 2, total - first - last
        return float(min(max(total / count, first), last))

    @property
    def mirrored(self) -> bool:
        """There are just enough circles to fix a point, and so its mirror image too."""
        return self.readings == self.space.unknowns and all(kind.mirrored for kind in self.kinds)

    @property
    def impossible(self) -> list[type[Kind]]:
        """The kinds of which most readings cannot be what they are said to be."""
        return [kind for kind, count in self.kinds.items() if count.impossible > count.readings / 2]

    def near(self, other: "Census") -> bool:
        """The two are of much the same scene."""
        return 0.5 < self.scale / other.scale < 2 and math.dist(self.centre, other.centre) < self.scale

    def credible(self, sensor: Sensor, reading: Reading) -> bool:
        """The target is near the box that all circles have in common, which a long range cannot move."""
        reach = sensor.kinds[reading.kind].reach(reading) or 0.0
        return reach <= ABSURD * (self._credible + math.dist(self.centre, sensor.centre))
