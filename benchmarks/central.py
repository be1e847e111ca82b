"""Ranging layouts, and their optimum from scipy with all the data in one place. Shares no code with the product."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import least_squares

from agent.topology import build

# kind: (sensors, their box, the target's box), in metres
KINDS = {
    "room": (5, [[0, 0], [12, 9]], [[-4, -4], [16, 13]]),
    "triangle": (3, [[0, 0], [12, 9]], [[-4, -4], [16, 13]]),
    "tunnel": (6, [[0, 0], [40, 2]], [[0, -9], [40, 9]]),
    "hall": (8, [[0, 0, 2.5], [14, 9, 3.3]], [[0, 0, 0], [14, 9, 1.8]]),
    "blocked": (8, [[0, 0], [22, 18]], [[0, 0], [22, 18]]),
}


@dataclass
class Layout:
    positions: np.ndarray
    ranges: np.ndarray
    problem: dict = field(default_factory=dict)
    sigma: float | None = None

    @property
    def names(self):
        return [f"s{n}" for n in range(len(self.ranges))]

    def topology(self, **keys):
        agents = {
            name: {"position": position, "ranges": {"tag": distance}} | ({"sigma": self.sigma} if self.sigma else {})
            for name, position, distance in zip(self.names, self.positions, self.ranges, strict=True)
        }
        return build({"agents": agents, "problem": self.problem} | keys)

    def among(self, names):
        rows = [self.names.index(name) for name in names]
        return replace(self, positions=self.positions[rows], ranges=self.ranges[rows])

    def errors(self, x):
        return np.linalg.norm(self.positions - x, axis=1) - self.ranges

    def cost(self, x):
        e, c = np.abs(self.errors(x)), self.problem.get("loss_scale")
        match self.problem.get("loss"):
            case "cauchy":
                return np.sum(c**2 * np.log1p((e / c) ** 2))
            case "huber":
                return np.sum(np.where(e < c, e**2, 2 * c * e - c**2))
        return np.sum(e**2)

    def optimum(self, starts=16):
        rng, origin = np.random.default_rng(0), self.positions.mean(0)
        local = replace(self, positions=self.positions - origin)
        low, high = np.transpose(self.problem.get("region", [[-np.inf, np.inf]] * len(origin))) - origin
        options = {"bounds": (low, high), "xtol": 1e-13, "ftol": 1e-13, "gtol": None, "x_scale": self.ranges.mean()}
        if "loss" in self.problem:
            options |= {"loss": self.problem["loss"], "f_scale": self.problem["loss_scale"]}
        elif "region" not in self.problem and len(self.ranges) >= len(origin):
            options = {"method": "lm", "xtol": 1e-13, "ftol": 1e-13}
        ends = []
        for n in np.arange(starts) % len(self.ranges):
            way = rng.standard_normal(len(origin))
            start = np.clip(local.positions[n] + self.ranges[n] * way / np.linalg.norm(way), low, high)
            ends.append(least_squares(local.errors, start, **options).x)
        return min(ends, key=local.cost) + origin

    def is_optimum(self, x, best=None):
        best = self.optimum() if best is None else best
        return self.cost(x) <= 1.0001 * self.cost(best) + (1e-5 * self.ranges.mean()) ** 2


def measure(positions, target, rng, noise=0.05):
    return np.abs(np.linalg.norm(positions - target, axis=1) + rng.normal(0, noise, len(positions)))


def random_layout(kind, rng, unit=1.0, origin=0.0):
    count, sensors, targets = KINDS[kind]
    positions = rng.uniform(*sensors, (count, len(sensors[0])))
    ranges, problem = measure(positions, rng.uniform(*targets), rng), {}
    if kind == "blocked":
        ranges[:2] += rng.uniform(3, 10, 2)
        problem = {"loss": "cauchy", "loss_scale": 0.3 * unit}
    return Layout(positions * unit + origin, ranges * unit, problem)
