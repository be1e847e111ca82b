"""Which readings count, and when. No agent trusts its own clock: the time is what most sensors of a target say it is.

Readings that were taken together form a moment. They may reach the sensors one by one, so a moment stays open, and each
solve works it out again from all the readings that it has so far. The last of them then gives what a replay gives.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from agent.methods.base import UNSET, Share, Steps, add_up
from agent.readings import Reading

# All in beats. A reading is late, or ahead of the others, past the first two. After a gap the track starts again.
LATE, AHEAD, GAP = 4.0, 1.6, 20.0
# A sensor that kept time for this many readings may be as far ahead as others may be late: there was a pause.
PUNCTUAL = 4
# Sensors agree about the time if their latest readings are this many beats apart at most.
AGREED = 3.0
# A moment lasts for this share of the time between one sensor's readings.
MOMENT = 0.4
# A sensor with nothing but late readings in this many solves has a clock that is behind, or has been set back.
BEHIND = 10
# So many readings of a target are remembered, to know a repeat.
REMEMBERED = 64


class Clock(NamedTuple):
    """Public."""

    time: float = -UNSET
    """Of the last fix."""
    opened: float = -UNSET
    """When the open moment began."""
    interval: float = 0.0
    """The usual time between one sensor's readings, or 0 until one has had two."""
    intervals: float = 0.0
    """How many were seen."""
    stride: float = 0.0
    """The usual time between moments. It exceeds `interval` when a solve takes in many readings of each sensor."""
    trickle: float = 0.0
    """How often a moment that lacked some sensors went on in the next solve."""
    lacking: float = 0.0
    """1 if the open moment lacks some."""
    repeated: float = 0.0
    late: float = 0.0
    off_clock: float = 0.0

    @property
    def beat(self) -> float:
        return max(self.interval, self.stride)

    @property
    def window(self) -> tuple[float, float]:
        return self.time - LATE * self.beat, self.time + AHEAD * self.beat

    def heard(self, roll: "Roll") -> "Clock":
        interval = self.interval
        if roll.gaps:
            usual = roll.gap_total / roll.gaps
            # One pause must not pass for a new rate.
            usual = min(usual, 4 * interval) if self.intervals > 16 else usual
            interval += (usual - interval) * min(1.0, max(roll.gaps / (self.intervals + roll.gaps), 0.1))
        return self._replace(
            interval=interval,
            intervals=self.intervals + roll.gaps,
            repeated=self.repeated + roll.repeated,
            late=self.late + roll.late,
            off_clock=self.off_clock + roll.off_clock,
        )


class Roll(NamedTuple):
    """The roll call that rides on a solve's first sum. Each field is one sensor's part, or the total."""

    voters: float
    """Sensors that have had a reading lately."""
    current: float
    """Those with a new one inside the clock's window."""
    astray: float
    """Those whose time lies outside it."""
    gaps: float
    gap_total: float
    repeated: float
    late: float
    off_clock: float


