"""One agent's process: a driver, its routes and its streams, put together."""

import gc
import logging
import os
import socket
import threading
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from urllib.parse import unquote, urlsplit

from starlette.types import ASGIApp, Receive, Scope, Send

from agent.service.access import Guard
from agent.service.bridge import Bridge
from agent.service.broker import Broker
from agent.service.driver import Driver
from agent.service.intake import Intake
from agent.service.routes import make_app
from agent.service.server import Certificate, serve
from agent.service.transport import stream_client
from agent.topology import Topology

log = logging.getLogger("annealnet.agent")

# Seconds, on top of the deadline, for neighbours that were started at the same moment to come up.
PATIENCE = 2.0
# A stream is opened anew after at least this many seconds of silence, in case only the connection has died.
SHORTEST_SILENCE, LONGEST_SILENCE = 1.0, 10.0


class Agent:
    def __init__(self, topology: Topology, name: str, *, patience: float = PATIENCE) -> None:
        """Raises `InputError` if the agent's problem cannot be loaded."""
        self._driver = Driver(topology, name, patience)

    def serve(
        self,
        listener: socket.socket,
        urls: Mapping[str, str],
        token: str | None,
        *,
        any_host: bool = False,
        tls: Certificate | None = None,
        ca: Path | None = None,
        broker: Broker | None = None,
    ) -> None:
        """Until SIGTERM or Ctrl-C, after which the process must end."""
        driver = self._driver
        name, own = driver.node.name, urlsplit(urls[driver.node.name])
        intake = Intake(driver)
        bridge = Bridge(driver, intake, broker, ca) if broker else None
        app = make_app(driver, intake, bridge, secured=token is not None)
        hosts = None if any_host else [own.hostname or ""]
        app.add_middleware(Guard, token=token, hosts=hosts, refused=driver.counts.refused)
        silence = min(max(driver.topology.clock.deadline, SHORTEST_SILENCE), LONGEST_SILENCE)
        client = stream_client(token, ca, silence)
        host, port = listener.getsockname()[:2]
        access = "with a token" if token else "with no token"
        neighbours = ", ".join(driver.node.links) or "none"
        log.info(
            "%s: listening on %s port %d as %s, %s; neighbours: %s", name, host, port, urls[name], access, neighbours
        )

        async def work() -> None:
            # The bridge's first word comes through the loop, and so after the driver has begun.
            with bridge.running() if bridge else nullcontext():
                await driver.run(client, urls)

        # A full collection would walk every imported module, and hold up the rounds for tens of milliseconds.
        gc.freeze()
        serve(_under(unquote(own.path), app), listener, tls=tls, background=work)
        log.info("%s: stopped", name)
        # Threads that an objective has started must not keep the process alive.
        last_resort = threading.Timer(0.7, os._exit, [0])
        last_resort.daemon = True
        last_resort.start()


def _under(prefix: str, app: ASGIApp) -> ASGIApp:
    """Answers with or without the path of the agent's url, since a proxy may or may not have taken it off."""

    async def prefixed(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            path = scope["path"] if scope["path"].startswith(f"{prefix}/") else prefix + scope["path"]
            scope.update(root_path=prefix, path=path)
        await app(scope, receive, send)

    return prefixed
