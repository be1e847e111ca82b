"""The ensemble method for ranging.

Every agent holds the same chains, and repeats the paper's three terms on all of them at once:

    consensus    add up the agents' costs, gradients and curvatures at each chain
    innovation   take a Newton step on that total
    annealing    add noise from the shared seed, cooled to zero

Then the cheapest chain is the answer, and the other minima are its alternatives. Targets are independent, and share
only the frames.
"""

import numpy as np

from agent.arrays import Array, Mask
from agent.draws import generator
from agent.limits import MAX_FRAME_BYTES, MAX_TARGETS
from agent.methods import trust
from agent.methods.base import UNSET, Estimate, Outcome, Steps, Task, summed
from agent.methods.descent import Chains
from agent.methods.offset import Offset
from agent.methods.survey import Survey, survey
from agent.problems.ranging import Fit, Sensor
from agent.topology.schema import Ensemble

# Chains for each target. The cauchy loss has a well wherever two circles cross.
CHAINS = {"cauchy": 96}
USUAL_CHAINS = 32
# Chains that start from the last solve's minima.
WARM = 2
# The annealing noise at each of the first sums, as a fraction of the mean range.
COOLING = (0.2, 0.05, 0.01)
# Sums after which only the chains that could still win or tie are waited for, and after which none is.
PATIENCE = 24
MAX_SUMS = 400
# A chain has settled when it expects to gain less than this fraction of its cost.
TOLERANCE = 1e-11
TRACKING_TOLERANCE = 1e-5
# A tracked target is searched for afresh when its cost grows by more than this factor.
SURPRISE = 8.0


class Locate:
    def __init__(self, sensor: Sensor, settings: Ensemble, seed: int) -> None:
        self._sensor, self._settings, self._seed = sensor, settings, seed
        self._memory: dict[str, Array] = {}
        """For each target: the last cost, then the WARM best minima."""
        self._offset = Offset() if sensor.problem.learn_offset else None
        self.estimate: Estimate | None = None

    def solve(self, task: Task) -> Steps[Outcome]:
        sensor, space = self._sensor, self._sensor.space
        scene = yield from survey(sensor, task.ranges, self._memory, 1 + WARM * space.dimension)
        if not scene.targets:
            self.estimate = None
            return Outcome("waiting")
        term = sensor.term(scene.targets, self._offset.correct(scene.ranges) if self._offset else scene.ranges)
        rng = generator(self._seed, "ensemble", task.index)
        start, warm = self._starts(scene, rng)
        # After a change of members the last answer was another problem's, so it is a start but no reason to hurry.
        tracked = warm[:, 0] & (task.index > 0)
        chains = Chains(space, start, scene.scale, scene.weight)
        centre, size = (scene.low + scene.high)[:, None] / 2, (scene.high - scene.low)[:, None]
        for count in range(MAX_SUMS):
            total = yield from summed(sensor.expand(term, chains.trial), (space.embed(chains.trial) - centre) / size)
            explorers = ~warm & ~tracked[:, None]
            chains.advance(Fit(total, space.dimension), explorers & (count <= len(COOLING)))
            temperature = self._settings.noise * COOLING[count] if count < len(COOLING) and explorers.any() else 0.0
            if temperature:
                noise = rng.standard_normal(start.shape) * (explorers * scene.scale[:, None])[..., None]
                chains.trial = space.move(chains.trial, temperature * noise)
            verdict = _Verdict(chains, scene, tracked, count, space.embed(chains.x))
            self.estimate = Estimate(scene.targets, verdict.x, verdict.cost, temperature, chains.x, verdict.progress)
            if verdict.done:
                break
        if not verdict.winners_settled:
            return Outcome("stalled", reason=f"the best chain had not settled after {MAX_SUMS} steps")
        return self._conclude(scene, chains, verdict.settled)

    def _starts(self, scene: Survey, rng: np.random.Generator) -> tuple[Array, Mask]:
        """A Latin hypercube over each target's box, led by the last solve's minima where there are any."""
        space, (targets, axes) = self._sensor.space, scene.low.shape
        count = round(CHAINS.get(self._sensor.problem.loss, USUAL_CHAINS) * self._settings.effort)
        count = min(max(count, 2 * WARM), MAX_FRAME_BYTES // (1024 * targets))
        cells = rng.permuted(np.broadcast_to(np.arange(count)[:, None], (targets, count, axes)), axis=1)
        start = space.scatter(scene.low[:, None], scene.high[:, None], (cells + rng.random(cells.shape)) / count)
        last = scene.remembered[:, 1:].reshape(targets, WARM, -1)
        warm = np.zeros((targets, count), dtype=bool)
        warm[:, :WARM] = last[..., 0] != UNSET
        start[warm] = last[warm[:, :WARM]]
        return start, warm

    def _conclude(self, scene: Survey, chains: Chains, settled: Mask) -> Outcome:
        space, solutions = self._sensor.space, {}
        for row, target in enumerate(scene.targets):
            fits = Fit(chains.fit.packed[row], space.dimension)
            minima = trust.distinct(space.embed(chains.x[row]), fits.cost, settled[row], scene.scale[row])
            solutions[target] = trust.judge(
                space, scene, row, chains.x[row, minima], Fit(fits.packed[minima], space.dimension)
            )
            memory = np.full(1 + WARM * space.dimension, UNSET)
            kept = chains.x[row, minima[:WARM]].ravel()
            memory[0], memory[1 : 1 + len(kept)] = fits.cost[minima[0]], kept
            self._memory.pop(target, None)
            self._memory[target] = memory
        for target in list(self._memory)[:-MAX_TARGETS]:
            del self._memory[target]
        return Outcome("converged", solutions)


class _Verdict:
    """Whether the chains can stop. It rests on totals alone, so all agents reach it at the same sum."""

    def __init__(self, chains: Chains, scene: Survey, tracked: Mask, count: int, embedded: Array) -> None:
        cost, rows = chains.fit.cost, np.arange(len(tracked))
        best = cost.argmin(1)
        self.x, self.cost = chains.x[rows, best], cost[rows, best]
        grain = np.maximum(1e-9 * scene.scale, 4 * np.spacing(np.maximum(-scene.low, scene.high).max(1)))
        floor = (scene.weight * grain**2)[:, None]
        tolerance = np.where(tracked, TRACKING_TOLERANCE, TOLERANCE)[:, None]
        self.settled = (chains.gain <= tolerance * cost + floor) & (chains.exact | (cost <= floor))
        self.winners_settled = bool(self.settled[rows, best].all())
        margin = trust.margin(scene, self.cost, chains.x.shape[-1])
        tracked = tracked & (self.cost <= SURPRISE * scene.remembered[:, 0] + floor[:, 0])
        apart = np.linalg.norm(embedded - embedded[rows, best][:, None], axis=-1)
        homing = apart <= 2 * np.linalg.norm(chains.step, axis=-1) + trust.SAME * scene.scale[:, None]
        contending = (cost - 2 * chains.gain <= (self.cost + margin)[:, None]) & ~homing
        awaited = np.where((tracked | (count >= PATIENCE))[:, None], contending, ~homing)
        earliest = 3 if tracked.all() else len(COOLING) + 3
        self.done = self.winners_settled and count >= earliest and not (awaited & ~self.settled).any()
        self.progress = 1.0 if self.done else min(count / PATIENCE, 0.95)
