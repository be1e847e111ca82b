"""Many chains, each walking downhill on the network's total with a Newton step inside a trust radius.

The arrays are small, so the time goes by the number of calls into numpy.
"""

import numpy as np

from agent.arrays import Array, Mask
from agent.problems.sensing import Fit, Terms
from agent.problems.space import Plane

# Gauss-Newton is best while it cuts the cost below this fraction at each step, and Newton after (Fletcher and Xu).
BRISK = 0.8
# Newton is also best after a step of less than this fraction of the length over which the cost changes its shape.
SHORT = 0.1
# A step that expects to gain this fraction of the cost is heading for an exact fit, where Gauss-Newton is Newton.
PERFECT = 0.9999
# Curvatures below this fraction of the network's whole stiffness are rounding error.
FLAT = 1e-13
# So are slopes below this fraction of the steepest.
NEGLIGIBLE = 1e-11


class Chains:
    """Every array has a row for each chain."""

    def __init__(
        self, space: Plane, terms: Terms, start: Array, guess: Array, nearest: float, stiffness: float
    ) -> None:
        """`guess` has a column for each of the last of `terms.columns`, which are the unknowns to solve for."""
        count = len(start)
        self.space, self.terms = space, terms
        self.names = terms.columns[len(terms.columns) - guess.shape[1] :]
        self.trial, self.guess = start, guess
        """Where the next total is to be taken, and with what unknowns."""
        self.x, self.unknowns = start, guess
        """The best point that each chain has reached."""
        self.fit = Fit(np.full((count, 1), np.inf), 0)
        """The total at x, with the unknowns taken out."""
        self.best = 0
        self.step = np.zeros(start.shape)
        """From x."""
        self.gain = np.full(count, np.inf)
        """How much lower than at x the cost is expected to get."""
        self.exact: Mask = np.zeros(count, dtype=bool)
        """The step used the true Hessian, which tells a minimum from a saddle."""
        self.uphill: Mask = self.exact
        """`trial` is a second step from a point that was worse than x."""
        self.length, self.radius = np.zeros(count), np.full(count, terms.size)
        self._follow: Array | float = 0.0
        self._short, self._flat = SHORT * nearest, FLAT * stiffness

    @property
    def perfect(self) -> Mask:
        return self.gain > PERFECT * self.fit.cost

    def advance(self, total: Array, hot: Mask | None = None) -> None:
        """Take in the total at `trial`, and choose the next. Chains that are `hot` take any move, uphill or down."""
        fit, unknowns, follow = Fit(total, self.space.dimension + len(self.terms.columns)), self.guess, self._follow
        if self.names:
            fit, unknowns, follow = fit.without(self.names, self.guess)
        cost, before = fit.cost, self.fit.cost
        better = cost < before
        exact = (cost > BRISK * before) | ((self.length < self._short) & (self.gain < PERFECT * before))
        if hot is not None:
            better, exact = better | hot, exact & ~hot
        self.exact = np.where(better, exact, self.exact | self.uphill)
        # A straight step along a curved valley lands on its wall, so a chain gets one more step to come down.
        self.uphill = ~(better | self.uphill)
        reserve = np.where(self.exact, self.radius / 16, self.radius)
        self.radius = np.where(better, np.maximum(reserve, 3 * self.length), self.length / 4)

        taken, onward = better[:, None], (better | self.uphill)[:, None]
        self.x = np.where(taken, self.trial, self.x)
        self.fit = Fit(np.where(taken, fit.packed, self.fit.packed), fit.size)
        self.best = int(self.fit.cost.argmin())
        origin = np.where(onward, self.trial, self.x)
        step, gain = self._newton(origin, Fit(np.where(onward, fit.packed, self.fit.packed), fit.size))
        self.trial = self.space.move(origin, step)
        self.step = np.where(self.uphill[:, None], self.step, step)
        self.gain = np.where(self.uphill, self.gain, gain)
        if self.names:
            self.unknowns = np.where(taken, unknowns, self.unknowns)
            self._follow = np.where(taken[..., None], follow, self._follow)
            follow = np.where(onward[..., None], follow, self._follow)[..., : step.shape[1]]
            self.guess = np.where(onward, unknowns, self.unknowns) + (follow @ step[..., None])[..., 0]

    def _newton(self, x: Array, fit: Fit) -> tuple[Array, Array]:
        space, d = self.space, self.space.dimension
        gradient = fit.gradient[:, :d]
        matrix = np.where((self.exact & ~self.uphill)[:, None, None], fit.hessian, fit.gauss_newton)[:, :d, :d]
        if space.bounded:
            # An edge holds only a chain that presses on it. One that merely rests there may be on a saddle.
            free = ~(((x <= space.low) & (gradient > 0)) | ((x >= space.high) & (gradient < 0)) | space.pinned)
            gradient, matrix = gradient * free, matrix * (free[:, :, None] & free[:, None])
        curvature, axes = np.linalg.eigh(matrix)
        slope = (gradient[:, None] @ axes)[:, 0]
        # Rounding differs between machines, and a flat direction would blow it up into different steps.
        steepness = np.abs(slope)
        slope *= steepness >= NEGLIGIBLE * steepness.max(1, keepdims=True)
        # Each axis is limited on its own, so that a flat direction does not hold back a steep one.
        radius = self.radius[:, None]
        along = np.minimum(np.maximum(-slope / np.maximum(curvature, self._flat), -radius), radius)
        if np.count_nonzero(falling := curvature < -self._flat):
            outward = ((1.0 * (x >= space.high) - (x <= space.low))[:, None] @ axes)[:, 0]
            along = np.where(falling, np.where(np.where(slope == 0, outward, slope) > 0, -radius, radius), along)
        self.length = np.abs(along).max(1)
        step = (axes @ along[..., None])[..., 0]
        return step * free if space.bounded else step, -(along * (slope + curvature * along / 2)).sum(1)
