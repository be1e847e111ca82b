"""`annealnet run`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The topology file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as one line of JSON.")] = False,
) -> None:
    """Start one process for each agent, print their answer, and stop them."""
    from agent.topology import load
    from coordinator.launch import Network
    from coordinator.report import progress_bar, show

    topology = load(file)
    with progress_bar() as progress, Network(topology, progress=progress) as network:
        result = network.wait()
    raise typer.Exit(0 if show(result, as_json=as_json) else 1)
