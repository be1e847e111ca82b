"""Finding out what kind of cost this is, and where in the region to look first."""

from math import ceil

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps
from agent.methods.search.coordinates import View
from agent.methods.search.oracle import ROOM, ROUNDING, Landscape

# At an effort of 1, how many points may be tried before the cost is taken to be nowhere finite.
HOPE = 20_000
PROBES = 8


def nested(land: Landscape) -> list[Array]:
    """The region, and if it is very wide, ever smaller windows around 0: most answers are numbers of a modest size."""
    axes, windows = land.axes, []
    zero = np.clip(0, axes.low, axes.high)
    for half in (1e12, 1e8, 1e5, 1e3, 1e1):
        wide = (axes.width > 100 * half) & (np.abs(zero) < half)
        if wide.any():
            reach = np.where(wide, half, np.inf)
            windows.append(np.array([np.maximum(zero - reach, axes.low), np.minimum(zero + reach, axes.high)]))
    return [np.array([axes.low, axes.high]), *windows]


def sample(land: Landscape, window: Array, rng: np.random.Generator, count: int) -> Steps[tuple[Array, Array]]:
    """Random points of a window with finite costs, the cheapest first. Later charges are scaled to this window."""
    land.term.calibrate(window, 0)
    u = rng.uniform(0.01, 0.99, (count, land.d))
    # In many dimensions nearly all of a box is near its faces, and users put their answers inside.
    u[::3] = 0.5 + (u[::3] - 0.5) * rng.random((len(u[::3]), 1))
    if land.notes.points and land.notes.cost == np.inf:
        # Many costs are finite only where all the coordinates are alike: all positive, say, or all small.
        level = rng.random((len(u[1::3]), 1))
        u[1::3] = level + (u[1::3] - level) * rng.random(level.shape) ** 2
    z = View.cube(land, window).place(u)
    [table] = yield from land.table(z)
    finite = table[:, 0] < np.inf
    costs = table[finite, int(land.term.constrained)]
    if len(costs):
        land.notes.spread = float(np.median(np.abs(costs - np.median(costs)))) or float(np.ptp(costs))
    land.term.calibrate(window, land.notes.spread)
    order = np.argsort(table[finite, 0], kind="stable")
    return z[finite][order], table[finite, 0][order]


def examine(land: Landscape, effort: float, rng: np.random.Generator) -> Steps[None]:
    """Leaves no best point in the notes if the cost is nowhere finite."""
    notes, windows = land.notes, nested(land)
    if len(notes.seeds):
        land.term.calibrate(windows[0], 0)
        yield from land.costs(notes.seeds)
    count = int(np.clip((land.ceiling - land.spent) / 8, 4, 16))
    points, costs = yield from sample(land, windows[0], rng, count)
    while notes.cost == np.inf and notes.points < HOPE * effort:
        count = min(2 * count, ROOM // land.d, ceil(HOPE * effort / 8))
        for window in windows:
            yield from sample(land, window, rng, count)
    if notes.cost == np.inf:
        return
    notes.has_gradient, notes.probes = land.all_have_gradients, np.column_stack([costs, points])[:PROBES]
    points = np.vstack([notes.best, points])
    if not (yield from notice_noise(land, points[: max(2, min(8, count // 2))])) and notes.has_gradient:
        view = View.cube(land, windows[0])
        notes.wrong_gradient = yield from _gradient_is_wrong(view, view.of(points[1 : 1 + count // 2]), rng)


def notice_noise(land: Landscape, points: Array) -> Steps[bool]:
    """Whether the cost at any of these points changes from call to call."""
    notes, samples = land.notes, (yield from land.samples(points, 2))
    changes = np.nan_to_num(np.ptp(samples, axis=0), posinf=0)
    # Threaded sums differ in their last bits, which is not noise.
    rounding = 1e-13 * notes.spread + 10 * ROUNDING * np.abs(samples[0])
    if len(nested(land)) > 1:
        # The spread of a very wide region dwarfs any noise.
        rounding = np.minimum(rounding, 1e-6 * (1 + np.abs(samples[0])))
    if np.any(changes > rounding):
        notes.noisy, notes.wrong_gradient, notes.spread = True, False, max(notes.spread, float(changes.max()))
    return notes.noisy


def _gradient_is_wrong(view: View, points: Array, rng: np.random.Generator) -> Steps[bool]:
    """It is, where differences over two different steps agree with each other and not with it."""
    if len(points) < 3 or view.frozen.all():
        return False
    directions, steps = rng.uniform(-1, 1, points.shape) * ~view.frozen, np.array([1e-5, 3e-7])
    probes = points + np.outer([1, -1], steps)[..., None, None] * directions
    ahead, behind = (yield from view.costs(probes.reshape(-1, view.d))).reshape(2, 2, -1)
    coarse, fine = (ahead - behind) / (2 * steps[:, None])
    _, gradients = yield from view.slopes(points)
    error = np.abs((gradients * directions).sum(axis=1) - coarse)
    wrong = (fine != 0) & (error > 1e-3 * np.abs(coarse) + 30 * np.abs(coarse - fine))
    return bool(wrong.sum() >= 3)
