"""Drives the search without a network, by adding the agents' shares."""

import numpy as np

from agent.methods.base import Share, Task
from agent.methods.search import Search
from agent.problems.objective import Objective
from agent.topology import Ensemble


def searcher(f, region, seed=0, log=(), integer=(), constraints=(), **settings):
    """For a vectorised f."""
    region = np.array(region, dtype=float)
    return Search(Objective(f, region, True, None, constraints), region, Ensemble(**settings), seed, log, integer)


class Group:
    """Solves with some of the searches at a time, and hands on the state as the nodes do."""

    def __init__(self, searches):
        self.searches, self.shown, self.sums = searches, [], 0
        self.state, self._makers, self._midway = None, None, False

    def solve(self, members=None, sums=np.inf):
        """Every member's outcome, or None if the solve is cut short with a sum in flight after so many."""
        members = range(len(self.searches)) if members is None else members
        names = tuple(map(str, members))

        def keep(state):
            self.state, self._makers, self._midway = state, names, True

        regrouped = self.state is not None and names != self._makers
        task = Task(names, state=self.state, resumed=self._midway, regrouped=regrouped)
        tasks = [task._replace(keep=keep, show=self.shown.append), *[task] * (len(names) - 1)]
        agents, total = [self.searches[n].solve(task) for n, task in zip(members, tasks, strict=True)], None
        end = self.sums + sums
        while True:
            shares, outcomes = [], []
            for agent in agents:
                try:
                    shares.append(agent.send(total))
                except StopIteration as stop:
                    outcomes.append(stop.value)
            if outcomes or self.sums == end:
                assert not (outcomes and shares)
                assert all(np.isfinite(part).all() for part in (self.state or {}).values())
                self._midway &= not outcomes
                return outcomes or None
            total = Share(np.sum([s.sums for s in shares], axis=0), np.min([s.least for s in shares], axis=0))
            assert np.isfinite(total.sums).all() and np.isfinite(total.least).all()
            self.sums += 1


def answers(outcomes):
    assert {outcome.status for outcome in outcomes} == {"converged"}
    return [outcome.solutions["x"] for outcome in outcomes]


def together(searches):
    """Every agent's solution."""
    return answers(Group(searches).solve())


def solve(f, region, seed=0, **settings):
    return together([searcher(f, region, seed, **settings)])[0]


class Tallied:
    """An f that keeps the points that it was given."""

    def __init__(self, f):
        self._f, self._batches = f, []

    def __call__(self, x):
        self._batches.append(x.copy())
        return self._f(x)

    @property
    def points(self):
        return np.vstack(self._batches)


def box(d, half=5):
    return [[-half, half]] * d


def moved(function, centre, gradient=True):
    return lambda x: function(x - centre) if gradient else function(x - centre)[0]


def bowl(x):
    return (x * x).sum(-1), 2 * x


def himmelblau(x):
    return (x[:, 0] ** 2 + x[:, 1] - 11) ** 2 + (x[:, 0] + x[:, 1] ** 2 - 7) ** 2
