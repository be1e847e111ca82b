"""`annealnet run`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The topology file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as one line of JSON.")] = False,
    observe: Annotated[
        bool, typer.Option("--observe", help="Start the dashboard too, and keep everything up until Ctrl-C.")
    ] = False,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The dashboard's port: 8000 by default, 0 for a free one.")
    ] = None,
    db: Annotated[Path | None, typer.Option(help="The dashboard's recording: annealnet.db by default.")] = None,
) -> None:
    """Start one process for each agent, print their answer, and stop them."""
    import signal
    import sys
    from contextlib import ExitStack, suppress

    from agent.errors import InputError
    from agent.service.access import read_token
    from agent.topology import load
    from coordinator.launch import Network
    from coordinator.report import progress_bar, show

    if not observe and (port is not None or db is not None):
        raise InputError("--port and --db go with --observe")
    topology = load(file)
    # People query a network that stays up, so it has their token or none, as under `serve`.
    token = (read_token() or "") if observe else None
    observer = (8000 if port is None else port, db or Path("annealnet.db")) if observe else None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        with progress_bar() as progress:
            network = stack.enter_context(Network(topology, token=token, progress=progress, observe=observer))
            if observe:
                for name, url in network.urls.items():
                    print(f"agent {name}: {url}", file=sys.stderr)
                print(f"dashboard: {network.dashboard}\nCtrl-C stops them all.", file=sys.stderr)
            result = network.wait()
        answered = show(result, as_json=as_json)
        if observe:
            with suppress(KeyboardInterrupt):
                sys.stdout.flush()
                network.stay()
    raise typer.Exit(0 if answered else 1)
