"""A lean httpx transport for long-lived GETs: one connection for each request, parsed by httptools.

httpx's own transport takes locks and sets a timeout for every piece that it reads, which costs more than a round's
arithmetic. This one keeps the TLS and the timeouts, and has no pool that could run out.

A body can be read in httpx's usual ways, or with `await response.extensions["pump"](take)`. That calls `take` with each
piece as it leaves the socket, and spares a round the waking of a task for every frame.
"""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import cast

import httptools
import httpx
from aiohappyeyeballs import start_connection

from agent.limits import MAX_HEAD_BYTES
from agent.service.client import bearer, trusting

# Seconds that one address of a name has to itself before the next is tried beside it, as in RFC 8305.
HEAD_START = 0.25


def stream_client(token: str | None, ca: Path | None, timeout: float) -> httpx.AsyncClient:
    """`timeout` is the seconds allowed for the name, for connecting, and for each silence after that."""
    headers = bearer(token) | {"Accept-Encoding": "identity"}  # A compressor would hold frames back.
    return httpx.AsyncClient(headers=headers, transport=StreamTransport(ca), timeout=timeout, trust_env=False)


class StreamTransport(httpx.AsyncBaseTransport):
    def __init__(self, ca: Path | None) -> None:
        self._ca = ca

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        url, timeouts, reply = request.url, request.extensions["timeout"], _Reply()
        tls = trusting(self._ca) if url.scheme == "https" else None
        loop, host, found = asyncio.get_running_loop(), url.raw_host.decode(), None
        try:
            async with asyncio.timeout(timeouts["connect"]):
                found = await loop.getaddrinfo(host, url.port or (443 if tls else 80), type=socket.SOCK_STREAM)
            async with asyncio.timeout(timeouts["connect"] + HEAD_START * (len(found) - 1)):
                connected = await start_connection(found, happy_eyeballs_delay=HEAD_START)
                transport, _ = await loop.create_connection(
                    lambda: reply, sock=connected, ssl=tls, server_hostname=host if tls else None
                )
        except TimeoutError as error:
            if found is None:
                raise httpx.ConnectError("DNS has not answered for its name") from None
            raise httpx.ConnectTimeout("timed out") from error
        except (OSError, UnicodeError) as error:
            raise httpx.ConnectError(str(error)) from error
        try:
            lines = [b"GET %b HTTP/1.1" % url.raw_path, *(b"%b: %b" % pair for pair in request.headers.raw)]
            transport.write(b"\r\n".join([*lines, b"", b""]))
            return await reply.response(timeouts["read"])
        except BaseException:
            await reply.aclose()
            raise


class _Reply(asyncio.Protocol, httpx.AsyncByteStream):
    """The connection's protocol, the parser's callbacks, and the body as httpx reads it."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._parser = httptools.HttpResponseParser(self)
        self._headers: list[tuple[bytes, bytes]] = []
        self._status: int | None = None
        self._received = 0
        self._pieces: list[bytes] = []
        self._ended = False
        self._error: Exception | None = None
        self._take: Callable[[bytes], None] | None = None
        self._news: asyncio.Future[None] = self._loop.create_future()
        self._watchdog: asyncio.TimerHandle | None = None

    async def response(self, silence: float) -> httpx.Response:
        self._watch(silence, None)
        while self._status is None:
            if self._ended:
                raise self._error or httpx.ReadError("the connection was closed")
            await self._wait()
        return httpx.Response(self._status, headers=self._headers, stream=self, extensions={"pump": self.pump})

    async def __aiter__(self) -> AsyncIterator[bytes]:
        pieces = self._pieces
        while pieces or not self._ended:
            if pieces:
                data = b"".join(pieces)
                pieces.clear()
                yield data
            else:
                await self._wait()
        if self._error:
            raise self._error

    async def pump(self, take: Callable[[bytes], None]) -> None:
        """Until the body ends. Raises what reading it, or `take`, does."""
        self._take = take
        async for data in self:  # only what came before this call, or with the body's end
            take(data)

    async def aclose(self) -> None:
        self._end(None)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._received += len(data)
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self._end(httpx.RemoteProtocolError("its reply is not HTTP"))
        if self._status is None and self._received > MAX_HEAD_BYTES:
            self._end(httpx.RemoteProtocolError("its reply's headers are too long"))
        if self._take is None or self._ended:
            self._wake()
        elif self._pieces:
            data = b"".join(self._pieces)
            self._pieces.clear()
            try:
                self._take(data)
            except Exception as error:
                self._end(error)

    def connection_lost(self, exc: Exception | None) -> None:
        self._end(httpx.ReadError("the connection was closed"))

    def on_header(self, name: bytes, value: bytes) -> None:
        if self._status is None:
            self._headers.append((name, value))

    def on_headers_complete(self) -> None:
        self._status = self._parser.get_status_code()

    def on_body(self, piece: bytes) -> None:
        self._pieces.append(piece)

    def on_message_complete(self) -> None:
        self._end(None)

    def _watch(self, silence: float, received: int | None) -> None:
        """One timer for each spell of `silence`, and not one for each piece."""
        if received == self._received:
            self._end(httpx.ReadTimeout("timed out"))
        elif not self._ended:
            self._watchdog = self._loop.call_later(silence, self._watch, silence, self._received)

    def _end(self, error: Exception | None) -> None:
        if not self._ended:
            self._ended, self._error = True, error
            if self._watchdog:
                self._watchdog.cancel()
            self._transport.abort()
            self._wake()

    def _wait(self) -> asyncio.Future[None]:
        self._news = self._loop.create_future()
        return self._news

    def _wake(self) -> None:
        if not self._news.done():
            self._news.set_result(None)
