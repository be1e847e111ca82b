"""Each kind of problem, in the form that the paper's recursion takes."""

import numpy as np

from agent.arrays import Array
from agent.draws import generator
from agent.methods.base import Steps, Task
from agent.methods.locate.scene import look_around
from agent.methods.paper import Landscape, Term
from agent.problems.objective import Objective
from agent.problems.outer import WithOuterPiece
from agent.problems.sensing import Sensor
from agent.problems.space import TINY

# Pairs of nearby points at which a Python objective's curvature is sampled.
CURVATURE_SAMPLES = 32
# How far apart they are in each pass, as fractions of the region's diagonal. Only wide pairs show through noise.
SEPARATIONS = (0.3, 0.3, 0.3, 0.03, 0.03, 0.003, 0.003, 0.003)
# Samples fall short of the true bound, and a run that starts too early diverges.
CURVATURE_MARGIN = 1.25


def of_sensor(sensor: Sensor, task: Task) -> Steps[Landscape | None]:
    scene = yield from look_around(sensor, task.ranges)
    if not scene.targets:
        return None
    space = sensor.space
    low, high = (space.low, space.high) if space.bounded else (scene.low.min(0), scene.high.max(0))
    term: Term = sensor.term(scene.targets, scene.ranges, scene.scale)
    # No loss curves upwards more than e^2 does, but for the paper's thin joints, which a step does not stay in.
    curvature = 2 * sensor.weight
    if sensor.problem.loss == "paper":
        term = WithOuterPiece(term, (low + high) / 2, float(np.linalg.norm(high - low)))
        curvature = max(curvature, 2.0)
    return Landscape(scene.targets, low, high, term, curvature, scene=scene)


def of_objective(objective: Objective, region: Array, task: Task) -> Steps[Landscape | None]:
    yield from ()  # the region is public, so there is nothing to agree on
    low, high = region.T

    def term(x: Array) -> tuple[Array, Array]:
        values, gradients = objective.evaluate(x.reshape(-1, len(low)))
        return values.reshape(x.shape[:-1]), gradients.reshape(x.shape)

    curvature, noisy = _sample(objective, low, high)
    return Landscape(("x",), low, high, term, CURVATURE_MARGIN * curvature, noisy)


def _sample(objective: Objective, low: Array, high: Array) -> tuple[float, bool]:
    """The greatest curvature that power iteration finds in the region, and whether the objective is noisy."""
    # Not the run's seed: the trials of a study must all start at the same t.
    rng = generator(0, "curvature")
    here = rng.uniform(low, high, (CURVATURE_SAMPLES, len(low)))
    (values, gradients), (values_again, gradients_again) = objective.evaluate(here), objective.evaluate(here)
    noise = float(np.linalg.norm(gradients_again - gradients, axis=-1).max())
    curvature, change = 0.0, rng.standard_normal(here.shape)
    for separation in SEPARATIONS:
        reach = separation * np.linalg.norm(high - low) / np.maximum(np.linalg.norm(change, axis=-1), TINY)
        near = np.clip(here + reach[:, None] * change, low, high)
        change = objective.evaluate(near)[1] - gradients
        apart = np.linalg.norm(near - here, axis=-1)
        ratios = (np.linalg.norm(change, axis=-1) - 2 * noise)[apart > 0] / apart[apart > 0]
        curvature = float(ratios.max(initial=curvature))
    return curvature, bool(noise or (values != values_again).any())
