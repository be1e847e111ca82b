"""The minima found so far, and the kicks that start new chains from them."""

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.search.bfgs import SAME
from agent.methods.search.oracle import ROUNDING

KEPT = 64
# A point where no descent settled is dropped if a cheaper one is this close along every axis.
ROUGHLY_SAME = 0.05


class Minima:
    """The cheapest distinct points, cheapest first."""

    def __init__(self, rows: Array, d: int) -> None:
        self.rows = rows.reshape(-1, d + 2)
        self.costs, self.points = self.rows[:, 0], self.rows[:, 2:]

    @property
    def record(self) -> float:
        """A cost below this is a new find, rather than the best minimum again to more digits."""
        if not len(self.costs):
            return np.inf
        least = self.costs[0]
        return float(least - 1e-4 * (self.costs[(len(self.costs) + 2) // 4] - least) - ROUNDING * abs(least))

    def add(self, points: Array, costs: Array, settled: Mask) -> "Minima":
        rows = np.vstack([self.rows, np.column_stack([costs, np.where(settled, SAME, ROUGHLY_SAME), points])])
        left, kept = np.argsort(rows[:, 0], kind="stable")[: np.isfinite(rows[:, 0]).sum()], list[int]()
        while len(left) and len(kept) < KEPT:
            kept.append(left[0])
            left = left[np.abs(rows[left, 2:] - rows[left[0], 2:]).max(axis=1) > rows[left, 1]]
        return Minima(rows[kept], points.shape[1])

    def kicked(self, count: int, jumps: Array, noise: float, rng: np.random.Generator) -> Array:
        """Copies of the better minima, each moved in one of four ways. `jumps` lead from well to well."""
        known, d = self.points.shape

        def pick() -> Array:
            return np.asarray(self.points[(known * rng.random(count) ** 3).astype(int)])

        size = noise * 10 ** rng.uniform(-2.5, -0.5, (count, 1))
        few = rng.random((count, d)) < 1 / d
        few[np.arange(count), rng.integers(d, size=count)] = True
        kinds = [
            size * rng.standard_normal((count, d)),
            size * rng.standard_cauchy((count, d)) * few,
            # Wells often repeat, so the step between two of them is likely to lead from a third to a fourth.
            pick() - self.points[rng.integers(known, size=count)],
        ]
        if len(jumps):
            taken = jumps[rng.integers(len(jumps), size=(count, 3))] * (rng.random((count, 3, 1)) < [[1], [0.8], [0.3]])
            kinds.append(taken.sum(axis=1))
        kicks = np.stack(kinds)[(np.arange(count) + rng.integers(len(kinds))) % len(kinds), np.arange(count)]
        starts = pick() + kicks
        # Minima often lie around a deeper one.
        middles = [self.points[:16].mean(axis=0), self.points.mean(axis=0), _hub(self.points[: d + 4])]
        starts[: min(3, count // 3)] = np.array(middles)[: count // 3]
        # Reflect at the faces of the cube.
        return np.asarray(1 - np.abs(1 - np.abs(starts) % 2))


def _hub(points: Array) -> Array:
    """The place most nearly the same distance from all the points, even if they lie to one side of it."""
    mean = points.mean(axis=0)
    spokes = points - mean
    squares = (spokes * spokes).sum(axis=1)
    return np.asarray(mean + np.linalg.lstsq(2 * spokes, squares - squares.mean(), rcond=1e-6)[0])
