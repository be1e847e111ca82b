"""The paper's study beside tvopt's distributed gradient method on the same ring, and the study's memory.

tvopt is not a dependency. Give it an environment of its own, and name that environment's Python:

    python -m venv /tmp/tvopt && /tmp/tvopt/bin/pip install tvopt==0.2.7
    python -m benchmarks.study /tmp/tvopt/bin/python

Both run on one core, and are timed by its CPU time.
"""

import argparse
import json
import subprocess
import time
import tracemalloc
from pathlib import Path

from agent.topology import load
from coordinator.study.design import design
from coordinator.study.running import run

EXAMPLE = Path(__file__).parents[1] / "examples/paper.yaml"
TRIALS, ROUNDS, REPEATS = 100, 10_000, 3

# One trial with the squared loss, a constant step and no noise, which is less work a step than the study does.
TVOPT = """
import json, sys, time
import numpy as np
from tvopt import costs, distributed_solvers, networks, sets

class Range(costs.Cost):
    def __init__(self, position, length):
        super().__init__(sets.R(2, 1))
        self.position, self.length, self.smooth = np.reshape(position, (2, 1)), length, 2

    def gradient(self, x):
        away = x - self.position
        return 2 * (1 - self.length / np.linalg.norm(away)) * away

sensors, start, rounds = json.loads(sys.argv[1])
problem = {
    "f": costs.SeparableCost([Range(*sensor) for sensor in sensors]),
    "network": networks.Network(networks.circle_graph(len(sensors))),
}
began = time.process_time()
distributed_solvers.dpgm(problem, 0.01, np.reshape(start, (2, 1, 1)), rounds)
print(time.process_time() - began)
"""


def study_seconds(topology):
    began = time.process_time()
    run(design(topology, at=str(ROUNDS)), TRIALS, jobs=1)
    return time.process_time() - began


def tvopt_seconds(topology, python):
    sensors = [(entry.position, entry.ranges["target"]) for entry in topology.agents.values()]
    problem = json.dumps([sensors, topology.method.start, ROUNDS])
    return float(subprocess.check_output([python, "-c", TVOPT, problem]))


def peak_megabytes(topology, rounds):
    tracemalloc.start()
    run(design(topology, at=str(rounds)), TRIALS, jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", nargs="?", help="a Python that has tvopt")
    python, topology = parser.parse_args().python, load(EXAMPLE)
    steps = len(topology.agents) * ROUNDS
    # In turn, so that a change in the machine's load falls on both.
    times = [(study_seconds(topology), python and tvopt_seconds(topology, python)) for _ in range(REPEATS)]
    ours, theirs = zip(*times, strict=True)
    print(
        f"study, {TRIALS} trials of {ROUNDS} rounds: {min(ours):.2f} s, {TRIALS * steps / min(ours):,.0f} agent-steps/s"
    )
    if python:
        print(f"tvopt, 1 trial of {ROUNDS} rounds: {min(theirs):.2f} s, {steps / min(theirs):,.0f} agent-steps/s")
        print(f"ratio: {TRIALS * min(theirs) / min(ours):.0f}")
    else:
        print("tvopt: not run; see --help")
    for rounds in (1_000, 10_000):
        print(f"peak memory over {rounds} rounds: {peak_megabytes(topology, rounds):.1f} MB")


if __name__ == "__main__":
    main()
