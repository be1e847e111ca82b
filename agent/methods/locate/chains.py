"""Many chains, each walking downhill on the network's total with a Newton step inside a trust radius."""

import numpy as np

from agent.arrays import Array, Mask
from agent.problems.ranging import Fit
from agent.problems.space import Plane

# Gauss-Newton is best while it cuts the cost below this fraction at each step, and Newton after (Fletcher and Xu).
BRISK = 0.8
# Curvatures below this fraction of the network's whole stiffness are rounding error.
FLAT = 1e-13
# So are slopes below this fraction of the steepest.
NEGLIGIBLE = 1e-11


class Chains:
    """Every array is led by the axes (targets, chains)."""

    def __init__(self, space: Plane, start: Array, radius: Array, stiffness: Array) -> None:
        self.space, self._stiffness = space, stiffness[:, None, None]
        self.trial = start
        """Where the next total is to be taken."""
        self.x = start
        """The best point that each chain has reached."""
        self.fit = Fit(np.full((*start.shape[:2], 1), np.inf), space.dimension)
        """The total at x."""
        self.best = np.arange(len(start)), np.zeros(len(start), dtype=np.intp)
        """Indexes each target's cheapest chain."""
        self.step = np.zeros_like(start)
        """From x."""
        self.gain = np.full(start.shape[:2], np.inf)
        """How much lower than at x the cost is expected to get."""
        self.exact: Mask = np.zeros(start.shape[:2], dtype=bool)
        """The step used the true Hessian, which tells a minimum from a saddle."""
        self._radius = np.broadcast_to(radius[:, None], start.shape[:2])
        self._length = np.zeros(start.shape[:2])
        self._uphill: Mask = np.zeros(start.shape[:2], dtype=bool)

    def advance(self, fit: Fit, hot: Mask) -> None:
        """Take in the total at `trial`, and choose the next. Chains that are `hot` take any move, uphill or down."""
        better = (fit.cost < self.fit.cost) | hot
        self.exact = np.where(better, ~hot & (fit.cost > BRISK * self.fit.cost), self.exact | self._uphill)
        self.x = np.where(better[..., None], self.trial, self.x)
        self.fit = Fit(np.where(better[..., None], fit.packed, self.fit.packed), fit.dimension)
        self.best = self.best[0], self.fit.cost.argmin(1)
        # A straight step along a curved valley lands on its wall, so a chain gets one more step to come down.
        self._uphill = ~better & ~self._uphill
        reserve = np.where(self.exact, self._radius / 16, self._radius)
        self._radius = np.where(better, np.maximum(reserve, 3 * self._length), self._length / 4)
        origin = np.where(self._uphill[..., None], self.trial, self.x)
        here = Fit(np.where(self._uphill[..., None], fit.packed, self.fit.packed), fit.dimension)
        step, gain = self._newton(origin, here)
        self.trial = self.space.move(origin, step)
        self.step = np.where(self._uphill[..., None], self.step, step)
        self.gain = np.where(self._uphill, self.gain, gain)

    def _held(self, x: Array, gradient: Array) -> Mask:
        """The coordinates that the region keeps from going downhill."""
        space = self.space
        held: Mask = np.where(gradient > 0, x <= space.low, x >= space.high)
        return held

    def _newton(self, x: Array, fit: Fit) -> tuple[Array, Array]:
        gradient = fit.gradient
        matrix = np.where((self.exact & ~self._uphill)[..., None, None], fit.hessian, fit.gauss_newton)
        free = ~self._held(x, gradient) if self.space.bounded else None
        if free is not None:
            gradient, matrix = gradient * free, matrix * (free[..., None] & free[..., None, :])
        curvature, axes = np.linalg.eigh(matrix)
        slope = np.einsum("...ij,...i->...j", axes, gradient)
        # Rounding differs between machines, and a flat direction would blow it up into different steps.
        slope = np.where(np.abs(slope) < NEGLIGIBLE * np.abs(slope).max(-1, keepdims=True), 0.0, slope)
        flat, radius = FLAT * self._stiffness, self._radius[..., None]
        # Each axis is limited on its own, so that a flat direction does not hold back a steep one.
        along = np.clip(-slope / np.maximum(curvature, flat), -radius, radius)
        along = np.where(curvature < -flat, np.where(slope > 0, -radius, radius), along)
        self._length = np.abs(along).max(-1)
        step = np.einsum("...ij,...j->...i", axes, along)
        return step if free is None else step * free, -(along * (slope + curvature * along / 2)).sum(-1)
