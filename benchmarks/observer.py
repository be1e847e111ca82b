"""What recording costs the agents, how much a recording holds, and how quickly it answers. Linux only.

    python -m benchmarks.observer [million] [day] [crowd] [cost]

The cost is given twice. With and without: the agents' CPU time for each round of examples/paper.yaml, whose rounds
are the cheapest that there are. That difference is small beside the noise of a busy machine, so also directly: the CPU
time that agents at rest spend on giving the same rounds again, in as many requests as the observer made.
"""

import math
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from agent.service.client import client
from agent.topology import load
from coordinator.launch import Network
from coordinator.observer.models import Pulled, PulledFix
from coordinator.observer.queries import Recording
from coordinator.observer.recorder import INTERVAL
from coordinator.observer.store import Store

EXAMPLE = Path(__file__).parents[1] / "examples/paper.yaml"
PAIRS, ROUNDS, ROWS, BATCH = 3, 5_000, 1_000_000, 2_000


def cpu_seconds(network):
    """Of all the agents' threads, to the nanosecond."""
    files = (file for one in network.processes.values() for file in Path(f"/proc/{one.pid}/task").glob("*/schedstat"))
    return sum(int(file.read_text().split()[0]) for file in files) / 1e9


def solve(topology, db):
    """The agents' CPU seconds for one solve, those of giving its history once more, and its rounds."""
    with Network(topology, token="", observe=db and (0, db)) as network, client(timeout=60) as http:
        before, began = cpu_seconds(network), time.monotonic()
        # Not `wait` alone, which asks far more often than the observer does.
        while http.get(f"{network.urls['s1']}/state").json()["status"] != "finished":
            time.sleep(0.5)
        solving, visits = cpu_seconds(network) - before, round((time.monotonic() - began) / INTERVAL)
        rounds = network.wait().rounds
        time.sleep(2 * INTERVAL)
        before, batch = cpu_seconds(network), rounds // visits + 1
        for after in range(0, rounds, batch):
            for url in network.urls.values():
                http.get(f"{url}/state")
                http.get(f"{url}/history", params={"after": after, "limit": batch}).raise_for_status()
        return solving, cpu_seconds(network) - before, rounds


def cost(folder):
    topology = load(EXAMPLE).changed({"clock.deadline": 30, "method.rounds": ROUNDS})
    alone, watched, direct = [], [], []
    for _ in range(PAIRS):
        solving, giving, rounds = solve(topology, None)
        alone.append(1e6 * solving / rounds / len(topology.agents))
        direct.append(giving / solving)
        watched.append(1e6 * solve(topology, folder / "cost.db")[0] / rounds / len(topology.agents))
    for label, times in (("without the observer", alone), ("with the observer", watched)):
        print(f"{label}: {', '.join(f'{one:.0f}' for one in times)} us of CPU for each agent and round")
    print(f"with and without, by medians: {statistics.median(watched) / statistics.median(alone) - 1:+.1%}")
    print(f"directly: {statistics.median(direct):.1%}")


def million(db):
    """All in one agent's one solve, which is the hardest case for thinning."""
    topology, run, began = load(EXAMPLE), None, time.process_time()
    about = {"id": "s1", "boot": "0", "digest": "", "round": ROWS, "oldest": 1, "more": False, "results": []}
    with closing(Store(db)) as store:
        for first in range(1, ROWS, BATCH):
            rows = [
                {"round": n, "solve": "1", "solves": {"target": "1"}, "status": "solving", "temperature": n**-0.5}
                | {"estimate": {"target": [n**-0.3, n**-0.4]}, "cost": {"target": 1 / n}}
                for n in range(first, first + BATCH)
            ]
            run = store.add(run, topology, Pulled(**about, rows=rows))
    seconds, size = time.process_time() - began, db.stat().st_size
    print(f"{ROWS:,} rows: written in {seconds:.0f} s of CPU, {size / ROWS:.0f} bytes each")
    time_requests(db, "trajectories?agent=s1&thin=1000", "trajectories?agent=s1&thin=10000", "dashboard/view")


def tracking(db, tags, seconds):
    """Made-up 3-D fixes, one a second for each tag, beside enough rounds to fill the default bound within hours."""
    topology, run, began = load(EXAMPLE), None, time.process_time()
    about = {"id": "s1", "boot": "0", "digest": "", "round": 0, "oldest": 1, "more": False, "results": []}
    details = {"cost": 1 / 3, "covariance": [[1 / 7] * 3] * 3, "velocity": [1 / 3] * 3, "agents": [*topology.agents]}
    row = {"status": "solving", "temperature": 0, "cost": {}, "estimate": {"tag": [1 / 3] * 40}}
    step = max(BATCH // tags, 1)
    with closing(Store(db)) as store:
        for first in range(0, seconds, step):
            fixes = [
                PulledFix(
                    **{
                        "target": f"forklift-{k}",
                        "time": 1.8e9 + n + k / tags,
                        "solve": f"{hash((n, k)) % 2**64:032x}",
                    },
                    **{"x": [k + math.sin(n / 9), math.cos(n / 7), 1.1], "r95": 0.1, "status": "ok", "sensors": 6},
                    **details,
                )
                for n in range(first, first + step)
                for k in range(tags)
            ]
            rows = [
                row | {"round": 5 * first + n + 1, "solve": str(first), "solves": {"tag": str(first)}}
                for n in range(5 * step)
            ]
            run = store.add(run, topology, Pulled(**about, rows=rows, fixes=fixes))
    cpu = time.process_time() - began
    with closing(Recording(db)) as recording:
        kept, size = recording.all("SELECT count(*), (SELECT bytes FROM fix_space) FROM fixes")[0]
    print(f"{tags:,} tags for {seconds:,} s: written in {cpu:.0f} s of CPU, a file of {db.stat().st_size / 1e6:.0f} MB")
    print(f"{kept:,} of {tags * seconds:,} fixes are kept, in {size / kept:.0f} bytes each")
    time_requests(db, "dashboard/view", "dashboard/view?trail=1e9", "fixes.csv?target=forklift-1", "targets")


def time_requests(db, *paths):
    command = [sys.executable, "-P", "-m", "coordinator", "observe", "--db", db, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as observer, client(timeout=60) as http:
        try:
            url = observer.stdout.readline().strip()
            http.get(f"{url}healthz")
            for path in paths:
                times = [http.get(url + path).raise_for_status().elapsed.total_seconds() for _ in range(5)]
                print(f"/{path}: median {statistics.median(times):.3f} s, slowest {max(times):.3f} s")
        finally:
            observer.terminate()


if __name__ == "__main__":
    parts = {
        "million": lambda folder: million(folder / "million.db"),
        "day": lambda folder: tracking(folder / "day.db", 10, 86_400),
        "crowd": lambda folder: tracking(folder / "crowd.db", 1_000, 120),
        "cost": cost,
    }
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
