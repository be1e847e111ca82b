"""The scales of a well, from the cost at distances that fall tenfold along each axis, and polishing at those scales.

The region says little about them: a user with no bounds writes very wide ones.
"""

from itertools import product
from math import ceil, log10
from typing import NamedTuple

import numpy as np

from agent.arrays import Array, Indices
from agent.methods.base import Steps
from agent.methods.search.bfgs import descend
from agent.methods.search.cloud import Cloud, anneal
from agent.methods.search.coordinates import View
from agent.methods.search.oracle import ROOM, Landscape

PASSES = 8
# A window is worth a search of its own if it is narrower than this share of the region.
NARROW = 6e-3
# A rise that grows faster than this power of the distance is just steep.
STEEP = 4.5


class Ladder(NamedTuple):
    point: Array
    distances: Array
    """(d, rungs), the longest first."""
    rises: Array
    """The mean rise of the cost at both sides. Not a number where a rung was not tried."""
    rounding: float
    lowest: Array
    """The cheapest point that was tried."""

    @property
    def powers(self) -> Array:
        """How the rise grows from each rung's inner neighbour to the rung: 2 in a bowl, 1 at a kink, 0 on a plain."""
        outer, inner = np.abs(self.rises[:, :-1]), np.abs(self.rises[:, 1:])
        powers = np.where(outer == np.inf, STEEP, np.log10(outer / inner).clip(-STEEP, STEEP))
        return np.where(outer > 100 * self.rounding, powers, np.nan)

    def reach(self, rise: float) -> Array:
        """For each axis, the shortest distance from which on the cost rises by more than this, or the longest."""
        return np.take_along_axis(self.distances, self._rungs(rise)[:, None], 1)[:, 0]

    def _rungs(self, rise: float) -> Indices:
        return np.maximum(np.cumprod(np.abs(self.rises) > rise, axis=1).sum(axis=1) - 1, 0)  # type: ignore[no-any-return]

    def scales(self) -> tuple[Array, Array, bool]:
        """Steps for differences, distances over which all axes rise alike, and whether the well is a smooth bowl."""
        usable = (self.distances >= 1e-7 * np.abs(self.point)[:, None]).sum(axis=1) - 1
        axes, rungs = np.arange(len(self.point)), np.minimum(self._rungs(1e4 * self.rounding), usable.clip(0))
        steps, rises = self.distances[axes, rungs], np.abs(self.rises[axes, rungs])
        known = (rises > 0) & (rises < np.inf)
        alike = np.where(known, steps * np.sqrt(rises[known].max(initial=0) / rises), steps)
        near = np.abs(np.arange(self.rises.shape[1] - 1) - rungs[:, None] + 0.5) < 2
        rough = (near & (np.abs(self.powers - 3) >= 1.45) & (np.arange(near.shape[1]) > 2)).any()
        return np.maximum(steps, 1e-3 * alike).clip(max=self.distances[:, 0]), alike, not rough

    def features(self) -> Array:
        """For each axis, how far the cost has any features. Beyond that, it only rises as one power, or is level."""
        powers, reach = self.powers, np.full(len(self.point), np.nan)
        # Rounding looks like a feature too, but has no steady slope within it.
        steady = (np.abs(np.diff(powers)) < 0.3) & (powers[:, 1:] > 0.5)
        # A faint feature counts where there is no clear one.
        for change, (axis, row) in product((0.03, 0.3), enumerate(powers)):
            odd = np.flatnonzero(np.abs(row - row[0]) > change)
            if len(odd) and (steady[axis, odd[0] : -1] & steady[axis, odd[0] + 1 :]).any():
                reach[axis] = 3 * self.distances[axis, odd[0]]
        if np.isnan(reach).all():
            return np.full(len(reach), np.inf)
        rises = np.abs(self.rises[self.distances <= reach[:, None]])
        plain = np.maximum(self.reach(rises[rises < np.inf].max(initial=0)), 10 * np.abs(self.point))
        return np.where(np.isnan(reach), plain, reach)


def window(land: Landscape, point: Array, reach: Array) -> Array:
    """The region, but no more than `reach` from the point along the axes where that is far less."""
    axes = land.axes
    reach = np.where((2 * reach < NARROW * axes.width) & ~axes.whole, reach, np.inf)
    return np.array([np.maximum(point - reach, axes.low), np.minimum(point + reach, axes.high)])


