"""The recursion of Swenson, Kar, Poor and Moura, "Distributed Global Optimization by Annealing", and nothing else.

    x_n(t+1) = x_n(t) - beta_t sum_l (x_n(t) - x_l(t)) - alpha_t (grad U_n(x_n(t)) + zeta_n(t)) + gamma_t w_n(t)

where l runs over the neighbours whose link is up at step t.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from math import log, sqrt
from operator import add

import numpy as np

from agent.arrays import Array
from agent.draws import link_up, normals
from agent.errors import SolveError
from agent.methods.base import Estimate, Gossip, Outcome, Share, Steps, Task
from agent.methods.locate.scene import Scene
from agent.results import Solution
from agent.topology.graph import Graph
from agent.topology.schema import Paper

# A state that is this many box diameters from the box's centre has diverged.
DIVERGED = 1e6
LATEST_FIRST_ROUND = 10**12
CAVEAT = "The paper's method gives a noisy sample near one minimum, and does not look for others."

Term = Callable[[Array], tuple[Array, Array]]
"""x (..., targets, d) -> each target's cost (..., targets), and the gradient."""
Weights = tuple[float, float, float]
"""alpha_t, beta_t and gamma_t."""


def weights(settings: Paper, t: int) -> Weights:
    return settings.c_alpha / t, settings.c_beta / t**settings.tau_beta, settings.c_gamma / sqrt(t * log(log(t)))


def step(x: Array, disagreement: Array | float, gradient: Array, w: Array, weights_t: Weights) -> Array:
    """x(t+1). `disagreement` is the sum of x - x_l over the neighbours, and `gradient` includes zeta."""
    alpha, beta, gamma = weights_t
    return x - beta * disagreement - alpha * gradient + gamma * w


def overshoot(settings: Paper, t: int, curvature: float, laplacian: float) -> float:
    """The most by which step t can multiply an error by overshooting. The step is stable if this is at most 1.

    `curvature` bounds that of every U_n, and `laplacian` the eigenvalues of the graph's Laplacian.
    """
    alpha, beta, _ = weights(settings, t)
    return alpha * curvature + beta * laplacian - 1


def first_stable_round(settings: Paper, curvature: float, laplacian: float) -> int | None:
    rounds = range(3, LATEST_FIRST_ROUND)
    place = bisect_left(rounds, True, key=lambda t: overshoot(settings, t, curvature, laplacian) <= 1)
    return rounds[place] if place < len(rounds) else None


@dataclass(frozen=True)
class Landscape:
    """One agent's term, with what the agents have agreed about the problem."""

    targets: tuple[str, ...]
    low: Array
    high: Array
    term: Term
    curvature: float
    """Of this agent's own term, at most."""
    noisy: bool = False
    """The term gives other numbers each time, as one that draws minibatches does."""
    scene: Scene | None = None
    """For ranging, what the agents found out about the readings."""

    @property
    def credible(self) -> float:
        """The squared length of a state beyond which a run has diverged."""
        corner = np.linalg.norm(np.maximum(-self.low, self.high))
        return len(self.targets) * float(corner + DIVERGED * max(float(np.linalg.norm(self.high - self.low)), 1)) ** 2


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
        mean = (yield Share(x)).sums / len(task.agents)
        cost = (yield Share(term(mean)[0])).sums
        self._done = 0
        solutions = {target: self._report(plan, row, mean[row], cost[row]) for row, target in enumerate(targets)}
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

    def _report(self, plan: Plan, row: int, x: Array, cost: float) -> Solution:
        solution = Solution(x=x.tolist(), cost=cost, warnings=[CAVEAT])
        if self._settings.first_round is None and plan.first_round > self._settings.rounds:
            solution.warnings.append(
                f"The steps are stable only from t = {plan.first_round}, and so small that the run may have stopped "
                "short of any minimum: lower c_alpha, or raise rounds."
            )
        if scene := plan.landscape.scene:
            scene.describe(row, solution)
        return solution

    def _anneal(self, plan: Plan) -> Steps[Array]:
        """The hot path of a network. Its arrays are tiny, so the time goes by the number of calls into numpy."""
        settings, seed, name, failure = self._settings, self._seed, self._name, self._link_failure
        x, targets, term, credible = plan.start, plan.landscape.targets, plan.landscape.term, plan.landscape.credible
        w, zeta = normals(seed, "annealing", name, x.shape), normals(seed, "gradient", name, x.shape)
        links = [(other, link_up(seed, name, other, failure)) for other in self._graph.neighbours[name]]
        rounds, noise, first = settings.rounds, settings.gradient_noise, plan.first_round
        cost, gradient = term(x)
        for t in range(first + plan.done, first + rounds):
            states: Mapping[str, Array] = yield Gossip(x)
            apart = [x - states[other] for other, up in links if other in states and (not failure or up[t])]
            if noise:
                gradient = gradient + noise * zeta[t]
            weights_t = weights(settings, t)
            x = step(x, reduce(add, apart) if apart else 0.0, gradient, w[t], weights_t)
            if not np.vdot(x, x) <= credible:
                self._done = 0
                raise SolveError(diverged(t))
            cost, gradient = term(x)
            self._done = done = t + 1 - first
            self.estimate = Estimate(targets, x, cost, weights_t[2], None, done / rounds)
        return x


def diverged(t: int) -> str:
    return f"the state diverged at t = {t}: raise first_round, or lower c_alpha or c_beta"


def _starts(settings: Paper, targets: Sequence[str], centre: Array) -> Array:
    if isinstance(settings.start, dict):
        return np.array([settings.start.get(target, centre) for target in targets], dtype=float)
    return np.tile(centre if settings.start is None else settings.start, (len(targets), 1)).astype(float)
