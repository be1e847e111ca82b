"""One survey from its census to its last review, and what it keeps so that it can be carried on."""

from dataclasses import replace

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps, Task
from agent.methods.locate.survey import starts
from agent.methods.locate.survey.annealing import PIN, Annealing, Progress
from agent.methods.locate.survey.audit import Audit
from agent.methods.locate.survey.distances import Distances
from agent.methods.locate.survey.layout import Layout
from agent.methods.locate.survey.relax import Chains
from agent.methods.locate.survey.roll import Census, remembered
from agent.methods.locate.survey.variance import FINEST
from agent.topology import Ensemble

# How often suspects may be left out, and how often the survey may be solved again in all.
ACCUSATIONS, REVIEWS = 12, 20
# A layout is a poor start if its cost has grown by this factor, or if it was bent by this much of a typical distance.
WORSE, BENT = 3.0, 0.3


class Adjustment:
    def __init__(self, census: Census, own: Distances, task: Task, settings: Ensemble, seed: int, offset: bool) -> None:
        self._census, self._own, self._task, self._state = census, own, task, dict(task.state or {})
        self._annealing = Annealing(settings, seed, census.sigma, self._keep)
        self._layout, self._codes = census.layout, census.codes
        self.audit = Audit(census, offset)

    def run(self) -> Steps[tuple[Layout, Chains]]:
        """The layout without the distances that disagree, and the chains that its search ended at, the best first."""
        census, state, unit = self._census, self._state, self._census.chart.unit
        if "x" in state and state["x"].shape[-1] >= census.layout.dimension:
            aside = np.isin(self._codes, state["aside"])
            weight, offset = np.where(aside, 0, census.layout.weight), float(state["offset"][0]) / unit
            self._layout = replace(census.layout, weight=weight, offset=offset)
            self.audit.tried = set(np.flatnonzero(np.isin(self._codes, state["tried"])).tolist())
            chains = yield from self._search(self._recalled())
            grown = "cost" in state and chains.cost[0] > WORSE * state["cost"][0] / unit**2 + FINEST**2 * len(aside)
            if grown:
                chains = yield from self._afresh(chains)
        else:
            chains = yield from self._search(self._annealing.cold(self._layout))
        for review in range(REVIEWS + 1):
            x, cost = chains.x[0], float(chains.cost[0])
            layout = yield from self.audit.review(self._layout, self._own, x, cost, accuse=review < ACCUSATIONS)
            if layout is None or review == REVIEWS:
                break
            self._layout = layout
            chains = yield from self._search(Progress.again(chains.x))
            if cost - chains.cost[0] > BENT**2:
                chains = yield from self._afresh(chains)
        return self._layout, chains

    def finish(self, x: Array, chains: Chains) -> None:
        census = self._census
        self._state = remembered(census, self._layout, x) | {"cost": chains.cost[:1] * census.chart.unit**2}
        self.audit.tried = set()
        self._keep(Progress.again(chains.x))

    def _search(self, at: Progress) -> Steps[Chains]:
        self._keep(at)
        return self._annealing.search(self._layout, self._own, at)

    def _afresh(self, warm: Chains) -> Steps[Chains]:
        self._state.pop("cost", None)
        cold = yield from self._search(self._annealing.cold(self._layout))
        return cold if cold.cost[0] < warm.cost[0] else warm

    def _keep(self, at: Progress) -> None:
        census, layout = self._census, self._layout
        progress = {
            "x": at.x * census.chart.unit,
            "ids": census.ids.astype(float),
            "turn": np.array(at[:4], dtype=float),
            "aside": self._codes[layout.weight < census.layout.weight].astype(float),
            "tried": self._codes[sorted(self.audit.tried)].astype(float),
            "offset": np.array([layout.offset * census.chart.unit]),
        }
        self._task.keep(self._state | progress)

    def _recalled(self) -> Progress:
        """The kept chains, for the sensors that there are now."""
        layout, state, ids = self._layout, self._state, self._census.ids
        turn, left, idle, spent = state["turn"].astype(int).tolist()
        kept, old = state["x"] / self._census.chart.unit, np.isin(ids, state["ids"])
        if old.mean() < 0.7 or kept.shape[-1] != layout.dimension + (turn == 0):
            self._state.pop("cost", None)
            return self._annealing.cold(layout)
        x = starts.completed(layout, kept[:, np.isin(state["ids"], ids)], old)
        if not old.all():
            left, idle, spent = max(left, 2), 0, 0
        return Progress(turn, left, idle, spent, starts.aligned(layout, x)[: len(x)] if turn >= PIN else x)
