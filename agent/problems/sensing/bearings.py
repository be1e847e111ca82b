"""The direction from the sensor to the target, in degrees clockwise from the sensor's heading. It tells no height."""

import numpy as np

from agent.arrays import Array
from agent.problems.sensing.kind import Given, Kind, Prediction, measured
from agent.problems.space import Plane
from agent.readings import Reading
from agent.topology.schema import AgentEntry, Ranging

DEGREES = 180 / np.pi


class Bearings(Kind):
    name = "bearings"
    unit = " degrees"
    advice = "Bearings are in degrees, from the sensor to the target, clockwise from `heading`."

    def __init__(self, problem: Ranging, entry: AgentEntry, space: Plane) -> None:
        super().__init__(problem, entry, space)
        self._heading = entry.heading

    @staticmethod
    def usual(size: float) -> float:
        return 3.0

    @staticmethod
    def steepness(size: float) -> float:
        return DEGREES / size

    def predict(self, reading: Reading, x: Array, given: Given) -> Prediction:
        azimuth, slope = self.space.azimuth(self.position, x)
        error = (DEGREES * azimuth - (measured(reading) + self._heading) % 360 + 180) % 360 - 180

        def bend() -> Array:
            first, second, hessian = slope[..., 0], slope[..., 1], np.zeros((*slope.shape, slope.shape[-1]))
            hessian[..., 0, 0], hessian[..., 1, 1] = 2 * first * second, -2 * first * second
            hessian[..., 0, 1] = hessian[..., 1, 0] = second * second - first * first
            return np.asarray(self.space.handed * DEGREES * hessian)

        return Prediction(error, DEGREES * slope, {}, bend)
