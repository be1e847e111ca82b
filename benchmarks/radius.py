"""How often r95 holds the truth on made-up readings of each kind, with `sigma` stated and left out.

python -m benchmarks.radius [--count 1000] [--seed 0] [WORD ...]

Words choose the cases whose names hold them. The sensors stand around a room, and the targets anywhere in it.
"""

import argparse
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agent.topology import build
from coordinator.simulate import simulate

ROOM = np.array([20.0, 15.0, 6.0])
SPEED, POWER, PATH_LOSS = 343.0, -64.0, 2.5
NOISE = {"ranges": 0.1, "arrivals": 0.1 / SPEED, "bearings": 2.0, "rssi": 2.0}
TARGETS = 25


class Case(NamedTuple):
    kinds: list[str]
    """One for each sensor."""
    problem: Mapping = {}
    entry: Mapping = {}
    noise: Mapping = NOISE
    dimension: int = 2
    wild: bool = False
    """One reading of each target is 2 to 200 m too long."""


CASES = {
    "4 ranges": Case(["ranges"] * 4),
    "8 ranges in 3-D": Case(["ranges"] * 8, dimension=3),
    "6 ranges, huber": Case(["ranges"] * 6, {"loss": "huber"}),
    "6 ranges, cauchy": Case(["ranges"] * 6, {"loss": "cauchy"}),
    "8 ranges, one wild, cauchy": Case(["ranges"] * 8, {"loss": "cauchy"}, wild=True),
    "5 arrivals": Case(["arrivals"] * 5),
    "4 bearings": Case(["bearings"] * 4),
    "6 rssi, 2 dB, model stated": Case(["rssi"] * 6, {"path_loss": PATH_LOSS}, {"rssi_at_1m": POWER}),
    "8 rssi, 5 dB, model learned": Case(["rssi"] * 8, noise={"rssi": 5.0}),
    "2 each of ranges, arrivals, bearings": Case(["ranges", "arrivals", "bearings"] * 2),
}


def exact(kind, offset):
    distance = np.linalg.norm(offset)
    return {
        "ranges": distance,
        "arrivals": 100 + distance / SPEED,
        "bearings": math.degrees(math.atan2(*offset[:2])) % 360,
        "rssi": POWER - 10 * PATH_LOSS * math.log10(distance),
    }[kind]


def trial(case, stated, rng):
    """One layout's solutions, each with its true point."""
    count, room = len(case.kinds), ROOM[: case.dimension]
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.7, count)) / count
    ways = np.c_[np.cos(angles), np.sin(angles)]
    positions = np.c_[0.5 + ways / np.abs(ways).max(1, keepdims=True) / 2, rng.random(count)][:, : len(room)] * room
    targets, wild = rng.uniform(0.05, 0.95, (TARGETS, len(room))) * room, rng.integers(count, size=TARGETS)
    agents = {}
    for n, (kind, position) in enumerate(zip(case.kinds, positions, strict=True)):
        values = [exact(kind, x - position) for x in targets] + rng.normal(0, case.noise[kind], TARGETS)
        values += case.wild * (wild == n) * 2 * 100 ** rng.random(TARGETS)
        readings = {f"t{k}": abs(value) if kind == "ranges" else value for k, value in enumerate(values.tolist())}
        sigma = {"sigma": {kind: case.noise[kind]}} if stated else {}
        agents[f"s{n}"] = {"position": position.tolist(), kind: readings} | sigma | case.entry
    solutions = simulate(
        build({"agents": agents, "links": "star", "problem": {"speed": SPEED} | case.problem})
    ).solutions
    return [(solutions[f"t{k}"], x) for k, x in enumerate(targets)]


def scored(case, stated, count, seed):
    """The share of fixes whose r95 holds the truth, the median r95 and error, and the share that are `ok`."""
    rng = np.random.default_rng(seed)
    pairs = [pair for _ in range(math.ceil(count / TARGETS)) for pair in trial(case, stated, rng)]
    errors, radii, ok = np.array([(math.dist(s.x, x), s.r95, s.status == "ok") for s, x in pairs]).T
    return np.mean(errors <= radii), np.median(radii), np.median(errors), ok.mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--count", type=int, default=1000, help="targets in each case")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print("| Readings | With `sigma`: within `r95` | Median `r95` | Median error | `ok` | Without: the same | | | |")
    print("|---" * 9 + "|")
    for name, case in CASES.items():
        if not args.words or any(word in name for word in args.words):
            rows = (scored(case, stated, args.count, args.seed) for stated in (True, False))
            print("|", name, "|", *("{:.1%} | {:.2f} | {:.2f} | {:.1%} |".format(*row) for row in rows), flush=True)
