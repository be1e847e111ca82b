"""A range sensor's term as the paper's method takes it: loss(distance, range) / sigma^2, for many targets at once."""

from dataclasses import dataclass

import numpy as np

from agent.arrays import Array
from agent.problems.losses import Loss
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
        away = x - self.position
        distance = np.sqrt(np.einsum("...i,...i->...", away, away))
        value, slope, _ = self.loss(distance, self.ranges, self.scales)
        return self.weights * value, (self.weights * slope / np.maximum(distance, TINY))[..., None] * away
