"""The search for the layout that fits best.

lift      descend with an axis to spare, through which a folded part can swing back
flatten   drop that axis and descend again
pin       turn the layout onto the known sensors, both ways up, and hold those still
anneal    fold groups of sensors over and throw others about, until that no longer finds a better layout
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps
from agent.methods.locate.survey import starts
from agent.methods.locate.survey.alike import alike
from agent.methods.locate.survey.distances import Distances
from agent.methods.locate.survey.folds import folded, mirrored
from agent.methods.locate.survey.frame import laid_over
from agent.methods.locate.survey.layout import Layout
from agent.methods.locate.survey.relax import Chains, relax
from agent.methods.locate.survey.variance import Noise
from agent.topology import Ensemble

LIFT, FLATTEN, PIN, ANNEAL = range(4)
# The most sums in one turn of each stage, and the most turns.
SUMS = (7, 8, 10, 10)
MAX_TURNS = 30
# Chains at an effort of 1: fresh starts, kicks, and the fewest and most folds.
STARTS, KICKS, FOLDS = 4, 8, (8, 40)
# The noise, in typical distances, cools by this factor in each turn that finds nothing.
KICK, COOLING = 0.8, 0.75
# Such turns in a row that end the search: if the noise has never helped, and if it has.
PATIENCE = (2, 4)
# A fold is tried if, before the other sensors give way, it costs at most this many times what a tie may.
GIVE = 30


class Progress(NamedTuple):
    """All that it takes to carry on."""

    turn: int
    left: int
    """Turns that may yet find nothing."""
    idle: int
    """Turns in a row that have found nothing."""
    spent: int
    """Sums of this turn."""
    x: Array

    @classmethod
    def again(cls, x: Array) -> "Progress":
        """For chains that a search has ended at, after a small change."""
        return cls(PIN, 1, 0, 0, x)


@dataclass(frozen=True)
class Annealing:
    settings: Ensemble
    seed: int
    sigma: float | None
    keep: Callable[[Progress], None]

    def cold(self, layout: Layout) -> Progress:
        x = starts.unfolded(_lifted(layout), None, self._many(STARTS), self.seed, LIFT)
        return Progress(LIFT, PATIENCE[0], 0, 0, x * np.append(np.ones(layout.dimension), 0.3))

    def search(self, layout: Layout, own: Distances, at: Progress) -> Steps[Chains]:
        """The best layout, and after it the others that the last turn ended at."""
        slack = np.inf if at.turn == LIFT else 0.0
        while True:

            def keep(spent: int, x: Array, at: Progress = at) -> None:
                self.keep(at._replace(spent=at.spent + spent, x=x))

            loosened, sums = at.turn < PIN, max(SUMS[min(at.turn, ANNEAL)] - at.spent, 1)
            chains = yield from relax(
                _lifted(layout) if at.turn == LIFT else layout,
                replace(own, lengths=None) if loosened else own,
                at.x,
                sums=sums,
                tolerance=0.02 if loosened else 1e-3,
                slack=slack,
                loosened=loosened,
                keep=keep,
            )
            best, left, idle = chains.best(), at.left, 0
            noise = Noise.of(float(best.cost[0]), layout.spare, self.sigma)
            if at.turn >= ANNEAL:
                helped = best.cost[0] < chains.cost[0] - 0.2 * noise.variance - 0.003 * best.cost[0]
                left, idle = (PATIENCE[1], 0) if helped else (left - 1 if self.settings.noise else 0, at.idle + 1)
                if left <= 0 or at.turn >= MAX_TURNS:
                    break
            slack = noise.margin if at.turn >= PIN else 0.0
            at = Progress(at.turn + 1, left, idle, 0, self._next(layout, at.turn + 1, idle, chains, noise))

        def keep_polished(_: int, x: Array) -> None:
            self.keep(at._replace(left=0, spent=SUMS[ANNEAL], x=np.concatenate([x, others])))

        others = _tied_with(layout, chains, noise.margin)[1:]
        best = yield from relax(layout, own, best.x, sums=25, tolerance=1e-7, keep=keep_polished)
        return Chains(np.concatenate([best.x, chains.x]), np.concatenate([best.strain, chains.strain]))

    def _next(self, layout: Layout, turn: int, idle: int, chains: Chains, noise: Noise) -> Array:
        best = chains.best()
        x = best.x[0]
        if turn == FLATTEN:
            redrawn = starts.unfolded(layout, x, self._many(STARTS), self.seed, turn)
            return np.concatenate([starts.flattened(chains.x), redrawn])
        if turn == PIN:
            return starts.aligned(layout, chains.x[np.argsort(chains.cost, kind="stable")[:2]])
        found = [_tied_with(layout, chains, noise.margin), folded(layout, x, *FOLDS, GIVE * noise.margin, idle)]
        if not idle:
            found.append(mirrored(x, ~layout.known, layout.known)[None])
        if self.settings.noise and not layout.known.all():
            size = self.settings.noise * KICK * COOLING**idle
            found.append(starts.kicked(layout, x, best.strain[0], self._many(KICKS), size, self.seed, turn))
            found.append(starts.aligned(layout, starts.unfolded(layout, x, 1, self.seed, turn, size / 4)))
        return np.concatenate(found)

    def _many(self, usual: int) -> int:
        return int(np.clip(round(usual * self.settings.effort), 1, 16 * usual))


@alike
def _tied_with(layout: Layout, chains: Chains, margin: float) -> Array:
    """The best chain, and one of each other layout that fits as well. They go along, so that no tie is forgotten."""
    order = np.argsort(chains.cost, kind="stable")
    x = chains.x[order[chains.cost[order] <= chains.cost.min() + margin]]
    # Places are compared and not distances, which are the same in a mirror image and nearly so in a narrow site.
    every = np.ones(len(layout.known), dtype=bool)
    places = np.array([laid_over(layout, x[0], chain, every) for chain in x])
    kept = [0]
    for chain in range(1, len(x)):
        kept += [chain] * bool(np.abs(places[kept] - places[chain]).max((1, 2)).min() > 3 * np.sqrt(margin))
    return np.asarray(x[kept[: FOLDS[1]]])


def _lifted(layout: Layout) -> Layout:
    return replace(layout, places=np.pad(layout.places, ((0, 0), (0, 1))))
