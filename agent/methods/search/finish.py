"""From the minima that were found to an answer: polishing them, telling them apart, and saying what is in doubt."""

from contextlib import suppress
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.base import Steps
from agent.methods.search.averaging import settle
from agent.methods.search.bfgs import Ends, descend
from agent.methods.search.coordinates import View
from agent.methods.search.ladder import Bottom, refine
from agent.methods.search.lagrange import descend_within, restore
from agent.methods.search.oracle import ROOM, ROUNDING, Landscape, Spent
from agent.methods.search.scan import clearly_positive, hills, separated
from agent.methods.search.wells import Minima

FINALISTS, NOISY_FINALISTS = 10, 4
TOLERANCE = 1e-11
# Calls that are averaged for the reported value of a noisy cost.
MEASUREMENTS = 512
# Equally cheap points with no hill between them are different answers if they are this far apart, in windows.
APART = 1e-2
# How many minima that nearly tie with the best are polished as it was, to see whether they do.
CHALLENGERS = 3


class Finish(NamedTuple):
    points: Array
    """Distinct minima as z, cheapest first."""
    costs: Array
    ambiguous: bool = False
    warnings: tuple[str, ...] = ()


def patience(land: Landscape, effort: float) -> int:
    """Steps of a descent that polishes."""
    return ceil((200 + 10 * land.d) * sqrt(max(1, effort)))


def candidates(land: Landscape) -> Array:
    """For the answer and its alternatives, in the window's cube, the best first."""
    notes = land.notes
    minima, elsewhere = Minima(notes.minima, land.d), Minima(notes.elsewhere, land.d)
    return np.vstack([minima.points[: 16 if notes.noisy else 32], elsewhere.points[:48]])


