"""What real agent processes cost.

    python -m benchmarks.processes                          # all but the long run
    python -m benchmarks.processes fifty idle observer reader
    python -m benchmarks.processes memory --rounds 1000000  # some minutes

The figures come from each agent's own /metrics, and so need Linux.
"""

import argparse
import socket
import time
from contextlib import ExitStack
from urllib.parse import urlsplit

import numpy as np
from scipy.optimize import least_squares

from agent.limits import MAX_SPECTATORS
from agent.service.client import client
from agent.topology import build
from benchmarks.transport import paper, scrape
from coordinator.launch import Network

CPU, RESIDENT, ROUND = "process_cpu_seconds_total", "process_resident_memory_bytes", "annealnet_round"
http = client(timeout=60)


def fifty(_):
    """50 processes on a random geometric graph, with the default settings."""
    rng = np.random.default_rng(1)
    positions = rng.uniform(0, 100, (50, 2))
    ranges = np.linalg.norm(positions - [37, 61], axis=1) + rng.normal(0, 0.5, 50)
    agents = {f"s{n}": {"position": positions[n].tolist(), "ranges": {"tag": float(ranges[n])}} for n in range(50)}
    fits = [
        least_squares(lambda x: np.linalg.norm(positions - x, axis=1) - ranges, start, xtol=1e-14, ftol=1e-14)
        for start in rng.uniform(0, 100, (20, 2))
    ]
    best, began = min(fits, key=lambda fit: fit.cost).x, time.perf_counter()
    with Network(build({"agents": agents, "links": {"radius": 30}}), token="") as network:
        started, result = time.perf_counter() - began, network.wait()
        resident = max(scrape(http, url)[RESIDENT] for url in network.urls.values())
    gap = max(np.linalg.norm(own["tag"] - best) for own in result.agents.values())
    print(
        f"{len(result.agents)} processes started in {started:.0f} s and {result.status} after {result.rounds} rounds "
        f"in {result.seconds:.1f} s, at most {gap:.1e} from the central optimum, {resident / 1e6:.0f} MB each at most"
    )


def idle(_):
    """A ring of five at rest, and then how long SIGTERM takes with the neighbours' streams open."""
    with Network(paper(10).changed({"clock.deadline": 1}), token="") as network:
        network.wait()
        url, seconds = network.urls["s1"], 10
        scrape(http, url)  # the first one imports the library
        before = scrape(http, url)[CPU]
        time.sleep(seconds)
        print(f"an idle agent uses {(scrape(http, url)[CPU] - before) / seconds:.1%} of a core")
        began = time.perf_counter()
        network.processes["s1"].terminate()
        network.processes["s1"].wait()
        print(f"SIGTERM ends it in {time.perf_counter() - began:.2f} s")


def observer(_):
    """The CPU for serving every row, 250 at a time, against that of the rounds that made them."""
    with Network(paper(10_000), token="") as network:
        url = network.urls["s3"]
        start = scrape(http, url)
        network.wait()
        solved, rows = scrape(http, url), 0
        for _ in range(10):
            for after in range(0, 10_000, 250):
                rows += len(http.get(f"{url}/history", params={"after": after, "limit": 250}).json()["rows"])
        served = scrape(http, url)
    per_round = (solved[CPU] - start[CPU]) / (solved[ROUND] - start[ROUND]) * 1e6
    per_row = (served[CPU] - solved[CPU]) / rows * 1e6
    print(f"a round takes {per_round:.0f} us of CPU, and serving its row {per_row:.1f} us ({per_row / per_round:.1%})")
    print(
        f"with all {served['annealnet_history_rounds']:.0f} rounds held, an agent has {served[RESIDENT] / 1e6:.0f} MB"
    )


def reader(_):
    """Rounds per second with and without streams that are never read, by turns. One asks for every round's frame."""
    with Network(paper(10**9), token="") as network:
        url, rates = network.urls["s1"], {0: [], MAX_SPECTATORS: []}
        for count in [*rates] * 3:
            with ExitStack() as stack:
                for n in range(count):
                    stream = stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port)))
                    path = b"/stream" if n else b"/stream?peer=s2"
                    stream.sendall(b"GET %b HTTP/1.1\r\nHost: localhost\r\n\r\n" % path)
                before, began = scrape(http, url)[ROUND], time.perf_counter()
                time.sleep(2)
                rates[count].append((scrape(http, url)[ROUND] - before) / (time.perf_counter() - began))
    print("; ".join(f"{np.median(own):.0f} rounds/s with {count} stuck readers" for count, own in rates.items()))


def memory(options):
    """Two agents run the paper's method. The history buffer fills in the first 12,000 rounds."""
    topology = paper(10**9)
    pair = {name: entry for name, entry in topology.document()["agents"].items() if name in ("s1", "s5")}
    with Network(topology.changed({"agents": pair}), token="") as network:
        for mark in np.linspace(0, options.rounds, 11):
            while (sample := scrape(http, network.urls["s1"]))[ROUND] < mark:
                time.sleep(1)
            print(f"round {sample[ROUND]:9.0f}: {sample[RESIDENT] / 1e6:.1f} MB", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fifty, idle, observer, reader, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--rounds", type=int, default=1_000_000, help="for memory")
    options = parser.parse_args()
    for name in options.parts or list(parts)[:-1]:
        parts[name](options)
