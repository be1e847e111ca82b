"""The time at which a signal arrived, on a clock that the sensors share. Its error is counted as a length."""

from typing import ClassVar

from agent.arrays import Array
from agent.problems.sensing.kind import Given, Kind, Prediction, Unknown, measured
from agent.problems.space import Plane, across
from agent.readings import Reading
from agent.topology.schema import AgentEntry, Ranging


class Arrivals(Kind):
    name = "arrivals"
    priors: ClassVar = {"emitted": Unknown()}
    """How far the signal could travel from the epoch until it set off."""
    blocked = 1
    clocked = True
    advice = "Arrivals are in seconds on one clock, and `speed` in lengths a second."

    def __init__(self, problem: Ranging, entry: AgentEntry, space: Plane) -> None:
        super().__init__(problem, entry, space)
        self._speed = problem.speed
        self.sigma = self.sigma and self.sigma * problem.speed

    def predict(self, reading: Reading, x: Array, given: Given) -> Prediction:
        distance, away, bend = self.space.sight(self.position, x)
        # The difference of two nearby floats is exact, and leaves room for the fine digits.
        travelled = self._speed * ((measured(reading) - given.get("epoch", 0.0)) + reading.fine)
        error = distance + (given.get("emitted", 0.0) - travelled)
        return Prediction(error, away, {"emitted": 1.0}, lambda: across(distance, away, bend))
