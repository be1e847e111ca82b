"""Finding the wells of one window: generations of chains that are started, kicked and selected.

Generations begin small and grow, so whenever the search is stopped, most of its evaluations have gone into work that
was finished. It moves on once several find nothing deeper, or all starts end in the same well.
"""

from math import ceil, log, sqrt

import numpy as np

from agent.arrays import Array
from agent.methods.base import NOTHING, Steps
from agent.methods.search.bfgs import Ends, descend
from agent.methods.search.cloud import Cloud, anneal
from agent.methods.search.coordinates import CENTRAL_STEP, View
from agent.methods.search.lagrange import descend_within, tangent_axes
from agent.methods.search.notes import Notes
from agent.methods.search.oracle import ROOM, ROUNDING, Landscape
from agent.methods.search.scan import POINTS_ON_A_LINE, hills, natural_axes, scan
from agent.methods.search.wells import Minima
from agent.topology.schema import Ensemble

# At an effort of 1: how many generations in a row may find nothing deeper, and how many there may be in all.
PATIENCE, GENERATIONS = 5, 20
# Descents while exploring need only tell the wells apart.
STEPS, TOLERANCE = 80, 1e-6
# Each generation is this many times as large as the one before, until it is of full size.
GROWTH = 3
# Above this many axes, finding the natural ones takes more than it is likely to give.
NATURAL_AXES = 100
# An axis with this many whole numbers is first descended as if it had all the others too.
MANY_VALUES = 100
# Small starts are up to this many powers of ten nearer to 0. Descents in the window resolve no more.
DECADES = 6
# How many axes a generation tries for a way off a plateau.
PLATEAU_AXES = 10


def full_size(notes: Notes) -> int:
    """The first generation of full size. Gradients make chains cheap, and noise makes small generations useless."""
    return 2 if notes.own_slopes or notes.noisy else 4


