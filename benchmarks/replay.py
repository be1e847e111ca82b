"""Replays recordings, and sets the errors beside those of plain central least squares.

python -m benchmarks.replay [FOLDER:WINDOW ...]

Each folder holds sensors.csv, ranges.csv and truth.csv. The default is the synthetic example. The first recording is
also timed on a tenth of its rows.
"""

import csv
import io
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from agent.topology import load
from benchmarks.central import Layout
from coordinator.replay.recording import Recording
from coordinator.replay.truth import read_truth


def replay(file, ranges, window):
    began = time.perf_counter()
    command = [sys.executable, "-m", "coordinator", "replay", file, "--ranges", ranges, "--window", str(window)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [fix for fix in csv.DictReader(io.StringIO(output)) if fix["x"]], time.perf_counter() - began


def central_fixes(topology, recording):
    """One least-squares descent for each window, from the sensors' centre, with all the data in one place."""
    for sightings, _ in recording.windows():
        for target, seen in sightings.items():
            if len(seen.readings) > topology.dimension:
                positions = np.array([topology.agents[name].position for name, _ in seen.readings])
                layout = Layout(positions, np.array([reading.value for _, reading in seen.readings]))
                yield target, seen.time, least_squares(layout.errors, positions.mean(0), method="lm").x


def errors(truth, fixes):
    scored = [error for fix in fixes if (error := truth.error(*fix)) is not None]
    return "{:.2f} / {:.2f}".format(*np.quantile(scored, [0.5, 0.9]))


def main(scratch):
    file, scaling = scratch / "topology.json", None
    print("| Recording | Fixes | Error | Central least squares | Rounds | Recorded in, s | Replayed in, s |")
    print("|---" * 7 + "|")
    for argument in sys.argv[1:] or ["examples/recording:0.25"]:
        folder, _, window = argument.rpartition(":")
        folder, window = Path(folder).absolute(), float(window)
        file.write_text(json.dumps({"agents": str(folder / "sensors.csv"), "problem": {"learn_offset": True}}))
        topology = load(file)
        recording = Recording(folder / "ranges.csv", topology, window)
        truth = read_truth(folder / "truth.csv", topology, recording)
        fixes, seconds = replay(file, folder / "ranges.csv", window)
        axes = "xyz"[: topology.dimension]
        ours = errors(truth, ((fix["target"], float(fix["time"]), [float(fix[a]) for a in axes]) for fix in fixes))
        print(
            f"| {folder.name} | {len(fixes)} | {ours} | {errors(truth, central_fixes(topology, recording))} "
            f"| {np.median([int(fix['rounds']) for fix in fixes]):.0f} | {recording.end - recording.start:.0f} "
            f"| {seconds:.0f} |",
            flush=True,
        )
        if scaling is None:
            lines = (folder / "ranges.csv").read_text().splitlines()
            (scratch / "tenth.csv").write_text("\n".join(lines[: 1 + len(lines) // 10]))
            scaling = folder.name, seconds / replay(file, scratch / "tenth.csv", window)[1]
    print("\n{}: all the rows take {:.1f} times as long as the first tenth, start-up included".format(*scaling))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
