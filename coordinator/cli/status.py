"""`annealnet status`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The topology file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print each agent's line as JSON.")] = False,
    token_file: Annotated[Path | None, typer.Option(help="Holds the token. By default, $ANNEALNET_TOKEN.")] = None,
    ca: Annotated[Path | None, typer.Option(help="Trust these PEM authorities, and not the system's.")] = None,
    save_positions: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the surveyed positions as a table of sensors.")
    ] = None,
) -> None:
    """Print one line for each agent of a running network. Exits with 1 if any is unreachable or stalled."""
    from agent.service.access import read_token
    from agent.service.addresses import urls
    from agent.topology import load
    from coordinator import positions
    from coordinator.status import lines, positions_held, survey

    # The known positions are private, so they come from the files and not from the agents.
    topology, token = load(file, private="available" if save_positions else "none"), read_token(token_file)
    if save_positions:
        positions.check_destination(save_positions, topology)
    reports = survey(urls(topology), token, ca)
    for line in [report.json() for report in reports] if as_json else lines(reports):
        print(line)
    if save_positions and any(report.state for report in reports):
        positions.save(save_positions, topology, positions_held(reports, token, ca))
    raise typer.Exit(1 if any(report.status in ("unreachable", "stalled") for report in reports) else 0)
