"""Rounds per second of a ring of five that runs the paper's example, on four transports, in interleaved runs.

    python -m benchmarks.transport [--repeats 3] [--rounds 5000] [--disropt PYTHON]

DISROPT needs `mpirun` (Debian's openmpi-bin) and an environment of its own, whose interpreter `--disropt` names:
    python -m venv /tmp/disropt && /tmp/disropt/bin/pip install disropt
"""

import argparse
import json
import os
import socket
import subprocess
import sys
from pathlib import Path
from statistics import median

from agent.service.client import client
from agent.topology import load
from coordinator.launch import Network

HERE = Path(__file__).resolve().parent
EXAMPLE = HERE.parent / "examples" / "paper.yaml"


def paper(rounds):
    return load(EXAMPLE).changed({"method.rounds": rounds, "clock.deadline": 30})


def scrape(http, url):
    lines = http.get(f"{url}/metrics").raise_for_status().text.splitlines()
    return {key: float(value) for key, _, value in (line.rpartition(" ") for line in lines if line[0] != "#")}


def product(rounds, notes):
    with Network(paper(rounds)) as network, client(network.token) as http:
        result = network.wait()
        metrics = [scrape(http, url) for url in network.urls.values()]
    assert result.status == "finished" and not result.missing
    notes["bytes of frames that an agent sends in a round"] = median(
        sample["annealnet_sent_bytes_total"] / sample["annealnet_round"] for sample in metrics
    )
    notes["MB resident in the largest agent"] = max(sample["process_resident_memory_bytes"] for sample in metrics) / 1e6
    return result.rounds / result.seconds


def baseline(kind, rounds):
    """The same nodes and frames, carried another way."""
    topology = paper(rounds)
    listeners = {name: socket.create_server(("127.0.0.1", 0)) for name in topology.agents}
    ports = {name: listener.getsockname()[1] for name, listener in listeners.items()}
    processes = []
    try:
        for name, listener in listeners.items():
            setup = json.dumps([kind, topology.part(name).document(), name, listener.fileno(), ports])
            command = [sys.executable, HERE / "transport_baselines.py", setup]
            processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, pass_fds=[listener.fileno()]))
        return rounds / min(float(process.stdout.readline()) for process in processes)
    finally:
        for process in processes:
            process.kill()
            process.communicate()
        for listener in listeners.values():
            listener.close()


def disropt(python, rounds):
    sensors = [[entry.position, *entry.ranges.values()] for entry in paper(rounds).agents.values()]
    command = ["mpirun", "-np", len(sensors), "--oversubscribe", *["--allow-run-as-root"] * (os.getuid() == 0)]
    # Yielding is in DISROPT's favour: without it, waiting ranks spin on the cores that the others need.
    for setting in ("pml ob1", "btl tcp,self", "btl_tcp_if_include lo", "mpi_yield_when_idle 1"):
        command += ["--mca", *setting.split()]
    command += [python, HERE / "transport_disropt.py", json.dumps(sensors), rounds]
    return rounds / float(subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True).stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=5000)
    parser.add_argument("--disropt", metavar="PYTHON")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    notes = {}
    runs = {"annealnet": lambda: product(options.rounds, notes)}
    if options.disropt:
        runs["DISROPT, MPI over TCP"] = lambda: disropt(options.disropt, options.rounds)
    runs["one GET per neighbour per round"] = lambda: baseline("get", options.rounds // 20)
    runs["raw asyncio TCP"] = lambda: baseline("tcp", options.rounds)
    rates = {name: [] for name in runs}
    for _ in range(options.repeats):
        for name, run in runs.items():
            rates[name].append(run())
            print(f"{name}: {rates[name][-1]:.0f}", file=sys.stderr)
    print(f"{'':32} {'rounds/s':>9} {'range':>13}  annealnet is")
    for name, own in rates.items():
        ratio = median(ours / theirs for ours, theirs in zip(rates["annealnet"], own, strict=True))
        print(f"{name:32} {median(own):9.0f} {f'{min(own):.0f} to {max(own):.0f}':>13}  {ratio:.2f}x")
    for what, figure in notes.items():
        print(f"{figure:.0f} {what}")


if __name__ == "__main__":
    main()
