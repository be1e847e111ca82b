"""Running a batch of trials of either method, and measuring it against the truth."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from agent.arrays import Array
from agent.draws import generator
from agent.node import Node
from agent.problems.space import Globe
from agent.results import ANSWERED
from agent.topology import Paper, Ranging, Topology
from coordinator.simulate import Simulation
from coordinator.study.recursion import RecursionTrials


def trial_seed(seed: int, trial: int) -> int:
    """Short enough for a spreadsheet's 15 digits, and long enough that no two studies share a trial."""
    return int(generator(seed, "trial", trial).integers(10**15))


def targets_of(topology: Topology) -> list[str]:
    if isinstance(topology.problem, Ranging):
        return sorted({target for entry in topology.agents.values() for target in entry.ranges})
    return ["x"]


class Trials(Protocol):
    rounds: int
    """How many have been run. It stops growing once every trial has ended."""
    failures: dict[int, str]
    """Why a trial has no answer, by its place in the batch."""

    @property
    def states(self) -> Array:
        """(trials, agents, targets, d), with NaN where an agent has no estimate."""

    def advance(self, to: int, each_block: Callable[[], None]) -> None:
        """Run until round `to`, calling `each_block` every so often."""


class SimulatedTrial:
    """One trial of the ensemble, whose chains already fill its arrays. Once it has ended it keeps its answer."""

    def __init__(self, topology: Topology, seed: int) -> None:
        self._simulation = Simulation(topology.model_copy(update={"seed": seed}))
        self._nodes = self._simulation.nodes.values()
        self._targets, self._nowhere = targets_of(topology), [np.nan] * (topology.dimension or 0)
        self._ended = False
        self.rounds = 0
        self.failures: dict[int, str] = {}

    @property
    def states(self) -> Array:
        held = map(_points, self._nodes)
        return np.array([[[points.get(target, self._nowhere) for target in self._targets] for points in held]])

    def advance(self, to: int, each_block: Callable[[], None]) -> None:
        while self.rounds < to and not self._ended:
            moved = self._simulation.step()
            self.rounds += 1
            self._ended = not moved or all(node.status in ANSWERED for node in self._nodes)
        for node in self._nodes:
            if node.status == "stalled":
                self.failures[0] = node.result().reason or "stalled"


def _points(node: Node) -> dict[str, list[float]]:
    if node.status in ANSWERED:
        return node.result().estimate
    return dict(zip(node.estimate.targets, node.estimate.x.tolist(), strict=True)) if node.estimate else {}


def start(topology: Topology, seeds: Sequence[int]) -> Trials:
    return RecursionTrials(topology, seeds) if isinstance(topology.method, Paper) else SimulatedTrial(topology, *seeds)


class Batch(NamedTuple):
    """Trials to run together, and the rounds after which to measure them."""

    topology: Topology
    seeds: list[int]
    marks: list[int]


class Record(NamedTuple):
    """What was measured. A trial has NaN wherever it had no estimate, or had failed."""

    distance: Array
    """(trials, marks): from the agents' mean state to the truth, for the target that is furthest off."""
    disagreement: Array
    """(trials, marks): the root mean square of the agents' distances from their mean state."""
    final: Array
    """(trials, targets, d): the mean state at the last mark."""
    failures: list[str | None]
    rounds: int
    """Of the longest trial."""

    @classmethod
    def of(cls, parts: Sequence["Record"]) -> "Record":
        distance, disagreement, final, failures, rounds = zip(*parts, strict=True)
        reasons = [reason for part in failures for reason in part]
        return cls(np.concatenate(distance), np.concatenate(disagreement), np.concatenate(final), reasons, max(rounds))


def measure(batch: Batch, report: Callable[[float], None]) -> Record:
    """`report` is told what fraction of the batch is done."""
    topology, seeds, marks = batch
    trials, targets = start(topology, seeds), targets_of(topology)
    embed = Globe(topology.dimension or 0, None).embed if topology.geodetic else np.asarray
    scored = [targets.index(target) for target in topology.truth]
    truth = embed(np.array(list(topology.truth.values())))
    distance, disagreement = np.zeros((2, len(seeds), len(marks)))
    for column, mark in enumerate(marks):
        trials.advance(mark, lambda: report(trials.rounds / marks[-1]))
        points = embed(trials.states)
        # Taken about one agent, so that agents who hold the same point differ from their mean by exactly 0.
        offsets = points - points[:, :1]
        centre = offsets.mean(1, keepdims=True)
        distance[:, column] = np.linalg.norm((points[:, 0] + centre[:, 0])[:, scored] - truth, axis=-1).max(-1)
        disagreement[:, column] = np.sqrt(((offsets - centre) ** 2).sum((2, 3)).mean(1))
    # Longitudes have no mean across the date line, but only the ensemble uses them, and its agents agree.
    final = trials.states[:, 0] if topology.geodetic else trials.states.mean(1)
    return Record(distance, disagreement, final, list(map(trials.failures.get, range(len(seeds)))), trials.rounds)
