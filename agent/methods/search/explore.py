"""Finding the wells: generations of chains that are started, kicked and selected, until none finds a deeper one."""

from math import ceil, sqrt

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps
from agent.methods.search.cloud import Cloud, anneal
from agent.methods.search.descent import descend
from agent.methods.search.landscape import ROOM, Landscape
from agent.methods.search.minima import Minima
from agent.methods.search.scan import POINTS_ON_A_LINE, natural_axes, scan
from agent.topology.schema import Ensemble

# At an effort of 1: how many generations in a row may find nothing deeper, and how many there may be in all.
PATIENCE, GENERATIONS = 5, 20
# Descents while exploring need only tell the wells apart.
STEPS, TOLERANCE = 80, 1e-6
CLOUD_STEPS = 100
# Above this many axes, finding the natural ones takes more than it is likely to give.
NATURAL_AXES = 100


class Explorer:
    def __init__(self, land: Landscape, settings: Ensemble, rng: np.random.Generator) -> None:
        self._land, self._rng, self._noise = land, rng, settings.noise
        # Effort goes in equal parts into more chains, which cost evaluations, and more generations, which cost rounds.
        self._more = sqrt(settings.effort)
        chains = min(96, 16 + 8 * land.d) if land.has_gradient else min(48, 16 + 4 * land.d)
        self._chains = max(4, min(round(chains * self._more), ROOM // land.d**2))
        self._minima = Minima(land.d)
        self.centres: list[Array] = []
        """Where the wide clouds ended. A cloud averages noise, so it may be nearer the bottom than any descent."""

    def explore(self) -> Steps[Array]:
        """Gives candidates for the answer and its alternatives, the best first."""
        land = self._land
        points, costs, _ = yield from self._descend((yield from self._fresh(self._chains)))
        rival = points[costs.argmin()]
        # Kicks crowd the best well, so the wells that random starts find are kept apart, as possible alternatives.
        elsewhere = points[np.argsort(costs, kind="stable")]
        patience, limit = ceil(PATIENCE * self._more), ceil(GENERATIONS * self._more)
        idle = 0
        for generation in range(limit):
            one_well = len(self._minima.costs) == 1
            if idle >= (patience / 2 if one_well else patience):
                break
            land.progress = max(land.progress, (idle + 1) / (patience + 2), generation / limit)
            fresh = yield from self._fresh(self._chains // 4 if self._noise else self._chains)
            guided = []
            if self._noise:
                if (land.noisy or not one_well) and generation % PATIENCE == 0:
                    guided.append((yield from self._anneal(first=not self.centres)))
                guided.append((yield from self._kicked(rival)))
            points, costs, deeper = yield from self._descend(np.vstack([fresh, *guided]))
            rival = points[costs[: len(fresh)].argmin()]
            idle = 0 if deeper else idle + 1
        land.temperature = 0.0
        return np.vstack([self._minima.points[: 16 if land.noisy else 32], elsewhere[:48]])

    def _fresh(self, count: int) -> Steps[Array]:
        """Random starts. Half of them are the cheapest of many, and half ignore cost, which can mislead."""
        points = self._rng.random((8 * count, self._land.d))
        plain, others = points[: count // 2], points[count // 2 :]
        order = np.argsort((yield from self._land.costs(others)), kind="stable")
        return np.vstack([plain, others[order[: count - len(plain)]]])

    def _anneal(self, first: bool) -> Steps[Array]:
        """Where one wide cloud and several narrow ones end. Each narrow one keeps to the funnel that it starts in."""
        d, rng = self._land.d, self._rng
        size = min(ceil((40 * d if d > 2 else 40) * self._more), ROOM // (4 * d))
        mean, radius = (rng.uniform(0.3, 0.7, d), 0.3) if first else (self._minima.points[0], 0.1)
        wide = Cloud(mean, radius * self._noise, 1e-5, size)
        clouds = [wide, *(Cloud(rng.random(d), 0.1 * self._noise, 3e-3, 8 + size // 12) for _ in range(3))]
        yield from anneal(self._land, clouds, rng, CLOUD_STEPS)
        self.centres.append(wide.mean)
        return np.array([point for cloud in clouds for point in (cloud.mean, cloud.best)])

    def _kicked(self, rival: Array) -> Steps[Array]:
        """Starts near the better minima. Scans from a rival too give a funnel far from the best one a chance."""
        land, rng, best = self._land, self._rng, self._minima.points[0]
        frames = [np.eye(land.d)]
        if 1 < land.d <= NATURAL_AXES and not land.noisy:
            frames.append((yield from natural_axes(land, best, rng)))
        lines = min(land.d, ROOM // (2 * len(frames) * POINTS_ON_A_LINE * land.d))
        axes = np.vstack([rng.permutation(frame)[:lines] for frame in frames * 2])
        origins = np.repeat([best, rival], len(frames), axis=0)
        jumps, changes = yield from scan(land, np.repeat(origins, lines, axis=0), axes, rng)
        # Where the cost separates along a frame, all of that frame's gains can be had at once.
        starts = [best]
        for part, origin in enumerate(origins):
            jump, change = (rows[part * lines : (part + 1) * lines] for rows in (jumps, changes))
            if change.min() < 0:
                starts += [origin + jump[change < 0].sum(axis=0), origin + jump[change.argmin()]]
        from_best = np.flatnonzero(np.isfinite(changes[: len(changes) // 2]))
        kicked = self._minima.kicked(3 * self._chains // 4, jumps[from_best], self._noise, rng)
        land.temperature = float(np.median(np.abs(kicked - best).max(axis=1)))
        return np.vstack([*starts, kicked]).clip(0, 1)

    def _descend(self, starts: Array) -> Steps[tuple[Array, Array, bool]]:
        """Descend and keep the cheapest minima. Gives the chains' ends, their costs, and whether one is a record."""
        land, minima = self._land, self._minima
        if not land.noisy:
            record = minima.record
            points, costs, settled = yield from descend(land, starts, STEPS, TOLERANCE, record)
            minima.add(points, costs, settled)
            return points, costs, costs.min() < record - 1e-12 * land.spread
        # A descent ends on a lucky value, and so does selection, so every point is measured afresh.
        points, _, _ = yield from descend(land, starts, STEPS // 4, 100 * TOLERANCE)
        pool = np.vstack([minima.points[:16], points])
        samples = yield from land.samples(pool, 8)
        costs = samples.mean(axis=0)
        self._minima = Minima(land.d)
        self._minima.add(pool, costs, np.zeros(len(pool), dtype=bool))
        gain = (samples[:, 0] - samples[:, costs.argmin()]) / land.spread
        return points, costs[-len(points) :], gain.mean() > 1.5 * gain.std()
