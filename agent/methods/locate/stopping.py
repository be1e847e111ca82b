"""When the ranging chains may stop. It rests on totals alone, so all agents stop at the same sum."""

import numpy as np

from agent.arrays import Mask
from agent.methods.locate import trust
from agent.methods.locate.chains import Chains
from agent.methods.locate.memory import Recalled
from agent.methods.locate.scene import Scene

# Sums before a search may stop: from nothing, and from the last answer.
FEWEST_SUMS = 7
FEWEST_TRACKING_SUMS = 4
# Sums after which only the chains that could still win or tie are waited for, and after which only the winner is.
PATIENCE = 24
LONG_PATIENCE = 100
# While a target is steady: sums after which only the chains that already win or tie are waited for.
TRACKING_PATIENCE = 4
# A chain has settled when it expects to gain less than this fraction of its cost.
TOLERANCE = 1e-11
TRACKING_TOLERANCE = 1e-5
# A tracked target is searched for in full when its cost grows by more than this factor, or when it moves by more
# than this fraction of the mean range.
SURPRISE = 8.0
JUMP = 0.2


class Stopping:
    def __init__(self, scene: Scene, tracked: Mask, last: Recalled) -> None:
        self._scene, self._tracked, self._last = scene, tracked, last
        # Below this a cost is as good as zero, given the size of the ranges and the precision of the coordinates.
        grain = np.maximum(1e-9 * scene.scale, 4 * np.spacing(np.maximum(-scene.low, scene.high).max(1)))
        self._floor = (scene.weight * grain**2)[:, None]
        self._tolerance = np.where(tracked, TRACKING_TOLERANCE, TOLERANCE)[:, None]

    def settled(self, chains: Chains) -> Mask:
        cost = chains.fit.cost
        spent = chains.gain <= self._tolerance * cost + self._floor
        return np.asarray(spent & (chains.exact | (cost <= self._floor)))

    def done(self, chains: Chains, sums: int) -> bool:
        if sums < FEWEST_TRACKING_SUMS:
            return False
        cost, settled = chains.fit.cost, self.settled(chains)
        if not settled[chains.best].all():
            return False
        least = cost[chains.best]
        steady = self._tracked & (least / SURPRISE <= self._last.cost + self._floor[:, 0])
        space, x = chains.space, chains.x[chains.best]
        before = np.where(self._tracked[:, None], self._last.minima[:, 0], x)
        steady &= np.linalg.norm(space.embed(x) - space.embed(before), axis=-1) <= JUMP * self._scene.scale
        if sums < FEWEST_SUMS and not steady.all():
            return False
        # A chain whose next step takes it most of the way to the winner has nothing new to find.
        now, then = space.embed(chains.x), space.embed(space.move(chains.x, chains.step))
        winner = now[chains.best][:, None]
        apart = np.linalg.norm(now - winner, axis=-1)
        homing = np.linalg.norm(then - winner, axis=-1) <= apart / 2 + trust.SAME * self._scene.nearest[:, None]
        hope = np.where(steady & (sums > TRACKING_PATIENCE), 0, 2)[:, None] * chains.gain
        margin = trust.margin(self._scene, chains.fit[chains.best], space.unknowns)
        contending = cost - hope <= (least + margin)[:, None]
        awaited = ~settled & ~homing & (contending | ~(steady | (sums > PATIENCE))[:, None])
        return sums > LONG_PATIENCE or not awaited.any()
