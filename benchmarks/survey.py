"""How often a survey finds the best layout, with the annealing noise on and off, beside one central start.

python -m benchmarks.survey [--runs 10] [--sizes 8,20,50,100,200] [--coverage]
"""

import argparse
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import coo_matrix

from agent.arrays import Array
from agent.assemble import make_method
from agent.methods.base import Method, Share, Steps, T, Task
from agent.methods.locate.survey.adjustment import Adjustment
from agent.methods.locate.survey.chart import Chart
from agent.methods.locate.survey.distances import Distances
from agent.methods.locate.survey.layout import Layout
from agent.methods.locate.survey.roll import Census
from agent.readings import SURVEY, Reading
from agent.results import Solution
from agent.topology import Ensemble, build

SIGMA = 0.05
# A layout is the best one if it costs no more than this times a descent from the truth.
LEEWAY = 1.02


@dataclass(frozen=True)
class Case:
    truth: Array
    pairs: np.ndarray
    measured: Array

    @classmethod
    def draw(cls, rng: np.random.Generator, count: int, neighbours: int, *, bent: bool = False, d: int = 2) -> "Case":
        """Sensors in a hall, or in a U of corridors. Each has a distance to its nearest `neighbours`."""
        while True:
            truth = rng.uniform(0, 1, (4 * count, d)) * [30, 20, 8][:d]
            truth = truth[~(bent & (truth[:, 0] > 7) & (np.abs(truth[:, 1] - 10) < 4))][:count]
            apart = np.linalg.norm(truth[:, None] - truth, axis=2)
            near = apart.argsort().argsort() <= neighbours
            near |= near.T
            if np.linalg.matrix_power(near, count).all():
                pairs = np.argwhere(np.triu(near, 1))
                return cls(truth, pairs, np.abs(apart[tuple(pairs.T)] + rng.normal(0, SIGMA, len(pairs))))

    def agents(self, known: int) -> dict[str, dict[str, Any]]:
        agents: dict[str, dict[str, Any]] = {
            f"s{n}": {"survey": {}} | ({"position": at.tolist()} if n < known else {})
            for n, at in enumerate(self.truth)
        }
        for (a, b), distance in zip(self.pairs, self.measured.tolist(), strict=True):
            agents[f"s{a}"]["survey"][f"s{b}"] = distance
        return agents

    def errors(self, unknown: Array) -> Array:
        """With the sensors that are not in `unknown`, the first few, at their true places."""
        x = unknown.reshape(-1, self.truth.shape[1])
        x = np.vstack([self.truth[: len(self.truth) - len(x)], x])
        return np.asarray(np.linalg.norm(x[self.pairs[:, 0]] - x[self.pairs[:, 1]], axis=1) - self.measured)

    def descend(self, start: Array) -> float:
        """The cost that a central solver reaches from `start`."""
        (count, d), rows = self.truth.shape, np.arange(len(self.pairs))
        ends = coo_matrix((np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), self.pairs.T.ravel()))).toarray()

        def slopes(unknown: Array) -> Array:
            away = ends @ np.vstack([self.truth[: count - len(start)], unknown.reshape(-1, d)])
            away /= np.linalg.norm(away, axis=1, keepdims=True)
            return np.asarray(ends[:, count - len(start) :, None] * away[:, None]).reshape(len(rows), -1)

        solver = "lsmr" if count > 60 else "exact"
        jacobian: Callable[[Array], Any] = (lambda x: coo_matrix(slopes(x))) if count > 60 else slopes
        return float(2 * least_squares(self.errors, start.ravel(), jacobian, tr_solver=solver, max_nfev=100).cost)


def in_lockstep(steps: Mapping[str, Steps[T]], most: float = np.inf) -> tuple[dict[str, T], int]:
    """Run each agent's steps with its sums added up at once, which leaves out only the carrying of messages."""
    total: Any = None
    outcomes: dict[str, T] = {}
    sums = 0
    while sums <= most:
        shares: list[Any] = []
        for name, own in steps.items():
            try:
                shares.append(own.send(total))
            except StopIteration as stop:
                outcomes[name] = stop.value
        if outcomes:
            break
        total, sums = Share(np.sum([s.sums for s in shares], 0), np.min([s.least for s in shares], 0)), sums + 1
    return outcomes, sums


