"""The recursion of Swenson, Kar, Poor and Moura, "Distributed Global Optimization by Annealing", and nothing else.

    x_n(t+1) = x_n(t) - beta_t sum_l (x_n(t) - x_l(t)) - alpha_t (grad U_n(x_n(t)) + zeta_n(t)) + gamma_t w_n(t)

where l runs over the neighbours whose link is up at step t.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import log, sqrt

import numpy as np

from agent.arrays import Array
from agent.draws import link_up, normals
from agent.errors import SolveError
from agent.methods.base import Estimate, Gossip, Outcome, Share, Steps, Task
from agent.results import Solution
from agent.topology.graph import Graph
from agent.topology.schema import Paper

# A state that is this many box diameters from the box's centre has diverged.
DIVERGED = 1e6
LATEST_FIRST_ROUND = 2**50
CAVEAT = "The paper's method gives a noisy sample near one minimum, and does not look for others."

Term = Callable[[Array], tuple[Array, Array]]
"""x (..., targets, d) -> each target's cost (..., targets), and the gradient."""


def weights(settings: Paper, t: int) -> tuple[float, float, float]:
    """alpha_t, beta_t and gamma_t."""
    return settings.c_alpha / t, settings.c_beta / t**settings.tau_beta, settings.c_gamma / sqrt(t * log(log(t)))


def step(x: Array, disagreement: Array | float, gradient: Array, w: Array, settings: Paper, t: int) -> Array:
    """x(t+1). `disagreement` is the sum of x - x_l over the neighbours, and `gradient` includes zeta."""
    alpha, beta, gamma = weights(settings, t)
    return x - beta * disagreement - alpha * gradient + gamma * w


def is_stable(settings: Paper, t: int, curvature: float, laplacian: float) -> bool:
    """Whether step t shrinks every mode, given bounds on U_n's curvature and on the Laplacian's eigenvalues."""
    alpha, beta, _ = weights(settings, t)
    return alpha * curvature + beta * laplacian <= 2


def first_stable_round(settings: Paper, curvature: float, laplacian: float) -> int | None:
    low, high = 2, LATEST_FIRST_ROUND
    if not is_stable(settings, high, curvature, laplacian):
        return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_stable(settings, middle, curvature, laplacian) else (middle, high)
    return high


@dataclass(frozen=True)
class Landscape:
    """One agent's term, with what the agents have agreed about the problem."""

    targets: tuple[str, ...]
    low: Array
    high: Array
    term: Term
    curvature: float
    """Of this agent's own term, at most."""


@dataclass(frozen=True)
class Plan:
    """All that an agent needs for its steps. Only `landscape.term` and a resumed `start` differ between agents."""

    landscape: Landscape
    start: Array
    """(targets, d)"""
    first_round: int
    done: int
    """Steps that were taken before the members changed."""


class Recursion:
    def __init__(
        self,
        name: str,
        graph: Graph,
        landscape: Callable[[Task], Steps[Landscape | None]],
        settings: Paper,
        seed: int,
        link_failure: float,
    ) -> None:
        self._name, self._graph, self._landscape = name, graph, landscape
        self._settings, self._seed, self._link_failure = settings, seed, link_failure
        self._done = 0
        self.estimate: Estimate | None = None

    def solve(self, task: Task) -> Steps[Outcome]:
        plan = yield from self.plan(task)
        if plan is None:
            self.estimate = None
            return Outcome("waiting")
        x = yield from self._anneal(plan)
        targets, term = plan.landscape.targets, plan.landscape.term
        mean = (yield Share(x)).sums / task.members
        cost = (yield Share(term(mean)[0])).sums
        self._done = 0
        solutions = {
            target: Solution(x=mean[row].tolist(), cost=cost[row], warnings=[CAVEAT])
            for row, target in enumerate(targets)
        }
        own = dict(zip(targets, x.tolist(), strict=True))
        return Outcome("finished", solutions, own=own, rounds=self._settings.rounds)

    def plan(self, task: Task) -> Steps[Plan | None]:
        """Agree on the problem and the first round, and take up an unfinished run where it was left."""
        landscape = yield from self._landscape(task)
        if landscape is None:
            return None
        neighbours, targets = self._graph.neighbours, landscape.targets
        # No eigenvalue of a Laplacian exceeds the number of agents, or the degrees at a link's two ends together.
        mine = neighbours[self._name]
        laplacian = min(len(neighbours), max((len(mine) + len(neighbours[other]) for other in mine), default=0))
        first = self._settings.first_round or first_stable_round(self._settings, landscape.curvature, laplacian)
        if first is None:
            raise SolveError("no round has stable steps: lower c_beta or c_alpha, or raise tau_beta")
        held = dict(zip(self.estimate.targets, self.estimate.x, strict=True)) if self._done and self.estimate else {}
        nowhere = np.zeros(len(landscape.low))
        mine_to_share = np.array([[target in held, *held.get(target, nowhere)] for target in targets])
        total: Share = yield Share(mine_to_share, -np.array([first, self._done], dtype=float))
        given = _starts(self._settings, targets, (landscape.low + landscape.high) / 2)
        start = [
            held.get(target, states / holders if holders else given[row])
            for row, (target, holders, states) in enumerate(
                zip(targets, total.sums[:, 0], total.sums[:, 1:], strict=True)
            )
        ]
        return Plan(landscape, np.array(start), int(-total.least[0]), int(-total.least[1]))

    def _anneal(self, plan: Plan) -> Steps[Array]:
        settings, landscape, x = self._settings, plan.landscape, plan.start
        w = normals(self._seed, "annealing", self._name, x.shape)
        zeta = normals(self._seed, "gradient", self._name, x.shape)
        up = {
            other: link_up(self._seed, self._name, other, self._link_failure)
            for other in self._graph.neighbours[self._name]
        }
        furthest = furthest_credible(plan)
        cost, gradient = landscape.term(x)
        for done in range(plan.done, settings.rounds):
            t = plan.first_round + done
            states: Mapping[str, Array] = yield Gossip(x)
            disagreement: Array | float = 0.0
            for other, link in up.items():
                if other in states and (not self._link_failure or link[t]):
                    disagreement = disagreement + (x - states[other])
            if settings.gradient_noise:
                gradient = gradient + settings.gradient_noise * zeta[t]
            x = step(x, disagreement, gradient, w[t], settings, t)
            if not np.abs(x).max() <= furthest:
                self._done = 0
                raise SolveError(f"the state diverged at t = {t}: raise first_round, or lower c_alpha or c_beta")
            cost, gradient = landscape.term(x)
            self._done = done + 1
            temperature = weights(settings, t)[2]
            self.estimate = Estimate(landscape.targets, x, cost, temperature, None, self._done / settings.rounds)
        return x


def furthest_credible(plan: Plan) -> float:
    """The size of a coordinate beyond which a run has diverged."""
    low, high = plan.landscape.low, plan.landscape.high
    return float(np.abs([low, high]).max() + DIVERGED * max(float(np.linalg.norm(high - low)), 1.0))


def _starts(settings: Paper, targets: Sequence[str], centre: Array) -> Array:
    if isinstance(settings.start, dict):
        return np.array([settings.start.get(target, centre) for target in targets], dtype=float)
    return np.tile(centre if settings.start is None else settings.start, (len(targets), 1)).astype(float)
