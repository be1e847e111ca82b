"""Tracks made-up targets, and replays recordings with `track: true`.

python -m benchmarks.tracking [--runs N]
python -m benchmarks.tracking FOLDER:WINDOW ... [--beside CHECKOUT]

Each folder holds sensors.csv, ranges.csv and truth.csv. Each is also replayed without `track`, by this code or by the
code in CHECKOUT, straight after, and the two are timed by their CPU time.
"""

import argparse
import csv
import io
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from agent.methods.locate.track import Smoother
from agent.readings import Reading
from agent.topology import Topology
from coordinator.simulate import Simulation

HALL = np.array([[0, 0], [20, 0], [20, 15], [0, 15], [10, -2]], dtype=float)
START = 1.7e9


def walk(count, pace=0.1, seed=0, dimension=2):
    """About the middle of the hall, at about 0.7 m/s if its points are `pace` seconds apart."""
    rng, middle = np.random.default_rng(seed), np.array([10, 7, 1.2][:dimension])
    x, velocity, points, step = middle, np.zeros(dimension), [], pace / 4
    for _ in range(4 * count):
        push = rng.normal(0, [0.4, 0.4, 0.04][:dimension]) * step**0.5
        velocity = velocity + push - (velocity / 4 + 0.03 * (x - middle)) * step
        points.append(x := x + velocity * step)
    return np.array(points[3::4])


def zigzag(count, seed=0):
    """Straight legs, with no slowing for the corners."""
    corners = np.random.default_rng(seed).uniform([6, 4], [12, 10], (count // 20 + 2, 2))
    return np.stack([np.interp(np.arange(count) / 20, np.arange(len(corners)), axis) for axis in corners.T], 1)


def ranges(path, sensors=HALL, sigma=0.1, interval=0.1, seed=0, blocked=0.0):
    """For each point, a list of (sensor, reading). A share of them are `blocked`, and up to 10 m too long."""
    rng, distances = np.random.default_rng(seed), np.linalg.norm(path[:, None] - sensors, axis=2)
    values = np.abs(distances + rng.normal(0, sigma, distances.shape))
    values += (rng.random(values.shape) < blocked) * rng.uniform(1, 10, values.shape)
    return [
        [(f"s{n}", Reading("ranges", value, START + k * interval)) for n, value in enumerate(row)]
        for k, row in enumerate(values.tolist())
    ]


def site(sensors=HALL, entry=None, **problem):
    agents = {f"s{n}": {"position": list(position)} | (entry or {}) for n, position in enumerate(sensors.tolist())}
    return Topology.model_validate({"agents": agents, "links": "ring", "problem": {"track": True} | problem})


def follow(topology, moments, trickle=False):
    """The fix after each moment. With `trickle` every reading has a solve of its own, as it may live."""
    simulation, fixes = Simulation(topology), []
    simulation.settle()
    for moment in moments:
        fix = fixes[-1] if fixes else None
        for batch in [[one] for one in moment] if trickle else [moment]:
            readings = defaultdict(list)
            for sensor, reading in batch:
                readings[sensor].append(("tag", reading))
            fix = simulation.solve(readings).solutions.get("tag", fix)
        fixes.append(fix)
    return fixes


def smooth(topology, fixes):
    smoother = Smoother(topology.problem, topology.dimension)
    return [done for fix in fixes for done in smoother.add(fix)] + smoother.finish()


def errors(fixes, path):
    return np.linalg.norm(np.array([fix.x for fix in fixes]) - path, axis=1)


def quantiles(values):
    return "{:.3g}, {:.3g}".format(*np.quantile(values, [0.5, 0.9]))


def made_up(runs, count=200):
    cases = {
        "Standing": (lambda seed: walk(count, 0, seed), 0.0),
        "Walking": (lambda seed: walk(count, 0.1, seed), 0.0),
        "Ten times as fast": (lambda seed: walk(count, 1, seed), 0.0),
        "Sharp corners": (lambda seed: zigzag(count, seed), 0.0),
        "Walking, a tenth of the paths blocked": (lambda seed: walk(count, 0.1, seed), 0.1),
    }
    print("| Target | Error | Smoothed | Within `r95` | Smoothed | Fixes in one sum |")
    print("|---" * 6 + "|")
    for name, (draw, blocked) in cases.items():
        rows = []
        for seed in range(runs):
            path, topology = draw(seed), site()
            fixes = follow(topology, ranges(path, seed=seed, blocked=blocked))
            smoothed = smooth(topology, fixes)
            columns = [errors(each, path) for each in (fixes, smoothed)]
            columns += [[fix.r95 or 0 for fix in each] for each in (fixes, smoothed)]
            rows.append(np.array([*columns, [fix.rounds for fix in fixes]]))
        live, later, radii, later_radii, rounds = np.hstack(rows)
        shares = live <= radii, later <= later_radii, rounds == rounds.min()
        print(f"| {name} | {quantiles(live)} | {quantiles(later)} |", *[f"{share.mean():.1%} |" for share in shares])


def replay(checkout, folder, window, problem, *flags):
    """The rows, the summary and the CPU time."""
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "topology.json"
        file.write_text(json.dumps({"agents": str(folder / "sensors.csv"), "links": "ring", "problem": problem}))
        command = [sys.executable, "-m", "coordinator", "replay", file, "--ranges", folder / "ranges.csv"]
        command += ["--window", window, "--truth", folder / "truth.csv", *flags]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=checkout, env=environment)
    rows = [row for row in csv.DictReader(io.StringIO(done.stdout)) if row["x"]]
    return rows, done.stderr, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def recorded(recordings, beside):
    def error(summary):
        return "{}, {}".format(*re.search(r"median ([\d.e-]+), 90th percentile ([\d.e-]+)", summary).groups())

    here, plain = Path(__file__).resolve().parents[1], {"learn_offset": True}
    print("| Recording | Fixes | Error | Smoothed | Within `r95` | Median rounds | CPU, s | Untracked CPU, s | Ratio |")
    print("|---" * 9 + "|")
    for argument in recordings:
        folder, _, window = argument.rpartition(":")
        folder = Path(folder).absolute()
        _, smoothed, _ = replay(here, folder, window, plain, "--smooth")
        rows, summary, seconds = replay(here, folder, window, plain | {"track": True})
        other = replay(beside or here, folder, window, plain)[2]
        inside, rounds = re.search(r"r95 in (\d+%)", summary)[1], np.median([int(row["rounds"]) for row in rows])
        print(
            f"| {folder.name} | {len(rows)} | {error(summary)} | {error(smoothed)} | {inside} | {rounds:.0f} "
            f"| {seconds:.0f} | {other:.0f} | {other / seconds:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recordings", nargs="*", metavar="FOLDER:WINDOW")
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    parser.add_argument("--runs", type=int, default=10)
    arguments = parser.parse_args()
    if arguments.recordings:
        recorded(arguments.recordings, arguments.beside and arguments.beside.absolute())
    else:
        made_up(arguments.runs)