def pooled(case: Case, known: int, noise: float, seed: int) -> tuple[float, int]:
    """The cost of the survey's layout, and its sums after the census.

    All the agents' terms are worked out as one array. That gives the totals that they would reach, far sooner.
    """
    count, chart = len(case.truth), Chart(case.truth[0], float(np.exp(np.log(case.measured).mean())))
    held, rows = np.arange(count) < known, np.arange(len(case.pairs))
    layout = Layout(case.pairs, np.ones(len(rows)), held, chart.inward(case.truth) * held[:, None])
    census = Census((), np.arange(count), layout, chart, case.truth * held[:, None], None, rows < 0, framed=True)
    adjustment = Adjustment(
        census, Distances(rows, case.measured / chart.unit), Task(()), Ensemble(noise=noise), seed, False
    )
    with np.errstate(all="ignore"):
        outcomes, sums = in_lockstep({"all": adjustment.run()})
    return float((case.errors(chart.outward(outcomes["all"][1].x[0, known:])) ** 2).sum()), sums


def coverage(runs: int) -> None:
    """Twelve agents place themselves, and then locate targets from the ranges of the five that are nearest."""
    print("| sigma | Sensors within r95 | Targets within r95 |\n|---|---|---|")
    for stated in True, False:
        rng, sensors, targets = np.random.default_rng(0), [], []
        for _ in range(runs):
            case = Case.draw(rng, 12, 7)
            sigma = {"sigma": {"survey": SIGMA, "ranges": SIGMA}} if stated else {}
            topology = build({"agents": {name: entry | sigma for name, entry in case.agents(3).items()}})
            methods = {name: make_method(topology, name) for name in topology.agents}
            held = {name: [reading for _, reading in entry.readings()] for name, entry in topology.agents.items()}
            sensors += [(each, case.truth[int(name[1:])]) for name, each in _solve(methods, SURVEY, held).items()]
            for number, truth in enumerate(rng.uniform(0, 1, (4, 2)) * [30, 20]):
                far = np.linalg.norm(case.truth - truth, axis=1)
                heard = {f"s{n}": [Reading("ranges", abs(rng.normal(far[n], SIGMA)))] for n in far.argsort()[:5]}
                targets += [(each, truth) for each in _solve(methods, str(number), heard).values()]
        within = [[math.dist(s.x, at) <= s.r95 for s, at in found if s.status == "ok"] for found in (sensors, targets)]
        cells = " | ".join(f"{np.mean(each):.1%} of {len(each)}" for each in within)
        print(f"| {'stated' if stated else 'not stated'} | {cells} |")


def _solve(methods: Mapping[str, Method], target: str, held: Mapping[str, list[Reading]]) -> dict[str, Solution]:
    steps = {name: methods[name].solve(Task(tuple(sorted(held)), target, tuple(own))) for name, own in held.items()}
    return next(iter(in_lockstep(steps)[0].values())).solutions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--sizes", default="8,20,50,100,200")
    parser.add_argument("--coverage", action="store_true", help="Count how often r95 holds the truth instead.")
    options = parser.parse_args()
    if options.coverage:
        coverage(options.runs)
        return
    print("| Site | Sensors | Noise on | Noise off | One central start | Sums, on | Sums, off |\n" + "|---" * 7 + "|")
    for site, neighbours in ("hall", 9), ("corridors", 6):
        for count in map(int, options.sizes.split(",")):
            rng, rows = np.random.default_rng([count, neighbours]), []
            for seed in range(options.runs):
                case = Case.draw(rng, count, neighbours, bent=site == "corridors")
                best = LEEWAY * case.descend(case.truth[3:])
                (on, sums_on), (off, sums_off) = (pooled(case, 3, noise, seed) for noise in (1, 0))
                central = case.descend(rng.uniform(0, 1, (count - 3, 2)) * [30, 20])
                rows.append([on <= best, off <= best, central <= best, sums_on, sums_off])
            table = np.array(rows)
            cells = [f"{won}/{options.runs}" for won in table[:, :3].sum(0)]
            cells += [f"{sums:.0f}" for sums in np.median(table[:, 3:], axis=0)]
            print(f"| {site} | {count} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
