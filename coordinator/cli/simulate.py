"""`annealnet simulate`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Topology files.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON for each file.")] = False,
    save_positions: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the surveyed positions as a table of sensors.")
    ] = None,
) -> None:
    """Run the agents' steps in one process, with no network."""
    from agent.errors import InputError
    from agent.topology import load
    from coordinator import positions
    from coordinator.report import progress_bar, show
    from coordinator.solving import simulate

    # A mistake in the last file should not wait for all the others to be solved.
    topologies = [load(file) for file in files]
    if save_positions:
        if len(files) > 1:
            raise InputError("--save-positions takes one topology file at a time")
        positions.check_destination(save_positions, topologies[0])
    answered = True
    for file, topology in zip(files, topologies, strict=True):
        with progress_bar() as update:
            result = simulate(topology, update)
        if len(files) > 1 and not as_json:
            print(f"{file}:")
        answered &= show(result, as_json=as_json)
        if result.status == "interrupted":
            raise typer.Exit(130)
        if save_positions and (answered or result.positions):
            positions.save(save_positions, topology, result.positions)
    raise typer.Exit(0 if answered else 1)
