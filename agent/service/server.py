"""Listening, and running an ASGI application under uvicorn until a signal ends it."""

import asyncio
import errno
import logging
import os
import signal
import socket
import ssl
import threading
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any, NamedTuple, cast

import uvicorn
from starlette.types import ASGIApp, Scope
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from agent.errors import InputError, RunError
from agent.limits import MAX_HEAD_BYTES, MAX_REQUEST_SECONDS
from agent.service.access import TOKEN_VARIABLE
from agent.service.addresses import is_loopback
from agent.service.resolver import Resolver

log = logging.getLogger("annealnet.server")

# Where Debian's /etc/hosts puts the machine's own name, whatever address the others know it by.
OWN_NAME = "127.0.1.1"
# Seconds that requests under way get to finish after a signal. Streams never would.
GRACE = 0.2


class Certificate(NamedTuple):
    chain: Path
    key: Path


def certificate(chain: Path | None, key: Path | None) -> Certificate | None:
    """The files of `--cert` and `--key`, once they are known to work together."""
    if chain is None and key is None:
        return None
    if chain is None or key is None:
        raise InputError("--cert and --key go together")
    for file in (chain, key):
        if not os.access(file, os.R_OK):
            raise InputError("the file does not exist, or cannot be read", file)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(chain, key, password="")
    except OSError:
        raise InputError(f"this must be a PEM certificate, and {key} its unencrypted PEM key", chain) from None
    return Certificate(chain, key)


def listen(host: str, port: int, *, beyond_loopback: bool = False) -> socket.socket:
    """A listening socket. Allow `beyond_loopback` if there is a token, or the user has said that none is wanted.

    `::` is every address of the machine, whether it has IPv4, IPv6 or both.
    """
    failures = []
    for family, where in _places(host, port, beyond_loopback):
        try:
            dual = where[0] == "::" and socket.has_dualstack_ipv6()
            listener = socket.create_server(where, family=family, backlog=2048, dualstack_ipv6=dual)
        except OSError as error:
            failures.append(os.strerror(error.errno).lower() if error.errno else str(error))
            if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                break
        else:
            # Accepted sockets inherit this. Without it, every small reply waits some 40 ms for an acknowledgement.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return listener
    raise RunError(f"cannot listen on {host} port {port}: {failures[-1]}; see --host and --port")


def _places(host: str, port: int, beyond_loopback: bool) -> list[tuple[socket.AddressFamily, Any]]:
    """Where to try to listen, in order."""
    everywhere = [(socket.AF_INET6, ("::", port)), (socket.AF_INET, ("0.0.0.0", port))]
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot listen on {host!r}: {error}; choose an address with --host") from None
    places: list[tuple[socket.AddressFamily, Any]] = [(family, where) for family, *_, where in found]
    places.sort(key=lambda place: place[0] != socket.AF_INET)
    first = places[0][1][0]
    if not ip_address(first).is_loopback:
        if not beyond_loopback:
            raise InputError(
                f"listening on {host} would let other machines in: "
                f"set {TOKEN_VARIABLE} or --token-file, or pass --no-auth if they are all trusted"
            )
        return everywhere if first == "::" else places
    if not is_loopback(host):
        if first == OWN_NAME and beyond_loopback:
            log.warning("%s is %s here, which no other machine can reach: listening on every address", host, first)
            return everywhere
        remedy = "pass --host ::" if beyond_loopback else f"set {TOKEN_VARIABLE} and pass --host ::"
        log.warning("%s is %s here, which no other machine can reach: to let them in, %s", host, first, remedy)
    return [place for place in places if ip_address(place[1][0]).is_loopback]


def log_to_stderr(level: int = logging.INFO) -> None:
    """Show the `annealnet` loggers' lines, one for each event."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    for name, threshold in (("annealnet", level), ("uvicorn", logging.ERROR)):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(threshold)


class _Connection(HttpToolsProtocol):
    """Caps the size of a request's head and the wait for it.

    For streams, it gives routes the socket as `scope["transport"]`, and an event for its end as `scope["closed"]`.
    """

    _head: int | None = 0
    """Bytes so far of the head that is arriving."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._closed = asyncio.Event()
        self._overdue = self.loop.call_later(MAX_REQUEST_SECONDS, transport.abort)

    def connection_lost(self, exc: Exception | None) -> None:
        self._overdue.cancel()
        self._closed.set()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._head is not None:
            room = MAX_HEAD_BYTES - self._head
            head, data = data[:room], data[room:]
            self._head += len(head)
            super().data_received(head)
            if self._head == MAX_HEAD_BYTES:
                return self.send_400_response(f"A request's line and headers hold at most {MAX_HEAD_BYTES} bytes.")
        if data and not self.transport.is_closing():
            super().data_received(data)

    def on_message_begin(self) -> None:
        super().on_message_begin()
        cast(Scope, self.scope).update(transport=self.transport, closed=self._closed)
        self._overdue.cancel()
        self._overdue = self.loop.call_later(MAX_REQUEST_SECONDS, self.transport.abort)

    def on_headers_complete(self) -> None:
        self._head = None
        self._overdue.cancel()
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head = 0
        super().on_message_complete()


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn would raise the signal again after its shutdown, but here that is the normal way to end."""
        main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, self.handle_exit) for number in (signal.SIGINT, signal.SIGTERM) if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        def hang_up() -> None:
            for connection in list(self.server_state.connections):
                connection.transport.abort()

        asyncio.get_running_loop().call_later(GRACE, hang_up)
        await super().shutdown(sockets)


def serve(
    app: ASGIApp,
    listener: socket.socket,
    *,
    tls: Certificate | None = None,
    background: Callable[[], Coroutine[Any, Any, None]] | None = None,
) -> None:
    """Answer requests until SIGTERM or Ctrl-C. `background` runs alongside; if it ends or raises, so does this."""
    config = uvicorn.Config(
        app,
        http=_Connection,
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=1,
        ssl_certfile=tls.chain if tls else None,
        ssl_keyfile=tls.key if tls else None,
    )
    server = _Server(config)

    async def both() -> None:
        Resolver.install()
        task = asyncio.create_task(background() if background else asyncio.Event().wait())
        task.add_done_callback(lambda _: setattr(server, "should_exit", True))
        await server.serve([listener])
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    try:
        from uvloop import run
    except ImportError:
        asyncio.run(both())
    else:
        run(both())
