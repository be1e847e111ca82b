"""The age of the answer against the rate of faults, with real nodes on the in-memory network and its fake clock.

    python -m benchmarks.age [--seconds 60]

Twenty sensors follow a walker, who goes 1 m/s, with four readings a second. A hop takes 50 ms and the deadline is
0.5 s. At each fault another sensor freezes for 3 s. The age is how far the walker has gone since the answer's point.
"""

import argparse

import numpy as np

from agent.topology import build
from benchmarks.memory import MemoryNetwork

POSITIONS = {f"s{n}": np.array([10.0 * (n % 5), 10.0 * (n // 5)]) for n in range(20)}
ASKED, WARM_UP = "s7", 5


def ages(every, seconds):
    """Four times a second, with a fault `every` so many quarters of a second."""
    agents = {name: {"position": position} for name, position in POSITIONS.items()}
    keys = {"links": {"radius": 15}, "problem": {"max_age": 1}, "clock": {"period": 0.05, "deadline": 0.5}}
    net, rng, frozen = MemoryNetwork(build({"agents": agents} | keys)), np.random.default_rng(0), {}
    for tick in range(-4 * WARM_UP, 4 * seconds):
        net.run(0.25)
        walker = np.array([20, 15]) + 14 * np.array([np.cos(net.now / 14), np.sin(net.now / 14)])
        if tick - 12 in frozen:
            net.thaw(frozen.pop(tick - 12))
        if every and tick >= 0 and tick % every == 0:
            frozen[tick] = str(rng.choice([name for name in net.awake() if name != ASKED]))
            net.freeze(frozen[tick])
        for name in net.awake():
            net.post(name, {"tag": float(np.linalg.norm(walker - POSITIONS[name]))})
        if tick >= 0:
            solution = net.nodes[ASKED].result().solutions.get("tag")
            yield np.linalg.norm(solution.x - walker) if solution else np.inf


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=60)
    seconds = parser.parse_args().seconds
    print("| A fault every | Median age, s | 90th percentile | Worst |")
    for every in (0, 24, 12, 6, 3):
        figures = np.quantile(list(ages(every, seconds)), [0.5, 0.9, 1], method="higher")
        print(
            f"| {f'{every / 4:g} s' if every else 'never'} | {' | '.join(f'{age:.1f}' for age in figures)} |",
            flush=True,
        )
