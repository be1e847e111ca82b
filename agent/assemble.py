"""Builds an agent from a topology's public settings and the agent's own entry, and no other."""

from functools import partial

import numpy as np

from agent.errors import InputError
from agent.methods import posing
from agent.methods.base import Method
from agent.methods.locate.method import Locate
from agent.methods.locate.survey import Surveying
from agent.methods.locate.track import Track
from agent.methods.paper import Recursion
from agent.methods.search import Search
from agent.node import Node
from agent.problems.objective import load_objective, objective_of
from agent.problems.sensing import Sensor
from agent.readings import Readings
from agent.topology import Ensemble, Ranging, Topology


def make_method(topology: Topology, name: str) -> Method:
    entry, problem, settings, seed = topology.agents[name], topology.problem, topology.method, topology.seed
    if isinstance(problem, Ranging):
        if isinstance(settings, Ensemble):
            return Surveying(topology, name, partial(Track if problem.track else Locate, settings=settings, seed=seed))
        landscape = partial(posing.of_sensor, Sensor(problem, entry))
    else:
        region, term = np.array(problem.region), entry.term
        objective = objective_of(*term, problem) if term else load_objective(problem, entry.params, topology.folder)
        if isinstance(settings, Ensemble):
            return Search(objective, region, settings, seed, problem.log, problem.integer)
        if objective.constraints:
            cause = "the paper's method takes no constraints; use `method: ensemble`"
            raise InputError(cause, objective.file, objective.line)
        landscape = partial(posing.of_objective, objective, region)
    return Recursion(name, topology.graph, landscape, settings, seed, topology.link_failure)


def make_node(
    topology: Topology, name: str, *, boot: int = 0, now: float = 0.0, patience: float = 0.0, inline: bool = True
) -> Node:
    max_age = topology.problem.max_age if isinstance(topology.problem, Ranging) else None
    track = isinstance(topology.problem, Ranging) and topology.problem.track
    readings = Readings(topology.agents[name].readings(), max_age, now, track=track)
    method = make_method(topology, name)
    return Node(name, topology, method, readings, boot=boot, now=now, patience=patience, inline=inline)
