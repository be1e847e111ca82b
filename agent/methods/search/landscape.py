"""The network's cost as the search sees it: a function on the unit cube, where every look takes one sum."""

from collections.abc import Callable

import numpy as np

from agent.arrays import Array
from agent.methods.base import NOTHING, Estimate, Share, Steps, summed
from agent.problems.objective import DIFFERENCE_STEP, Objective

TARGET = "x"
# How many of the points in each sum are shown to observers.
SHOWN = 32
# The relative error that a summed cost is assumed to have.
ROUNDING = 1e-14
# The most numbers in any one array of points or matrices. It bounds memory and frames in high dimensions.
ROOM = 2**21
# Finite differences of a noisy cost need a step over which it changes by more than its noise.
NOISY_STEP = 0.01


def agreed(array: Array) -> Steps[Array]:
    """One version of an array that rounding may have made different at each agent."""
    total: Share = yield Share(NOTHING, array.ravel())
    return total.least.reshape(array.shape)


class Landscape:
    """Pinned axes are left out and the others run from 0 to 1, so no step depends on an axis's unit."""

    def __init__(self, term: Objective, region: Array, publish: Callable[[Estimate], None]) -> None:
        self._term, self._publish = term, publish
        self._low, self._high = region.T
        self.axes = np.flatnonzero(self._high > self._low)
        self.d = len(self.axes)
        self.noisy = False
        """The cost at a point changes from call to call."""
        self.has_gradient = False
        """Every agent has a gradient of its own."""
        self.wrong_gradient = False
        """The agents' gradients do not fit their values, and are not used."""
        self.step: Array | float = DIFFERENCE_STEP
        """Of finite differences, where they are needed."""
        self.spread = 0.0
        """How much the cost typically differs from place to place."""
        self.temperature = self.progress = 0.0
        self._estimate: Estimate | None = None

    def place(self, points: Array) -> Array:
        """From the unit cube to the user's coordinates."""
        low, high = self._low[self.axes], self._high[self.axes]
        free = np.clip(low * (1 - points) + high * points, low, high)
        if self.d == len(self._low):
            return free  # type: ignore[no-any-return]
        x = np.tile(self._low, (len(points), 1))
        x[:, self.axes] = free
        return x

    def costs(self, points: Array) -> Steps[Array]:
        samples = yield from self.samples(points, 1)
        return samples[0]  # type: ignore[no-any-return]

    def samples(self, points: Array, repeats: int) -> Steps[Array]:
        """(repeats, K). Each repeat is a call of its own, since a vectorised f may draw one minibatch for a call."""
        x = self.place(points)
        total = yield from summed(np.concatenate([self._term.values(x) for _ in range(repeats)]), points)
        samples = total.reshape(repeats, -1)
        self._watch(x, samples.mean(axis=0))
        return samples

    def slopes(self, points: Array, repeats: int = 1) -> Steps[tuple[Array, Array]]:
        """Costs and gradients, each the mean of `repeats`."""
        x = self.place(points)
        terms = sum((np.column_stack(self._evaluate(x)) for _ in range(repeats)), np.zeros(1)) / repeats
        total = (yield from summed(terms.ravel(), points)).reshape(terms.shape)
        self._watch(x, total[:, 0])
        return total[:, 0].copy(), total[:, 1:].copy()

    def _evaluate(self, x: Array) -> tuple[Array, Array]:
        if self._term.has_gradient and not self.wrong_gradient:
            values, gradients = self._term.evaluate(x)
        else:
            steps = np.zeros(len(self._low))
            steps[self.axes] = self.step
            values, gradients = self._term.values(x), self._term.differences(x, steps)
        return values, gradients[:, self.axes] * (self._high - self._low)[self.axes]

    def _watch(self, x: Array, costs: Array) -> None:
        """Keep the cheapest point so far. Under noise that would be the luckiest, so keep the latest sum's."""
        least, last = costs.argmin(), self._estimate
        if last and not self.noisy and last.cost[0] <= costs[least]:
            self.show(last.x, last.cost, x)
        else:
            self.show(x[[least]], costs[[least]], x)

    def show(self, best: Array, cost: Array, chains: Array) -> None:
        shown = chains[None, np.arange(SHOWN) * len(chains) // SHOWN]
        self._estimate = Estimate((TARGET,), best, cost, self.temperature, shown, self.progress)
        self._publish(self._estimate)

    def hessian(self, point: Array, step: Array | float, repeats: int = 1) -> Steps[Array]:
        """By central differences of the gradient, so not quite symmetric."""
        centre, offsets = np.clip(point, step, 1 - step), step * np.eye(self.d)
        _, gradients = yield from self.slopes(np.vstack([centre + offsets, centre - offsets]), repeats)
        return (gradients[: self.d] - gradients[self.d :]) / (2 * np.diag(offsets)[:, None])

    def examine(self, rng: np.random.Generator) -> Steps[None]:
        """Find out what kind of cost this is."""
        points = rng.uniform(0.01, 0.99, (16, self.d))
        costs = yield from self.costs(points)
        self.spread = float(np.median(np.abs(costs - np.median(costs)))) or float(np.ptp(costs))
        self.has_gradient = bool((yield from agreed(np.array([float(self._term.has_gradient)])))[0])
        if not (yield from self.notice_noise(points)) and self.d:
            self.wrong_gradient = yield from self._gradient_is_wrong(points[:8], rng)

    def notice_noise(self, points: Array) -> Steps[bool]:
        """Whether the cost at any of these points changes from call to call."""
        samples = yield from self.samples(points, 3)
        changes = np.ptp(samples, axis=0)
        # Threaded sums differ in their last bits, which is not noise.
        if np.any(changes > 1e-13 * self.spread + 10 * ROUNDING * np.abs(samples[0])):
            self.noisy, self.wrong_gradient, self.step = True, False, NOISY_STEP
            self.spread = max(self.spread, float(changes.max()))
        return self.noisy

    def _gradient_is_wrong(self, points: Array, rng: np.random.Generator) -> Steps[bool]:
        """It is, where differences over two different steps agree with each other and not with it."""
        directions, steps = rng.uniform(-1, 1, points.shape), np.array([1e-5, 3e-7])
        probes = points + np.outer([1, -1], steps)[..., None, None] * directions
        ahead, behind = (yield from self.costs(probes.reshape(-1, self.d))).reshape(2, 2, -1)
        coarse, fine = (ahead - behind) / (2 * steps[:, None])
        _, gradients = yield from self.slopes(points)
        error = np.abs((gradients * directions).sum(axis=1) - coarse)
        wrong = (fine != 0) & (error > 1e-3 * np.abs(coarse) + 30 * np.abs(coarse - fine))
        return bool(wrong.sum() >= 3)
