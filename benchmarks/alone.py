"""The search on a summed function. Sums are exact, so these are the steps that a network takes."""

import numpy as np

from agent.methods.base import Task
from agent.methods.search import Search
from agent.problems.objective import Objective
from agent.topology import Ensemble


def search(f, region, seed, **settings):
    """For a vectorised f: the solution, the evaluations and the sums."""
    region = np.array(region, dtype=float)
    method = Search(Objective(f, region, True), region, Ensemble(**settings), seed)
    steps, total, sums = method.solve(Task(("alone",))), None, 0
    try:
        while True:
            total, sums = steps.send(total), sums + 1
    except StopIteration as stop:
        return stop.value.solutions["x"], stop.value.evaluations, sums
