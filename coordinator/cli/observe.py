"""`annealnet observe`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="The topology file. Without it, the recording is only served."),
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="Listen on this port; 0 takes a free one.")] = 8000,
    db: Annotated[Path, typer.Option(help="The recording, an SQLite file.")] = Path("annealnet.db"),
    max_mb: Annotated[
        int | None,
        typer.Option(min=1, max=10**9, help="The recording's bound in megabytes, which it remembers. At first, 256."),
    ] = None,
    floor_plan: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="Draw the tracks on this image, and not on the file's.")
    ] = None,
    extent: Annotated[
        str | None, typer.Option(metavar="X0,X1,Y0,Y1", help="Where the image's left, right, bottom and top edges are.")
    ] = None,
    host: Annotated[str, typer.Option(help="Listen at this address.")] = "127.0.0.1",
    token_file: Annotated[Path | None, typer.Option(help="Holds the token. By default, $ANNEALNET_TOKEN.")] = None,
    no_auth: Annotated[bool, typer.Option("--no-auth", help="Allow listening beyond loopback with no token.")] = False,
    cert: Annotated[Path | None, typer.Option(help="The PEM certificate, to serve https.")] = None,
    key: Annotated[Path | None, typer.Option(help="The certificate's PEM key.")] = None,
    ca: Annotated[Path | None, typer.Option(help="Trust these PEM authorities, and not the system's.")] = None,
) -> None:
    """Record the agents' fixes and rounds, and serve them with a dashboard. Prints the dashboard's address."""
    from contextlib import ExitStack, closing

    from agent.service.access import read_token
    from agent.service.addresses import urls
    from agent.service.client import async_client
    from agent.service.server import certificate, listen, log_to_stderr, serve
    from agent.topology import load
    from coordinator.observer.floor import from_flags, from_topology
    from coordinator.observer.recorder import Recorder
    from coordinator.observer.routes import make_app
    from coordinator.observer.source import Source
    from coordinator.observer.store import Store

    topology = load(file, private="available") if file else None
    if topology:
        urls(topology)  # A bad address is refused before anything is made.
    plan = from_flags(floor_plan, extent) or (from_topology(topology) if topology else None)
    token, tls = read_token(token_file), certificate(cert, key)
    client = async_client(token, ca)
    with ExitStack() as stack:
        # The file comes last, so that a start that is refused leaves none behind.
        listener = stack.enter_context(listen(host, port, beyond_loopback=bool(token) or no_auth))
        recorder = None
        if topology:
            topology.digest()
            store = stack.enter_context(closing(Store(db, max_mb)))
            store.keep_plan(topology, plan)
            recorder = Recorder(topology, store, client)
        app = make_app(Source(db, recorder, plan=plan), token, None if no_auth else [host.lower()])
        name = {"0.0.0.0": "localhost", "::": "localhost"}.get(name := host.strip("[]"), name)
        authority = f"{f'[{name}]' if ':' in name else name}:{listener.getsockname()[1]}"
        log_to_stderr()
        print(f"{'https' if tls else 'http'}://{authority}/", flush=True)
        serve(app, listener, tls=tls, background=recorder.record if recorder else None)