def polish(land: Landscape, steps: int) -> Steps[Array]:
    """The window's best minima, as rows of a cost, whether the descent settled, and z."""
    view, points = View.cube(land, land.notes.window), candidates(land)
    if not len(points):
        return np.zeros((0, land.d + 2))
    # The very cheapest go through even with no hill between them, since they may show that the cost is flat.
    distinct = [] if land.notes.cut_short else (yield from separated(view, points, FINALISTS, 0))
    points = points[sorted({*range(min(3, len(points))), *distinct})[: max(1, ROOM // land.d**2)]]
    if not land.term.constrained:
        ends: Ends = yield from descend(view, points, steps, TOLERANCE)
        return np.column_stack([ends.costs, ends.settled, view.place(ends.points)])
    ends = yield from descend_within(view, points, steps // 2, TOLERANCE)
    land.term.begin(1)
    _, costs, breaches = (yield from land.table(view.place(ends.points)))[0].T
    return np.column_stack([costs, ends.settled, view.place(ends.points)]).compress(breaches == 0, axis=0)


def bottom(land: Landscape, point: Array, steps: int, rng: np.random.Generator) -> Steps[Bottom]:
    """`refine`, within the constraints if there are any."""
    if not land.term.constrained:
        return (yield from refine(land, point, steps, rng))
    width = land.notes.window[1] - land.notes.window[0]
    view = View.around(land, point, width)
    ends = yield from descend_within(view, np.zeros((1, land.d)), steps // 2, TOLERANCE)
    # With that chain's multipliers, the charged cost is least about where the constraints are met.
    found = yield from refine(land, view.place(ends.points)[0], steps // 2, rng)
    z = view.place(np.vstack([ends.points, (yield from restore(view, view.of(found.point[None])))]))
    _, costs, breaches = (yield from land.table(z))[0].T
    land.term.begin(1)
    costs = np.where(breaches > 0, np.inf, costs)
    return found._replace(point=z[costs.argmin()], cost=costs.min())


def judge(land: Landscape, steps: int, rng: np.random.Generator) -> Steps[Finish]:
    """For a cost without noise: which of the polished minima are distinct, and whether any is as good as the best."""
    notes = land.notes
    found = notes.found.reshape(-1, land.d + 2)
    found = np.vstack([np.r_[notes.cost, 1, notes.best], found[np.argsort(found[:, 0], kind="stable")]])
    # Distances are measured in the narrowest window that holds the answer.
    windows = [w for w in (notes.window, *notes.explored) if (w[0] <= notes.best).all() and (notes.best <= w[1]).all()]
    width = np.min([land.axes.width, *(w[1] - w[0] for w in windows)], axis=0)
    view, challenged = View.around(land, notes.best, width), np.zeros(len(found), dtype=bool)
    slack = 0.0 if view.frozen.all() else (yield from _slack(view, rng))
    while True:
        costs, points = found[:, 0], view.of(found[:, 2:])
        tied, flat, close = yield from _ties(view, points, costs, slack)
        close &= ~challenged
        if tied.any() or not close.any() or challenged.sum() == CHALLENGERS or notes.cut_short:
            break
        row = int(close.argmax())
        end, challenged[row] = (yield from bottom(land, found[row, 2:], steps, rng)), True
        found[row] = np.r_[end.cost, end.arrived and end.cost < np.inf, end.point]
        if end.cost < costs[0]:
            found[[0, row]], challenged[0] = found[[row, 0]], False
    rows = np.flatnonzero((found[:, 1] > 0) | tied)
    rows = rows[np.argsort(costs[rows].clip(costs[0]), kind="stable")]
    distinct = rows[(yield from separated(view, points[rows], FINALISTS, ROUNDING * abs(costs[0]) + slack))]
    kept = [int(row) for row in rows if row in distinct or flat[row] or (tied[row] and not tied[distinct].any())]
    warnings = []
    if flat.any():
        warnings.append("The cost is flat around the answer, so other points are just as good; see alternatives.")
    elif tied.any():
        warnings.append("Another minimum is just as good; see alternatives. A narrower region can choose between them.")
    return Finish(found[kept, 2:], costs[kept], bool(tied.any()), tuple(warnings))


def _slack(view: View, rng: np.random.Generator) -> Steps[float]:
    """The difference in cost that polishing may leave: the rise a ten-millionth of the window from the best point."""
    probes = view.clip(1e-7 * rng.standard_normal((9, view.d)) * np.sign(np.arange(9))[:, None])
    costs = (yield from view.land.table(view.place(probes)))[0, :, int(view.land.term.constrained)]
    # The gentlest rise, since the others may have run into a penalty.
    rises = np.abs(costs[1:] - costs[0])
    return float(min(rises[(rises > 0) & (rises < np.inf)], default=0))


def _ties(view: View, points: Array, costs: Array, slack: float) -> Steps[tuple[Mask, Mask, Mask]]:
    """Which points are as cheap as the first; which of those with no hill on the way; and which others nearly are."""
    [heights] = yield from hills(view, points, points[0], 1)
    rounding, above, apart = ROUNDING * abs(costs[0]), costs - costs[0], np.abs(points - points[0])
    parted = (heights > 10 * rounding + slack) & (apart.max(axis=1) > 1e-6)
    if view.land.term.constrained:
        # A point at a constraint is no minimum of the charged cost, so small hills mean nothing.
        parted &= apart.max(axis=1) > 1e-4
    far = (apart.max(axis=1) > APART) | view.other_numbers(points, points[0])
    tied = parted & (above <= rounding + np.minimum(slack + 1e-9 * abs(costs[0]), 1e-6 * heights))
    level = far & ~parted & (above <= 10 * rounding + slack)
    close = np.where(parted, above <= 1e-3 * np.minimum(heights, view.land.notes.spread), far & (above <= 1e4 * slack))
    return tied | level, level & (apart[:, ~view.land.axes.whole] > APART).any(axis=1), close


def average(land: Landscape, effort: float) -> Steps[Finish]:
    """For a noisy cost. Each stage measures fewer points for longer, and afresh."""
    notes, view = land.notes, View.cube(land, land.notes.window)
    centres, each = notes.centres.reshape(-1, land.d), 1 if land.notes.own_slopes else 3 * land.d
    points = np.vstack([candidates(land), centres, view.of(notes.best[None])])
    # What the stages take in full, so that a budget thins them all alike.
    ceiling, repeats = land.ceiling, effort * (64 if land.notes.own_slopes else 16)
    full = 130 * len(points) + 1500 * land.d + each * (500 + 70 * repeats + land.d * repeats) + 4 * MEASUREMENTS
    thin = min(1, (ceiling - land.spent) / full)
    calls = int(max(2, min(MEASUREMENTS * max(1, effort), (ceiling - land.spent) / 40)))
    land.ceiling, points = ceiling - calls * (NOISY_FINALISTS + 1), points[: max(4, ceil(thin * len(points)))]
    with suppress(Spent):
        # Among so many, noise now and then parts two points of one well, so there are places to spare.
        points = np.vstack([(yield from _ranked(view, points, ceil(16 * thin), NOISY_FINALISTS + 2)), *centres[:1]])
        for point in points[: ceil(len(points) * sqrt(thin))]:
            point[:] = yield from _improved(view, point, 12, ceil(8 * thin))
        points = yield from _ranked(view, points, ceil(128 * thin), NOISY_FINALISTS)
        for steps in (16, 48):
            if land.term.constrained:
                land.term.tighten(view.place(points[:1]), np.zeros(1, dtype=int), np.ones(1))
            points[0] = yield from _improved(view, points[0], steps, ceil(repeats * thin))
    land.ceiling, z = ceiling, view.place(points[: NOISY_FINALISTS + 1])
    notes.cut_short |= thin < 1
    if land.term.constrained:
        z = view.place((yield from restore(view, view.of(z))))

    table = yield from land.table(z, calls)
    samples, breaches = (table[..., 1], table[0, :, 2]) if land.term.constrained else (table[..., 0], np.zeros(len(z)))
    order = np.lexsort([samples.mean(axis=0), breaches])
    order = order[(np.isfinite(samples[0, order]) & (breaches[order] == 0)) | (order == order[0])]
    samples, z = samples[:, order], z[order]
    costs = samples.mean(axis=0)
    ambiguous = not clearly_positive(samples[:, 1:] - samples[:, :1]).all()
    error = np.std((samples[:, 0] - costs[0]) / notes.spread) * notes.spread / sqrt(len(samples))
    warnings = [
        f"The objective is noisy, so x is an average and the cost has a standard error of {error:.2g}. "
        "More effort averages for longer."
    ]
    if ambiguous:
        warnings.append("Another minimum is just as good, within the noise; see alternatives.")
    return Finish(z, costs, ambiguous, tuple(warnings))


def _improved(view: View, point: Array, steps: int, repeats: int) -> Steps[Array]:
    """Where `settle` leads, unless that is clearly worse, as it can be where the cost is far from a bowl."""
    settled = yield from settle(view, point, steps, repeats)
    samples = yield from view.samples(np.array([point, settled]), 8 * repeats)
    return point if clearly_positive(samples[:, 1] - samples[:, 0]) else settled


def _ranked(view: View, points: Array, repeats: int, count: int) -> Steps[Array]:
    """The cheapest few points that lie in different wells of a noisy cost."""
    points = view.snap(points[np.argsort((yield from view.samples(points, repeats)).mean(axis=0), kind="stable")])
    return points[(yield from separated(view, points, count, 0))]
