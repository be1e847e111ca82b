"""The census of many targets in one sum, with which the paper's method begins, and by which it is judged."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from agent.arrays import Array
from agent.methods.base import NOTHING, Share, Steps, add_up
from agent.methods.locate import trust
from agent.methods.locate.census import Census, share
from agent.methods.locate.stopping import Minima
from agent.problems.sensing import Fit, Sensor
from agent.readings import Reading
from agent.results import Solution


@dataclass(frozen=True)
class Scene:
    """All but `sensor` and `ranges` are the same at every agent."""

    sensor: Sensor
    targets: tuple[str, ...]
    ranges: Mapping[str, float]
    """This agent's readings, less the absurd ones."""
    censuses: list[Census]

    @property
    def low(self) -> Array:
        """With `high`, a box for each target that holds every range circle, and so every minimum."""
        return np.array([census.low for census in self.censuses])

    @property
    def high(self) -> Array:
        return np.array([census.high for census in self.censuses])

    @property
    def scale(self) -> list[float]:
        return [census.scale for census in self.censuses]

    def judge(self, solutions: Mapping[str, Solution]) -> Steps[dict[str, Solution]]:
        """Hold samples to the rule that the ensemble's answers meet, each as if it were the only minimum."""
        sensor, judged = self.sensor, {}
        censuses = dict(zip(self.targets, self.censuses, strict=True))
        readings = {name: [Reading("ranges", self.ranges[name])] if name in self.ranges else [] for name in solutions}
        x = {name: np.array([solution.x]) for name, solution in solutions.items()}
        total = yield from add_up(
            {name: sensor.expand(readings[name], censuses[name].terms, x[name], {}) for name in x}
        )
        for name, sample in solutions.items():
            census, d = censuses[name], len(sample.x)
            fit = Fit(total[name], d + len(census.terms.columns))
            said = yield from trust.judge(sensor, readings[name], census, Minima(x[name], NOTHING, fit.cost, fit))
            # A sample lies about one Newton step from its minimum.
            step = math.hypot(*np.linalg.lstsq(fit.gauss_newton[0, :d, :d], fit.gradient[0, :d])[0])
            update = {"status": said.status, "sensors": said.sensors, "set_aside": said.set_aside}
            warnings = sample.warnings + [warning for warning in said.warnings if warning != trust.ON_EDGE]
            judged[name] = sample.model_copy(update=update | {"r95": (said.r95 or 0.0) + step, "warnings": warnings})
        return judged


def look_around(sensor: Sensor, ranges: Mapping[str, float]) -> Steps[Scene]:
    scene = yield from _take(sensor, ranges)
    first = dict(zip(scene.targets, scene.censuses, strict=True))
    if any(census.absurd for census in scene.censuses):
        credible = {name: r for name, r in ranges.items() if first[name].credible(sensor, Reading("ranges", r))}
        scene = yield from _take(sensor, credible)
        for name, census in zip(scene.targets, scene.censuses, strict=True):
            census.set_aside["absurd"] = first[name].readings - census.readings
    return scene


def _take(sensor: Sensor, ranges: Mapping[str, float]) -> Steps[Scene]:
    names, blank = tuple(sorted(ranges)), share(sensor, [])
    rows = [share(sensor, [Reading("ranges", ranges[name])]) for name in names]
    sums = np.reshape([row.sums for row in rows], (len(names), len(blank.sums)))
    total: Share = yield Share(sums, np.reshape([row.least for row in rows], (len(names), len(blank.least))), names)
    censuses = [Census(sensor, Share(*row)) for row in zip(total.sums, total.least, strict=True)]
    return Scene(sensor, total.names or (), ranges, censuses)
