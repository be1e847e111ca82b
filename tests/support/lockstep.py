"""Sensors' searches for one target with no network between them, to count their sums and to cut them short."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from agent.methods.base import Share, Task
from agent.methods.locate.method import Locate
from agent.problems.sensing import Sensor
from agent.readings import Reading
from agent.topology.schema import AgentEntry, Ensemble, Ranging


class Run(NamedTuple):
    solution: object
    """None if the solve was cut short."""
    sums: int
    state: object


def run(positions, ranges, *, cut=None, doubt=None, sigma=None, problem=None, times=None, others=(), **task):
    """Every sensor also has the readings in `others`."""
    kept, steps = [task.get("state")], []
    for n, (position, length) in enumerate(zip(positions, ranges, strict=True)):
        sensor = Sensor(Ranging(**problem or {}), AgentEntry(sigma=sigma), len(position))
        sensor.place(position, doubt)
        readings = (Reading("ranges", float(length), times and times[n]), *others)
        steps.append(Locate(sensor, Ensemble(), 0).solve(Task((), "tag", readings, keep=kept.append, **task)))
    total, sums = None, 0
    while True:
        shares, outcome = [], None
        for step in steps:
            try:
                shares.append(step.send(total))
            except StopIteration as stop:
                outcome = stop.value
        if outcome or sums == cut:
            return Run(outcome and outcome.solutions["tag"], sums, kept[-1])
        total, sums = reduce(lambda a, b: Share(a.sums + b.sums, np.minimum(a.least, b.least)), shares), sums + 1
