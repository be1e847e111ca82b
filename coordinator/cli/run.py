"""`annealnet run`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The topology file.")] = Path("topology.yaml"),
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as one line of JSON.")] = False,
    observe: Annotated[
        bool, typer.Option("--observe", help="Start the dashboard too, and keep everything up until Ctrl-C.")
    ] = False,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The dashboard's port: 8000 by default, 0 for a free one.")
    ] = None,
    db: Annotated[Path | None, typer.Option(help="The dashboard's recording: annealnet.db by default.")] = None,
    keep_urls: Annotated[
        bool, typer.Option("--keep-urls", help="Put the agents at the file's urls or fail, and stay up until Ctrl-C.")
    ] = False,
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="Stay up, take readings from this broker, and send it fixes.")
    ] = None,
    ca: Annotated[Path | None, typer.Option(help="Trust these PEM authorities for an mqtts:// broker.")] = None,
    save_positions: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the surveyed positions as a table of sensors.")
    ] = None,
) -> None:
    """Start one process for each agent, print their answer, and stop them, or keep them up for live readings."""
    import signal
    import sys
    from contextlib import ExitStack, suppress

    from agent.errors import InputError
    from agent.service.access import read_token
    from agent.service.broker import read_broker
    from agent.service.client import trusting
    from agent.topology import load
    from coordinator import positions
    from coordinator.launch import Network
    from coordinator.launch.site import Site, kept_urls
    from coordinator.report import progress_bar, show
    from coordinator.solving import wait

    if not observe and (port is not None or db is not None):
        raise InputError("--port and --db go with --observe")
    topology, token, site = load(file), None, None
    if save_positions:
        if mqtt is not None:
            raise InputError("under --mqtt there is no last answer: use `annealnet status --save-positions`")
        positions.check_destination(save_positions, topology)
    if observe or keep_urls or mqtt is not None:
        # People query a network that stays up, so it has their token or none, as under `serve`.
        token, broker = read_token() or "", read_broker(mqtt)
        site = Site(kept_urls(topology, strict=keep_urls, secured=bool(token)), broker, ca)
    if ca:
        if not (site and site.broker):
            raise InputError("--ca goes with --mqtt")
        trusting(ca)
    observer = (8000 if port is None else port, db or Path("annealnet.db")) if observe else None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    answered = True
    with ExitStack() as stack:
        with progress_bar() as progress:
            network = Network(topology, token=token, progress=progress, observe=observer, site=site)
            stack.enter_context(network)
            if site:
                stack.enter_context(suppress(KeyboardInterrupt))
                for name, url in network.urls.items():
                    print(f"agent {name}: {url}", file=sys.stderr)
                if observe:
                    print(f"dashboard: {network.dashboard}", file=sys.stderr)
                print("Ctrl-C stops them all.", file=sys.stderr)
            # Under a broker's stream there is no last answer to wait for.
            result = None if site and site.broker else wait(network, progress)
        if result:
            idle = site is not None and result.status == "waiting"
            if idle and not as_json:
                print("Waiting for readings.", file=sys.stderr)
            else:
                answered = show(result, as_json=as_json) or idle
            if result.status == "interrupted":
                raise typer.Exit(130)
            if save_positions and (answered or result.positions):
                positions.save(save_positions, topology, result.positions)
        if site:
            sys.stdout.flush()
            network.stay()
    raise typer.Exit(0 if answered else 1)
