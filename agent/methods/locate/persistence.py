"""Whether errors persist from one reading to the next, as those of real sensors do.

Such errors come from the site: a reflection, or a sensor that is not quite where it is said to be. Part of them moves
the answer and leaves no residual, so the residuals say less about the noise than their number suggests.
"""

import math
from collections import deque

from agent.arrays import Array
from agent.limits import MAX_TARGETS
from agent.methods.locate.census import Census
from agent.problems.sensing import Given, Sensor
from agent.readings import Reading

# How many of its latest errors an agent goes by.
KEPT = 200
# With errors that never change, the noise is known no better than from this many readings to spare.
FREEDOM = 6.0


class Persistence:
    """One agent's own record, over all its targets. Only two counts leave it."""

    def __init__(self) -> None:
        self._last: dict[tuple[str, str], tuple[Reading, bool]] = {}
        self._alike: deque[bool] = deque(maxlen=KEPT)

    @property
    def counts(self) -> tuple[int, int]:
        """The errors that were compared with the one before, and those that had its sign."""
        return len(self._alike), sum(self._alike)

    def observe(self, sensor: Sensor, target: str, readings: list[Reading], x: Array, unknowns: Given) -> None:
        for reading in readings:
            high = bool(sensor.kinds[reading.kind].predict(reading, x, unknowns).error > 0)
            last, was_high = self._last.pop((target, reading.kind), (reading, high))
            if last.value != reading.value or last.time != reading.time:
                self._alike.append(high == was_high)
            self._last[target, reading.kind] = reading, high
            if len(self._last) > MAX_TARGETS:
                del self._last[next(iter(self._last))]


def discounted(census: Census, freedom: float) -> float:
    """The degrees of freedom of the noise's variance, given how far the errors have persisted."""
    compared, alike = census.past.compared, census.past.alike
    if not compared:
        return freedom
    # Less one standard error, for which all the sensors' errors of one fix count as one.
    excess = 2 * alike / compared - 1 - math.sqrt(census.tally.sensors / compared)
    if excess <= 0:
        return freedom
    correlation = math.sin(math.pi / 2 * excess)
    return 1 / (1 / freedom + correlation * (1 - 1 / freedom) / FREEDOM)
