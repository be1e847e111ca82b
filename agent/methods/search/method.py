"""The search from start to finish."""

import numpy as np

from agent.arrays import Array
from agent.draws import generator
from agent.methods.base import Estimate, Outcome, Steps, Task
from agent.methods.search.descent import descend
from agent.methods.search.landscape import Landscape, Term
from agent.results import Solution
from agent.topology.schema import Ensemble

TARGET = "x"


class Search:
    """One agent's side of the search. Every agent takes the same steps, from the shared seed and the totals."""

    def __init__(self, objective: Term, region: Array, settings: Ensemble, seed: int) -> None:
        self.estimate: Estimate | None = None
        self._land = Landscape(objective, np.asarray(region, dtype=float), self._watch)
        self._settings, self._seed = settings, seed

    def solve(self, task: Task) -> Steps[Outcome]:
        starts = generator(self._seed, "search").random((64, self._land.d))
        points, costs = yield from descend(self._land, starts, 200, 1e-10)
        best = self._land.place(points)[costs.argmin()]
        return Outcome("converged", {TARGET: Solution(x=best.tolist(), cost=float(costs.min()))})

    def _watch(self, points: Array, costs: Array) -> None:
        chains = self._land.place(points)
        self.estimate = Estimate((TARGET,), chains[None, costs.argmin()], costs.min(keepdims=True), 0.0, chains[None])
