"""Projected BFGS descents, many at once. Each sum tries one step of every chain that is still moving.

BFGS magnifies rounding errors in narrow valleys, so this file keeps to elementwise arithmetic and plain sums. Unlike
matrix products, those round the same way on every machine.
"""

from typing import NamedTuple

import numpy as np

from agent.arrays import Array, Indices, Mask
from agent.methods.base import Steps
from agent.methods.search.coordinates import View
from agent.methods.search.oracle import ROUNDING

# Of the region: short enough to stay in the well where a chain starts.
FIRST_STEP = 0.01
# Steps between looks at which chains are worth going on with.
REVIEW = 5
# A chain starts afresh once its slope has grown or shrunk by this factor.
STEEP = 1e20
# Ends that are this close along every axis are the same minimum.
SAME = 3e-4


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=-1)  # type: ignore[no-any-return]


def unblocked(view: View, points: Array, gradients: Array) -> Mask:
    """The coordinates that are not pressed against a face."""
    pressed: Mask = ((points <= view.low) & (gradients > 0)) | ((points >= view.high) & (gradients < 0))
    return ~(pressed | view.frozen)


def _tamed(view: View, points: Array, gradients: Array) -> Array:
    """A slope into a face may be endless, as a root's is at 0, and would leave no digits for the others."""
    if np.abs(gradients).max() < 1e250:
        return gradients
    limit = 1e6 * np.abs(gradients * unblocked(view, points, gradients)).max(axis=1, keepdims=True) + 1e-300
    return gradients.clip(-limit, limit)


class Ends(NamedTuple):
    """A row for each chain."""

    points: Array
    costs: Array
    settled: Mask
    """Its steps fell below the tolerance."""
    inverses: Array
    """Of the Hessians, for a descent that goes on from here. All zero where none was learned."""

    def of(self, rows: Indices | slice) -> "Ends":
        return Ends(self.points[rows], self.costs[rows], self.settled[rows], self.inverses[rows])


class _Chains:
    """The chains that are still moving. Every attribute but the view has a row for each."""

    def __init__(self, view: View, x: Array, cost: Array, gradient: Array, inverses: Array | None) -> None:
        self._view, gradient = view, _tamed(view, x, gradient)
        count, d = x.shape
        self.number, self.x, self.cost, self.reviewed_cost = np.arange(count), x.copy(), cost, cost.copy()
        self.gradient, self.unit = gradient, np.ones(count)
        self.inverse, self.guessed = np.empty((count, d, d)), np.ones(count, dtype=bool)
        self._restart(self.guessed, gradient)
        if inverses is not None:
            known = inverses.any(axis=(1, 2))
            self.inverse[known], self.guessed = inverses[known] * self.unit[known, None, None], np.asarray(~known)
        self.reach = np.full(count, FIRST_STEP)
        self._aim()

    def keep(self, going: Mask) -> None:
        if not going.all():
            vars(self).update({name: rows[going] for name, rows in vars(self).items() if rows is not self._view})

    def _restart(self, which: Mask, gradient: Array) -> None:
        """Forget the curvature. Cost is measured in units of this slope, so that squares never overflow or vanish."""
        steepest = np.abs(gradient[which]).max(axis=1)
        self.unit[which] = np.where(steepest > 0, steepest, 1)
        self.gradient[which] = gradient[which] / self.unit[which, None]
        self.inverse[which], self.guessed[which] = FIRST_STEP * np.eye(self.x.shape[1]), True

    def _aim(self) -> None:
        self.free = unblocked(self._view, self.x, self.gradient)
        newton = -_dot(self.inverse, (self.gradient * self.free)[:, None]) * self.free
        length = np.sqrt(_dot(newton, newton))
        self.length = np.minimum(length, self.reach)
        self.step = newton * (self.reach / np.maximum(length, self.reach))[:, None]

    def advance(self, trial: Array, cost: Array, slope: Array) -> None:
        """Move to the trial points that are lower, shorten the other chains' steps, and aim again."""
        slope = _tamed(self._view, trial, slope)
        gradient = (slope / self.unit[:, None]).clip(-STEEP, STEEP)
        rise = ((cost - self.cost) / self.unit).clip(-STEEP, STEEP)
        s = np.clip(self.step, self._view.low - self.x, self._view.high - self.x)
        before, after = _dot(self.gradient, s), _dot(gradient, s)
        # Near the bottom, rounding hides the fall in cost, but the slopes at both ends still show it.
        hidden = (cost - self.cost <= ROUNDING * np.abs(cost)) & (np.abs(after) < -0.9 * before)
        taken = ((rise < 1e-4 * np.minimum(before, 0)) | hidden) & (cost < np.inf)
        # A step that overshoots shows the curvature too, unless it has run into a wall.
        self._learn(s, (gradient - self.gradient) * self.free, taken, taken | (rise < -100 * before))
        # Where a parabola through both ends is least, as a fraction of the step.
        fraction = -before / np.maximum(2 * (rise - before), np.abs(before) + 1e-300)
        self.reach = np.where(taken, np.maximum(self.reach, 3 * self.length), self.length * fraction.clip(0.1, 0.5))
        self.x[taken], self.cost[taken], self.gradient[taken] = trial[taken], cost[taken], gradient[taken]
        steepest = np.abs(gradient).max(axis=1)
        if (changed := taken & ((steepest >= STEEP) | (steepest < 1 / STEEP))).any():
            self._restart(changed, slope)
        self._aim()

    def _learn(self, s: Array, y: Array, taken: Mask, fair: Mask) -> None:
        """The BFGS update of the inverse Hessians. Where the cost does not curve upwards, steps grow instead."""
        sy, yy = _dot(s, y), _dot(y, y)
        curved = fair & (sy > 1e-10 * np.sqrt(_dot(s, s) * yy)) & (yy > 1e-200)
        first = curved & self.guessed
        self.inverse[first] = (sy[first] / yy[first])[:, None, None] * np.eye(s.shape[1])
        self.guessed &= ~curved
        self.inverse[taken & ~curved & (self.length < self.reach)] *= 3
        rho = curved / np.where(curved, sy, 1)
        hy = _dot(self.inverse, y[:, None])
        # BFGS soon mends steps that are too long, but is slow to lengthen those that are too short.
        growth = np.where(curved, sy / np.maximum(_dot(y, hy), 1e-300), 1).clip(1, 100)
        self.inverse, hy = self.inverse * growth[:, None, None], hy * growth[:, None]
        v = rho[:, None] * ((1 + rho * _dot(y, hy))[:, None] / 2 * s - hy)
        half = s[:, :, None] * v[:, None]
        self.inverse += half + half.transpose(0, 2, 1)


