"""Carrying out a design, and scoring it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.errors import RunError, SolveError
from agent.topology import Paper, Ranging, Topology
from coordinator.study.design import Design, rounds_up_to
from coordinator.study.terms import plans
from coordinator.study.trials import Batch, Record, start, trial_seed
from coordinator.study.workers import Report, cores, spread

# Numbers in the state of one batch. Its block of draws is 256 times that.
BATCH_SIZE = 2**13
# Agent-steps of ranging that take about as long as starting a process.
WORTH_A_PROCESS = 2 * 10**6
# The standard normal's 97.5% point.
Z = 1.959964


@dataclass(frozen=True)
class Series:
    """The trials of one variant."""

    value: Any
    topology: Topology
    seeds: list[int]
    record: Record


@dataclass(frozen=True)
class Study:
    setting: str | None
    series: list[Series]
    trials: int
    at: list[int]
    radii: list[float]
    marks: list[int]
    """The rounds at which the records were taken, up to the last of `at`."""

    def distances(self, series: Series, rounds: list[int]) -> Array:
        return series.record.distance[:, [self.marks.index(mark) for mark in rounds]]

    def percent(self, series: Series, rounds: list[int]) -> tuple[Array, Array, Array]:
        """Of the trials within each radius (rows) after each round, and the ends of its 95% Wilson interval."""
        n = self.trials
        hits = (self.distances(series, rounds) <= np.array(self.radii)[:, None, None]).sum(1)
        centre, half = hits + Z**2 / 2, Z * np.sqrt(hits * (n - hits) / n + Z**2 / 4)
        low, high = np.round(100 * np.array([centre - half, centre + half]) / (n + Z**2), 6) + 0.0
        return 100 * hits / n, low, high

    @property
    def answered(self) -> bool:
        """Some trial ran to the end."""
        return any(None in series.record.failures for series in self.series)


def run(design: Design, trials: int, jobs: int | None = None, report: Report = lambda _: None) -> Study:
    """Every variant gets the same seeds, so that chance plays less part in their differences."""
    jobs, marks = jobs or cores(), design.marks
    seeds = [[trial_seed(topology.seed, k) for k in range(trials)] for _, topology in design.variants]
    try:
        sizes = [_batch_size(topology, trials, marks[-1], jobs) for _, topology in design.variants]
    except SolveError as error:
        raise RunError(str(error)) from error
    batches = [
        [Batch(topology, own[first : first + size], marks) for first in range(0, trials, size)]
        for (_, topology), own, size in zip(design.variants, seeds, sizes, strict=True)
    ]
    records = iter(spread([batch for own in batches for batch in own], jobs, report))
    series = [
        Series(value, topology, own, Record.of([next(records) for _ in parts]))
        for (value, topology), own, parts in zip(design.variants, seeds, batches, strict=True)
    ]
    at = design.at or rounds_up_to(max(one.record.rounds for one in series))
    return Study(design.setting, series, trials, at, design.radii, [mark for mark in marks if mark <= max(at)])


def _batch_size(topology: Topology, trials: int, rounds: int, jobs: int) -> int:
    """It also builds the agents once, so that a fault in the user's files is found here and not in a worker."""
    if not isinstance(topology.method, Paper):
        start(topology, [topology.seed])
        return 1
    agreed = plans(topology)
    # An objective that draws minibatches must be loaded afresh for each trial, as it is when the trial runs alone.
    if any(plan.landscape.noisy for plan in agreed):
        return 1
    if isinstance(topology.problem, Ranging):
        jobs = min(jobs, max(trials * len(agreed) * rounds // WORTH_A_PROCESS, 1))
    degree = max(map(len, topology.graph.neighbours.values()))
    most = max(BATCH_SIZE // (len(agreed) * agreed[0].start.size * max(degree // 8, 1)), 1)
    return math.ceil(trials / (jobs * math.ceil(trials / (jobs * most))))
