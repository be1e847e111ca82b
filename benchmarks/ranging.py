"""How often the ensemble finds the central optimum of random layouts, and what it costs in rounds and bytes.

python -m benchmarks.ranging [--count 40] [--seed 0]
"""

import argparse

import numpy as np
from scipy.optimize import least_squares

from agent.service.wire import encode
from benchmarks.central import KINDS, measure, random_layout
from coordinator.simulate import Simulation, simulate

UNITS = [(1, 0), (1e3, 0), (1e-3, 0), (1, 5e6)]


def one_start(layout):
    options = {"loss": layout.problem["loss"], "f_scale": layout.problem["loss_scale"]} if layout.problem else {}
    centre = layout.positions.mean(0)
    return centre + least_squares(lambda x: layout.errors(centre + x), 0 * centre, gtol=None, **options).x


def counting_bytes(simulation):
    """A list that gains the size of every frame that is sent."""
    sizes = []
    for node in simulation.nodes.values():

        def receive(sender, frame, now, original=node.receive):
            sizes.append(len(encode(frame)))
            original(sender, frame, now)

        node.receive = receive
    return sizes


def trial(kind, rng):
    unit, origin = UNITS[rng.integers(len(UNITS))]
    layout, seed = random_layout(kind, rng, unit, origin), int(rng.integers(2**31))
    best, simulation = layout.optimum(24), Simulation(layout.topology(seed=seed))
    sizes = counting_bytes(simulation)
    cold = simulation.settle()
    size = sum(sizes) / cold.rounds / len(layout.names)
    lossy = simulate(layout.topology(seed=seed, link_failure=0.3))
    quiet = simulate(layout.topology(seed=seed, method={"noise": 0}))
    found = [layout.is_optimum(result.solutions["tag"].x, best) for result in (cold, lossy, quiet)]
    found.append(layout.is_optimum(one_start(layout), best))
    # The target takes a step of about 15 cm, and is measured again.
    x = np.array(cold.solutions["tag"].x)
    change = measure(layout.positions, x + rng.normal(0, 0.1 * unit, len(x)), rng, 0.05 * unit)
    ranges = np.abs(layout.ranges + change - np.linalg.norm(layout.positions - x, axis=1))
    tracked = simulation.solve({name: {"tag": r} for name, r in zip(layout.names, ranges, strict=True)})
    return [*found, cold.rounds, lossy.rounds, tracked.rounds, size]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=40, help="layouts of each kind")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    rows = {kind: np.array([trial(kind, rng) for _ in range(args.count)], dtype=float) for kind in KINDS}
    rows["all"] = np.vstack(list(rows.values()))
    print("| Layout | Found | Found, lossy | Found, noise off | Found, one central start ", end="")
    print("| Rounds | Rounds, lossy | Rounds, next | Bytes |\n" + "|---" * 9 + "|")
    for kind, values in rows.items():
        cells = [f"{found:.0f}/{len(values)}" for found in values[:, :4].sum(0)]
        print("|", " | ".join([kind, *cells, *(f"{median:.0f}" for median in np.median(values[:, 4:], 0))]), "|")
