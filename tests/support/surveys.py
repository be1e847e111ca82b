"""Made-up surveys, and a quick way to solve them."""

import math
from itertools import combinations

import numpy as np

from agent.assemble import make_method
from agent.methods.base import Task
from agent.readings import SURVEY
from agent.topology import build
from benchmarks.survey import in_lockstep

ROOM = {"a": [0, 0], "b": [12, 0], "c": [1, 9], "d": [11, 8], "e": [5, 3], "f": [7, 11], "g": [15, 4], "h": [-3, 5]}


def measured(places=ROOM, known="abc", pairs=None, sigma=0.02, seed=1):
    """Agents' entries. Each pair is measured by its first sensor, and by default all pairs are."""
    rng = np.random.default_rng(seed)
    agents = {name: {"survey": {}} | ({"position": list(at)} if name in known else {}) for name, at in places.items()}
    for a, b in combinations(places, 2) if pairs is None else pairs:
        agents[a]["survey"][b] = math.dist(places[a], places[b]) + sigma * rng.standard_normal()
    return agents


def joined(extra, pairs, **keys):
    """The room, with more sensors that have only these pairs."""
    return measured(ROOM | extra, pairs=[*combinations(ROOM, 2), *pairs], **keys)


class Agents:
    """Each agent's own method, built from its own part, with the sums added up at once."""

    def __init__(self, agents, **keys):
        self.topology = build({"agents": agents} | keys)
        self.methods = {name: make_method(self.topology.part(name), name) for name in agents}

    def steps(self, target=SURVEY, readings=None, **task):
        held = readings or {
            name: [reading for its, reading in entry.readings() if its == target]
            for name, entry in self.topology.agents.items()
        }
        members = tuple(sorted(name for name in held if held[name] or target == SURVEY))
        return {name: self.methods[name].solve(Task(members, target, tuple(held[name]), **task)) for name in members}

    def solve(self, *args, **task):
        outcomes, self.sums = in_lockstep(self.steps(*args, **task))
        first, *others = outcomes.values()
        assert all(other == first for other in others)
        return first.solutions


def surveyed(agents, **keys):
    return Agents(agents, **keys).solve()


def said(solutions):
    return " ".join(warning for solution in solutions.values() for warning in solution.warnings)


def statuses(solutions):
    """Of those that are not ok."""
    return {name: solution.status for name, solution in solutions.items() if solution.status != "ok"}


def worst(solutions, places=ROOM):
    return max(math.dist(solution.x, places[name]) for name, solution in solutions.items() if name in places)
