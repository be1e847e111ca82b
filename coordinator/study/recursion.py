"""Trials of the paper's method side by side: the agents' own step, terms and draws, on arrays that hold them all.

The state has the axes (agents, targets, d, trials). numpy is quickest when the longest axis is the last in memory.
"""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from agent.arrays import Array
from agent.draws import BLOCK, Series, link_up, normals
from agent.errors import SolveError
from agent.methods.paper import diverged, step, weights
from agent.topology import Paper, Topology
from coordinator.study.terms import plans, stacked


class _Draws:
    """For each trial, a series for each agent or link. A round's draws have the axes (owners, ..., trials)."""

    def __init__(self, series: list[list[Series]]) -> None:
        self._series, self._number = series, -1
        self._held: Array = np.zeros(0)

    def __getitem__(self, t: int) -> Array:
        number, place = divmod(t, BLOCK)
        if number != self._number:
            blocks = np.array([[series.block(number) for series in trial] for trial in self._series])
            self._number, self._held = number, np.ascontiguousarray(np.moveaxis(blocks, (2, 0), (0, -1)))
        return cast(Array, self._held[place])

    def drop(self, column: int) -> None:
        del self._series[column]
        if self._number >= 0:
            self._held = np.delete(self._held, column, -1)


class RecursionTrials:
    """One trial for each seed. Each gives the numbers that the network gives with that seed."""

    def __init__(self, topology: Topology, seeds: Sequence[int]) -> None:
        agreed, graph, failure = plans(topology), topology.graph, topology.link_failure
        self._settings, self._first = cast(Paper, topology.method), agreed[0].first_round
        self._term, self._credible = stacked([plan.landscape.term for plan in agreed]), agreed[0].landscape.credible
        self._x = np.repeat(np.array([plan.start for plan in agreed])[..., None], len(seeds), -1)
        self._count, self._running, shape = len(seeds), list(range(len(seeds))), agreed[0].start.shape
        self._w, self._zeta = (
            _Draws([[normals(seed, purpose, name, shape) for name in graph.names] for seed in seeds])
            for purpose in ("annealing", "gradient")
        )
        failing = graph.links if failure else ()
        self._up = _Draws([[link_up(seed, *link, failure) for link in failing] for seed in seeds])
        self._links_fail = bool(failing)
        # Row j gives each agent's j-th neighbour and their link. An agent that has fewer meets itself, which adds 0.
        rows = max(map(len, graph.neighbours.values()))
        self._neighbours = np.tile(np.arange(len(graph.names)), (rows, 1))
        self._links = np.zeros_like(self._neighbours)
        agent, link = ({key: place for place, key in enumerate(keys)} for keys in (graph.names, graph.links))
        for name, others in graph.neighbours.items():
            for row, other in enumerate(others):
                self._neighbours[row, agent[name]] = agent[other]
                self._links[row, agent[name]] = link[min(name, other), max(name, other)]
        self.rounds = 0
        self.failures: dict[int, str] = {}

    @property
    def states(self) -> Array:
        states = np.full((self._count, *self._x.shape[:-1]), np.nan)
        states[self._running] = np.moveaxis(self._x, -1, 0)
        return states

    def advance(self, to: int, each_block: Callable[[], None]) -> None:
        with np.errstate(all="ignore"):  # a trial that overflows is dropped as diverged
            while self.rounds < to and self._running:
                self._step(self._first + self.rounds)
                self.rounds += 1
                if self.rounds % BLOCK == 0:
                    each_block()

    def _step(self, t: int) -> None:
        gradient = self._gradient()
        if gradient is None:
            return
        x, settings = self._x, self._settings
        if settings.gradient_noise:
            gradient = gradient + settings.gradient_noise * self._zeta[t]
        apart = x - x.take(self._neighbours, 0)
        if self._links_fail:
            apart *= self._up[t][self._links][:, :, None, None]
        self._x = x = step(x, apart.sum(0), gradient, self._w[t], weights(settings, t))
        if not np.vdot(x, x) <= self._credible:
            credible = ((x * x).sum((1, 2)) <= self._credible).all(0)
            self._drop(dict.fromkeys(np.flatnonzero(~credible).tolist(), diverged(t)))

    def _gradient(self) -> Array | None:
        """Of the trials that are left once any at which a user's objective fails are dropped."""
        points = self._x.transpose(0, 3, 1, 2)
        try:
            return self._term(points)[1].transpose(0, 2, 3, 1)
        except SolveError as error:
            faults = {column: self._fault(points[:, column, None]) for column in range(len(self._running))}
            blamed = {column: fault for column, fault in faults.items() if fault}
            self._drop(blamed or dict.fromkeys(faults, str(error)))
            return self._gradient() if self._running else None

    def _fault(self, points: Array) -> str | None:
        try:
            self._term(points)
        except SolveError as error:
            return str(error)
        return None

    def _drop(self, reasons: dict[int, str]) -> None:
        self._x = np.delete(self._x, list(reasons), -1)
        for column in sorted(reasons, reverse=True):
            self.failures[self._running.pop(column)] = reasons[column]
            for draws in (self._w, self._zeta, self._up):
                draws.drop(column)
