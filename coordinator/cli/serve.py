"""`annealnet serve`"""

from pathlib import Path
from typing import Annotated

import typer

MQTT_HELP = (
    "Take readings from this broker, and send it fixes: mqtt[s]://USER:PASSWORD@HOST. By default, $ANNEALNET_MQTT."
)


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The topology file.")],
    name: Annotated[str, typer.Option("--id", metavar="NAME", help="Which of its agents to be.")],
    host: Annotated[str | None, typer.Option(help="Listen here, and not at the host of the agent's url.")] = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Listen here, and not at the url's port.")] = None,
    token_file: Annotated[Path | None, typer.Option(help="Holds the token. By default, $ANNEALNET_TOKEN.")] = None,
    no_auth: Annotated[bool, typer.Option("--no-auth", help="Allow listening beyond loopback with no token.")] = False,
    cert: Annotated[Path | None, typer.Option(help="The PEM certificate, for an https url.")] = None,
    key: Annotated[Path | None, typer.Option(help="The certificate's PEM key.")] = None,
    ca: Annotated[Path | None, typer.Option(help="Trust these PEM authorities, and not the system's.")] = None,
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help=MQTT_HELP)] = None,
) -> None:
    """Run one agent. It stays up, and solves again when readings or members change."""
    from agent.service.access import read_token
    from agent.service.addresses import urls
    from agent.service.agent import Agent
    from agent.service.broker import read_broker
    from agent.service.client import trusting
    from agent.service.server import certificate, listen, log_to_stderr
    from agent.topology import load
    from agent.topology.values import address

    topology = load(file, only=name)
    where, token, tls = urls(topology), read_token(token_file), certificate(cert, key)
    own_host, own_port, _ = address(where[name])
    # With --host or --port, a proxy may stand between the url and this process.
    if host is None and port is None and where[name].lower().startswith("https:") != bool(tls):
        cause = "must begin with https, to go with --cert" if tls else "https needs --cert and --key"
        raise topology.error(("agents", name, "url"), cause)
    if ca:
        trusting(ca)
    broker, agent = read_broker(mqtt), Agent(topology, name)
    log_to_stderr()
    listener = listen(own_host if host is None else host, port or own_port, beyond_loopback=bool(token) or no_auth)
    agent.serve(listener, where, token, any_host=no_auth, tls=tls, ca=ca, broker=broker)
