"""The problem under examination: each U_n and their sum as functions of one flat vector, and the best point known."""

from functools import cached_property

import numpy as np

from agent.arrays import Array, Mask
from agent.draws import generator
from agent.errors import SolveError
from agent.methods.paper import Term
from agent.results import Result
from agent.topology import Ensemble, Paper, Ranging, Topology
from coordinator.check.findings import spell
from coordinator.simulate import simulate
from coordinator.study.terms import landscapes, summed


def search(topology: Topology) -> Result:
    """The ensemble's answer. The paper's method takes no notice of a region, so for it ranging is solved without."""
    changes: dict[str, object] = {"link_failure": 0}
    if isinstance(topology.problem, Ranging):
        changes["problem.track"] = False
    if isinstance(topology.method, Paper):
        changes["method"] = Ensemble().name
        if isinstance(topology.problem, Ranging):
            changes["problem.region"] = None
    return simulate(topology.changed(changes))


class Problem:
    def __init__(self, topology: Topology, found: Result) -> None:
        self.topology, self.found = topology, found
        self.landscapes = dict(zip(topology.graph.names, landscapes(topology), strict=True))
        first = next(iter(self.landscapes.values()))
        self.targets, self._shape = first.targets, (len(first.targets), len(first.low))
        self.low, self.high = np.tile(first.low, len(self.targets)), np.tile(first.high, len(self.targets))
        self.size = float(np.linalg.norm(first.high - first.low)) or 1.0
        self.noisy = any(landscape.noisy for landscape in self.landscapes.values())
        self.ranging = isinstance(topology.problem, Ranging)
        self.papers_own = isinstance(topology.problem, Ranging) and topology.problem.loss == "paper"
        """U_n is the paper's: C^3, and the same quadratic for all agents far out."""
        self._total = summed([landscape.term for landscape in self.landscapes.values()])

    def own(self, name: str, points: Array) -> tuple[Array, Array]:
        """U_n and its gradient at each row of `points`."""
        return self._flat(self.landscapes[name].term, points)

    def total(self, points: Array) -> tuple[Array, Array]:
        return self._flat(self._total, points)

    def inside(self, count: int) -> Array:
        """Points of the region, or without one, of the box around the range circles."""
        return generator(self.topology.seed, "check").uniform(self.low, self.high, (count, len(self.low)))

    def spell(self, point: Array) -> str:
        return spell(point, min(self.size, self.length))

    @cached_property
    def length(self) -> float:
        """Over which the landscape near a minimum changes. A region can be far larger than the sensors' layout."""
        ranges = [length for entry in self.topology.agents.values() for length in entry.ranges.values()]
        return 2 * max(ranges, default=0) or self.size

    @cached_property
    def minimum(self) -> Array | None:
        solutions = self.found.solutions
        return np.concatenate([solutions[target].x for target in self.targets]) if solutions else None

    @cached_property
    def held(self) -> Mask:
        """The axes along which the minimum is on the edge of a region that the search kept to."""
        if self.minimum is None or (self.ranging and isinstance(self.topology.method, Paper)):
            return np.zeros(len(self.low), dtype=bool)
        return np.minimum(self.minimum - self.low, self.high - self.minimum) <= 1e-9 * (self.high - self.low)

    @cached_property
    def least(self) -> float:
        """The least value of U that is known."""
        return float(self.total(self.inside(256) if self.minimum is None else self.minimum[None])[0].min())

    @cached_property
    def relief(self) -> float:
        """How far above its minimum U typically is in the region."""
        return float(np.median(self.total(self.inside(64))[0]) - self.least)

    @cached_property
    def curvatures(self) -> tuple[Array, Array] | None:
        """The Hessian's eigenvalues at the minimum and its eigenvectors as rows, along the axes that are free there."""
        if self.minimum is None or self.noisy or self.held.all():
            return None
        axes, h = np.eye(len(self.minimum))[~self.held], 1e-5 * self.length
        try:
            hessian = (
                (self.total(self.minimum + h * axes)[1] - self.total(self.minimum - h * axes)[1]) @ axes.T / (2 * h)
            )
        except SolveError:  # the minimum is beside the region's edge, and f is not defined beyond it
            return None
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return values, vectors.T @ axes

    def _flat(self, term: Term, points: Array) -> tuple[Array, Array]:
        cost, gradient = term(points.reshape(-1, *self._shape))
        return cost.sum(-1), gradient.reshape(points.shape)
