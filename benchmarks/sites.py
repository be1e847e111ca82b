"""Warehouses with as many tags as sensors, beside a central scipy solver on the same readings.

    python -m benchmarks.sites 100 1000 10000    # simulated
    python -m benchmarks.sites --processes 50    # real processes, fed as fast as they answer

Sensors stand 10 m apart on a grid, hear 16 m with 10 cm of noise, and are linked within 15 m.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from agent.service.wire import encode
from agent.topology import build
from coordinator.launch import Network
from coordinator.simulate import Simulation


class Site:
    def __init__(self, count):
        self.rng = rng = np.random.default_rng(0)
        across = int(np.ceil(np.sqrt(count)))
        self.positions = 10.0 * np.c_[np.divmod(np.arange(count), across)] + rng.uniform(-0.3, 0.3, (count, 2))
        self.tags = rng.uniform(0, 10 * np.array([count // across - 1, across - 1]), (count, 2))
        self.hearers = KDTree(self.positions).query_ball_point(self.tags, 16)

    def measure(self):
        """Each tag's ranges, and the same by sensor."""
        self.tags += self.rng.normal(0, 0.1, self.tags.shape)
        ranges, by_sensor = [], {f"s{n}": {} for n in range(len(self.positions))}
        for number, (tag, hearers) in enumerate(zip(self.tags, self.hearers, strict=True)):
            distances = np.linalg.norm(self.positions[hearers] - tag, axis=1)
            ranges.append(np.abs(distances + self.rng.normal(0, 0.1, len(hearers))))
            for n, distance in zip(hearers, ranges[-1].tolist(), strict=True):
                by_sensor[f"s{n}"][f"t{number}"] = distance
        return ranges, by_sensor

    def topology(self, by_sensor, **keys):
        agents = {
            name: {"position": p, "ranges": by_sensor[name]} for name, p in zip(by_sensor, self.positions, strict=True)
        }
        return build({"agents": agents, "links": {"radius": 15}, "problem": {"answers": "nearby"}} | keys)

    def errors(self, x, number, ranges):
        return np.linalg.norm(self.positions[self.hearers[number]] - x, axis=1) - ranges[number]

    def central(self, ranges):
        """One descent for each tag from its hearers' centre: the costs, and the CPU seconds."""
        began = time.process_time()
        starts = (self.positions[hearers].mean(0) for hearers in self.hearers)
        fits = [least_squares(self.errors, x, method="lm", args=(n, ranges)) for n, x in enumerate(starts)]
        return [2 * fit.cost for fit in fits], time.process_time() - began

    def as_good(self, result, ranges, costs):
        found = (self.errors(result.solutions[f"t{n}"].x, n, ranges) for n in range(len(costs)))
        return sum(errors @ errors <= 1.001 * cost + 1e-9 for errors, cost in zip(found, costs, strict=True))


def simulated(count):
    site = Site(count)
    ranges, by_sensor = site.measure()
    topology = site.topology(by_sensor)
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    simulation, sent = Simulation(topology), {}
    # Encoding is no part of the simulator, so only some agents' frames are weighed, and off the clock.
    for name in site.rng.choice(list(simulation.nodes), 50, replace=False):
        weigh(simulation.nodes[name], sent.setdefault(name, []))
    result = simulation.settle()
    seconds, grown = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    kilobytes = np.median([sum(len(encode(frame)) for frame in frames) for frames in sent.values()]) / 1e3
    costs, central = site.central(ranges)
    return (
        f"| {count:,} | {site.as_good(result, ranges, costs):,} | {result.rounds} | {1e3 * seconds / count:.0f} "
        f"| {kilobytes:.0f} | {grown / count:.0f} | {seconds:.1f} | {central:.2f} |"
    )


def weigh(node, frames):
    tick = node.tick

    def noting(now):
        sent = tick(now)
        frames.extend(frame for _, frame in sent)
        return sent

    node.tick = noting


def real(count, turns=5):
    site = Site(count)
    with Network(site.topology(site.measure()[1], clock={"deadline": 30})) as network:
        network.wait()
        ours = theirs = right = 0
        for _ in range(turns):
            ranges, by_sensor = site.measure()
            began = time.perf_counter()
            result = network.solve(by_sensor)
            ours += time.perf_counter() - began
            costs, seconds = site.central(ranges)
            theirs, right = theirs + seconds, right + site.as_good(result, ranges, costs)
    fixes = turns * count
    print(f"{count} processes: {fixes / ours:.0f} fixes a second, {right} of {fixes} as good as the central ones")
    print(f"central: {fixes / theirs:.0f} fixes a second")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("counts", nargs="*", type=int)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    if options.counts:
        print("| Sensors | As good | Rounds | CPU ms an agent | kB sent | kB held | CPU s in all | Central, s |")
    # A process for each size, because peak memory never goes back down.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for count in options.counts:
            print(pool.submit(simulated, count).result(), flush=True)
    if options.processes:
        real(options.processes)