def climb(land: Landscape, point: Array) -> Steps[Ladder]:
    axes = land.axes
    floors = np.maximum(1e-8 * np.abs(point), 1e-18 * np.minimum(1, axes.width))
    floors = np.where(axes.whole, 0.6 / axes.rate(point), floors.clip(max=1e-5 * axes.width))
    distances = np.outer(axes.width, 0.1 ** np.arange(1, max(6, ceil(log10((axes.width / floors).max())) + 1)))
    places = point[:, None, None] + distances[..., None] * [-1, 1]
    clipped = places.clip(axes.low[:, None, None], axes.high[:, None, None])
    # Only the first rung past an edge is tried, and it is tried at the edge.
    tried = (distances >= floors[:, None])[..., None] & (clipped != point[:, None, None])
    tried[:, :-1] &= (clipped[:, :-1] != clipped[:, 1:]) | ~tried[:, 1:]
    # Numbers may cancel inside f too, which shows as scatter among points that differ in their last digits.
    twins = point * (1 + 1e-13 * np.outer([0, 1, -1, 3, -3, 7, -7], ~axes.whole))
    cost, *others = yield from land.costs(twins.clip(axes.low, axes.high))
    scatter = np.nan_to_num(np.abs(np.reshape(others, (3, 2)).mean(axis=1) - cost), posinf=0).max()
    rounding = max(scatter, (yield from land.rounding(point)))
    rises, entries, size = np.full(places.shape, np.nan), np.argwhere(tried), ROOM // (2 * land.d)
    for first in range(0, len(entries), size):
        part = tuple(entries[first : first + size].T)
        points = np.tile(point, (len(part[0]), 1))
        points[np.arange(len(points)), part[0]] = clipped[part]
        rises[part] = (yield from land.costs(points)) - cost
    lowest, least = point.copy(), np.unravel_index(np.where(tried, rises, np.inf).argmin(), rises.shape)
    if rises[least] < -rounding:
        lowest[least[0]] = clipped[least]
    counted = tried & (clipped == places)
    mean = np.where(counted, rises, 0).sum(axis=2) / counted.sum(axis=2)
    return Ladder(point, distances, mean, rounding, lowest)


class Bottom(NamedTuple):
    point: Array
    cost: float
    arrived: bool
    """The cost had stopped falling."""
    ladder: Ladder


def refine(land: Landscape, point: Array, steps: int, rng: np.random.Generator, clouds: bool = True) -> Steps[Bottom]:
    """The very bottom of this well. A descent never climbs, so a pass at the wrong scale does no harm."""
    point, axes, before = (yield from land.agreed(point)), land.axes, np.inf
    for _ in range(PASSES):
        ladder = yield from climb(land, point)
        # From an edge the cost may well rise in a straight line, which is no kink.
        held = (point <= axes.low) | (point >= axes.high) | axes.whole
        inside = ladder._replace(rises=np.where(held[:, None], np.nan, ladder.rises))
        step, alike, _ = ladder.scales()
        view = View.around(land, ladder.lowest, np.minimum(1e6 * alike, axes.width))
        view.step = step / view.width
        [end], [cost], [arrived], _ = yield from descend(view, np.zeros((1, land.d)), 10 * steps, 1e-13)
        if clouds and not inside.scales()[2] and not land.notes.noisy:
            # A kink, a step or coarse rounding can stop a descent short. A cloud needs no gradient.
            cloud = Cloud(end, 1e-3, 1e-11, min(16 + 4 * land.d, 256))
            yield from anneal(view, [cloud], rng, 2 * steps)
            arrived = not cloud.warm or cloud.best_cost > cost - 1e-7 * abs(cost)
            if cloud.best_cost < cost - ladder.rounding:
                end, cost = (yield from land.agreed(view.snap(cloud.best[None])[0])), cloud.best_cost
        point = view.place(end)
        if (np.abs(point - ladder.point) <= 1e3 * step).all() or before - cost <= 1e-7 * abs(cost):
            return Bottom(point, cost, bool(arrived), ladder)
        before = cost
    return Bottom(point, cost, False, ladder)
