"""Looking along straight lines: through a minimum for the wells next to it, and between two for a hill."""

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.base import Steps
from agent.methods.search.coordinates import View

# Samples on a line: evenly from edge to edge, and on each side from 0.1% to 10% of the region in even ratios.
EVEN, NEAR = 48, 10
# Dips on each line that get a closer look.
DIPS = 2
POINTS_ON_A_LINE = EVEN + 2 * NEAR + 3
# Where to look for a hill between two minima, from the costlier one, which comes first.
BETWEEN = np.array([0, 0.003, 0.03, 0.15, 0.45, 0.8])


def natural_axes(view: View, point: Array, rng: np.random.Generator) -> Steps[Array]:
    """Directions, in rows, along which the cost comes closest to being a sum of separate parts.

    If U(x) = sum of g_i(a_i . x), every Hessian is A' D A with D diagonal. So the eigenvectors of H_1^-1 H_2, for any
    two points, each change one a_i . x and no other, however the problem is rotated or stretched.
    """
    here = yield from view.hessian(point, 1e-4, central=False)
    there = yield from view.hessian(point + rng.uniform(0.1, 0.5) * (rng.random(view.d) - point), 1e-4, central=False)
    here, there = (h / (np.abs(h).max() or 1) for h in (here, there))
    values, vectors = np.linalg.eig(np.linalg.lstsq(here + here.T, there + there.T)[0])
    axes = (vectors.real + vectors.imag).T[np.argsort(values)]
    # Eigenvectors can differ from machine to machine, so the agents settle on one set.
    axes = yield from view.land.agreed(axes * np.sign(axes @ rng.standard_normal(view.d))[:, None])
    return np.where(axes.any(axis=1, keepdims=True), axes, np.eye(view.d))


def scan(view: View, origins: Array, axes: Array, rng: np.random.Generator) -> Steps[tuple[Array, Array]]:
    """For the line from each origin along its axis: the jump to its deepest other dip, and the change in cost.

    The change is infinite where there is no other dip.
    """
    count, lines = len(axes), np.arange(len(axes))
    # Distances along a line are in its fastest coordinate, which takes it from one face of the cube to the other.
    fastest = np.abs(axes).argmax(axis=1)
    axes, start = axes / axes[lines, fastest, None], origins[lines, fastest, None]

    def along(distances: Array) -> Steps[Array]:
        points = np.einsum("lk,li->lki", distances.reshape(count, -1), axes)
        points += origins[:, None]
        return (yield from view.costs(points.clip(0, 1, out=points).reshape(-1, view.d))).reshape(distances.shape)

    even = (np.arange(-1, EVEN + 1) + rng.random((count, 1))) / EVEN - start
    near = 1e-3 * 100 ** ((np.arange(NEAR) + rng.random((count, 1))) / NEAR)
    grid = np.sort(np.clip(np.hstack([even, near, -near, 0 * start]), -start, 1 - start))
    costs = yield from along(grid)
    home = costs[lines, np.abs(grid).argmin(axis=1)]

    walled = np.pad(costs, ((0, 0), (1, 1)), constant_values=np.inf)
    # Whole numbers make steps, and the edge of home's own is no other dip.
    other = (grid != 0) & (costs != home[:, None])
    dips = np.where((costs < walled[:, :-2]) & (costs <= walled[:, 2:]) & other, costs, np.inf)
    chosen = np.argsort(dips, kind="stable")[:, :DIPS]
    distance, depth, gap = (np.take_along_axis(a, chosen, 1) for a in (grid, dips, np.gradient(grid, axis=1)))
    real = np.isfinite(depth)
    for _ in range(3 if real.any() else 0):
        gap = gap / 3
        trials = distance[..., None] + gap[..., None] * [-2, -1, 1, 2]
        costs = yield from along(trials)
        nearer = np.take_along_axis(trials, costs.argmin(axis=2)[..., None], 2)[..., 0]
        deeper = real & (costs.min(axis=2) < depth)
        distance, depth = np.where(deeper, nearer, distance), np.where(deeper, costs.min(axis=2), depth)
    ends = np.clip(origins + distance[lines, depth.argmin(axis=1), None] * axes, 0, 1)
    return ends - origins, np.where(real.any(axis=1), depth.min(axis=1) - home, np.inf)


def hills(view: View, points: Array, goal: Array, repeats: int) -> Steps[Array]:
    """(repeats, K): how far the cost rises above each point on the straight way to `goal`."""
    if view.frozen.all():
        return np.zeros((repeats, len(points)))
    paths = points[:, None] + BETWEEN[:, None] * (goal - points)[:, None]
    samples = (yield from view.samples(paths.reshape(-1, view.d), repeats)).reshape(repeats, len(points), -1)
    tops = samples[:, np.arange(len(points)), samples.mean(axis=0).argmax(axis=1)]
    return np.nan_to_num(tops - samples[..., 0], posinf=1e300)


def separated(view: View, points: Array, count: int, least_hill: float) -> Steps[list[int]]:
    """The first `count` points that a hill, clear of any noise, parts from those chosen before them."""
    chosen, left = [0], np.arange(1, len(points))
    while len(left) and len(chosen) < count:
        last = points[chosen[-1]]
        heights = yield from hills(view, points[left], last, 8 if view.land.notes.noisy else 1)
        parted = clearly_positive(heights - least_hill, 5) & (np.abs(points[left] - last).max(axis=1) > 1e-6)
        left = left[parted | view.other_numbers(points[left], last)]
        chosen, left = chosen + left[:1].tolist(), left[1:]
    return chosen


def clearly_positive(samples: Array, errors: float = 3) -> Mask:
    """Whether the mean along the first axis is above 0 by so many standard errors."""
    samples = np.nan_to_num(samples)
    samples = samples / np.maximum(np.abs(samples).max(axis=0), 1e-300)
    return samples.mean(axis=0) > errors * samples.std(axis=0) / np.sqrt(len(samples))  # type: ignore[no-any-return]
