"""Waiting for an answer while following the best point so far, which is what Ctrl-C gives."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from agent.results import Result, Solution
from agent.service.client import Client, HTTPError, client
from agent.topology import Paper, PythonObjective, Topology
from coordinator.launch import Network
from coordinator.simulate import Simulation

Progress = Callable[[str, float], None]
TARGET = "x"
CUT_SHORT = "This is only the point that the search had reached: it need not be a minimum, nor meet any constraints."


class Best(NamedTuple):
    """Where one agent's search of a Python objective stands."""

    round: int
    x: list[float]
    cost: float
    evaluations: int | None


class Stop(KeyboardInterrupt):
    """Raised by whoever follows a search, to end it as Ctrl-C does."""


def simulate(
    topology: Topology, progress: Progress | None = None, follow: Callable[[Best], None] | None = None
) -> Result:
    """`follow` is told of the best point in each round."""
    simulation, began = Simulation(topology), time.monotonic()
    first = next(iter(simulation.nodes))
    node = simulation.nodes[first]

    def best(name: str) -> Best | None:
        if (estimate := simulation.nodes[name].estimate) is None:
            return None
        return Best(node.round, estimate.x[0].tolist(), float(estimate.cost[0]), estimate.evaluations)

    def each_round(_: Simulation) -> None:
        if follow and (now := best(first)):
            follow(now)
        if progress:
            estimate = node.estimate
            searching = estimate and isinstance(topology.problem, PythonObjective)
            progress(
                _label(topology, node.round, best(first) if searching else None), estimate.progress if estimate else 0
            )

    try:
        return simulation.settle(each_round if progress or follow else None)
    except KeyboardInterrupt:
        if not isinstance(topology.problem, PythonObjective):
            raise
        if result := _so_far(topology, {name: best(name) for name in simulation.nodes}, began):
            return result
        raise


def wait(network: Network, progress: Progress | None = None, follow: Callable[[Best], None] | None = None) -> Result:
    """The same, of agents' processes."""
    topology, began = network.topology, time.monotonic()
    if not isinstance(topology.problem, PythonObjective):
        return network.wait(progress)
    latest: Best | None = None

    def each_poll(label: str, fraction: float) -> None:
        nonlocal latest
        if follow or progress:
            # From the first agent that answers.
            for url in network.urls.values():
                with suppress(HTTPError):
                    for best in _rounds(http, url, latest.round if latest else -1):
                        latest = best
                        if follow:
                            follow(best)
                    break
        if progress:
            progress(_label(topology, latest.round, latest) if latest else label, fraction)

    with client(network.token, timeout=3.0) as http:
        try:
            result = network.wait(each_poll)
            with suppress(Stop):  # too late: the answer is there
                each_poll("", 1.0)
            return result
        except KeyboardInterrupt:
            if cut := _so_far(topology, {name: _last(http, url) for name, url in network.urls.items()}, began):
                return cut
            raise


def _rounds(http: Client, url: str, after: int) -> Iterator[Best]:
    more = True
    while more:
        reply = http.get(f"{url}/history", params={"after": after}).raise_for_status().json()
        for row in reply["rows"]:
            after = row["round"]
            if TARGET in row["estimate"] and row["cost"].get(TARGET) is not None:
                yield Best(after, row["estimate"][TARGET], row["cost"][TARGET], row["evaluations"])
        more = reply["more"]


def _last(http: Client, url: str) -> Best | None:
    with suppress(HTTPError):
        now = http.get(f"{url}/state").raise_for_status().json()["round"]
        return max(_rounds(http, url, now - 10), default=None)
    return None


def _label(topology: Topology, round_: int, best: Best | None) -> str:
    if best is None or isinstance(topology.method, Paper):
        return f"round {round_}"
    spent = f"{best.evaluations:,} evaluations" if best.evaluations else f"round {round_}"
    return f"{spent}, best cost {best.cost:.6g}"


def _so_far(topology: Topology, agents: Mapping[str, Best | None], began: float) -> Result | None:
    held = {name: best for name, best in agents.items() if best and math.isfinite(best.cost)}
    if not held:
        return None
    newest = max(held.values(), key=lambda best: (best.evaluations or 0, best.round))
    x, cost = newest.x, newest.cost
    if isinstance(topology.method, Paper):  # where each agent has a point of its own, and knows only its own term
        x = np.mean([best.x for best in held.values()], axis=0).tolist()
        cost = sum(best.cost for best in held.values())
    return Result(
        status="interrupted",
        rounds=newest.round,
        seconds=time.monotonic() - began,
        solutions={TARGET: Solution(x=x, cost=cost, warnings=[CUT_SHORT])},
        agents={name: {TARGET: best.x} for name, best in held.items()},
        evaluations=newest.evaluations,
    )
