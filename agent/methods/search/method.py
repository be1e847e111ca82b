"""The search from start to finish: examine the cost, explore its wells, finish the best of them, and report."""

import numpy as np

from agent.arrays import Array
from agent.draws import generator
from agent.methods.base import Outcome, Steps, Task
from agent.methods.search.explore import Explorer
from agent.methods.search.finish import MEASUREMENTS, Finish, average, polish
from agent.methods.search.landscape import TARGET, Landscape, agreed
from agent.problems.objective import Objective
from agent.results import Alternative, Solution
from agent.topology.schema import Ensemble

# Of the region's width.
ON_EDGE = 1e-6


class Search:
    """One agent's side of the search. Every agent takes the same steps, from the shared seed and the totals."""

    def __init__(self, objective: Objective, region: Array, settings: Ensemble, seed: int) -> None:
        self._objective, self._region = objective, np.asarray(region, dtype=float)
        self._settings, self._seed = settings, seed

    def solve(self, task: Task) -> Steps[Outcome]:
        land, rng = Landscape(self._objective, self._region, task.show), generator(self._seed, "search")
        yield from land.examine(rng)
        finish = yield from self._search(land, rng)
        x, costs = (yield from agreed(land.place(finish.points))), finish.costs
        land.progress = 1.0
        land.show(x[:1], costs[:1], x)
        solution = Solution(
            x=x[0].tolist(),
            cost=costs[0],
            ambiguous=finish.ambiguous,
            alternatives=[Alternative(x=p.tolist(), cost=cost) for p, cost in zip(x[1:], costs[1:], strict=True)],
            warnings=[*finish.warnings, *_warnings(land, finish.points[0])],
        )
        return Outcome("converged", {TARGET: solution})

    def _search(self, land: Landscape, rng: np.random.Generator) -> Steps[Finish]:
        if not land.d:
            only = np.zeros((1, 0))
            return Finish(only, (yield from land.samples(only, MEASUREMENTS if land.noisy else 1)).mean(axis=0))
        if not land.noisy:
            found = yield from Explorer(land, self._settings, rng).explore()
            # Noise may show only in the wells, as when a robust loss is level everywhere else.
            if not (yield from land.notice_noise(found[:8])):
                return (yield from polish(land, found, self._settings.effort, rng))
        explorer = Explorer(land, self._settings, rng)
        found = yield from explorer.explore()
        return (yield from average(land, found, explorer.centres, self._settings.effort))


def _warnings(land: Landscape, point: Array) -> list[str]:
    warnings = []
    if land.wrong_gradient:
        warnings.append(
            "The objective's gradient does not match its values, so finite differences were used instead. "
            "annealnet check shows where they differ."
        )
    edges = [
        f"x[{axis}] is at its {'lower' if place < 0.5 else 'upper'} limit"
        for axis, place in zip(land.axes, point, strict=True)
        if min(place, 1 - place) < ON_EDGE
    ]
    if edges:
        listed = ", ".join(edges[:3]) + (f", and {len(edges) - 3} more" if len(edges) > 3 else "")
        warnings.append(f"The answer is on the region's edge ({listed}), so the cost may be lower outside it.")
    return warnings
