"""A range sensor's term: the sum over the targets that it hears of loss(distance, range) / sigma^2."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.problems.losses import LOSSES, Loss
from agent.problems.space import TINY, Globe, Plane
from agent.topology.schema import AgentEntry, Ranging

# The default loss_scale: in sigmas, or as a fraction of the range.
SCALE_IN_SIGMAS = 2.0
SCALE_IN_RANGES = 0.05
# Under a robust loss, an error of more than this many loss scales is an outlier and not noise.
OUTLIER = 5.0


@dataclass(frozen=True)
class RangeTerm:
    """U_n for one set of readings. The arrays may have leading axes, to stack several agents."""

    loss: Loss
    position: Array
    """(..., 1, d)"""
    ranges: Array
    """(..., targets)"""
    weights: Array
    """(..., targets): 1 / sigma^2, or 0 for a target that the sensor does not hear."""
    scales: Array
    """(..., targets): the loss's c."""

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Each target's cost and gradient at the cartesian points x, of shape (..., targets, d)."""
        away = x - self.position
        distance = np.sqrt(np.einsum("...i,...i->...", away, away))
        value, slope, _ = self.loss(distance, self.ranges, self.scales)
        return self.weights * value, (self.weights * slope / np.maximum(distance, TINY))[..., None] * away


class Sensor:
    """The private data of one agent, apart from its readings."""

    def __init__(self, problem: Ranging, entry: AgentEntry) -> None:
        self.position = np.array(entry.position, dtype=float)
        self.sigma = entry.sigma
        self.weight = (entry.sigma or 1.0) ** -2
        self.problem = problem
        self.space = (Globe if problem.frame == "wgs84" else Plane)(len(self.position), problem.region)

    def term(self, targets: Sequence[str], ranges: Mapping[str, float]) -> RangeTerm:
        distances = np.array([ranges.get(target, 0.0) for target in targets])
        weights = np.array([self.weight * (target in ranges) for target in targets])
        if scale := self.problem.loss_scale or (self.sigma and SCALE_IN_SIGMAS * self.sigma):
            scales = np.full(len(targets), scale)
        else:
            scales = np.maximum(SCALE_IN_RANGES * distances, 1e-30)
        return RangeTerm(LOSSES[self.problem.loss], self.position[None], distances, weights, scales)

    def expand(self, term: RangeTerm, x: Array) -> Array:
        """The term to second order about each of the points x, of shape (targets, chains, d), packed as a `Fit`."""
        distance, u, bend = self.space.sight(self.position, x)
        ranges, weights = term.ranges[:, None], term.weights[:, None]
        value, slope, curvature = term.loss(distance, ranges, term.scales[:, None])
        error = distance - ranges
        # How much a robust loss still listens to this range: 2 for a good one, and towards 0 for an outlier.
        trust = np.clip(np.where(error == 0, 2.0, slope / np.where(error == 0, 1.0, error)), 0, 2)
        outlier = (trust < 2) & (np.abs(error) > OUTLIER * term.scales[:, None])
        rows, columns = _triangle(x.shape[-1])
        outer = u[..., rows] * u[..., columns]
        sideways = (slope * np.where(distance > 0, bend, 0.0))[..., None]
        parts = (
            np.stack([value, error * error, np.where(outlier, 0, error * error), slope, trust], -1),
            slope[..., None] * u,
            trust[..., None] * u,
            trust[..., None] * outer,
            np.asarray(curvature)[..., None] * outer + sideways * ((rows == columns) - outer),
        )
        return np.asarray(weights[..., None] * np.concatenate(parts, -1))


@dataclass(frozen=True)
class Fit:
    """Names for the parts of what `Sensor.expand` packs into its last axis, or of the network's total of that."""

    packed: Array
    dimension: int

    def __getitem__(self, index: Any) -> "Fit":
        return Fit(self.packed[index], self.dimension)

    @property
    def cost(self) -> Array:
        return self.packed[..., 0]

    @property
    def misfit(self) -> Array:
        """The weighted squares of the errors, whatever the loss."""
        return self.packed[..., 1]

    @property
    def scatter(self) -> Array:
        """The same without the outliers. It measures the noise."""
        return self.packed[..., 2]

    @property
    def heeded(self) -> Array:
        """The sum of the weights, each cut down as far as the loss discounts its range."""
        return self.packed[..., 4] / 2

    @property
    def gradient(self) -> Array:
        return self.packed[..., 5 : 5 + self.dimension]

    @property
    def gauss_newton(self) -> Array:
        """The Hessian without the curvature of the circles. Half of it is the information matrix."""
        return self._matrix(0)

    @property
    def hessian(self) -> Array:
        return self._matrix(1)

    @property
    def by_offset(self) -> tuple[Array, Array, Array]:
        """For b added to every distance: dU/db, and the Gauss-Newton entries for (b, b) and (b, x)."""
        d = self.dimension
        return self.packed[..., 3], self.packed[..., 4], self.packed[..., 5 + d : 5 + 2 * d]

    def _matrix(self, number: int) -> Array:
        d = self.dimension
        return self.packed[..., 5 + 2 * d + number * d * (d + 1) // 2 + _places(d)]


@cache
def _triangle(d: int) -> tuple[np.ndarray, np.ndarray]:
    return np.triu_indices(d)


@cache
def _places(d: int) -> np.ndarray:
    """For each entry of a symmetric matrix, its place in the packed triangle."""
    rows, columns = _triangle(d)
    places = np.zeros((d, d), dtype=int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places
