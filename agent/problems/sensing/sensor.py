"""A sensor, and its term for one target: the sum over its readings of loss(error) / sigma^2."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.problems.losses import LOSSES, paper, squared
from agent.problems.ranging import RangeTerm
from agent.problems.sensing.arrivals import Arrivals
from agent.problems.sensing.bearings import Bearings
from agent.problems.sensing.kind import Given, Kind
from agent.problems.sensing.ranges import Ranges
from agent.problems.sensing.rssi import Rssi
from agent.problems.space import Globe, Plane
from agent.readings import Reading
from agent.topology.schema import AgentEntry, Ranging

KINDS: dict[str, type[Kind]] = {kind.name: kind for kind in (Ranges, Arrivals, Bearings, Rssi)}
UNKNOWNS = {name: prior for kind in KINDS.values() for name, prior in kind.priors.items()}
# The default loss scale, in sigmas.
SCALE_IN_SIGMAS = 2.0
# What a robust loss adds to the end of an expansion. `Fit` names them.
TALLIES = 4


class Terms(NamedTuple):
    """What the agents have agreed about one target's terms."""

    size: float
    """Of the layout. It sets the sigmas and the loss scale that are not stated, so that no reading sets its own."""
    bare: bool = True
    """All the readings are ranges, so one with no sigma counts as sigma 1 and the cost is a squared length."""
    given: Mapping[str, float] = {}
    columns: tuple[str, ...] = ()
    """The unknowns by which the term is differentiated, after the coordinates."""


class Sensor:
    """The private data of one agent, apart from its readings."""

    def __init__(self, problem: Ranging, entry: AgentEntry, dimension: int | None = None) -> None:
        self.problem = problem
        dimension = len(entry.position) if entry.position else dimension or len(problem.region or "xy")
        self.space = (Globe if problem.frame == "wgs84" else Plane)(dimension, problem.region)
        self.kinds = {name: kind(problem, entry, self.space) for name, kind in KINDS.items()}
        self.robust = problem.loss in ("huber", "cauchy")
        self.sigma = entry.sigma_of("ranges")
        self.weight = (self.sigma or 1.0) ** -2
        self.position: Array | None = None
        self.centre: list[float] = []
        """The position, embedded."""
        self.doubt = 0.0
        """The variance of the position along an axis."""
        if entry.position:
            self.place(entry.position)

    def place(
        self, position: Sequence[float] | Array, covariance: Sequence[Sequence[float]] | Array | None = None
    ) -> None:
        """Until it has a position, a sensor adds nothing to any sum."""
        self.position = np.array(position, dtype=float)
        self.centre = self.space.embed(self.position).tolist()
        self.doubt = 0.0 if covariance is None else float(np.trace(covariance)) / len(self.position)
        for kind in self.kinds.values():
            kind.position = self.position

    def latest(self, readings: Sequence[Reading]) -> list[Reading]:
        """The last of each kind."""
        usable = {reading.kind: reading for reading in readings if reading.kind in KINDS and reading.value is not None}
        return [] if self.position is None else list(usable.values())

    def noise(self, kind: Kind, terms: Terms) -> tuple[float, float]:
        """The sigma that a reading is divided by, and its loss scale."""
        expected = kind.sigma or kind.usual(terms.size)
        stated = None if kind.unit else self.problem.loss_scale
        return kind.sigma or (1.0 if terms.bare else expected), stated or SCALE_IN_SIGMAS * expected

    def expand(
        self, readings: Sequence[Reading], terms: Terms, x: Array, unknowns: Given, widen: Array | float = 1.0
    ) -> Array:
        """The term to second order about each row of x, packed as a `Fit`. `widen` multiplies the loss scale."""
        (count, d), given = x.shape, {**terms.given, **unknowns}
        size, total = d + len(terms.columns), None
        for reading in readings:
            kind = self.kinds[reading.kind]
            sigma, scale = self.noise(kind, terms)
            error, slope, by, bend = kind.predict(reading, x, given)
            if terms.columns:
                slope = np.concatenate([slope, np.zeros((count, size - d))], 1)
                for column, name in enumerate(terms.columns, d):
                    slope[:, column] = by.get(name, 0.0)
            value, pull, curvature = self._loss(kind, reading, error, scale * widen, terms)
            outer = slope[:, :, None] * slope[:, None]
            hessian = np.asarray(curvature)[..., None, None] * outer
            hessian[:, :d, :d] += pull[:, None, None] * bend()
            parts = [value[:, None], pull[:, None] * slope, 2 * outer.reshape(count, -1), hessian.reshape(count, -1)]
            if self.robust:
                # How much the loss still listens to this reading: 1 to a good one, and towards 0 to an outlier.
                trust = np.divide(pull, 2 * error, out=np.ones(count), where=error != 0)
                parts[2] *= trust[:, None]
                parts.append(np.stack([error**2, pull**2 / 4, trust * sigma**2, curvature * sigma**2 / 2], 1))
            own = np.concatenate(parts, 1) / sigma**2
            total = own if total is None else total + own
        return np.zeros((count, 1 + size + 2 * size**2 + TALLIES * self.robust)) if total is None else total

    def _loss(
        self, kind: Kind, reading: Reading, error: Array, scale: Array | float, terms: Terms
    ) -> tuple[Array, Array, Array | float]:
        if self.problem.loss != "paper":
            return LOSSES[self.problem.loss](error, 0.0, scale)
        if (length := kind.reach(reading)) is None:
            return squared(error, 0.0, scale)
        length = max(length - terms.given.get("offset", 0.0), 0.0)
        return paper(error + length, length, scale)

    def term(
        self, targets: Sequence[str], ranges: Mapping[str, float], sizes: Sequence[float] | Array = ()
    ) -> RangeTerm:
        """For the paper's method. `sizes` are those of the targets' layouts, which only a robust loss needs."""
        distances = np.array([ranges.get(target, 0.0) for target in targets])
        weights = np.array([self.weight * (target in ranges) for target in targets])
        sizes = sizes if len(sizes) else np.maximum(distances, 1e-30)
        scales = np.array([self.noise(self.kinds["ranges"], Terms(size))[1] for size in sizes])
        position = np.zeros(self.space.dimension) if self.position is None else self.position
        return RangeTerm(LOSSES[self.problem.loss], position[None], distances, weights, scales)
