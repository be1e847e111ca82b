"""Looking along straight lines through a minimum for the wells next to it."""

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps
from agent.methods.search.landscape import Landscape, agreed

# Samples on a line: evenly from edge to edge, and on each side from 0.1% to 10% of the region in even ratios.
EVEN, NEAR = 48, 10
# Dips on each line that get a closer look.
DIPS = 2
POINTS_ON_A_LINE = EVEN + 2 * NEAR + 3


def natural_axes(land: Landscape, point: Array, rng: np.random.Generator) -> Steps[Array]:
    """Directions, in rows, along which the cost comes closest to being a sum of separate parts.

    If U(x) = sum of g_i(a_i . x), every Hessian is A' D A with D diagonal. So the eigenvectors of H_1^-1 H_2, for any
    two points, each change one a_i . x and no other, however the problem is rotated or stretched.
    """
    here = yield from land.hessian(point, 1e-4)
    there = yield from land.hessian(point + rng.uniform(0.1, 0.5) * (rng.random(land.d) - point), 1e-4)
    here, there = ((h + h.T) / (np.abs(h).max() or 1) for h in (here, there))
    values, vectors = np.linalg.eig(np.linalg.lstsq(here, there)[0])
    axes = (vectors.real + vectors.imag).T[np.argsort(values)]
    # Eigenvectors can differ from machine to machine, so the agents settle on one set.
    axes = yield from agreed(axes * np.sign(axes @ rng.standard_normal(land.d))[:, None])
    return np.where(axes.any(axis=1, keepdims=True), axes, np.eye(land.d))


def scan(land: Landscape, origins: Array, axes: Array, rng: np.random.Generator) -> Steps[tuple[Array, Array]]:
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
        return (yield from land.costs(points.clip(0, 1, out=points).reshape(-1, land.d))).reshape(distances.shape)

    even = (np.arange(-1, EVEN + 1) + rng.random((count, 1))) / EVEN - start
    near = 1e-3 * 100 ** ((np.arange(NEAR) + rng.random((count, 1))) / NEAR)
    grid = np.sort(np.clip(np.hstack([even, near, -near, 0 * start]), -start, 1 - start))
    costs = yield from along(grid)
    home = costs[lines, np.abs(grid).argmin(axis=1)]

    walled = np.pad(costs, ((0, 0), (1, 1)), constant_values=np.inf)
    dips = np.where((costs < walled[:, :-2]) & (costs <= walled[:, 2:]) & (grid != 0), costs, np.inf)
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
    return ends - origins, depth.min(axis=1) - home
