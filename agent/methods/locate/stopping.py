"""When the chains may stop, and the minima that they have found. It rests on totals alone, so all agents agree."""

import math
from typing import NamedTuple

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.locate.census import Census
from agent.methods.locate.chains import Chains
from agent.methods.locate.scatter import Noise, vague
from agent.problems.sensing import Fit

MAX_ALTERNATIVES = 4
# Sums before a search may stop: from nothing, and from earlier chains.
FEWEST_SUMS = 6
FEWEST_HURRIED_SUMS = 2
# Sums after which only the chains that could still win or tie are waited for. A robust loss has more wells, and a
# chain's next step says less about the depth of its own.
PATIENCE = 9
ROBUST_PATIENCE = 24
# A hurried search needs no such patience if its winner heeds this share of the spare readings.
MAJORITY = 0.55
# Sums after which only the winner is waited for, at a looser tolerance. With no range, some chain is often still
# creeping towards a sensor or the horizon. With vague readings the answer will be a mean, and no minimum.
LONG_PATIENCE = 80
UNRANGED_PATIENCE = 32
VAGUE_PATIENCE = 10
# A chain has settled when it expects to gain less than this fraction of its cost.
TOLERANCE = 1e-9
LOOSE_TOLERANCE = 1e-5
# Or when its Newton step is below this fraction of the length over which the cost changes its shape. The step is
# then taken unseen, which leaves an error of about the square of that.
LAST_STEP = 1e-4
HURRIED_LAST_STEP = 1e-3
# Minima that are closer than this fraction of that length are one minimum.
SAME = 1e-3
# With no range and no region, the cost can fall for ever. A chain stops this many scales out.
HORIZON = 300.0


class Minima(NamedTuple):
    """Cheapest first."""

    x: Array
    unknowns: Array
    cost: Array
    fit: Fit
    """Within a tiny step of x."""


class Stopping:
    def __init__(self, census: Census, chains: Chains, *, hurried: bool) -> None:
        self._census, self._chains, self._hurried = census, chains, hurried
        # Below this a cost is as good as zero, given the size of the layout and the precision of the coordinates.
        grain = max(1e-9 * census.scale, 4 * math.ulp(max(np.abs(census.centre).tolist())))
        self._floor = census.stiffness * grain**2
        self._settled = self._landed = self.homing = np.zeros(len(chains.x), dtype=bool)
        """The chains whose next step takes them most of the way to the winner, so they have nothing new to find."""

    def done(self, sums: int, age: int) -> bool:
        """`sums` are those with these members, and `age` counts earlier members' too."""
        if not sums:
            return False
        census, chains = self._census, self._chains
        cost, best, robust = chains.fit.cost, chains.best, bool(chains.fit.tallies.size)
        now, then = chains.space.embed(chains.x), chains.space.embed(chains.trial)
        apart, left = now - now[best], then - now[best]
        near = (left * left).sum(1) <= (apart * apart).sum(1) / 9 + (SAME * census.nearest) ** 2
        self.homing = near & ~chains.uphill
        if sums < (FEWEST_HURRIED_SUMS if self._hurried else FEWEST_SUMS):
            return False
        longest = LONG_PATIENCE if census.ranged else UNRANGED_PATIENCE
        late = age > longest or (
            age > VAGUE_PATIENCE
            and all(kind.vague < math.inf for kind in census.kinds)
            and vague(census, float(cost[best]))
        )
        self._settle(now, robust, LOOSE_TOLERANCE if late else TOLERANCE)
        if not self._settled[best]:
            return False
        awaited = ~(self._settled | self.homing)
        if late or not np.count_nonzero(awaited):
            return True
        noise = Noise.of(census, chains.fit[best], float(cost[best] - chains.gain[best]))
        patience = 0 if self._hurried else PATIENCE
        if robust and (not self._hurried or noise.spare < MAJORITY * census.spare):
            patience = ROBUST_PATIENCE
        return age > patience and not np.count_nonzero(awaited & (cost - 2 * chains.gain <= cost[best] + noise.margin))

    def _settle(self, points: Array, robust: bool, tolerance: float) -> None:
        census, chains = self._census, self._chains
        cost, gain = chains.fit.cost, chains.gain
        fraction = HURRIED_LAST_STEP if self._hurried and not robust else LAST_STEP
        perfect = chains.perfect
        landed = (chains.length < np.minimum(chains.radius, fraction * census.nearest)) & (chains.exact | perfect)
        if census.stated:
            # What the unseen step gets wrong must also be far inside the noise.
            landed &= gain < 0.01 / fraction**2
        if robust:
            landed &= perfect | (gain < 1e-4 * cost)
        self._landed = landed & ~chains.uphill
        self._settled = self._landed | (
            (gain <= tolerance * cost + self._floor) & (chains.exact | (cost <= self._floor))
        )
        if not (census.ranged or chains.space.bounded):
            self._settled |= beyond(census, points)

    def minima(self) -> Minima:
        """One chain for each minimum."""
        census, chains, landed = self._census, self._chains, self._landed
        x = np.where(landed[:, None], chains.trial, chains.x)
        cost = np.where(landed, np.maximum(chains.fit.cost - chains.gain, 0), chains.fit.cost)
        points, left, chosen = chains.space.embed(x), np.where(self._settled, cost, np.inf), list[int]()
        # In a flat valley, a chain settles a few of its steps short of the bottom.
        slack = 6 * np.abs(chains.step).sum(1)
        while len(chosen) <= MAX_ALTERNATIVES and left[best := int(left.argmin())] < np.inf:
            chosen.append(best)
            same = np.minimum(SAME * census.nearest + slack + slack[best], SAME * census.scale)
            left[np.square(points - points[best]).sum(1) <= same * same] = np.inf
            if not census.ranged and beyond(census, points[best]):
                left[beyond(census, points)] = np.inf
        unknowns = np.where(landed[:, None], chains.guess, chains.unknowns)
        return Minima(x[chosen], unknowns[chosen], cost[chosen], chains.fit[chosen])


def beyond(census: Census, points: Array) -> Mask:
    """So far from the sensors that only the direction means anything."""
    return np.asarray(np.square(points - census.centre).sum(-1) > (HORIZON * census.scale) ** 2)
