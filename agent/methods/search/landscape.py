"""The network's cost as the search sees it: a function on the unit cube, where every look takes one sum."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps, summed


class Term(Protocol):
    """This agent's part of the cost. See `agent.problems.objective.Objective`."""

    has_gradient: bool

    def values(self, points: Array) -> Array: ...

    def evaluate(self, points: Array, step: float = ...) -> tuple[Array, Array]: ...


class Landscape:
    """Pinned axes are left out and the others run from 0 to 1, so no step depends on an axis's unit."""

    def __init__(self, term: Term, region: Array, watch: Callable[[Array, Array], None]) -> None:
        self._term, self._watch = term, watch
        self._low, self._high = region.T
        self.axes = np.flatnonzero(self._high > self._low)
        self._width = (self._high - self._low)[self.axes]
        self.d = len(self.axes)

    def place(self, points: Array) -> Array:
        """From the unit cube to the user's coordinates."""
        x = np.tile(self._low, (len(points), 1))
        x[:, self.axes] = self._low[self.axes] * (1 - points) + self._high[self.axes] * points
        return np.clip(x, self._low, self._high)

    def costs(self, points: Array) -> Steps[Array]:
        costs = yield from summed(self._term.values(self.place(points)), points)
        self._watch(points, costs)
        return costs

    def slopes(self, points: Array) -> Steps[tuple[Array, Array]]:
        """Costs and gradients."""
        values, gradients = self._term.evaluate(self.place(points))
        terms = np.column_stack([values, gradients[:, self.axes] * self._width])
        total = (yield from summed(terms.ravel(), points)).reshape(terms.shape)
        self._watch(points, total[:, 0])
        return total[:, 0].copy(), total[:, 1:].copy()
