"""`annealnet replay`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from agent.errors import InputError


def command(
    readings: Annotated[
        Path,
        typer.Option(
            "--readings",
            "--ranges",
            metavar="LOG",
            help="The recording: time,sensor,target and range, arrival, bearing or rssi; or a column for each sensor; "
            "or a DWM1001's lines. It may be gzipped, and - is standard input.",
        ),
    ],
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The topology file. A DWM1001's log needs none.")
    ] = None,
    window: Annotated[
        float | None,
        typer.Option(metavar="S", help="Seconds of readings in each fix, or between the lines of a log with no times."),
    ] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Track the targets, and use later readings too.")] = False,
    truth: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Score against time,target,x,y and perhaps z.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="PATH", help="Draw the tracks to a PNG, SVG or PDF.")] = None,
    network: Annotated[bool, typer.Option("--network", help="Feed real agent processes over HTTP.")] = False,
    observe: Annotated[bool, typer.Option("--observe", help="Show the tracks on the dashboard until Ctrl-C.")] = False,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The dashboard's port: 8000 by default, 0 for a free one.")
    ] = None,
    db: Annotated[Path | None, typer.Option(help="Keep the dashboard's recording in this file.")] = None,
) -> None:
    """Turn a recording of readings into a CSV of fixes."""
    from contextlib import ExitStack

    from coordinator.replay.output import FixWriter, Summary
    from coordinator.replay.plot import TrackPlot
    from coordinator.replay.session import Replay, topology_for
    from coordinator.replay.truth import read_truth
    from coordinator.report import progress_bar

    if not observe and (port is not None or db is not None):
        raise InputError("--port and --db go with --observe")
    if truth and truth == readings == Path("-"):
        raise InputError("only one of --readings and --truth can be standard input")
    topology = topology_for(file, readings)
    drawing = TrackPlot(plot) if plot else None
    replay = Replay(topology, readings, window, smooth=smooth, network=network)
    true = read_truth(truth, topology, replay.recording) if truth else None

    summary = Summary(replay.recording, true, keep_tracks=plot is not None, tracked=replay.tracked)
    with ExitStack() as stack:
        shown = None
        if observe:
            from coordinator.observer.showing import Showing

            shown = stack.enter_context(Showing(replay.topology, 8000 if port is None else port, db))
            print(f"dashboard: {shown.url}", file=sys.stderr)
        # Rows that scroll past are progress enough, and would tear a bar.
        with progress_bar(hidden=sys.stdout.isatty()) as progress:
            writer = FixWriter(sys.stdout, topology.dimension or 2)
            for fixes in filter(None, replay):
                writer.write(fixes)
                for fix in fixes:
                    summary.add(fix)
                if shown:
                    shown.add(sent for fix in fixes if (sent := fix.published()))
                progress(f"{fixes[0].time - replay.recording.start:.0f} s", replay.done)
        print(*summary.lines(), sep="\n", file=sys.stderr)
        if drawing:
            drawing.draw(topology, replay.positions, summary.tracks, true)
        if shown:
            if replay.positions:
                shown.place(replay.positions)
            print("The dashboard stays up until Ctrl-C.", file=sys.stderr)
            shown.stay()
    raise typer.Exit(0 if summary.statuses["ok"] or summary.statuses["ambiguous"] else 1)
