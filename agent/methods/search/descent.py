"""Projected BFGS descents, many at once. Each sum tries one step of every chain that is still moving.

BFGS magnifies rounding errors in narrow valleys, so this file keeps to elementwise arithmetic and plain sums. Unlike
matrix products, those round the same way on every machine.
"""

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.base import Steps
from agent.methods.search.landscape import ROUNDING, Landscape, agreed

# Of the region: short enough to stay in the well where a chain starts.
FIRST_STEP = 0.01
# Steps between looks at which chains are worth going on with.
REVIEW = 5
# A chain starts afresh once its slope has grown or shrunk by this factor.
STEEP = 1e20


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=-1)  # type: ignore[no-any-return]


def unblocked(points: Array, gradients: Array) -> Mask:
    """The coordinates that are not pressed against a face of the cube."""
    return ~(((points <= 0) & (gradients > 0)) | ((points >= 1) & (gradients < 0)))


class _Chains:
    """The chains that are still moving. Every attribute has a row for each."""

    def __init__(self, x: Array, cost: Array, gradient: Array) -> None:
        count, d = x.shape
        self.number, self.x, self.cost, self.reviewed_cost = np.arange(count), x.copy(), cost, cost.copy()
        self.gradient, self.unit = gradient, np.ones(count)
        self.inverse, self.guessed = np.empty((count, d, d)), np.ones(count, dtype=bool)
        self._restart(self.guessed, gradient)
        self.reach = np.full(count, FIRST_STEP)
        self._aim()

    def keep(self, going: Mask) -> None:
        if not going.all():
            vars(self).update({name: rows[going] for name, rows in vars(self).items()})

    def _restart(self, which: Mask, gradient: Array) -> None:
        """Forget the curvature. Cost is measured in units of this slope, so that squares never overflow or vanish."""
        steepest = np.abs(gradient[which]).max(axis=1)
        self.unit[which] = np.where(steepest > 0, steepest, 1)
        self.gradient[which] = gradient[which] / self.unit[which, None]
        self.inverse[which], self.guessed[which] = FIRST_STEP * np.eye(self.x.shape[1]), True

    def _aim(self) -> None:
        self.free = unblocked(self.x, self.gradient)
        newton = -_dot(self.inverse, (self.gradient * self.free)[:, None]) * self.free
        length = np.sqrt(_dot(newton, newton))
        self.length = np.minimum(length, self.reach)
        self.step = newton * (self.reach / np.maximum(length, self.reach))[:, None]

    def advance(self, trial: Array, cost: Array, slope: Array) -> None:
        """Move to the trial points that are lower, shorten the other chains' steps, and aim again."""
        with np.errstate(over="ignore"):
            gradient = (slope / self.unit[:, None]).clip(-STEEP, STEEP)
            rise = ((cost - self.cost) / self.unit).clip(-STEEP, STEEP)
        s = np.clip(self.step, -self.x, 1 - self.x)
        before, after = _dot(self.gradient, s), _dot(gradient, s)
        # Near the bottom, rounding hides the fall in cost, but the slopes at both ends still show it.
        hidden = (cost - self.cost <= ROUNDING * np.abs(cost)) & (np.abs(after) < -0.9 * before)
        taken = (rise < 1e-4 * np.minimum(before, 0)) | hidden
        self._learn(s, (gradient - self.gradient) * self.free, taken)
        # Where a parabola through both ends is least, as a fraction of the step.
        fraction = -before / np.maximum(2 * (rise - before), np.abs(before) + 1e-300)
        self.reach = np.where(taken, np.maximum(self.reach, 3 * self.length), self.length * fraction.clip(0.1, 0.5))
        self.x[taken], self.cost[taken], self.gradient[taken] = trial[taken], cost[taken], gradient[taken]
        steepest = np.abs(gradient).max(axis=1)
        if (changed := taken & ((steepest >= STEEP) | (steepest < 1 / STEEP))).any():
            self._restart(changed, slope)
        self._aim()

    def _learn(self, s: Array, y: Array, taken: Mask) -> None:
        """The BFGS update of the inverse Hessians. Where the cost does not curve upwards, steps grow instead."""
        sy, yy = _dot(s, y), _dot(y, y)
        curved = taken & (sy > 1e-10 * np.sqrt(_dot(s, s) * yy)) & (yy > 1e-200)
        first = curved & self.guessed
        self.inverse[first] = (sy[first] / yy[first])[:, None, None] * np.eye(s.shape[1])
        self.guessed &= ~curved
        self.inverse[taken & ~curved & (self.length < self.reach)] *= 3
        rho = curved / np.where(curved, sy, 1)
        hy = _dot(self.inverse, y[:, None])
        v = rho[:, None] * ((1 + rho * _dot(y, hy))[:, None] / 2 * s - hy)
        half = s[:, :, None] * v[:, None]
        self.inverse += half + half.transpose(0, 2, 1)


def descend(
    land: Landscape, starts: Array, steps: int, tolerance: float, record: float | None = None
) -> Steps[tuple[Array, Array, Mask]]:
    """Where the chains end, what they cost there, and whether their steps fell below `tolerance`.

    Given the `record` to beat, a chain is also dropped once it falls too slowly to beat that and the other chains.
    """
    starts = yield from agreed(starts)
    chains = _Chains(starts, *(yield from land.slopes(starts)))
    ends, costs, settled = starts.copy(), chains.cost.copy(), np.zeros(len(starts), dtype=bool)
    for step in range(steps):
        going = chains.length > tolerance
        settled[chains.number] = ~going
        if record is not None and step % REVIEW == 0:
            if step >= 4 * REVIEW:
                going &= chains.cost - 8 * (chains.reviewed_cost - chains.cost) < min(record, costs.min())
            chains.reviewed_cost = chains.cost.copy()
        if not going.any():
            break
        chains.keep(going)
        trial = np.clip(chains.x + chains.step, 0, 1)
        chains.advance(trial, *(yield from land.slopes(trial)))
        ends[chains.number], costs[chains.number] = chains.x, chains.cost
    return ends, costs, settled