def descend(
    view: View,
    starts: Array,
    steps: int,
    tolerance: float,
    *,
    central: bool = True,
    inverses: Array | None = None,
    rows: Indices | None = None,
    record: tuple[float, Array] | None = None,
) -> Steps[Ends]:
    """`rows` say whose multipliers each chain has.

    Given the `record`'s cost and point, a chain is also dropped once it is about to end there, or falls too slowly to
    beat that and the other chains.
    """
    land, count = view.land, len(starts)
    starts = yield from land.agreed(starts)
    chains = _Chains(view, starts, *(yield from view.slopes(starts, 1, central, rows)), inverses)
    ends = Ends(starts.copy(), chains.cost.copy(), np.zeros(count, dtype=bool), np.zeros((count, view.d, view.d)))
    for step in range(steps + 1):
        going = (chains.reach > tolerance) & (chains.length > tolerance / (100 if record else 1))
        if not land.notes.own_slopes:
            # Differences show nothing that the values do not.
            going &= -_dot(chains.gradient, chains.step) * chains.unit > ROUNDING / 100 * np.abs(chains.cost)
        ends.settled[chains.number] = ~going
        if record is not None:
            going &= (chains.cost <= record[0]) | (np.abs(chains.x - record[1]).max(axis=1) > SAME)
            if step % REVIEW == 0:
                if step >= 4 * REVIEW:
                    least = min(record[0], ends.costs.min())
                    going &= chains.cost - 8 * (chains.reviewed_cost - chains.cost) < least
                chains.reviewed_cost = chains.cost.copy()
        going &= step < steps
        if (done := ~going & ~chains.guessed).any():
            ends.inverses[chains.number[done]] = np.nan_to_num(chains.inverse[done] / chains.unit[done, None, None])
        if not going.any():
            break
        chains.keep(going)
        own = None if rows is None else rows[chains.number]
        trial = view.clip(chains.x + chains.step)
        chains.advance(trial, *(yield from view.slopes(trial, 1, central, own)))
        ends.points[chains.number], ends.costs[chains.number] = chains.x, chains.cost
    return ends._replace(points=view.snap(ends.points))
