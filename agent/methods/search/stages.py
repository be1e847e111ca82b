"""The turns of a search. Each reads the notes, takes some sums, and leaves the notes ready for the next."""

from itertools import product
from math import prod

import numpy as np

from agent.arrays import Array
from agent.methods.base import NOTHING, Steps
from agent.methods.search.bfgs import SAME, descend
from agent.methods.search.coordinates import View
from agent.methods.search.examine import examine, nested, notice_noise, sample
from agent.methods.search.explore import STEPS, TOLERANCE, Explorer
from agent.methods.search.finish import bottom, candidates, patience, polish
from agent.methods.search.ladder import climb, refine, window
from agent.methods.search.lagrange import descend_within
from agent.methods.search.notes import CLOSE, EXAMINE, EXPLORE, FINISH, SCOUT
from agent.methods.search.oracle import Landscape
from agent.methods.search.wells import Minima
from agent.topology.schema import Ensemble

# At an effort of 1, a region of whole numbers with no more points than this is tried in full.
FEW_POINTS = 4096
WINDOWS = 5


class Stages:
    def __init__(self, land: Landscape, settings: Ensemble, rng: np.random.Generator) -> None:
        self._land, self._notes, self._settings, self._rng = land, land.notes, settings, rng
        self._region, self._steps = np.array([land.axes.low, land.axes.high]), patience(land, settings.effort)

    def turn(self) -> Steps[None]:
        turns = {EXAMINE: self._examine, SCOUT: self._scout, EXPLORE: self._explore, CLOSE: self._close}
        return turns[self._notes.stage]()

    def _examine(self) -> Steps[None]:
        land, notes, axes = self._land, self._notes, self._land.axes
        yield from examine(land, self._settings.effort, self._rng)
        notes.stage = SCOUT if notes.cost < np.inf else FINISH
        few = prod(axes.counts.tolist()) <= min(FEW_POINTS * self._settings.effort, 0.9 * land.ceiling - land.spent)
        if few and not notes.noisy:
            x = np.array(list(product(*map(np.arange, axes.least, axes.most + 1))))
            z = self._rng.permutation(np.log(x, where=axes.log, out=x))
            [table] = yield from land.table(z)
            costs = np.where(table[:, 2] == 0, table[:, 1], np.inf) if land.term.constrained else table[:, 0]
            rows = np.argsort(costs, kind="stable")[: min(10, np.isfinite(costs).sum())]
            notes.found, notes.stage = np.column_stack([costs, np.ones(len(z)), z])[rows], FINISH

    def _scout(self) -> Steps[None]:
        """One descent to its end, which is all that an easy problem needs, and a look at the scale of its well."""
        land, notes, rng = self._land, self._notes, self._rng
        seeds = notes.seeds.reshape(-1, land.d)
        seeds = seeds[np.argsort((yield from land.costs(seeds)), kind="stable")] if len(seeds) > 1 else seeds
        seeds = np.vstack([seeds, notes.best]) if not (seeds == notes.best).all(axis=1).any() else seeds
        inner = [] if notes.noisy else nested(land)[:0:-1]
        if not inner:
            yield from Explorer(land, self._settings, rng).begin(seeds)
        for box in [*inner, self._region] if inner else []:
            points, _ = yield from sample(land, box, rng, 32)
            points = np.vstack([seeds[((box[0] <= seeds) & (seeds <= box[1])).all(axis=1)][:2], points[:2]])
            if len(points):
                view = View.around(land, box[0], box[1] - box[0])
                if land.term.constrained:
                    yield from descend_within(view, view.of(points), STEPS, TOLERANCE)
                else:
                    yield from descend(view, view.of(points), STEPS, TOLERANCE)
        notes.stage, near = EXPLORE, np.abs(notes.best) < 1e-3 * land.axes.width
        if (inner or (near & (notes.best != 0)).any()) and not notes.noisy:
            if land.term.constrained:
                ladder = yield from climb(land, notes.best)
            else:
                ladder = (yield from refine(land, notes.best, self._steps // 10, rng, clouds=False)).ladder
            box = window(land, notes.best, ladder.features())
            if inner or (box != self._region).any():
                yield from self._enter(box, np.vstack([notes.best, seeds]), notes.generation, notes.idle)

    def _enter(self, box: Array, starts: Array, generation: int = 0, idle: int = 0) -> Steps[None]:
        """Begin to explore a window."""
        land, notes = self._land, self._notes
        notes.stage, notes.window, notes.generation, notes.idle, notes.starts = EXPLORE, box, generation, idle, 0
        notes.minima = notes.elsewhere = notes.rival = notes.centres = NOTHING
        notes.one_well = True
        yield from sample(land, box, self._rng, 16)
        inside = ((box[0] <= starts) & (starts <= box[1])).all(axis=1)
        yield from Explorer(land, self._settings, self._rng).begin(starts[inside])

    def _explore(self) -> Steps[None]:
        explorer = Explorer(self._land, self._settings, self._rng)
        yield from explorer.generation()
        if explorer.done():
            self._notes.stage = FINISH if self._notes.noisy else CLOSE

    def _close(self) -> Steps[None]:
        """Polish the window's minima, and choose the next window if one is called for."""
        land, notes, rng = self._land, self._notes, self._rng
        view = View.cube(land, notes.window)
        points = np.vstack([notes.best, view.place(candidates(land)[:4])])
        # Noise may show only in the wells, as when a robust loss is level everywhere else.
        if (yield from notice_noise(land, points)):
            noise = np.nan_to_num(np.ptp((yield from land.samples(points[:1], 8))))
            box = window(land, points[0], (yield from climb(land, points[0])).reach(1e4 * noise))
            yield from self._enter(box, points)
            return
        found = notes.found.reshape(-1, land.d + 2)
        if not land.term.constrained:
            # These stand in if the budget does not last.
            minima = Minima(notes.minima, land.d)
            settled = np.column_stack([minima.costs, minima.rows[:, 1] == SAME, view.place(minima.points)])
            notes.found = np.vstack([found, settled[:4]])
        if notes.cut_short and notes.cost < Minima(notes.minima, land.d).record:
            # The turn that was stopped had found something better, and its last digits come before any alternative.
            yield from bottom(land, notes.best, self._steps, rng)
        # This window saw its own minima more sharply than any wider one.
        inside = ((notes.window[0] <= found[:, 2:]) & (found[:, 2:] <= notes.window[1])).all(axis=1)
        more = yield from polish(land, self._steps)
        for box in notes.explored:
            if (box[1] - box[0] < notes.window[1] - notes.window[0]).any():
                more, inside = more[((more[:, 2:] < box[0]) | (more[:, 2:] > box[1])).any(axis=1)], inside & False
        notes.found, notes.stage = np.vstack([found[~inside], more]), FINISH
        notes.explored = np.concatenate([notes.explored.reshape(-1, 2, land.d), notes.window[None]])
        least = more[more[:, 0].argmin()] if len(more) else np.r_[np.inf, 0, notes.best]
        end = yield from bottom(land, least[2:] if least[0] <= notes.cost else notes.best, self._steps, rng)
        notes.still_falling = not end.arrived
        # With gradients, a descent gets nearer the bottom than its cost can show.
        if end.cost <= notes.cost + end.ladder.rounding:
            notes.best, notes.cost, notes.breach = end.point, min(end.cost, notes.cost), 0.0
        reach = end.ladder.features()
        if land.term.constrained:
            # The charges bend the cost at scales of their own, so only a region that dwarfs the answer is narrowed.
            reach[np.abs(notes.best) > 1e-2 * land.axes.width] = np.inf
        for box in () if notes.cut_short else (window(land, notes.best, reach), self._region):
            if len(notes.explored) < WINDOWS and not any(self._covers(old, box) for old in notes.explored):
                yield from self._enter(box, notes.best[None])
                return

    def _covers(self, old: Array, box: Array) -> bool:
        """Whether a search of `old` saw the best point's surroundings at about the scale of `box`."""
        ratios, best = (old[1] - old[0]) / (box[1] - box[0]), self._notes.best
        if box is self._region:
            return bool((old == box).all())
        return bool(((old[0] <= best) & (best <= old[1]) & (ratios < 150)).all())
