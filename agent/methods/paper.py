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
from agent.draws import digest, link_up, normals
from agent.errors import SolveError
from agent.methods.base import Estimate, Outcome, Pause, Share, Steps, Task, add_up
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
    """Steps that have been taken."""


class Walk:
    """One agent's state in a run. It keeps its own t, and steps with whichever neighbours it is given."""

    def __init__(self, method: "Recursion", plan: Plan, serial: int, task: Task) -> None:
        self.plan, self.serial, self.readings, self.company = plan, serial, task.readings, frozenset(task.agents)
        self.run = digest(serial, plan.landscape.targets) % 2**52  # exact as a float
        self.x, self.done, self.failed, self.error = plan.start, plan.done, False, ""
        self.show = task.show
        self._settings, name, seed = method.settings, method.name, method.seed
        self._w, self._zeta = (normals(seed, purpose, name, self.x.shape) for purpose in ("annealing", "gradient"))
        failure = method.link_failure
        self._links = [(o, link_up(seed, name, o, failure) if failure else None) for o in method.graph.neighbours[name]]
        self._term, self._credible = plan.landscape.term, plan.landscape.credible
        self._gradient = self._term(self.x)[1]
        self.over = self.done >= self._settings.rounds

    def step(self, states: Mapping[str, Array]) -> Array:
        """The hot path of a network. Its arrays are tiny, so the time goes by the number of calls into numpy."""
        settings, x, gradient, t = self._settings, self.x, self._gradient, self.plan.first_round + self.done
        apart = [x - states[other] for other, up in self._links if other in states and (up is None or up[t])]
        if settings.gradient_noise:
            gradient = gradient + settings.gradient_noise * self._zeta[t]
        weights_t = weights(settings, t)
        x = step(x, reduce(add, apart) if apart else 0.0, gradient, self._w[t], weights_t)
        if not np.vdot(x, x) <= self._credible:
            raise SolveError(diverged(t))
        cost, self._gradient = self._term(x)
        self.x, self.done = x, self.done + 1
        self.over = self.done >= settings.rounds
        self.show(Estimate(self.plan.landscape.targets, x, cost, weights_t[2], None, self.done / settings.rounds))
        return x


@dataclass
class Recursion:
    """Sums only begin a run and average its end. A change of members leaves the `walker` alone."""

    name: str
    graph: Graph
    landscape: Callable[[Task], Steps[Landscape | None]]
    settings: Paper
    seed: int
    link_failure: float
    walker: Walk | None = None

    def solve(self, task: Task) -> Steps[Outcome]:
        walk = yield from self._join(task)
        if walk is None:
            return Outcome("waiting")
        yield Pause(lambda: walk.over)
        if walk.error:
            raise SolveError(walk.error)
        # The members may have begun apart, so all that the answer says is agreed now.
        began = walk.plan.landscape
        ended = (yield from self.landscape(task)) if began.scene else began
        if ended is None:
            return Outcome("waiting")
        parts = {"x": walk.x, "failed": np.array(walk.failed)}
        total = yield from add_up(parts, {"-first": np.array(-walk.plan.first_round)})
        if total["failed"]:
            return Outcome("stalled", reason="the run failed at an agent that can no longer be reached")
        mean, first = total["x"] / len(task.agents), int(-total["-first"])
        costs = (yield Share(began.term(mean)[0])).sums
        solutions = {
            target: self._report(first, x, cost)
            for target, x, cost in zip(began.targets, mean, costs, strict=True)
            if target in ended.targets
        }
        if ended.scene:
            solutions = yield from ended.scene.judge(solutions)
        own = dict(zip(began.targets, walk.x.tolist(), strict=True))
        return Outcome("finished", solutions, own=own, rounds=self.settings.rounds)

    def _join(self, task: Task) -> Steps[Walk | None]:
        """The run that the members are in, or one that takes it up with newcomers and new readings, or a new one."""
        walk = self.walker if self.walker and not self.walker.failed else None
        run, serial = walk.run if walk else -1, self.walker.serial if self.walker else 0
        news, under_way = not walk or walk.readings != task.readings, bool(walk and not walk.over)
        greatest = {"run": run, "-run": -run, "serial": serial, "news": news, "under way": under_way}
        least = yield from add_up({}, {name: -np.array(value, dtype=float) for name, value in greatest.items()})
        if walk and not (task.index or least["news"] or least["run"] + least["-run"]):
            walk.show = task.show
            return walk
        resumed, newest = bool(least["under way"]), int(-least["serial"])
        plan = yield from self.plan(task, walk if resumed and serial == newest else None)
        if plan is None:
            return None
        self.walker = Walk(self, plan, newest + (not resumed), task)
        return self.walker

    def plan(self, task: Task, walk: Walk | None = None) -> Steps[Plan | None]:
        """Agree on the problem and the first round. Those with no `walk` take up the others' mean state and their t."""
        landscape = yield from self.landscape(task)
        if landscape is None:
            return None
        neighbours, targets = self.graph.neighbours, landscape.targets
        # No eigenvalue of a Laplacian exceeds the number of agents, or the degrees at a link's two ends together.
        mine = neighbours[self.name]
        laplacian = min(len(neighbours), max((len(mine) + len(neighbours[other]) for other in mine), default=0))
        first = self.settings.first_round or first_stable_round(self.settings, landscape.curvature, laplacian)
        if first is None:
            raise SolveError("no round has stable steps: lower c_beta or c_alpha, or raise tau_beta")
        held = dict(zip(walk.plan.landscape.targets, walk.x, strict=True)) if walk else {}
        nowhere = np.zeros(len(landscape.low))
        total = yield from add_up(
            {
                "holders": np.array([target in held for target in targets]),
                "states": np.array([held.get(target, nowhere) for target in targets]),
            },
            {"-first": np.array(-first), "-done": np.array(-walk.done if walk else 0)},
        )
        given = _starts(self.settings, targets, (landscape.low + landscape.high) / 2)
        start = np.where(total["holders"][:, None], total["states"] / np.maximum(total["holders"], 1)[:, None], given)
        if walk:  # which has stepped on meanwhile
            held = dict(zip(walk.plan.landscape.targets, walk.x, strict=True))
            start = np.array([held.get(target, point) for target, point in zip(targets, start, strict=True)])
        return Plan(landscape, start, int(-total["-first"]), walk.done if walk else int(-total["-done"]))

    def _report(self, first_round: int, x: Array, cost: float) -> Solution:
        solution = Solution(x=x.tolist(), cost=cost, warnings=[CAVEAT])
        if self.settings.first_round is None and first_round > self.settings.rounds:
            solution.warnings.append(
                f"The steps are stable only from t = {first_round}, and so small that the run may have stopped "
                "short of any minimum: lower c_alpha, or raise rounds."
            )
        return solution


def diverged(t: int) -> str:
    return f"the state diverged at t = {t}: raise first_round, or lower c_alpha or c_beta"


def _starts(settings: Paper, targets: Sequence[str], centre: Array) -> Array:
    if isinstance(settings.start, dict):
        return np.array([settings.start.get(target, centre) for target in targets], dtype=float)
    return np.tile(centre if settings.start is None else settings.start, (len(targets), 1)).astype(float)
