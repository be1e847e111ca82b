"""Rounds, time and memory of simulated networks as they grow, beside each graph's spectral gap.

python -m benchmarks.scale [--largest 1000]
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from agent.errors import InputError
from agent.topology import build
from benchmarks.central import Layout, measure
from coordinator.simulate import simulate

CASES = [("complete", 30, 1), ("star", 30, 1), ("ring", 8, 1), ("ring", 30, 1), ("ring", 100, 1)]
CASES += [("geometric", 30, 1), ("geometric", 100, 1), ("geometric", 300, 1), ("geometric", 1000, 1), ("ring", 8, 100)]


def spectral_gap(graph):
    """1 minus the second eigenvalue of the Metropolis weights, which sets the pace of gossip averaging."""
    place, laplacian = {name: n for n, name in enumerate(graph.names)}, np.zeros((len(graph.names),) * 2)
    for a, b in graph.links:
        weight = 1 / (1 + max(len(graph.neighbours[a]), len(graph.neighbours[b])))
        laplacian[place[a], place[b]] = laplacian[place[b], place[a]] = -weight
    return np.linalg.eigvalsh(laplacian - np.diag(laplacian.sum(1)))[1]


def draw(shape, agents, targets, rng):
    """Sensors in a square of 100 m. A geometric graph links each to about ten others, and is drawn until connected."""
    links = {"radius": 100 * np.sqrt(10 / (np.pi * agents))} if shape == "geometric" else shape
    while True:
        positions = rng.uniform(0, 100, (agents, 2))
        layouts = [Layout(positions, measure(positions, x, rng)) for x in rng.uniform(-20, 120, (targets, 2))]
        entries = {
            f"s{n}": {"position": position, "ranges": {f"t{k}": layout.ranges[n] for k, layout in enumerate(layouts)}}
            for n, position in enumerate(positions)
        }
        try:
            return build({"agents": entries, "links": links}), layouts
        except InputError:
            continue


def row(shape, agents, targets):
    topology, layouts = draw(shape, agents, targets, np.random.default_rng(0))
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    result = simulate(topology)
    seconds, grown = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    found = sum(layout.is_optimum(result.solutions[f"t{k}"].x) for k, layout in enumerate(layouts))
    links = len(topology.graph.links)
    name = f"{shape}, {agents}" + (f", {targets} targets" if targets > 1 else "")
    return (
        f"| {name} | {links} | {spectral_gap(topology.graph):.2g} | {found}/{targets} | {result.rounds} "
        f"| {1e6 * seconds / result.rounds / links:.0f} | {grown / 1024:.0f} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=1000, help="the most agents")
    largest = parser.parse_args().largest
    print("| Graph, agents | Links | Spectral gap | At the optimum | Rounds | CPU µs per link and round | MB |")
    print("|---" * 7 + "|")
    # A process for each case, because peak memory never goes back down.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for case in CASES:
            if case[1] <= largest:
                print(pool.submit(row, *case).result(), flush=True)
