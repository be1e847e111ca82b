"""Whether the sensors can fix each target."""

from itertools import product
from typing import NamedTuple, cast

import numpy as np

from agent.arrays import Array
from agent.problems.sensing import Sensor
from agent.results import Result
from agent.topology import Paper, Ranging, Topology
from agent.topology.schema import READINGS
from coordinator.check.findings import Finding, holds, spell, supported, unknown, violated
from coordinator.study.trials import targets_of

# A set of vectors is flat if its extent across is below this fraction of its extent along.
FLAT = 1e-3


class View(NamedTuple):
    """The sensors that hear one target, as seen from it."""

    target: str
    x: Array
    names: list[str]
    offsets: Array
    """From the target to each sensor, in the unit of the ranges."""


class Geometry:
    def __init__(self, topology: Topology, found: Result) -> None:
        problem = cast(Ranging, topology.problem)
        # The paper's method takes no notice of the region, so there it cannot settle a mirror pair or pin an axis.
        if isinstance(topology.method, Paper):
            problem = problem.model_copy(update={"region": None})
        self._topology, self._found = topology, found
        self._positions = {name: solution.x for name, solution in found.positions.items()}
        self._positions |= {name: entry.position for name, entry in topology.agents.items() if entry.position}
        self._space = Sensor(problem, next(iter(topology.agents.values())), topology.dimension).space
        self._free = ~self._space.pinned
        self._flat = "plane" if self._free.sum() == 3 else "line"
        self._off_the_flat = f"move a sensor off that {self._flat}, or give the ensemble a region on one side of it"
        points = topology.truth | {target: solution.x for target, solution in found.solutions.items()}
        self._views = [self._view(target, points[target]) for target in targets_of(topology) if target in points]
        self._views = [view for view in self._views if view.names]

    def general_position(self) -> Finding:
        """Assumption 12, with d + 1 for its 3."""
        d = int(self._free.sum())
        for view in self._views:
            places = {tuple(self._positions[name]) for name in view.names}
            if len(places) <= d:
                evidence = f"(i) {view.target} is heard from only {len(places)} of the {d + 1} distinct places needed"
                return violated(evidence, "add a sensor, or move one of two that coincide")
            directions = view.offsets / np.maximum(np.linalg.norm(view.offsets, axis=-1, keepdims=True), 1e-300)
            if _normal(directions[:, self._free]) is not None:
                evidence = (
                    f"(ii) {view.target}, at {self._spell(view, view.x)}, is on one {self._flat} with its sensors"
                )
                return violated(evidence, f"move a sensor off that {self._flat}", view.x)
        if not self._views:
            return self._no_answer()
        return holds(f"each target is heard from at least {d + 1} places, and is on no {self._flat} with them")

    def mirror(self) -> Finding:
        for view in self._views:
            centre, normal = view.offsets.mean(0), np.zeros(len(view.x))
            if (across := _normal((view.offsets - centre)[:, self._free])) is not None:
                normal[self._free] = across
                step = 2 * (centre @ normal) * normal
                image = self._space.move(view.x, step)
                moved = self._space.sight(view.x, image[None])[0][0]
                # A region that cuts the step short has ruled the image out.
                if moved >= (1 - FLAT) * np.linalg.norm(step) > FLAT * np.linalg.norm(view.offsets, axis=-1).max():
                    evidence = (
                        f"the sensors that hear {view.target} are on one {self._flat}, so {self._pair(view, image)}"
                    )
                    return violated(evidence, self._off_the_flat, image)
        return self.ties()

    def ties(self) -> Finding:
        """What the search says, of readings of any kind."""
        for target, solution in self._found.solutions.items():
            if solution.ambiguous and solution.alternatives:
                view, image = self._view(target, solution.x), np.array(solution.alternatives[0].x)
                evidence = f"for {target}, within the noise, {self._pair(view, image)}"
                return violated(evidence, "add a sensor away from the rest, or give the ensemble a region", image)
        if self._views or self._found.solutions:
            return supported("the search found no second point that fits as well")
        return self._no_answer()

    def flips(self) -> dict[str, Finding]:
        """A second place for a surveyed sensor."""
        for name, solution in self._found.positions.items():
            if solution.status == "ambiguous" and solution.alternatives:
                x, image = np.array(solution.x), np.array(solution.alternatives[0].x)
                evidence = f"for the sensor {name}, {self._pair(View(name, x, [], image - x), image)}"
                return {"mirror": violated(evidence, "measure more distances, or give more positions", image)}
        return {}

    def without_readings(self) -> dict[str, Finding]:
        """What the sensors' positions alone say of a target that they would all hear."""
        if not self._positions:
            return {}
        places = np.unique(list(self._positions.values()), axis=0)
        offsets = self._offsets(places[0], places)[:, self._free]
        needed, findings = int(self._free.sum()) + 1, {"mirror": holds(f"the sensors are on no one {self._flat}")}
        if len(places) < needed:
            evidence = f"(i) the sensors are at only {len(places)} of the {needed} distinct places needed"
            findings["A12"] = violated(evidence, "add a sensor")
        if (normal := _normal(offsets - offsets.mean(0))) is not None:
            evidence = f"the sensors are on one {self._flat}"
            if self._one_sided(places[0], offsets, normal):
                findings["mirror"] = holds(f"{evidence}, but the region is on one side of it")
            else:
                evidence += ", so any target has a mirror image across it"
                findings["mirror"] = violated(evidence, self._off_the_flat)
        return findings

    def _one_sided(self, origin: Array, offsets: Array, normal: Array) -> bool:
        """The region holds no point together with its image in the flat of the sensors, which are at `offsets`."""
        space, spread = self._space, offsets - offsets.mean(0)
        extents = np.linalg.eigvalsh(spread.T @ spread)
        # Sensors on a line in 3-D leave a whole circle of images.
        if not np.isfinite([space.low, space.high]).all() or (extents[1:] <= FLAT**2 * extents[-1]).any():
            return False
        corners = np.array(list(product(*zip(space.low, space.high, strict=True))))
        sides = (self._offsets(origin, corners)[:, self._free] - offsets.mean(0)) @ normal
        return bool(min(sides.max(), -sides.min()) <= FLAT * np.abs(sides).max())

    def _offsets(self, origin: Array, points: Array) -> Array:
        """From `origin` to each point, along its local axes."""
        sights = (self._space.sight(point, origin[None]) for point in points)
        return np.array([-distance[0] * away[0] for distance, away, _ in sights])

    def _view(self, target: str, point: list[float]) -> View:
        agents, x = self._topology.agents, np.array(point)
        names = [name for name in self._positions if any(target in getattr(agents[name], kind) for kind in READINGS)]
        return View(target, x, names, self._offsets(x, np.array([self._positions[name] for name in names])))

    def _pair(self, view: View, image: Array) -> str:
        return f"{self._spell(view, image)} fits as well as {self._spell(view, view.x)}"

    def _spell(self, view: View, point: Array) -> str:
        return spell(point, 0.01 if self._topology.geodetic else np.abs(view.offsets).max())

    def _no_answer(self) -> Finding:
        return unknown(f"there is no truth, and the search gave no answer: {self._found.reason}")


def _normal(vectors: Array) -> Array | None:
    """A direction in which the vectors have next to no extent, if there is one."""
    if not vectors.size:
        return None
    extents, axes = np.linalg.eigh(vectors.T @ vectors)
    return axes[:, 0] if extents[0] <= FLAT**2 * extents[-1] else None
