"""Each kind of problem, in the form that the paper's recursion takes."""

import numpy as np

from agent.arrays import Array
from agent.draws import generator
from agent.methods.base import Steps, Task
from agent.methods.paper import Landscape, Term
from agent.methods.survey import survey
from agent.problems.objective import Objective
from agent.problems.outer import WithOuterPiece
from agent.problems.ranging import Sensor

# Pairs of nearby points at which a Python objective's curvature is sampled.
CURVATURE_SAMPLES = 32


def of_sensor(sensor: Sensor, task: Task) -> Steps[Landscape | None]:
    scene = yield from survey(sensor, task.ranges, {}, 0)
    if not scene.targets:
        return None
    space = sensor.space
    low, high = (space.low, space.high) if space.bounded else (scene.low.min(0), scene.high.max(0))
    term: Term = sensor.term(scene.targets, scene.ranges)
    if sensor.problem.loss == "paper":
        term = WithOuterPiece(term, (low + high) / 2, float(np.linalg.norm(high - low)))
    return Landscape(scene.targets, low, high, term, 2 * sensor.weight)


def of_objective(objective: Objective, region: Array, seed: int, task: Task) -> Steps[Landscape | None]:
    yield from ()  # the region is public, so there is nothing to agree on
    low, high = region.T

    def term(x: Array) -> tuple[Array, Array]:
        values, gradients = objective.evaluate(x.reshape(-1, len(low)))
        return values.reshape(x.shape[:-1]), gradients.reshape(x.shape)

    rng = generator(seed, "curvature")
    here = rng.uniform(low, high, (CURVATURE_SAMPLES, len(low)))
    near = here + 0.01 * (rng.uniform(low, high, here.shape) - here)
    change = np.linalg.norm(objective.evaluate(here)[1] - objective.evaluate(near)[1], axis=-1)
    curvature = float((change / np.maximum(np.linalg.norm(here - near, axis=-1), 1e-300)).max())
    return Landscape(("x",), low, high, term, curvature)
