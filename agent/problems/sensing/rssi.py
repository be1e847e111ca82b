"""Received signal strength in dBm: the power at 1 m, less 10 path_loss log10(distance)."""

from typing import ClassVar

import numpy as np

from agent.arrays import Array
from agent.problems.sensing.kind import Given, Kind, Prediction, Unknown, measured
from agent.problems.space import Plane, identity
from agent.readings import Reading
from agent.topology.schema import AgentEntry, Ranging

DECIBELS = 10 / np.log(10)
# The model has a pole at the sensor, so the distance counts as no less than this.
CLOSEST = 1e-6


class Rssi(Kind):
    name = "rssi"
    unit = " dB"
    # Free space has a path loss of 2. Corridors have less, and walls make it more.
    priors: ClassVar = {"power": Unknown(-59.0, 15.0), "path_loss": Unknown(2.3, 0.7, 1.0, 6.0)}
    blocked = -1
    mirrored = True
    blanks = (0.0, 127.0)
    vague = 3.0
    advice = "Signal strengths and `rssi_at_1m` are in dBm, with their minus sign, and positions in metres."

    def __init__(self, problem: Ranging, entry: AgentEntry, space: Plane) -> None:
        super().__init__(problem, entry, space)
        stated = {"power": entry.rssi_at_1m, "path_loss": problem.path_loss}
        self._stated = {name: value for name, value in stated.items() if value is not None}
        self.unknowns = tuple(name for name in stated if name not in self._stated)

    @staticmethod
    def usual(size: float) -> float:
        return 4.0

    @staticmethod
    def steepness(size: float) -> float:
        return float(DECIBELS * Rssi.priors["path_loss"].usual / size)

    def impossible(self, reading: Reading) -> bool:
        return measured(reading) > 0 and "power" in self.unknowns

    def loudness(self, reading: Reading) -> float:
        return float(10 ** (min(measured(reading), 0.0) / 20)) if "power" in self.unknowns else 0.0

    def predict(self, reading: Reading, x: Array, given: Given) -> Prediction:
        power, path_loss = (self._stated.get(name, given.get(name, prior.usual)) for name, prior in self.priors.items())
        distance, away, _ = self.space.sight(self.position, x)
        distance = np.maximum(distance, CLOSEST)
        by: Given = {"power": 1.0, "path_loss": -DECIBELS * np.log(distance)}
        fall = np.asarray(-DECIBELS * path_loss / distance)

        def bend() -> Array:
            shape = identity(x.shape[-1]) - 2 * away[..., None] * away[..., None, :]
            return np.asarray((fall / distance)[..., None, None] * shape)

        error = power - measured(reading) + path_loss * by["path_loss"]
        return Prediction(np.asarray(error), fall[..., None] * away, {name: by[name] for name in self.unknowns}, bend)
