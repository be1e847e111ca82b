"""The share of BBOB's accuracy targets that each method meets within a budget, from values alone.

    python -m benchmarks.bbob [--instances N] [--store FILE] [METHOD...]

BBOB (Hansen et al.) has 24 functions, and 51 targets from 100 down to 1e-8 above the minimum. A sum is one batch of
points whose values are needed before the next can be chosen: a round trip, on a network. Needs `pip install cma ioh`.

- annealnet runs once for each budget, and once with none.
- ipop is pycma from a random start with a step of 2, begun again with twice the population whenever it stops.
- evolution is scipy's differential_evolution with its default population and strategy, a batch for each generation,
  begun again whenever it stops.

The last two are stopped at the final target, which annealnet is not told.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import json
from contextlib import suppress
from itertools import product
from pathlib import Path

import cma
import ioh
import numpy as np
from scipy.optimize import differential_evolution

from benchmarks.alone import search

BUDGETS, TARGETS = (1_000, 10_000, 100_000), np.logspace(2, -8, 51)


class Ended(Exception):
    pass


class Watched:
    """A function that keeps its batches' gaps to the minimum, and ends a run at the last budget or target."""

    def __init__(self, function):
        self._function, self._batches, self._count = function, [], 0

    def __call__(self, points):
        if self._count >= BUDGETS[-1] or (self._batches and self._batches[-1].min() <= TARGETS[-1]):
            raise Ended
        self._batches.append(np.array(self._function(np.asarray(points).tolist())) - self._function.optimum.y)
        self._count += len(points)
        return self._batches[-1]

    def rows(self):
        gaps, ends = np.concatenate(self._batches), np.cumsum([len(batch) for batch in self._batches])
        for budget in BUDGETS:
            spent = min(budget, len(gaps))
            yield budget, gaps[:budget].min(), spent, int(np.searchsorted(ends, spent)) + 1


def annealnet(function, d, seed):
    for budget in (*BUDGETS, None):
        solution, spent, sums = search(lambda x: function(x.tolist()), [[-5, 5]] * d, seed, budget=budget)
        yield budget, function(solution.x) - function.optimum.y, spent, sums


def ipop(function, d, seed):
    watched, rng, size = Watched(function), np.random.default_rng(seed), 4 + int(3 * np.log(d))
    with suppress(Ended):
        while True:
            options = {"bounds": [-5, 5], "popsize": size, "verbose": -9, "seed": int(rng.integers(1, 2**31))}
            run, size = cma.CMAEvolutionStrategy(rng.uniform(-4, 4, d), 2, options), 2 * size
            while not run.stop():
                points = run.ask()
                run.tell(points, watched(points).tolist())
    return watched.rows()


def evolution(function, d, seed):
    watched, rng = Watched(function), np.random.default_rng(seed)
    with suppress(Ended):
        while True:
            options = {"vectorized": True, "updating": "deferred", "polish": False, "seed": rng}
            differential_evolution(lambda x: watched(x.T), [(-5, 5)] * d, **options)
    return watched.rows()


METHODS = {method.__name__: method for method in (annealnet, ipop, evolution)}


def runs(method, d, instances, store):
    """Rows of (budget, gap, evaluations, sums). Runs that are in `store` are not made again."""
    stored = dict(map(json.loads, store.read_text().splitlines())) if store and store.exists() else {}
    for instance, number in product(range(1, instances + 1), range(1, 25)):
        key = f"{method} f{number} instance {instance} d {d}"
        if key not in stored:
            stored[key] = list(METHODS[method](ioh.get_problem(number, instance, d), d, 100 * instance + number))
            if store:
                with store.open("a") as file:
                    print(json.dumps([key, stored[key]]), file=file)
        yield from stored[key]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("methods", nargs="*", default=list(METHODS), metavar="METHOD")
    parser.add_argument("--instances", type=int, default=2)
    parser.add_argument("--dimensions", type=int, default=10)
    parser.add_argument("--store", type=Path, help="keeps each run, so that a stopped benchmark can go on")
    options = parser.parse_args()
    print("| Method | Budget | Targets met | Median evaluations | Median sums |\n" + "|---" * 5 + "|")
    for method in options.methods:
        rows = list(runs(method, options.dimensions, options.instances, options.store))
        for budget in dict.fromkeys(row[0] for row in rows):
            gaps, spent, sums = np.array([row[1:] for row in rows if row[0] == budget]).T
            cells = f"{np.mean(gaps[:, None] <= TARGETS):.2f} | {np.median(spent):,.0f} | {np.median(sums):,.0f}"
            print(f"| {method} | {f'{budget:,}' if budget else 'none'} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
