"""Looking up names so that one without an answer holds up nothing else.

An event loop looks names up in a small pool of threads, and cannot call a lookup off. A few that hang fill the pool,
cut the process off from every other name, and keep it from ending.
"""

import asyncio
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

# Seconds to wait for a new answer before using the one before.
FRESH_WAIT = 0.2
# A name is asked for again after this many seconds without an answer, with at most so many lookups open.
ASK_AGAIN, MOST_OPEN = 5.0, 4


@dataclass
class _Name:
    found: list[Any] = field(default_factory=list)
    error: OSError | None = None
    open: int = 0
    asked: float = 0.0
    answered: asyncio.Event = field(default_factory=asyncio.Event)


class Resolver:
    """Gives each name its own threads. A lookup outlives a caller that gives up, and serves the next one."""

    def __init__(self) -> None:
        self._names: dict[tuple[Any, ...], _Name] = {}

    @classmethod
    def install(cls) -> None:
        """On the running loop, where httpx's own transport finds it too."""
        asyncio.get_running_loop().getaddrinfo = cls().getaddrinfo  # type: ignore[method-assign]

    async def getaddrinfo(
        self, host: Any, port: Any, *, family: int = 0, type: int = 0, proto: int = 0, flags: int = 0
    ) -> list[Any]:
        if _is_address(host):
            return socket.getaddrinfo(host, port, family, type, proto, flags | socket.AI_NUMERICHOST)
        question = host, port, family, type, proto, flags
        name = self._names.setdefault(question, _Name())
        if not name.open or (name.open < MOST_OPEN and time.monotonic() - name.asked > ASK_AGAIN):
            arguments = asyncio.get_running_loop(), name, question
            threading.Thread(target=_look_up, args=arguments, name="lookup", daemon=True).start()
            name.open, name.asked = name.open + 1, time.monotonic()
        with suppress(TimeoutError):
            async with asyncio.timeout(FRESH_WAIT if name.found else None):
                await name.answered.wait()
        if name.error and not name.found:
            raise socket.gaierror(*name.error.args)
        return name.found


def _is_address(host: str | bytes) -> bool:
    text = host.decode() if isinstance(host, bytes) else host
    with suppress(OSError):
        return bool(socket.inet_pton(socket.AF_INET6 if ":" in text else socket.AF_INET, text))
    return False


def _look_up(loop: asyncio.AbstractEventLoop, name: _Name, question: tuple[Any, ...]) -> None:
    found: list[Any] = []
    error = None
    try:
        found = socket.getaddrinfo(*question)
    except OSError as failure:
        error = failure
    except UnicodeError:
        error = socket.gaierror(socket.EAI_NONAME, "not a valid name")
    with suppress(RuntimeError):  # The loop has closed.
        loop.call_soon_threadsafe(_note, name, found, error)


def _note(name: _Name, found: list[Any], error: OSError | None) -> None:
    # While the name server is down, the last address is the best guess. One that it denies may be another's by now.
    if error is None or error.errno != socket.EAI_AGAIN:
        name.found = found
    name.error, name.open = error, name.open - 1
    name.answered.set()
    name.answered = asyncio.Event()