class Inbox:
    """One sensor's readings of one target. Private, and changed only by `file`, once a solve is over."""

    def __init__(self) -> None:
        self._seen: dict[Reading, None] = {}
        self._last: dict[str, Reading] = {}
        """The newest of each kind in the last batch that had one."""
        self._waiting: list[Reading] = []
        """Ahead of the others: the first after a pause, or stamped by a wrong clock. What follows will tell."""
        self._idle, self._behind, self._punctual = 1 << 30, 0, 0
        self._gaps = 0.0, 0.0
        """The last two between its readings."""
        self.open: list[Reading] = []
        """Those of the open moment."""

    def sort(self, readings: Sequence[Reading], clock: Clock, members: int) -> "Post":
        new: list[Reading] = []
        last, repeated, gaps, gap_total = dict(self._last), 0, 0, 0.0
        low, high = clock.window
        ahead = any(when(reading) > high for reading in readings)
        punctual = max(self._punctual - 2, 0) if ahead else min(self._punctual + bool(readings), 2 * PUNCTUAL)
        if self._punctual >= PUNCTUAL:
            high = clock.time + LATE * clock.beat
        late, own = 0, self._gaps
        for reading in readings:
            if reading.time is None or reading.value is None:
                continue
            if reading in self._seen or reading in new:
                repeated += 1
                continue
            new.append(reading)
            late += reading.time < low
            before = last.get(reading.kind)
            gap = 0.0 if before is None else reading.time - when(before)
            if gap > 0 and reading.time >= low:
                gaps, gap_total, own = gaps + 1, gap_total + gap, (own[1] or gap, gap)
            # A stamp from far in the future must not hide the readings that follow it.
            if before is None or gap >= 0 or when(before) > high or self._behind + 1 >= BEHIND:
                last[reading.kind] = reading
        behind = (self._behind + 1 if late == len(new) else 0) if new else self._behind
        kinds = {reading.kind for reading in new}
        waiting = [reading for reading in self._waiting if reading.kind not in kinds]
        votes = bool(new) or self._idle < 3 * members
        time = max(map(when, last.values())) if votes and last else None
        candidates = waiting + new
        current = bool(within(new, low, high))
        astray = time is not None and (time > high or behind >= BEHIND)
        off_clock = len(self._waiting) - len(waiting) + (late if behind >= BEHIND else 0)
        roll = Roll(votes, current, astray, gaps, gap_total, repeated, late if behind < BEHIND else 0, off_clock)
        return Post(roll, new, candidates, last, time, high, behind, punctual, own)

    def file(self, post: "Post", high: float, moment: list[Reading]) -> None:
        self._seen.update(dict.fromkeys(post.new))
        while len(self._seen) > REMEMBERED:
            del self._seen[next(iter(self._seen))]
        self._last, self._behind, self._gaps, self.open = post.last, post.behind, post.gaps, moment
        self._waiting = [reading for reading in post.candidates if when(reading) > high][-REMEMBERED:]
        self._punctual = post.punctual
        self._idle = 0 if post.new else self._idle + 1


class Post(NamedTuple):
    """What one solve finds in an inbox."""

    roll: Roll
    new: list[Reading]
    candidates: list[Reading]
    """Those that no moment has had yet."""
    last: dict[str, Reading]
    time: float | None
    """This sensor's vote."""
    high: float
    """The latest time that it believes in, unless the others outvote it."""
    behind: int
    punctual: int
    gaps: tuple[float, float]


def when(reading: Reading) -> float:
    return reading.time or 0.0


def within(readings: Iterable[Reading], low: float, high: float) -> list[Reading]:
    return [reading for reading in readings if low <= when(reading) <= high]


def agreed(vote: float | None, tolerance: float, needed: float) -> Steps[tuple[float, float] | None]:
    """The least and greatest of the votes in the highest group that has more than `needed`, if any has.

    A group reaches down by `tolerance` from its highest vote. Unless a vote strays, this takes one sum.
    """
    top: float | None = None
    ceiling = UNSET
    while True:
        counted = vote is not None and vote < ceiling and (top is None or vote >= top - tolerance)
        extremes = [vote, -vote] if vote is not None and counted else [UNSET, UNSET]
        total: Share = yield Share(np.array([float(counted)]), np.array(extremes))
        count, low, high = total.sums[0], float(total.least[0]), -float(total.least[1])
        if count > needed and high - low <= tolerance:
            return low, high
        if top is not None:
            ceiling = top
            top = None
        elif count > needed:
            top = high
        else:
            return None


def typical(vote: float | None) -> Steps[float]:
    """The mean of the votes, without the highest and the lowest if there are three."""
    cast = vote is not None
    total = yield from add_up(
        {"count": np.array(float(cast)), "sum": np.array(vote or 0.0)},
        {"ends": np.array([vote, -vote] if vote is not None else [UNSET, UNSET])},
    )
    count, (low, minus_high) = float(total["count"]), total["ends"]
    if count < 3:
        return float(total["sum"]) / max(count, 1)
    return float(np.clip((total["sum"] - low + minus_high) / (count - 2), low, -minus_high))
