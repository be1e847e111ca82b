"""Annealed Gaussian clouds, which follow the broad shape of a cost and pass over its ripples.

A cloud moves towards its cheaper half, takes on that half's shape and loses the other's, and cools when its moves stop
pointing the same way. This is active CMA-ES (Hansen, "The CMA Evolution Strategy: A Tutorial"). Only the order of the
costs matters.
"""

from math import exp, sqrt

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps
from agent.methods.search.coordinates import View
from agent.methods.search.oracle import ROUNDING

WIDEST = 0.5


class Cloud:
    def __init__(self, mean: Array, radius: float, cold: float, size: int, record: float = np.inf) -> None:
        """`size` points at a time, from a standard deviation of `radius` to one of `cold`, or no hope of a `record`."""
        d = len(mean)
        self.mean, self.cold, self._record = mean, cold, record
        self.best, self.best_cost = mean, np.inf
        self.radius = min(radius, WIDEST)
        """The standard deviation along its widest axis."""
        self._shape, self._root, self._path, self._drift = np.eye(d), np.eye(d), np.zeros(d), np.zeros(d)
        self._stuck, self._medians = False, list[float]()
        self.resize(size)

    @property
    def warm(self) -> bool:
        return self.radius > self.cold and not self._stuck

    def resize(self, size: int) -> None:
        d, ranks = len(self.mean), np.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good, poor = ranks[: size // 2] / ranks[: size // 2].sum(), ranks[size // 2 :] / ranks[size // 2 :].sum()
        self.size, self._mass = size, float(1 / (good @ good))
        mass, self._line_rate = self._mass, 2 / ((d + 1.3) ** 2 + self._mass)
        self._shape_rate = rate = min(0.5, 2 * (mass - 1.75 + 1 / mass) / ((d + 2) ** 2 + mass))
        # No more is taken away than leaves the shape positive definite.
        away = min(1 + self._line_rate / rate, (1 - self._line_rate - rate) / (d * rate))
        self._weights = np.concatenate([good, -away * poor])
        self._path_rate, self._drift_rate = (mass + 2) / (d + mass + 3), (4 + mass / d) / (d + 4 + 2 * mass / d)
        self._damping = 1 + 2 * max(0, sqrt((mass - 1) / (d + 1)) - 1) + self._path_rate

    def sample(self, rng: np.random.Generator) -> Array:
        return self.mean + rng.standard_normal((self.size, len(self.mean))) @ (self.radius * self._root.T)

    def learn(self, points: Array, costs: Array) -> None:
        d, order, half = len(self.mean), np.argsort(costs, kind="stable"), self.size // 2
        least, median = costs[order[0]], costs[order[half]]
        if least < self.best_cost:
            self.best, self.best_cost = points[order[0]], least
        moves = (points[order] - self.mean) / self.radius
        whitened, weights = np.linalg.solve(self._root, moves.T).T, self._weights.copy()
        move, rate, drift_rate = weights[:half] @ moves[:half], self._path_rate, self._drift_rate
        self.mean = weights[:half] @ points[order[:half]]
        self._path = (1 - rate) * self._path + sqrt(rate * (2 - rate) * self._mass) * weights[:half] @ whitened[:half]
        stride = sqrt(self._path @ self._path) / (sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d)))
        steady = stride < 1.4 + 2 / (d + 1)
        drift = (1 - drift_rate) * self._drift + steady * sqrt(drift_rate * (2 - drift_rate) * self._mass) * move
        weights[half:] *= d / np.maximum((whitened[half:] ** 2).sum(axis=1), 1e-9)
        shape = (1 - self._line_rate - self._shape_rate * self._weights.sum()) * self._shape
        shape += self._line_rate * np.outer(drift, drift) + self._shape_rate * (moves.T * weights) @ moves
        widest = shape.diagonal().max()
        self.radius = min(WIDEST, self.radius * exp(min(0.5, rate / self._damping * (stride - 1))) * sqrt(widest))
        self._shape, self._drift = shape / widest + 1e-15 * np.eye(d), drift / sqrt(widest)
        try:
            self._root = np.linalg.cholesky(self._shape).astype(float)
        except np.linalg.LinAlgError:  # it has grown thinner than a float can tell
            self._stuck = True
            return

        self._medians.append(median)
        lately = self._medians[-(10 + 30 * d // self.size) :]
        level = not costs[order[-1]] - least > ROUNDING * abs(least)
        hopeless = len(self._medians) > 10 and self.best_cost - self._record > 10 * (max(lately) - self.best_cost)
        self._stuck = level or hopeless


def anneal(view: View, clouds: list[Cloud], rng: np.random.Generator, steps: int) -> Steps[None]:
    """Move the clouds, all in the same sums, until none is warm."""
    for _ in range(steps):
        warm = [cloud for cloud in clouds if cloud.warm]
        if not warm:
            break
        view.land.temperature = max(cloud.radius for cloud in warm) * float((view.width / view.land.axes.width).max())
        samples = [view.clip(cloud.sample(rng)) for cloud in warm]
        costs = yield from view.costs(np.concatenate(samples))
        for cloud, points in zip(warm, samples, strict=True):
            cloud.learn(points, costs[: cloud.size])
            costs = costs[cloud.size :]
    view.land.temperature = 0.0
