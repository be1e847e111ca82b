"""The census of many targets in one sum, with which the paper's method begins."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from agent.arrays import Array
from agent.methods.base import Share, Steps
from agent.methods.locate import trust
from agent.methods.locate.census import Census, share
from agent.problems.sensing import Sensor
from agent.readings import Reading
from agent.results import Solution


@dataclass(frozen=True)
class Scene:
    """All but `ranges` are the same at every agent."""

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

    def describe(self, row: int, solution: Solution) -> None:
        """Fill in what the readings say, wherever the answer is."""
        census = self.censuses[row]
        solution.sensors, solution.set_aside = census.readings, sum(census.set_aside.values())
        solution.status = trust.status_of(census, ambiguous=False, contradicted=False)
        solution.warnings += trust.about_readings(census)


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
    return Scene(
        total.names or (), ranges, [Census(sensor, Share(*row)) for row in zip(total.sums, total.least, strict=True)]
    )
