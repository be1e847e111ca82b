"""Sensors, and the kinds of reading that they take. Each kind is one file."""

from agent.problems.sensing.fit import Fit, total_cost
from agent.problems.sensing.kind import Given, Kind, Prediction, Unknown
from agent.problems.sensing.sensor import KINDS, UNKNOWNS, Sensor, Terms

__all__ = ["KINDS", "UNKNOWNS", "Fit", "Given", "Kind", "Prediction", "Sensor", "Terms", "Unknown", "total_cost"]
