"""Descents that end where the agents' constraints are met: the method of multipliers, with a set for each chain."""

from copy import copy

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps
from agent.methods.search.bfgs import SAME, Ends, descend
from agent.methods.search.coordinates import View

PASSES = 8
# A chain's weight grows by this factor after a pass that does not cut its breach to a quarter.
STIFFER = 10.0
# A point that cannot be brought within the constraints is ranked behind all that can, by so many spreads.
BEHIND = 1e4


def descend_within(
    view: View, starts: Array, steps: int, tolerance: float, record: tuple[float, Array] | None = None
) -> Steps[Ends]:
    """The term keeps the chains' multipliers. As in `descend`, those that cannot beat a `record` end early."""
    land, count = view.land, len(starts)
    land.term.begin(count)
    ends = Ends(starts.copy(), np.zeros(count), np.zeros(count, dtype=bool), np.zeros((count, view.d, view.d)))
    rows, last = np.arange(count), np.full(count, np.inf)
    for _ in range(PASSES):
        points, inverses = ends.points[rows], ends.inverses[rows]
        part = yield from descend(view, points, steps, tolerance, central=not record, inverses=inverses, rows=rows)
        ends.points[rows], _, ends.settled[rows], ends.inverses[rows] = part
        z = view.place(part.points)
        charged, plain, breach = (yield from land.table(z, 1, rows))[0].T
        ends.costs[rows] = plain + np.where(breach > 0, BEHIND * (land.notes.spread or 1) * (1 + breach), 0)
        going = (breach > 10 * tolerance) & (charged < np.inf) & ~view.frozen.all()
        if record:
            # The charged cost is a lower bound on the cost of this well at the constraints.
            same = np.abs(part.points - record[1]).max(axis=1) < SAME
            going &= ((charged < min(record[0], ends.costs.min())) & ~same) | (breach > 1e-2)
        slow, last[rows] = breach > last[rows] / 4, breach
        if not going.any():
            break
        land.term.tighten(z[going], rows[going], np.where(slow, STIFFER, 1)[going])
        ends.inverses[rows[slow]], rows = 0, rows[going]
    if (outside := (last > 0) & (last < np.inf)).any() and not view.frozen.all():
        ends.points[outside] = yield from restore(view, ends.points[outside])
        _, plain, breach = (yield from land.table(view.place(ends.points[outside])))[0].T
        ends.costs[outside] = plain + np.where(breach > 0, BEHIND * (land.notes.spread or 1) * (1 + breach), 0)
    return ends


def restore(view: View, points: Array) -> Steps[Array]:
    """Points near these that meet the constraints, or come nearest to it. It takes no evaluation of f."""
    view, term = copy(view), view.land.term
    view.step, term.counts_cost = 1e-7, False
    # This first step is exact for one linear constraint. A longer one would end needlessly far inside an inequality.
    charges, slopes = yield from view.slopes(points)
    first = np.nan_to_num(2 * charges / (slopes * slopes).sum(axis=1), posinf=0)[:, None, None] * np.eye(view.d)
    ends = yield from descend(view, points, 40, 1e-13, inverses=first)
    term.counts_cost = True
    return ends.points


def tangent_axes(view: View, point: Array, rng: np.random.Generator) -> Steps[Array]:
    """Directions, in rows, along the constraints that hold the point: one axis, and a few that make up for it."""
    view, term, d = copy(view), view.land.term, view.d
    view.step, view.frozen, term.counts_cost = 1e-7, np.zeros(d, dtype=bool), False
    bends = yield from view.hessian(point, 1e-5)
    term.counts_cost = True
    bends, directions = (bends + bends.T) / (np.abs(bends).max() or 1), []
    for _ in range(d):
        # Elimination: each pivot is an axis that follows the others, in order to keep one constraint.
        left, rows, order = bends.copy(), np.eye(d), rng.permutation(d)
        for axis in order:
            if left[axis, axis] > 1e-3 * bends[axis, axis] > 1e-9:
                shares = left[axis] / left[axis, axis]
                rows, left = rows - np.outer(shares, rows[axis]), left - np.outer(shares, left[axis])
        free = [row for row in rows[order] if np.abs(row).max() > 1e-6]
        directions.append(free[-1] if free else np.eye(d)[order[0]])
    return (yield from view.land.agreed(np.array(directions)))
