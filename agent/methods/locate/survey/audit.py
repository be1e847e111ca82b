"""Finds the distances that disagree with the rest, and the offset that they all share.

Each agent scores its own distances. Only the errors of suspects are told to the others.
"""

from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps, add_up
from agent.methods.locate.survey.alike import alike, ranked
from agent.methods.locate.survey.distances import Distances
from agent.methods.locate.survey.layout import Layout
from agent.methods.locate.survey.rigidity import Rigidity, rigidity
from agent.methods.locate.survey.roll import Census
from agent.methods.locate.survey.variance import FINEST, Noise

# Scores are counted in bins that are this many to a doubling.
BINS, PER_OCTAVE = 256, 4
# The chances that noise alone makes a survey try without one of its distances, and leave one out for good.
SUSPECT, GUILTY = 0.01, 0.001
# Errors of this fraction of a typical distance are too large to be taken for noise without a closer look.
COARSE = 0.1
# In a fit that is poor all over, only so many of the worst distances are tried.
GUESSES = 3
# Two suspects whose scores are correlated beyond this may be one error.
RELATED = 0.2
# The offset is learned only if moving the sensors could not explain this share of it.
VISIBLE = 0.02


@dataclass
class Audit:
    """Public. A suspect is left out, the survey is solved again, and it comes back if the rest bear it out."""

    census: Census
    learn_offset: bool
    tried: set[int] = field(default_factory=set)
    errors: dict[int, float] = field(default_factory=dict)
    """By how much each pair that is left out was measured too long."""
    offset_learned: bool = False

    def review(self, layout: Layout, own: Distances, x: Array, cost: float, *, accuse: bool) -> Steps[Layout | None]:
        """The layout to solve next, or None if this one stands."""
        weight, used, rigid = self.census.layout.weight, layout.weight > 0, rigidity(layout, x)
        aside, rooms = (weight > 0) & ~used, room(layout, weight, x)
        checked = used & (rooms * weight > 0.01) & ~self.census.carried
        error = own.errors(layout, x)[0]
        score = np.abs(error) / np.sqrt(rooms[own.rows])
        bins = np.clip(PER_OCTAVE * np.log2(np.maximum(score, FINEST) / FINEST), 0, BINS - 1).astype(int)
        pull = np.array([layout.weight[own.rows] @ error])
        total = yield from add_up({"counts": np.bincount(bins, checked[own.rows], BINS), "pull": pull})
        noise = Noise.of(cost, rigid.spare, self.census.sigma)
        first = self._first_suspect_bin(total["counts"], cost, rigid.spare) if accuse else BINS
        self.errors = {}
        if first < BINS or aside.any():
            told = np.zeros(len(weight))
            told[own.rows] = -error * (aside[own.rows] | (checked[own.rows] & (bins >= first)))
            told = (yield from add_up({"told": told}))["told"]
            scores = np.abs(told) / np.sqrt(rooms)
            self.errors = {int(pair): float(told[pair]) for pair in np.flatnonzero(aside)}
            if suspects := self._unrelated(layout, x, rigid, scores * used, rooms):
                self.tried.update(suspects)
                return replace(layout, weight=np.where(np.isin(np.arange(len(used)), suspects), 0, layout.weight))
            back = [pair for pair in self.errors if noise.chance(scores[pair]) * (weight > 0).sum() > GUILTY]
            if back:
                self.tried.update(back)
                return replace(layout, weight=np.where(np.isin(np.arange(len(used)), back), weight, layout.weight))
        return self._with_offset(layout, x, rigid, float(total["pull"][0]), noise) if self.learn_offset else None

    def _first_suspect_bin(self, counts: Array, cost: float, spare: int) -> int:
        """Several wild distances hide each other in the mean square, so the median has a say too."""
        sigma, count = self.census.sigma, counts.sum()
        if not count or spare < (1 if sigma else 2):
            return BINS
        sizes, filled = FINEST * 2 ** ((np.arange(BINS) + 1) / PER_OCTAVE), np.flatnonzero(counts)
        median = sizes[np.searchsorted(counts.cumsum(), count / 2)] * 2 ** (-0.5 / PER_OCTAVE)
        typical = Noise(max(median / 0.6745, sigma or FINEST) ** 2, np.inf)
        if far := list(takewhile(lambda b: b and typical.chance(sizes[b - 1]) * count < SUSPECT, filled[::-1])):
            return int(far[-1])
        worst, noise = sizes[filled[-1]], Noise.of(cost, spare, sigma)
        stands_out = Noise.of(max(cost - worst**2, 0), spare - 1, sigma).chance(worst) * count < SUSPECT
        poor = noise.freedom < np.inf if sigma else noise.variance > COARSE**2
        return int(filled[-1]) if filled[-1] and (stands_out or (poor and len(self.tried) < GUESSES)) else BINS

    def _unrelated(self, layout: Layout, x: Array, rigid: Rigidity, scores: Array, rooms: Array) -> list[int]:
        """The worst suspects, without those that may only be bent by a worse one."""
        chosen: list[int] = []
        # Most of the distances must remain, or they could be made to agree with anything.
        most = (rigid.spare - (not self.census.sigma) - len(self.errors) + 1) // 2
        for pair in ranked(-scores)[: np.count_nonzero(scores)].tolist():
            if pair in self.tried or len(chosen) >= most:
                continue
            others = np.array(chosen, dtype=int)
            shared = np.abs(rigid.between(layout, x, np.full(len(others), pair), others))
            close = np.isin(layout.pairs[others], layout.pairs[pair]).any()
            if not chosen or not (
                close or scores[pair] < scores.max() / 2 or (shared**2 > RELATED**2 * rooms[pair] * rooms[others]).any()
            ):
                chosen.append(pair)
        return chosen

    def _with_offset(self, layout: Layout, x: Array, rigid: Rigidity, pull: float, noise: Noise) -> Layout | None:
        """One Gauss-Newton step in the offset, allowing for how the sensors would follow."""
        information = rigid.by_offset(layout, x)[1]
        self.offset_learned = rigid.spare >= 3 and information > VISIBLE * layout.weight.sum()
        if not self.offset_learned or pull**2 / information < 0.01 * noise.variance:
            return None
        return replace(layout, offset=layout.offset - pull / information)


@alike
def room(layout: Layout, weight: Array, x: Array) -> Array:
    """The variance of each pair's error, for a variance of 1: less than its own if it bent the fit, and else more."""
    every = np.arange(len(weight))
    fitted = rigidity(layout, x).between(layout, x, every, every)
    return np.maximum(1 / np.where(weight > 0, weight, 1) + np.where(layout.weight > 0, -fitted, fitted), 1e-12)
