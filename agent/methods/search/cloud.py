"""Annealed Gaussian clouds, which follow the broad shape of a cost and pass over its ripples.

A cloud moves towards its cheaper half, takes on that half's shape, and cools when its moves stop pointing the same
way. This is CMA-ES (Hansen, "The CMA Evolution Strategy: A Tutorial") without the rank-one update, which adds little
to a large population. Only the order of the costs matters.
"""

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps
from agent.methods.search.landscape import ROUNDING, Landscape

WIDEST = 0.5


class Cloud:
    def __init__(self, mean: Array, radius: float, cold: float, size: int) -> None:
        """`size` points at a time, from a standard deviation of `radius` down to one of `cold`."""
        d = len(mean)
        self.mean, self.size = mean, size
        self.best, self.best_cost = mean, np.inf
        self.radius = min(radius, WIDEST)
        """The standard deviation along its widest axis."""
        self.warm = True
        """It has neither cooled nor come to level ground."""
        self._cold, self._shape, self._root, self._path = cold, np.eye(d), np.eye(d), np.zeros(d)
        weights = np.log(size // 2 + 0.5) - np.log(np.arange(1, size // 2 + 1))
        self._weights = weights / weights.sum()
        self._mass = mass = float(1 / (self._weights @ self._weights))
        self._shape_rate = min(0.5, 2 * (mass - 1 + 1 / mass) / ((d + 2) ** 2 + mass))
        self._path_rate = (mass + 2) / (d + mass + 5)
        self._damping = 1 + 2 * max(0, np.sqrt((mass - 1) / (d + 1)) - 1) + self._path_rate

    def sample(self, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((self.size, len(self.mean)))
        return np.clip(self.mean + noise @ (self.radius * self._root.T), 0, 1)

    def learn(self, points: Array, costs: Array) -> None:
        d, order = len(self.mean), np.argsort(costs, kind="stable")[: self.size // 2]
        if costs[order[0]] < self.best_cost:
            self.best, self.best_cost = points[order[0]], costs[order[0]]
        moves = (points[order] - self.mean) / self.radius
        move, rate = self._weights @ moves, self._path_rate
        self.mean = np.clip(self.mean + self.radius * move, 0, 1)
        whitened = np.linalg.solve(self._root, move)
        self._path = (1 - rate) * self._path + np.sqrt(rate * (2 - rate) * self._mass) * whitened
        by_chance = np.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d))
        growth = np.exp(min(0.5, rate / self._damping * (np.linalg.norm(self._path) / by_chance - 1)))
        shape = self._shape + self._shape_rate * ((moves.T * self._weights) @ moves - self._shape)
        widest = shape.diagonal().max()
        self.radius = min(WIDEST, float(self.radius * growth * np.sqrt(widest)))
        self._shape = shape / widest + 1e-12 * np.eye(d)
        self._root = np.linalg.cholesky(self._shape).astype(float)
        self.warm = self.radius > self._cold and np.ptp(costs) > ROUNDING * abs(costs[0])


def anneal(land: Landscape, clouds: list[Cloud], rng: np.random.Generator, steps: int) -> Steps[None]:
    """Move the clouds, all in the same sums, until none is warm."""
    for _ in range(steps):
        warm = [cloud for cloud in clouds if cloud.warm]
        if not warm:
            break
        land.temperature = max(cloud.radius for cloud in warm)
        samples = [cloud.sample(rng) for cloud in warm]
        costs = yield from land.costs(np.vstack(samples))
        for cloud, points in zip(warm, samples, strict=True):
            cloud.learn(points, costs[: cloud.size])
            costs = costs[cloud.size :]
    land.temperature = 0.0