class Explorer:
    def __init__(self, land: Landscape, settings: Ensemble, rng: np.random.Generator) -> None:
        self._land, self._notes, self._rng, self._noise = land, land.notes, rng, settings.noise
        self._view, d = View.cube(land, land.notes.window), land.d
        # Effort goes in equal parts into more chains, which cost evaluations, and more generations, which cost rounds.
        self._more = sqrt(settings.effort)
        self.patience = ceil(PATIENCE * self._more)
        self.ramp = full_size(land.notes)
        chains = min(96, 16 + 8 * d) if land.notes.own_slopes else min(48, 16 + 4 * d)
        self._most = max(2, min(max(4, round(chains * self._more)), ROOM // d**2))
        self._enough = self._more * (128 if land.notes.own_slopes else min(128, max(32, 320 / d)))

    @property
    def minima(self) -> Minima:
        return Minima(self._notes.minima, self._land.d)

    def done(self) -> bool:
        notes, limit = self._notes, ceil(GENERATIONS * self._more) + self.ramp
        if notes.one_well and notes.starts >= min(self._enough, self.patience * self._most):
            return True
        idle = min(notes.idle, notes.generation - self.ramp + 1)
        notes.progress = max(notes.progress, (idle + 1) / (self.patience + 3), notes.generation / (limit + 1))
        notes.still_finding = notes.generation >= limit and idle < self.patience / 2
        return idle >= self.patience or notes.generation >= limit

    def begin(self, points: Array) -> Steps[None]:
        """Descend from these points of the window, for as long as it takes."""
        starts = self._view.of(points[: self._most])
        yield from self.descend(starts, STEPS if self._land.notes.own_slopes else STEPS + 20 * self._land.d)

    def generation(self) -> Steps[None]:
        notes, land = self._notes, self._land
        share = float(GROWTH) ** min(0, notes.generation - self.ramp)
        chains, guided = max(2, ceil(self._most * share)), []
        if notes.one_well:
            # Only more random starts can show another well.
            chains = max(2, min(self._most, 3 * notes.starts, ceil(self._enough - notes.starts)), chains)
        many = self._noise and not notes.one_well and len(self.minima.costs)
        if many and notes.generation and max(0, notes.generation - self.ramp) % PATIENCE == 0:
            guided.append((yield from self._anneal(share)))
        if many or (self._noise and not notes.generation and len(self.minima.costs)):
            guided.append((yield from self._kicked(3 * chains // 4 * bool(many), wide=share > 0.1 and bool(many))))
        fresh = yield from self._fresh(max(1, chains // 4) if many else chains)
        if many and share > 0.1:
            guided.append((yield from self._small(ceil(chains / 8))))
        if self._noise and len(self.minima.costs) and (share > 0.1 if many else notes.generation == 1):
            guided.append((yield from self._off_plateau()))
        ends, deeper = yield from self.descend(np.vstack([fresh, *guided]), STEPS)
        points, costs, settled, _ = ends.of(slice(len(fresh)))
        if len(fresh):
            notes.rival = points[costs.argmin()]
            notes.elsewhere = Minima(notes.elsewhere, land.d).add(points, costs, settled).rows
        if notes.one_well:
            notes.one_well = yield from self._one_well(ends)
        notes.generation, notes.starts = notes.generation + 1, notes.starts + chains
        notes.idle, land.temperature = 0 if deeper else notes.idle + 1, 0.0

    def _one_well(self, ends: Ends) -> Steps[bool]:
        """Whether every chain ended at the best minimum, or far down a slope with no hill on the way to it."""
        minima, notes = self.minima, self._notes
        if notes.noisy or self._land.axes.whole.any() or not len(minima.costs):
            return False
        if minima.costs[-1] - minima.costs[0] > 1e-3 * notes.spread:
            return False
        if len(minima.costs) == 1:
            return True
        heights = yield from hills(self._view, minima.points[1:], minima.points[0], 1)
        return bool(heights.max() <= ROUNDING * abs(minima.costs[0]))

    def _fresh(self, count: int) -> Steps[Array]:
        """Random starts. Half of them are the cheapest of many, and half ignore cost, which can mislead."""
        view, rng, notes = self._view, self._rng, self._notes
        points = rng.random((8 * count, view.d))
        costs = yield from view.costs(points)
        if np.isfinite(costs).sum() < count and len(self.minima.costs):
            # The cost is finite at least near the best point.
            points = self.minima.points[0] + (points - self.minima.points[0]) * rng.random((len(points), 1)) ** 3
            costs = yield from view.costs(points)
        points, costs, plain = points[costs < np.inf], costs[costs < np.inf], (count + notes.generation % 2) // 2
        return np.vstack([points[:plain], points[plain:][np.argsort(costs[plain:], kind="stable")[: count - plain]]])

    def _shrunk(self, points: Array, decades: Array) -> Array:
        """The points, so many powers of ten nearer to 0 along each plain axis that reaches it."""
        zero = -self._view.origin / self._view.width
        shrinks, zero = (zero > -1e-3) & (zero < 1 + 1e-3) & ~self._land.axes.log, self._view.clip(zero)
        return np.where(shrinks & (decades > 0), zero + (points - zero) * 0.1**decades, points)

    def _small(self, count: int) -> Steps[Array]:
        """Starts whose coordinates have any order of magnitude, for bounds that were only guessed."""
        rng, shape = self._rng, (16 * count, self._view.d)
        # Some rows shrink alike along every axis, and the others by a factor for each.
        decades = DECADES * np.where(rng.random((shape[0], 1)) < 0.5, rng.random((shape[0], 1)), rng.random(shape))
        points = rng.random(shape)
        return self._cheapest(self._shrunk(points, decades), points, count, np.inf)

    def _off_plateau(self) -> Steps[Array]:
        """A better start with one coordinate far smaller. Where a rate is much too large, no slope leads there."""
        rng, d, best = self._rng, self._view.d, self.minima.points[0]
        steps = np.arange(DECADES + 3)[:, None, None] + rng.random()
        decades = (steps * (rng.permutation(d)[:PLATEAU_AXES, None] == np.arange(d))).reshape(-1, d)
        return self._cheapest(self._shrunk(best, decades), best, 1, self.minima.record)

    def _cheapest(self, points: Array, before: Array, count: int, limit: float) -> Steps[Array]:
        """Of the points that differ from `before`, the cheapest few that cost less than `limit`."""
        points = points[(points != before).any(axis=1)]
        costs = (yield from self._view.costs(points)) if len(points) else NOTHING
        return np.asarray(points[np.argsort(costs, kind="stable")[: min(count, (costs < limit).sum())]])

    def _anneal(self, share: float) -> Steps[Array]:
        """Where one wide cloud and several narrow ones end. Each narrow one keeps to the funnel that it starts in."""
        view, notes, rng, d = self._view, self._notes, self._rng, self._view.d
        least = 4 + int(3 * log(d))
        size = max(least, min(ceil((40 * d if d > 2 else 40) * self._more * share), ROOM // (4 * d)))
        again = notes.generation > self.ramp
        mean, radius = (
            (self.minima.points[0], 0.1) if again else (rng.uniform(0.3, 0.7, d), 0.3 if share > 0.1 else 0.2)
        )
        record = np.inf if notes.noisy else self.minima.costs[0]
        clouds = [wide := Cloud(mean, radius * self._noise, 1e-4, size, record)]
        if share == 1:
            clouds += [Cloud(rng.random(d), 0.1 * self._noise, 3e-3, 8 + size // 12) for _ in range(3)]
        # With gradients, descents do the late work in fewer sums.
        steps = 100 if self.ramp == 2 else 100 + min(d, 30) * 300 // size
        yield from anneal(view, clouds, rng, steps)
        if self.ramp > 2 and wide.best_cost < record and not (yield from self._smooth(wide)):
            wide.cold = 1e-11
            wide.resize(min(size, 4 * least))
            yield from anneal(view, [wide], rng, 100 + min(d, 30) * 300 // wide.size)
        if share == 1:
            notes.centres = np.vstack([notes.centres.reshape(-1, d), wide.mean])
        return np.array([wide.best] if share < 1 else [point for cloud in clouds for point in (cloud.mean, cloud.best)])

    def _smooth(self, cloud: Cloud) -> Steps[bool]:
        """Whether the cost is a parabola across the cloud, so that a descent can finish its work."""
        ways = cloud.sample(self._rng)[:3] - cloud.mean
        points = self._view.clip(cloud.mean + np.arange(-2, 3)[:, None, None] * ways)
        costs = (yield from self._view.costs(points.reshape(-1, self._view.d))).reshape(5, -1)
        return bool(np.abs(np.diff(costs, 3, axis=0)).sum() < 0.05 * np.diff(costs, 2, axis=0).sum())

    def _kicked(self, count: int, wide: bool) -> Steps[Array]:
        """Starts near the better minima. Scans from a rival too give a funnel far from the best one a chance."""
        view, land, rng, best = self._view, self._land, self._rng, self.minima.points[0]
        frames, homes = [np.eye(land.d)], [best, self._notes.rival] if wide and len(self._notes.rival) else [best]
        if land.term.constrained and 1 < land.d <= NATURAL_AXES:
            frames = [*frames[:wide], (yield from tangent_axes(view, best, rng))]
        elif wide and 1 < land.d <= NATURAL_AXES and not (self._notes.noisy or land.axes.whole.any()):
            frames.append((yield from natural_axes(view, best, rng)))
        lines = min(land.d, ROOM // (2 * len(frames) * POINTS_ON_A_LINE * land.d))
        axes = np.vstack([rng.permutation(frame)[:lines] for frame in frames * len(homes)])
        origins = np.repeat(homes, len(frames), axis=0)
        jumps, changes = yield from scan(view, np.repeat(origins, lines, axis=0), axes, rng)
        # Where the cost separates along a frame, all of that frame's gains can be had at once.
        starts = [best] if wide else []
        for part, origin in enumerate(origins):
            jump, change = (rows[part * lines : (part + 1) * lines] for rows in (jumps, changes))
            if change.min() < 0:
                starts += [origin + jump[change < 0].sum(axis=0), origin + jump[change.argmin()]][: 1 + wide]
        from_best = np.flatnonzero(np.isfinite(changes[: len(changes) // len(homes)]))
        if len(from_best) and not count:
            # Any other dip may be another well.
            starts.append(best + jumps[from_best[changes[from_best].argmin()]])
        if count:
            starts += [*(kicked := self.minima.kicked(count, jumps[from_best], self._noise, rng)), *self._next(count)]
            land.temperature = float(np.median(np.abs(kicked - best).max(axis=1)))
        return np.reshape(starts, (-1, land.d)).clip(0, 1)

    def _next(self, count: int) -> Array:
        """The best point with one, two or three of its whole numbers changed by 1."""
        view, axes, rng, best = self._view, self._land.axes, self._rng, self.minima.points[0]
        whole = np.flatnonzero(axes.whole)
        if not len(whole):
            return NOTHING
        # With no other axis, a start costs one evaluation.
        count = min(count * (16 if axes.whole.all() else 1), ROOM // view.d**2)
        units = (np.eye(view.d) / (axes.rate(view.place(best)) * view.width))[whole]
        units = np.vstack([units, -units])
        several = units[rng.integers(len(units), size=(count, 3))] * (rng.random((count, 3, 1)) < [[1], [1], [0.4]])
        moves = np.vstack([rng.permutation(units)[:count], several.sum(axis=1)])
        return np.unique(view.snap(view.clip(best + moves)), axis=0)

    def descend(self, starts: Array, steps: int) -> Steps[tuple[Ends, bool]]:
        """Descend and keep the cheapest minima. Gives the chains' ends, and whether one is a record."""
        view, land, notes, minima = self._view, self._land, self._notes, self.minima
        if not len(starts):
            return Ends(starts, NOTHING, NOTHING > 0, NOTHING), False
        if (coarse := land.axes.counts < MANY_VALUES).sum() < land.axes.whole.sum():
            view.frozen = coarse
            starts = (yield from descend(view, starts, steps // 2, 1e-6)).points
            view.frozen = land.axes.whole
        if notes.noisy:
            return (yield from self._descend_in_noise(starts))
        record = (minima.costs[0], minima.points[0]) if len(minima.costs) else (np.inf, np.full(view.d, -1.0))
        if land.term.constrained:
            ends = yield from descend_within(view, starts, steps // 2, TOLERANCE, record)
        else:
            ends = yield from descend(view, starts, steps, TOLERANCE, central=False, record=record)
        best = np.array([ends.costs.argmin()])
        if ends.costs[best] < minima.record and (land.term.constrained or not land.notes.own_slopes):
            # The search may be stopped at any time, so a record gets its last digits at once.
            sharp = yield from self._sharpened(ends.of(best), steps)
            if sharp.costs <= ends.costs[best]:
                ends.points[best], ends.costs[best], ends.settled[best], _ = sharp
        land.term.begin(1)
        notes.minima = minima.add(*ends[:3]).rows
        return ends, bool(ends.costs.min() < minima.record - (1e-6 if land.term.constrained else 1e-12) * notes.spread)

    def _sharpened(self, end: Ends, steps: int) -> Steps[Ends]:
        view = View.cube(self._land, self._notes.window)
        if self._land.term.constrained:
            return descend_within(view, end.points, steps // 2, 1e-9)
        # The shortest differences that the cost's bend still lifts above its rounding.
        bends = np.abs(np.linalg.pinv(end.inverses[0], hermitian=True).diagonal())
        view.step = np.nan_to_num(np.sqrt(ROUNDING * np.abs(end.costs) / bends), nan=1).clip(1e-10, CENTRAL_STEP)
        return descend(view, end.points, steps, 1e-10, inverses=end.inverses)

    def _descend_in_noise(self, starts: Array) -> Steps[tuple[Ends, bool]]:
        """A descent ends on a lucky value, and so does selection, so every point is measured afresh."""
        view, notes = self._view, self._notes
        ends = yield from descend(view, starts, STEPS // 4, 100 * TOLERANCE)
        pool = np.vstack([self.minima.points[:16], ends.points])
        samples = yield from view.samples(pool, 8)
        costs, unsettled = samples.mean(axis=0), np.zeros(len(pool), dtype=bool)
        notes.minima = Minima(NOTHING, view.d).add(pool, costs, unsettled).rows
        gain = (samples[:, 0] - samples[:, costs.argmin()]) / notes.spread
        ends = ends._replace(costs=costs[-len(starts) :], settled=unsettled[-len(starts) :])
        return ends, bool(gain.mean() > 1.5 * gain.std())
