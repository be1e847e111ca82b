"""The ranges' common offset, learned from past solves with no ground truth."""

from collections import deque

import numpy as np

from agent.methods.base import Share, Steps
from agent.methods.locate.census import Census
from agent.methods.locate.stopping import Minima
from agent.problems.sensing import Fit, Sensor
from agent.readings import Reading

# The estimate is the median of this many of the latest fixes' own, and needs the smaller number.
KEPT = 200
NEEDED = 5
# A fix counts only if moving the target could not explain this share of an offset. From far outside the sensors, a
# longer range just looks like a further target.
VISIBLE = 0.15
# The offset is learned under a robust loss if that heeds this fraction of the readings, and else under the squared one.
MOSTLY = 0.6
# A loss whose scale is this many times as wide is the squared one.
PLAIN = 1e6


class Offset:
    """One agent's own estimate, from all the targets that it has solved. A census takes the mean of the agents'."""

    def __init__(self) -> None:
        self._samples: deque[float] = deque(maxlen=KEPT)
        self.value: float | None = None
        """By how much the ranges read long, once there is evidence."""

    def observe(
        self, sensor: Sensor, readings: list[Reading], census: Census, minima: Minima, given: dict[str, float]
    ) -> Steps[None]:
        """Take in one answer. `given` has its unknowns, and the offset by which its ranges were shortened."""
        space, fit = sensor.space, minima.fit[0]
        if "offset" not in given or space.on_edge(minima.x[0]):
            return
        # To a robust loss, an offset well above its scale makes outliers of most ranges. The squared loss sees it.
        if sensor.robust and census.spare > 0 and fit.tallies[2] < MOSTLY * census.readings:
            total: Share = yield Share(sensor.expand(readings, census.terms, minima.x[:1], given, PLAIN))
            fit = Fit(total.sums, fit.size + len(census.unknowns))
            fit = (fit.without(census.unknowns, minima.unknowns[:1])[0] if census.unknowns else fit)[0]
        # One Gauss-Newton step in position and offset together. The offset's column is the last.
        free, normal, applied = np.flatnonzero(~space.pinned), fit.gauss_newton, given["offset"]
        stiffness, coupling = normal[-1, -1], normal[-1, free]
        shift = np.linalg.lstsq(normal[free][:, free], coupling)[0]
        absorbed, slope = coupling @ shift, fit.gradient[-1] - fit.gradient[free] @ shift
        if stiffness - absorbed <= VISIBLE * stiffness:
            return
        self._samples.append(float(applied - slope / (stiffness - absorbed)))
        if len(self._samples) >= NEEDED:
            samples = np.array(self._samples)
            median = float(np.median(samples))
            # 1.86 times the median deviation over sqrt(n) is a median's standard error. Within two, leave well alone.
            error = 1.86 * np.median(np.abs(samples - median)) / np.sqrt(len(samples))
            self.value = median if abs(median) > 2 * error else 0.0
