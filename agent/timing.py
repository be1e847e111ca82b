"""Which live readings are news, and when they were really taken.

The agent's own clock is trusted, and a sensor's is not. But a time that disagrees with it may also be a late reading,
or part of a recording that is played to every agent. So a clock counts as wrong only if it is off by a steady amount,
or far ahead of the network's fixes. A slow one is corrected only while those fixes show other sensors to be on time.
"""

from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from agent.limits import MAX_TARGETS
from agent.readings import SURVEY, Reading

Flaw = Literal["late", "repeated", "out_of_order", "wrong_clock"]

# Seconds by which two good clocks may differ.
SLACK = 0.5
# Seconds that a reading may take to arrive or to become a fix. One that is steadily later has a slow clock.
LONGEST_DELAY = 10.0
# A clock is judged by so many delays, taken at least so many seconds apart, and is steady if they agree so well.
SAMPLES, SPACING, STEADY = 7, 0.25, 0.3
# Of each target and kind, for telling a repeat.
REMEMBERED = 32


class Sifted(NamedTuple):
    readings: list[tuple[str, Reading]]
    """Those to use, at their corrected time."""
    age: float
    """Seconds by which they are known to be old already."""
    flaws: Counter[Flaw]
    """Counts readings, used or not."""
    replace: bool


@dataclass(slots=True)
class _Series:
    newest: float
    seen: deque[int] = field(default_factory=lambda: deque(maxlen=REMEMBERED))


class Timekeeper:
    def __init__(self, max_age: float | None, *, track: bool) -> None:
        self._max_age, self._track = max_age, track
        self.offset = 0.0
        """What is added to the sensor's times."""
        self._delays: deque[float] = deque(maxlen=SAMPLES)
        self._sampled = float("-inf")
        self._series: dict[tuple[str, str], _Series] = {}
        self._fixed: float | None = None
        self._live = False

    def note_fix(self, time: float | None, wall: float) -> None:
        if time is not None:
            self._fixed, self._live = time, wall - time <= LONGEST_DELAY

    def forget(self, targets: set[str]) -> None:
        """Their readings were not taken after all, so they will be no repeats."""
        self._series = {key: series for key, series in self._series.items() if key[0] not in targets}

    def sift(self, readings: list[tuple[str, Reading]], stated: float | None, wall: float, replace: bool) -> Sifted:
        """Of one message, whose time is `stated`, or else `wall`, the agent's own."""
        time = wall if stated is None or not readings else self._correct(stated, wall)
        present = wall if self._live else time if self._fixed is None else self._fixed
        age = max(present - time, 0.0)
        late = age > (self._max_age or LONGEST_DELAY)
        taken: list[tuple[str, Reading]] = []
        flaws: Counter[Flaw] = Counter()
        for target, reading in readings:
            if target == SURVEY:  # Sensors stand still, so their distances have no age.
                taken.append((target, reading))
                continue
            flaw = self._place(target, reading, stated, time, wall) or ("late" if late else None)
            if flaw:
                flaws[flaw] += 1
            if stated not in (None, time) or time > wall + SLACK:
                flaws["wrong_clock"] += 1
            # A track weighs each reading by its own time. Otherwise one holds until the next, or for max_age.
            outdated = flaw == "out_of_order" or (late and self._max_age is not None)
            if flaw != "repeated" and (self._track or not outdated):
                taken.append((target, reading._replace(time=time)))
        # What an old message does not name may have come since.
        replace = replace and len(taken) == len(readings) and not flaws["out_of_order"]
        if replace:
            self.forget({target for target, _ in self._series} - {target for target, _ in readings})
        return Sifted(taken, age, flaws, replace)

    def _place(self, target: str, reading: Reading, stated: float | None, time: float, wall: float) -> Flaw | None:
        """Among the others of its target and kind."""
        series = self._series.pop((target, reading.kind), None) or _Series(time)
        if reading.value is None and stated is None:
            return None
        self._series[target, reading.kind] = series
        if len(self._series) > 4 * MAX_TARGETS:
            del self._series[next(iter(self._series))]
        # With no time, the same value again is a new measurement, unless the value is itself a time.
        if stated is not None or (self._track and reading.kind == "arrivals"):
            mark = hash(repr((stated, reading.value, reading.fine)))
            if mark in series.seen:
                return "repeated"
            series.seen.append(mark)
        # One time from the future must not shut out the true ones that follow.
        if stated is not None and time < series.newest and not time <= wall + SLACK < series.newest:
            return "out_of_order"
        series.newest = time
        return None

    def _correct(self, stated: float, wall: float) -> float:
        delay = wall - stated
        if abs(wall - self._sampled) >= SPACING:
            self._sampled = wall
            self._delays.append(delay)
            self._judge(wall)
        time = stated if abs(delay) <= SLACK else stated + self.offset
        return time if time <= max(wall, self._fixed or wall) + LONGEST_DELAY else wall

    def _judge(self, wall: float) -> None:
        delays = sorted(self._delays)
        usual = delays[len(delays) // 2]
        # A backlog that is being worked off is far behind too, but less so each time.
        steady = len(delays) >= 5 and delays[-2] - delays[1] <= STEADY
        if -SLACK <= usual <= LONGEST_DELAY:
            self.offset = 0.0
        elif steady and (usual < 0 or self._live):
            # The quicker readings show the clock best. Following every wobble would shuffle them.
            if abs(delays[1] - self.offset) > STEADY / 3:
                self.offset = delays[1]
        elif steady and self._fixed is not None and wall - usual < self._fixed - LONGEST_DELAY:
            # Nobody's times are recent, and these have begun again from an earlier one.
            self._series.clear()
            self._fixed = None
