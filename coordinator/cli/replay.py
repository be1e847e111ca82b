"""`annealnet replay`"""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from agent.errors import InputError


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The topology file.")],
    ranges: Annotated[Path, typer.Option(metavar="CSV", help="The recording: time,sensor,target,range.")],
    window: Annotated[float, typer.Option(metavar="S", help="Seconds of readings in each fix.")],
    truth: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Score against time,target,x,y and perhaps z.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="PATH", help="Draw the tracks to a PNG, SVG or PDF.")] = None,
    network: Annotated[bool, typer.Option("--network", help="Feed real agent processes over HTTP.")] = False,
) -> None:
    """Turn a recording of ranges into a CSV of fixes."""
    from agent.topology import load
    from coordinator.replay.fixes import problem_of, tracking
    from coordinator.replay.output import FixWriter, Summary
    from coordinator.replay.plot import TrackPlot
    from coordinator.replay.recording import read_recording
    from coordinator.replay.truth import read_truth
    from coordinator.report import progress_bar

    if not 1e-9 <= window < math.inf:
        raise InputError(f"--window is a length of time in seconds, above zero, and cannot be {window}")
    topology = load(file)
    max_age = problem_of(topology).max_age
    drawing = TrackPlot(plot) if plot else None
    recording = read_recording(ranges, topology)
    true = read_truth(truth, topology, recording, window) if truth else None

    summary = Summary(recording, true, keep_tracks=plot is not None)
    # Rows that scroll past are progress enough, and would tear a bar.
    with tracking(topology, network=network) as tracker, progress_bar(hidden=sys.stdout.isatty()) as progress:
        writer = FixWriter(sys.stdout, topology.dimension or 2)
        for sightings, done in recording.windows(window, max_age):
            fixes = tracker.fixes(sightings)
            writer.write(fixes)
            for fix in fixes:
                summary.add(fix)
            progress(f"{fixes[0].time - recording.rows[0, 0]:.0f} s", done)
    print(*summary.lines(), sep="\n", file=sys.stderr)
    if drawing:
        drawing.draw(topology, summary.tracks, true)
    raise typer.Exit(0 if summary.statuses["ok"] or summary.statuses["ambiguous"] else 1)
