"""Closing in on a minimum of a noisy cost: Newton steps with a falling gain, and the mean of where they go.

No step is ever chosen for having a low cost, so lucky values cannot mislead it.
"""

from math import ceil

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps
from agent.methods.search.bfgs import unblocked
from agent.methods.search.coordinates import View

# The half-widths tried for differences, as fractions of the region.
WIDTHS = np.geomspace(1e-3, 0.2, 10)
# Above this many axes, a Hessian by differences takes too many evaluations and only its diagonal is used.
FULL_HESSIAN = 30


def settle(view: View, point: Array, steps: int, repeats: int) -> Steps[Array]:
    """Take `steps` steps, each on the mean of `repeats` gradients."""
    widths, bends = yield from _widths(view, point, min(16, max(4, 2 * repeats)))
    # From here on each axis is measured in its width, over which the cost bends about as much along all of them.
    hessian = np.diag(np.abs(bends))
    if view.d <= FULL_HESSIAN:
        view.step = widths
        measured = yield from view.hessian(point, widths, max(2, repeats // 4))
        hessian = _positive(measured * np.outer(widths, widths))
    unit = np.abs(hessian).max()
    if unit == 0:
        return point
    hessian = hessian / unit + 1e-9 * np.eye(view.d)
    start, path, last, reversals = point, list[Array](), np.zeros(view.d), 0
    for _ in range(steps):
        slope = yield from _gradient(view, point, widths, repeats)
        if slope is None:
            point, path, reversals = np.mean([start, *path[:-1]], axis=0), path[:-1], reversals + 3
            continue
        gradient, move = slope * widths / unit, np.zeros(view.d)
        free = unblocked(view, point, gradient)
        move[free] = -np.linalg.solve(hessian[np.ix_(free, free)], gradient[free])
        # Kesten's rule: the gain falls only when the steps turn back on themselves.
        reversals += int(gradient @ last > 0)
        last, move = move, move * widths / (1 + reversals / 3)
        point = np.clip(point + move / max(1, np.max(np.abs(move) / np.maximum(widths, 0.02))), 0, 1)
        path.append(point)
    return np.mean(path[len(path) // 4 :], axis=0) if path else start


def _gradient(view: View, point: Array, widths: Array, repeats: int) -> Steps[Array | None]:
    """None where the cost is not finite.

    Differences as wide as these are biased by a lopsided well, so two widths are extrapolated to none.
    """
    view.step = widths
    [cost], [gradient] = yield from view.slopes(point[None], repeats)
    if cost == np.inf:
        return None
    if not view.land.notes.own_slopes:
        view.step = 2 * widths
        _, [wider] = yield from view.slopes(point[None], ceil(repeats / 4))
        gradient = (4 * gradient - wider) / 3
    return np.asarray(gradient)


def _widths(view: View, point: Array, calls: int) -> Steps[tuple[Array, Array]]:
    """For each axis, the least half-width over which the cost's bend stands out from its noise, and that bend."""
    widths, bends, clearest = np.full(view.d, WIDTHS[0]), np.zeros(view.d), np.full(view.d, -np.inf)
    axes = np.flatnonzero(~view.frozen)
    for width in WIDTHS:
        if not len(axes):
            break
        triples = np.tile(point, (len(axes), 3, 1))
        triples[np.arange(len(axes)), :, axes] = np.clip(point[axes, None], width, 1 - width) + width * np.r_[-1, 0, 1]
        samples = yield from view.samples(triples.reshape(-1, view.d), calls)
        second = samples.reshape(len(samples), -1, 3) @ [1, -2, 1] / (view.land.notes.spread or 1)
        clarity = second.mean(axis=0) / (second.std(axis=0) + 1e-12)
        bend = second.mean(axis=0) * view.land.notes.spread
        # Within a well the bend grows as the width squared. Once it does not, the width has passed the well's rim.
        # If it has all but gone, the last one was luck.
        past_rim = (clearest[axes] > 0.75) & (0.5 * bends[axes] < bend) & (bend < 2.2 * bends[axes])
        better = (clarity > clearest[axes]) & ~past_rim
        widths[axes[better]], bends[axes[better]] = width, bend[better]
        clearest[axes] = np.maximum(clearest[axes], clarity)
        axes = axes[(clarity < 1.5) & ~past_rim]
    return widths, bends


def _positive(hessian: Array) -> Array:
    """Made positive definite, with no curvature smaller than the noise that its asymmetry shows."""
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    noise = np.linalg.norm((hessian - hessian.T) / 2, 2)
    return (vectors * np.maximum(np.abs(values), noise)) @ vectors.T  # type: ignore[no-any-return]
