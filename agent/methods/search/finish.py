"""From the minima that were found to an answer: polishing them, telling them apart, and saying what is in doubt."""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.base import Steps
from agent.methods.search.averaging import settle
from agent.methods.search.cloud import Cloud, anneal
from agent.methods.search.descent import descend
from agent.methods.search.landscape import ROOM, ROUNDING, Landscape

FINALISTS, NOISY_FINALISTS = 10, 4
TOLERANCE = 1e-11
# Calls that are averaged for the reported value of a noisy cost.
MEASUREMENTS = 512
# Where to look for a hill between two minima, from the costlier one, which comes first.
BETWEEN = np.array([0, 0.003, 0.03, 0.15, 0.45, 0.8])
# Equally cheap points with no hill between them are different answers if they are this far apart.
APART = 1e-2


class Finish(NamedTuple):
    points: Array
    """Distinct minima, cheapest first."""
    costs: Array
    ambiguous: bool = False
    warnings: tuple[str, ...] = ()


def polish(land: Landscape, points: Array, effort: float, rng: np.random.Generator) -> Steps[Finish]:
    """For a cost without noise. The best of `points` comes first."""
    steps = ceil((200 + 10 * land.d) * sqrt(max(1, effort)))
    # The very cheapest go through even with no hill between them, since they may show that the cost is flat.
    chosen = sorted({*range(min(3, len(points))), *(yield from _separated(land, points, FINALISTS, 0))})
    points, costs, settled = yield from descend(land, points[chosen[: ROOM // land.d**2]], steps, TOLERANCE)
    best = costs.argmin()
    point, cost, slack, arrived = yield from _refine(land, points[best], steps, rng)
    warnings = [] if arrived else ["The cost was still falling slowly when the search ended; raise effort."]
    settled[best] = False
    points, costs = np.vstack([point, points[settled]]), np.r_[cost, costs[settled]]
    order = np.argsort(costs, kind="stable")
    points, costs = points[order], costs[order]

    rounding = ROUNDING * abs(costs[0])
    least_hill = rounding + 1e-3 * slack
    distinct = yield from _separated(land, points, FINALISTS, least_hill)
    [hills] = yield from _hills(land, points, points[0], 1)
    tied = costs - costs[0] <= np.where(hills > least_hill, np.minimum(slack, rounding + 1e-6 * hills), slack)
    flat = np.flatnonzero(tied & (hills <= least_hill) & (np.abs(points - points[0]).max(axis=1) > APART))
    kept = sorted({*distinct, *flat})
    ambiguous = bool(tied[kept[1:]].any())
    if len(flat):
        warnings.append("The cost is flat around the answer, so other points are just as good; see alternatives.")
    elif ambiguous:
        warnings.append("Another minimum is just as good; see alternatives. A narrower region can choose between them.")
    return Finish(points[kept], costs[kept], ambiguous, tuple(warnings))


def average(land: Landscape, points: Array, centres: list[Array], effort: float) -> Steps[Finish]:
    """For a noisy cost. Each stage measures fewer points for longer, and afresh."""
    points = np.vstack([(yield from _ranked(land, np.vstack([points, *centres]), 16)), *centres[:1]])
    for point in points:
        point[:] = yield from _improved(land, point, 12, 8)
    points = yield from _ranked(land, points, 128)
    for steps in (16, 48):
        points[0] = yield from _improved(land, points[0], steps, ceil(effort * (64 if land.has_gradient else 16)))

    samples = yield from land.samples(points, ceil(MEASUREMENTS * max(1, effort)))
    samples, points = (a[..., np.argsort(samples.mean(axis=0), kind="stable")] for a in (samples, points.T))
    costs = samples.mean(axis=0)
    ambiguous = not _positive(samples[:, 1:] - samples[:, :1]).all()
    error = np.std((samples[:, 0] - costs[0]) / land.spread) * land.spread / sqrt(len(samples))
    warnings = [
        f"The objective is noisy, so x is an average and the cost has a standard error of {error:.2g}. "
        "More effort averages for longer."
    ]
    if ambiguous:
        warnings.append("Another minimum is just as good, within the noise; see alternatives.")
    return Finish(points.T, costs, ambiguous, tuple(warnings))


def _refine(
    land: Landscape, point: Array, steps: int, rng: np.random.Generator
) -> Steps[tuple[Array, float, float, bool]]:
    """The very bottom of this well, its cost, the slack from `_probe`, and whether the cost had stopped falling."""
    # Finer differences help where the region is much wider than the well. A descent never climbs, so they do no harm.
    land.step = 1e-8
    [point], [cost], [arrived] = yield from descend(land, point[None], 10 * steps, TOLERANCE / 100)
    slack, smooth = yield from _probe(land, point, cost, rng)
    if not smooth:
        # A kink, a step or coarse rounding can stop a descent short. A cloud needs no gradient.
        cloud = Cloud(point, 1e-4, 1e-9, min(16 + 8 * land.d, 256))
        yield from anneal(land, [cloud], rng, steps)
        arrived = not cloud.warm or cloud.best_cost > cost - slack
        if cloud.best_cost < cost - ROUNDING * abs(cost):
            point, cost = cloud.best, cloud.best_cost
    return point, cost, slack, arrived


def _probe(land: Landscape, point: Array, cost: float, rng: np.random.Generator) -> Steps[tuple[float, bool]]:
    """The difference in cost that is too small to matter here, and whether this is the bottom of a smooth bowl."""
    directions = rng.standard_normal((8, land.d))
    # Along the faces that the point lies on, since the cost may well rise in a straight line away from them.
    along = directions * ((point > 0) & (point < 1))
    probes = np.clip(point + np.vstack([1e-3 * directions, 1e-5 * along, 1e-6 * along, 1e-5 * directions]), 0, 1)
    rises = (yield from land.costs(probes)).reshape(4, -1) - cost
    _, near, nearer, _ = rises.mean(axis=1)
    # The gentlest rise, since the others may have run into a penalty.
    slack = 1e-4 * min(rises[0, rises[0] > 0], default=0) + ROUNDING * abs(cost)
    # A tenth of the distance gives a hundredth of the rise in a bowl, and a tenth at a kink.
    return slack, bool(rises.min() >= -slack and (abs(nearer) < 0.02 * near or not along.any()))


def _hills(land: Landscape, points: Array, goal: Array, repeats: int) -> Steps[Array]:
    """(repeats, K): how far the cost rises above each point on the straight way to `goal`."""
    paths = points[:, None] + BETWEEN[:, None] * (goal - points)[:, None]
    samples = (yield from land.samples(paths.reshape(-1, land.d), repeats)).reshape(repeats, len(points), -1)
    tops = samples[:, np.arange(len(points)), samples.mean(axis=0).argmax(axis=1)]
    return np.asarray(tops - samples[..., 0])


def _separated(land: Landscape, points: Array, count: int, least_hill: float) -> Steps[list[int]]:
    """The first `count` points that a hill, clear of any noise, parts from those chosen before them."""
    chosen, left = [0], np.arange(1, len(points))
    while len(left) and len(chosen) < count:
        last = points[chosen[-1]]
        hills = yield from _hills(land, points[left], last, 8 if land.noisy else 1)
        left = left[_positive(hills - least_hill, 5) & (np.abs(points[left] - last).max(axis=1) > 1e-6)]
        chosen, left = chosen + left[:1].tolist(), left[1:]
    return chosen


def _improved(land: Landscape, point: Array, steps: int, repeats: int) -> Steps[Array]:
    """Where `settle` leads, unless that is clearly worse, as it can be where the cost is far from a bowl."""
    settled = yield from settle(land, point, steps, repeats)
    samples = yield from land.samples(np.array([point, settled]), 8 * repeats)
    return point if _positive(samples[:, 1] - samples[:, 0]) else settled


def _ranked(land: Landscape, points: Array, repeats: int) -> Steps[Array]:
    """The cheapest few points that lie in different wells of a noisy cost."""
    points = points[np.argsort((yield from land.samples(points, repeats)).mean(axis=0), kind="stable")]
    return points[(yield from _separated(land, points, NOISY_FINALISTS, 0))]


def _positive(samples: Array, errors: float = 3) -> Mask:
    """Whether the mean along the first axis is above 0 by so many standard errors."""
    samples = samples / (np.abs(samples).max(initial=0) or 1)
    return samples.mean(axis=0) > errors * samples.std(axis=0) / sqrt(len(samples))  # type: ignore[no-any-return]
