"""A measured distance."""

from typing import ClassVar

import numpy as np

from agent.arrays import Array
from agent.problems.sensing.kind import Given, Kind, Prediction, Unknown, measured
from agent.problems.space import across
from agent.readings import Reading


class Ranges(Kind):
    name = "ranges"
    priors: ClassVar = {"offset": Unknown()}
    blocked = 1
    mirrored = True
    # The largest 16-bit number, as millimetres, centimetres or metres, in any of those units.
    blanks = (0.0, 65.535, 655.35, 6553.5, 65535.0)

    def reach(self, reading: Reading) -> float:
        return measured(reading)

    def predict(self, reading: Reading, x: Array, given: Given) -> Prediction:
        distance, away, bend = self.space.sight(self.position, x)
        length = np.maximum(measured(reading) - given["offset"], 0.0) if "offset" in given else measured(reading)
        return Prediction(distance - length, away, {"offset": 1.0}, lambda: across(distance, away, bend))
