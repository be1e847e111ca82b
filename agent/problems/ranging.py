"""A range sensor's term as the paper's method takes it: loss(distance, range) / sigma^2, for many targets at once."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from agent.arrays import Array
from agent.problems.losses import Loss, paper, squared
from agent.problems.space import TINY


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
        if x.ndim == 2 and len(x) == 1 and (terms := self._at_one_point(x[0].tolist())):
            return terms
        away = x - self.position
        distance = np.sqrt(np.einsum("...i,...i->...", away, away))
        value, slope, _ = self.loss(distance, self.ranges, self.scales)
        return self.weights * value, (self.weights * slope / np.maximum(distance, TINY))[..., None] * away

    def _at_one_point(self, x: list[float]) -> tuple[Array, Array] | None:
        """The same in plain floats, where the loss is e^2. An agent's step spends most of its time entering numpy."""
        position, measured, weight = self._plain
        away = [a - b for a, b in zip(x, position, strict=True)]
        distance = sqrt(sum([a * a for a in away]))
        if not (self.loss is squared or (self.loss is paper and distance + distance >= measured)):
            return None
        error = distance - measured
        pull = weight * (error + error) / max(distance, TINY)
        return np.array([weight * (error * error)]), np.array([[pull * a for a in away]])

    @cached_property
    def _plain(self) -> tuple[list[float], float, float]:
        return self.position[0].tolist(), self.ranges.item(), self.weights.item()
