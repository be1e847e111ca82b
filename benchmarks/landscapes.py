"""How often each method finds the global minimum of a many-well function, and how many evaluations it takes.

    python -m benchmarks.landscapes [--runs N] [NAME...]      NAME is from functions.py, or "all"

A run succeeds if it ends within 0.1% of the region's half-width from the minimum. An evaluation gives a value and a
gradient, or a value alone, at one point; in a network, every agent makes that many of its own term.

- The ensemble runs on the summed function. Its sums are exact, so that is the search that a network makes.
- The paper's method runs on a ring of five with its default constants. It cannot get that close by itself, so its
  answer is polished by L-BFGS-B, whose evaluations are not counted.
- dual_annealing has its default settings, and gets the summed function and its gradient.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import dual_annealing, minimize

from agent.topology import build
from benchmarks.alone import search
from benchmarks.functions import LANDSCAPES, make
from coordinator.study.design import design
from coordinator.study.running import run

QUICK = ("rastrigin-rotated", "schwefel", "lunacek-rotated", "foxholes")
AGENTS = 5


class Case:
    """One function, with its minimum at a random place in the middle 80% of each axis."""

    def __init__(self, name, seed):
        _, d, self.half = LANDSCAPES[name]
        rng = np.random.default_rng([seed, *name.encode()])
        self.centre, self.region = rng.uniform(-0.8, 0.8, d) * self.half, [(-self.half, self.half)] * d
        self.params = {"name": name, "centre": self.centre.tolist(), "scale": 1, "tilt": [0] * d}
        tilts = rng.standard_normal((AGENTS, d))
        agents = {
            f"a{n}": {"params": self.params | {"scale": 1 / AGENTS, "tilt": tilt.tolist()}}
            for n, tilt in enumerate(tilts - tilts.mean(axis=0))
        }
        problem = {"kind": "python", "objective": "functions.py:make", "vectorized": True, "region": self.region}
        keys = {"agents": agents, "problem": problem, "method": {"name": "paper"}, "truth": {"x": self.centre.tolist()}}
        self.topology = build(keys, Path(__file__).parent)
        self._f = make(self.params)

    def at(self, x):
        [value], [gradient] = self._f(x[None])
        return value, gradient

    def solved_by(self, x):
        return np.linalg.norm(x - self.centre) < 1e-3 * self.half


def ensemble(case, runs, **settings):
    for seed in range(runs):
        solution, evaluations, _ = search(make(case.params), case.region, seed, **settings)
        yield solution.x, evaluations


def paper(case, runs):
    [series] = run(design(case.topology), runs, jobs=1).series
    for [x] in series.record.final:
        polished = minimize(case.at, x, jac=True, bounds=case.region, tol=1e-14).x if np.isfinite(x).all() else x
        yield polished, case.topology.method.rounds


def scipy_annealing(case, runs):
    local = {"method": "L-BFGS-B", "jac": lambda x: case.at(x)[1], "bounds": case.region}
    for seed in range(runs):
        result = dual_annealing(lambda x: case.at(x)[0], case.region, minimizer_kwargs=local, seed=seed)
        yield result.x, result.nfev


METHODS = {
    "Ensemble": ensemble,
    "`effort: 0.1`": partial(ensemble, effort=0.1),
    "`noise: 0`": partial(ensemble, noise=0),
    "Paper's method": paper,
    "dual_annealing": scipy_annealing,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=QUICK, metavar="NAME")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0, help="places the minima")
    options = parser.parse_args()
    names = list(LANDSCAPES) if "all" in options.names else options.names
    print(f"Successes in {options.runs} runs (median evaluations, in thousands)\n")
    print("| Function | d |", " | ".join(METHODS), "|")
    print("|---" * (2 + len(METHODS)) + "|")
    totals = dict.fromkeys(METHODS, 0)
    for name in names:
        case, cells = Case(name, options.seed), []
        for title, method in METHODS.items():
            answers, evaluations = zip(*method(case, options.runs), strict=True)
            successes = sum(map(case.solved_by, answers))
            totals[title] += successes
            cells.append(f"{successes} ({np.median(evaluations) / 1000:.0f})")
        print(f"| {name} | {len(case.centre)} |", " | ".join(cells), "|", flush=True)
    print(f"| Total of {options.runs * len(names)} | |", " | ".join(map(str, totals.values())), "|")


if __name__ == "__main__":
    main()
