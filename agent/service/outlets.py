"""The streams that an agent serves."""

import asyncio
from collections.abc import Iterable

from agent.limits import MAX_BACKLOG_BYTES, MAX_SPECTATORS
from agent.network.frames import Frame
from agent.service.counts import Counts
from agent.service.spectators import encode_for_spectators
from agent.service.wire import encode


class Outlet:
    """One open `GET /stream`. Frames go straight to its socket, so a round never waits for a reader or for a task."""

    def __init__(self, transport: asyncio.Transport, peer: str | None, *, spectator: bool) -> None:
        self.transport, self.peer, self.spectator = transport, peer, spectator
        self.encode = encode_for_spectators if spectator else encode
        self._largest = 0

    def write(self, data: bytes) -> bool:
        """False if the reader is too far behind. One that takes part in the rounds is two frames behind at most."""
        transport = self.transport
        self._largest = max(self._largest, len(data))
        if transport.is_closing() or transport.get_write_buffer_size() > MAX_BACKLOG_BYTES + 2 * self._largest:
            return False
        transport.write(b"%x\r\n%b\r\n" % (len(data), data))
        return True


class Outlets:
    """Each neighbour has one place, which its newest stream takes. Everyone else shares the spectators' places."""

    def __init__(self, neighbours: Iterable[str], counts: Counts) -> None:
        self._counts = counts
        self._of: dict[str | None, list[Outlet]] = {name: [] for name in (None, *neighbours)}

    def count(self, *, spectator: bool) -> int:
        return sum(outlet.spectator == spectator for outlets in self._of.values() for outlet in outlets)

    @property
    def full(self) -> bool:
        return self.count(spectator=True) >= MAX_SPECTATORS

    def add(self, outlet: Outlet) -> None:
        for other in self._of[outlet.peer]:
            if not (outlet.spectator or other.spectator):
                other.transport.abort()
        self._of[outlet.peer].append(outlet)

    def remove(self, outlet: Outlet) -> None:
        self._of[outlet.peer].remove(outlet)

    def send(self, peer: str | None, frame: Frame) -> None:
        """To the streams that asked for `peer`'s frames. None is those that named nobody."""
        counts = self._counts
        for outlet in self._of[peer]:
            if outlet.write(data := outlet.encode(frame)):
                counts.frames_sent += 1
                counts.bytes_sent += len(data)
            else:
                counts.frames_unsent += 1
