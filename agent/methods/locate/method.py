"""The ensemble method for ranging.

Every agent holds the same chains, and repeats the paper's three terms on all of them at once:

    consensus    add up the agents' costs, gradients and curvatures at each chain
    innovation   take a Newton step on that total
    annealing    add noise from the shared seed, cooled to zero

Then the cheapest chain is the answer, and the other minima are its alternatives. Targets are independent, and share
only the frames.
"""

from dataclasses import replace

import numpy as np

from agent.arrays import Array, Mask
from agent.draws import generator
from agent.limits import MAX_FRAME_BYTES
from agent.methods.base import UNSET, Estimate, Outcome, Share, Steps, Task, summed
from agent.methods.locate import trust
from agent.methods.locate.chains import Chains
from agent.methods.locate.memory import WARM, Memory, recall
from agent.methods.locate.scene import Scene, look_around
from agent.methods.locate.stopping import PATIENCE, Stopping
from agent.problems.losses import squared
from agent.problems.ranging import Fit, RangeTerm, Sensor
from agent.results import Solution
from agent.topology.schema import Ensemble

# Chains for each target. The cauchy loss needs more, because it has a well wherever two circles cross.
CHAINS = 32
CAUCHY_CHAINS = 96
# Room in a frame for one chain's totals, several times over.
BYTES_PER_CHAIN = 1024
# The annealing noise after each of the first sums, as a fraction of the mean range.
COOLING = (0.2, 0.05, 0.01)
MAX_SUMS = 500
# The offset is learned under a robust loss if that heeds this fraction of the ranges, and else under the squared one.
MOSTLY = 0.6


class Locate:
    def __init__(self, sensor: Sensor, settings: Ensemble, seed: int) -> None:
        self._sensor, self._settings, self._seed = sensor, settings, seed
        self._memory = Memory(sensor.space.dimension)

    def solve(self, task: Task) -> Steps[Outcome]:
        sensor, space, memory = self._sensor, self._sensor.space, self._memory
        scene = yield from look_around(sensor, task.ranges, memory.rows(task.ranges), memory.width)
        if not scene.targets:
            return Outcome("waiting")
        last = recall(scene.remembered)
        term = sensor.term(scene.targets, {name: max(r - last.offset, 0.0) for name, r in scene.ranges.items()})
        rng = generator(self._seed, "ensemble", task.index)
        start, warm = self._starts(scene, last.minima, rng)
        # After a change of members the last answer was another problem's: a start, but no reason to hurry.
        tracked = warm[:, 0] & (task.index > 0)
        annealed = ~warm & ~tracked[:, None]
        cooling = [self._settings.noise * size for size in COOLING] if annealed.any() else []
        chains = Chains(space, start, scene.scale, scene.weight)
        stopping = Stopping(scene, tracked, last)
        centre, size = (scene.low + scene.high)[:, None] / 2, (scene.high - scene.low)[:, None]

        for count in range(MAX_SUMS):
            total = yield from summed(sensor.expand(term, chains.trial), (space.embed(chains.trial) - centre) / size)
            chains.advance(Fit(total, space.dimension), hot=annealed & (count <= len(cooling)))
            temperature = cooling[count] if count < len(cooling) else 0.0
            if temperature:
                noise = rng.standard_normal(start.shape) * (annealed * scene.scale[:, None])[..., None]
                chains.trial = space.move(chains.trial, temperature * noise)
            x, cost = chains.x[chains.best], chains.fit.cost[chains.best]
            task.show(Estimate(scene.targets, x, cost, temperature, chains.x, min(count / PATIENCE, 0.95)))
            if stopping.done(chains, count + 1):
                break
        else:
            return Outcome("stalled", reason=f"the best chain had not settled after {MAX_SUMS} steps")

        solutions = self._elect(scene, chains, stopping.settled(chains))
        if sensor.problem.learn_offset:
            yield from self._learn_offset(scene, chains, term, last.offset)
            for solution in solutions.values():
                solution.offset = last.offset
        return Outcome("converged", solutions)

    def _starts(self, scene: Scene, minima: Array, rng: np.random.Generator) -> tuple[Array, Mask]:
        """A Latin hypercube over each target's box, led by the last solve's minima, and which chains are those."""
        targets, axes = scene.low.shape
        wanted = (CAUCHY_CHAINS if self._sensor.problem.loss == "cauchy" else CHAINS) * self._settings.effort
        count = min(max(round(wanted), 2 * WARM), MAX_FRAME_BYTES // (BYTES_PER_CHAIN * targets))
        cells = rng.permuted(np.broadcast_to(np.arange(count)[:, None], (targets, count, axes)), axis=1)
        fractions = (cells + rng.random(cells.shape)) / count
        start = self._sensor.space.scatter(scene.low[:, None], scene.high[:, None], fractions)
        warm = np.zeros((targets, count), dtype=bool)
        warm[:, :WARM] = minima[..., 0] != UNSET
        start[warm] = minima[warm[:, :WARM]]
        return start, warm

    def _elect(self, scene: Scene, chains: Chains, settled: Mask) -> dict[str, Solution]:
        solutions = {}
        for row, target in enumerate(scene.targets):
            found = trust.distinct(chains, settled, scene, row)
            solutions[target] = trust.judge(chains.space, scene, row, chains.x[row, found], chains.fit[row, found])
            self._memory.keep(target, solutions[target].cost, chains.x[row, found])
        return solutions

    def _learn_offset(self, scene: Scene, chains: Chains, term: RangeTerm, applied: float) -> Steps[None]:
        space, x, fit = chains.space, chains.x[chains.best], chains.fit[chains.best]
        # To a robust loss, an offset well above its scale makes outliers of most ranges. The squared loss sees it.
        doubtful = (scene.sensors > space.unknowns) & (fit.heeded < MOSTLY * scene.weight)
        if doubtful.any():
            plain: Share = yield Share(self._sensor.expand(replace(term, loss=squared), x[:, None])[:, 0])
            fit = Fit(np.where(doubtful[:, None], plain.sums, fit.packed), space.dimension)
        for row, point in enumerate(x):
            if not space.on_edge(point):
                self._memory.offset.learn(fit[row], applied, ~space.pinned)
