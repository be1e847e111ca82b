"""Carries a survey's errors into the fixes that rest on it.

Neighbouring sensors are mostly wrong together: they are shifted and turned as one, and so is a target among them, with
no sign of it in its readings. That part is added to each fix. The rest is a sensor's own, and goes into its term.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.locate.radius import radius95
from agent.methods.locate.survey.roll import Census
from agent.results import FixStatus, Solution


@dataclass(frozen=True)
class Site:
    """Public, and in the chart's coordinates."""

    census: Census
    x: Array
    spread: Array
    """(sensors, d, sensors, d): times `variance`, the covariance of x."""
    variance: float
    flips: Array
    """(sensors, d): how far a tie would move each."""
    usable: Mask
    doubts: Mapping[str, FixStatus]
    """Of the sensors whose whole frame may be wrong."""

    def own(self, name: str) -> Array | None:
        """The covariance of a sensor's position against its neighbours', or None if it has no position to use."""
        if name not in self.census.names or not self.usable[sensor := self.census.names.index(name)]:
            return None
        around = np.append(sensor, np.flatnonzero(self.census.layout.adjacent()[sensor] & self.usable))
        apart = -self._carried(around, self.x[sensor])
        apart[:, : self.x.shape[1]] += np.eye(self.x.shape[1])
        return self._given(self._covariance(around, apart) + np.diag(self.flips[sensor] ** 2))

    def widen(self, solution: Solution, hearers: Sequence[str]) -> None:
        """Add to a target's solution what the survey leaves in doubt."""
        census, known = self.census, self.census.layout.known
        sensors = np.array([k for k, name in enumerate(census.names) if name in hearers], dtype=int)
        if unused := [repr(census.names[k]) for k in sensors[~self.usable[sensors]]]:
            solution.warnings.append(f"Without {', '.join(unused)}, which the survey could not place.")
        outside, sensors = len(hearers) - len(sensors), sensors[self.usable[sensors]]
        if known[sensors].all():
            return
        if doubts := [self.doubts[name] for name in hearers if name in self.doubts]:
            solution.warnings.append(f"The survey of its sensors is {max(doubts)}: see their positions.")
            solution.ambiguous |= "ambiguous" in doubts
            solution.status = max(doubts) if solution.status == "ok" else solution.status
        if solution.covariance is not None and solution.r95 is not None:
            # Sensors outside the survey know their positions, and hold the target back.
            follows = self._carried(sensors, census.chart.inward(np.array(solution.x))) / (1 + outside / len(sensors))
            free = np.diagonal(solution.covariance) > 0
            added = self._given(self._covariance(sensors, follows)) * np.outer(free, free)
            solution.covariance = (solution.covariance + added).tolist()
            solution.r95 = math.hypot(solution.r95, radius95(added))

    def _carried(self, sensors: np.ndarray, point: Array) -> Array:
        """(d, sensors * d): how `point` moves with the shift and turn that best fit those sensors' errors."""
        d, one = len(point), np.eye(len(point))
        arms = np.vstack([point, self.x[sensors]]) - self.x[sensors].mean(0)
        turns = [arms @ (np.outer(one[i], one[j]) - np.outer(one[j], one[i])) for i, j in combinations(range(d), 2)]
        motions = np.concatenate([np.broadcast_to(one, (len(arms), d, d)), np.stack(turns, -1)], -1)
        return np.asarray(motions[0] @ np.linalg.pinv(motions[1:].reshape(len(sensors) * d, -1), 1e-3))

    def _covariance(self, sensors: np.ndarray, mixing: Array) -> Array:
        block = self.spread[sensors][:, :, sensors].reshape(mixing.shape[1], -1)
        return np.asarray(self.variance * mixing @ block @ mixing.T)

    def _given(self, covariance: Array) -> Array:
        chart = self.census.chart
        return np.asarray((covariance + covariance.T)[np.ix_(chart.axes, chart.axes)] / 2 * chart.unit**2)
