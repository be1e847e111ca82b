"""How long users' files take to read, as they grow. Run: python -m benchmarks.reading"""

import json
import tempfile
import time
from pathlib import Path

from agent.files.tables import Column, open_table
from agent.topology import load

COLUMNS = [Column("time", numeric=True), Column("sensor"), Column("range", numeric=True)]


def seconds(action, *arguments):
    start = time.process_time()
    action(*arguments)
    return time.process_time() - start


def topologies(folder):
    for count in (5, 1_000, 10_000):
        agents = {f"s{n}": {"position": [n % 100 / 3, n // 100 / 3], "ranges": {"tag": n / 7}} for n in range(count)}
        entries = "".join(f"  {name}: {json.dumps(entry)}\n" for name, entry in agents.items())
        (folder / "net.json").write_text(json.dumps({"agents": agents, "links": {"radius": 0.5}}))
        (folder / "net.yaml").write_text(f"agents:\n{entries}links: {{radius: 0.5}}\n")
        for name in ("net.json", "net.yaml"):
            print(f"{name}, {count:,} agents: {1000 * min(seconds(load, folder / name) for _ in range(3)):.1f} ms")


def read_all(path):
    with open_table(path, COLUMNS) as table:
        for row in table:
            row.time("time"), row.text("sensor"), row.reading("range")


def tables(folder):
    for count in (100_000, 1_000_000):
        rows = "".join(f"{n / 8},s{n % 8},{n % 997 / 16}\n" for n in range(count))
        (folder / "ranges.csv").write_text(f"time,sensor,range\n{rows}")
        print(f"ranges.csv, {count:,} rows: {seconds(read_all, folder / 'ranges.csv'):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        topologies(Path(scratch))
        tables(Path(scratch))
