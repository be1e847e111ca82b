"""One agent's term of the survey: the squared errors of the distances that it measured."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agent.arrays import Array
from agent.methods.locate.survey.layout import Layout, sight


@dataclass(frozen=True)
class Distances:
    """Private."""

    rows: np.ndarray
    """Their places among the layout's pairs."""
    values: Array
    lengths: Callable[[Array, Array], Array] | None = None
    """Between two arrays of points, where that is not the length of a straight line."""

    def errors(self, layout: Layout, x: Array) -> tuple[Array, Array]:
        """By how much each pair is further apart at x than was measured, and its direction."""
        pairs = layout.pairs[self.rows]
        length, direction = sight(x, pairs)
        if self.lengths:
            length = self.lengths(x[..., pairs[:, 0], :], x[..., pairs[:, 1], :])
        return length + layout.offset - self.values, direction

    def expand(self, layout: Layout, x: Array) -> dict[str, Array]:
        """At each of the chains x: half of the gradient, and the cost, shared out among the sensors as `strain`.

        Both are added up by sensor, so no total has a place for one distance.
        """
        error, direction = self.errors(layout, x)
        pull = layout.weight[self.rows] * error
        ends = np.zeros((x.shape[-2], len(self.rows)))
        ends[layout.pairs[self.rows].T, np.arange(len(self.rows))] = [[1.0], [-1.0]]
        return {"gradient": ends @ (pull[..., None] * direction), "strain": (pull * error) @ np.abs(ends).T / 2}
