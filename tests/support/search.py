"""Drives the search without a network, by adding the agents' shares."""

from pathlib import Path

import numpy as np

from agent.methods.base import Share, Task
from agent.methods.search import Search
from agent.problems.objective import Objective
from agent.problems.usercode import UserFile
from agent.topology import Ensemble


def searcher(f, region, seed=0, **settings):
    """For a vectorised f."""
    region = np.array(region, dtype=float)
    return Search(Objective(f, region, True, UserFile(Path(__file__))), region, Ensemble(**settings), seed)


def together(searches, each_sum=lambda total: None):
    """Every agent's solution."""
    agents, total, solutions = [search.solve(Task(("a",) * len(searches))) for search in searches], None, []
    while True:
        shares = []
        for agent in agents:
            try:
                shares.append(agent.send(total))
            except StopIteration as stop:
                assert stop.value.status == "converged"
                solutions.append(stop.value.solutions["x"])
        if solutions:
            assert not shares
            return solutions
        total = Share(np.sum([s.sums for s in shares], axis=0), np.min([s.least for s in shares], axis=0))
        assert np.isfinite(total.sums).all()
        each_sum(total)


def solve(f, region, seed=0, **settings):
    return together([searcher(f, region, seed, **settings)])[0]


def box(d, half=5):
    return [[-half, half]] * d


def moved(function, centre, gradient=True):
    return lambda x: function(x - centre) if gradient else function(x - centre)[0]


def bowl(x):
    return (x * x).sum(-1), 2 * x
