"""Pulling one neighbour's frames, for as long as the agent lives."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from ssl import SSLError

from agent.errors import PeerError
from agent.network.frames import Frame
from agent.service.client import AsyncClient, HTTPError, HTTPStatusError, Response, explain
from agent.service.counts import Counts
from agent.service.handshake import Handshake
from agent.service.wire import Splitter, decode

log = logging.getLogger("annealnet.agent")

# Seconds between attempts. They double from the first to the second.
SHORTEST_PAUSE, LONGEST_PAUSE = 0.02, 0.5


class Inlet:
    def __init__(self, own: str, neighbour: str, url: str, handshake: Handshake, counts: Counts) -> None:
        self._own, self._neighbour, self._url = own, neighbour, url
        self._handshake, self._counts = handshake, counts
        self.problem: str | None = None
        """What has gone wrong since the last good frame."""
        self.beckoned = asyncio.Event()
        """Set when the neighbour has called, so that there is no need to sit out the pause."""
        self._logged: set[str] = set()

    async def pull(self, client: AsyncClient, deliver: Callable[[str, list[Frame]], None]) -> None:
        request = client.build_request(
            "GET", f"{self._url}/stream", params={"peer": self._own}, headers=self._handshake.headers
        )
        pause = SHORTEST_PAUSE
        while True:
            self.beckoned.clear()
            try:
                response = await client.send(request, stream=True)
                try:
                    self._check(response)
                    self.problem = None
                    await self._read(response, deliver)
                finally:
                    await response.aclose()
            except PeerError as error:
                self._reject(error)
            except HTTPError as error:
                if self.problem is None:
                    pause = SHORTEST_PAUSE
                self.problem = explain(error)
                # A neighbour that is not up yet is nothing to worry about, but a bad certificate or proxy is.
                refused = isinstance(error, HTTPStatusError) and not error.response.is_server_error
                level = logging.WARNING if refused or isinstance(error.__cause__, SSLError) else logging.INFO
                self._log_once(f"{type(error)} {level}", level, f"cannot hear {self._neighbour} at {self._url}")
            await asyncio.sleep(SHORTEST_PAUSE)
            with suppress(TimeoutError):
                async with asyncio.timeout(pause - SHORTEST_PAUSE):
                    await self.beckoned.wait()
            pause = min(2 * pause, LONGEST_PAUSE)

    def _check(self, response: Response) -> None:
        if response.status_code == 401:
            raise PeerError("token", "it refuses this agent's token (HTTP 401): give every agent the same one")
        # A proxy answers for an agent that is down.
        if response.is_server_error or response.is_redirect or response.status_code in (403, 426):
            response.raise_for_status()
        self._handshake.check(response.headers, self._neighbour)
        response.raise_for_status()
        if (coding := response.headers.get("content-encoding", "identity").lower()) != "identity":
            cause = f"a proxy compresses its stream ({coding[:20]!r}) unasked: turn compression off for /stream"
            raise PeerError("protocol", cause)

    async def _read(self, response: Response, deliver: Callable[[str, list[Frame]], None]) -> None:
        splitter, counts = Splitter(), self._counts

        def take(data: bytes) -> None:
            counts.bytes_received += len(data)
            frames = []
            for body in splitter.feed(data):
                try:
                    frames.append(decode(body))
                    self.problem = None
                except PeerError as error:
                    self._reject(error)
            if frames:
                counts.frames_received += len(frames)
                deliver(self._neighbour, frames)

        await response.extensions["pump"](take)

    def _reject(self, error: PeerError) -> None:
        self._counts.rejected[self._neighbour, error.kind] += 1
        self.problem = str(error)
        self._log_once(error.kind, logging.WARNING, f"dropping what comes from {self._neighbour} at {self._url}")

    def _log_once(self, kind: str, level: int, event: str) -> None:
        if kind not in self._logged:
            self._logged.add(kind)
            log.log(level, "%s: %s: %s", self._own, event, self.problem)
