"""`GET /fixes`: recent fixes as server-sent events.

Readers share one buffer and each has only a place in it, so a slow one costs no memory and delays nobody.
"""

import asyncio
import time
from bisect import bisect_right
from collections import deque
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from pydantic_core import to_json
from starlette.responses import JSONResponse, Response
from starlette.types import Receive, Scope, Send

from agent.limits import MAX_FIX_BYTES, MAX_FIX_READERS, MAX_UNREAD_SECONDS
from agent.results import Fix

# Seconds of silence after which a comment is sent, so that proxies keep the stream open.
KEEP_ALIVE = 15.0
# Events in one write, and roughly what Python spends on one besides its text.
BATCH, EVENT_BYTES = 64, 160
# The last two keep a proxy from holding a stream back.
UNBUFFERED = {"cache-control": "no-store, no-transform", "x-accel-buffering": "no"}


def as_json(fix: Fix) -> bytes:
    return to_json(fix, inf_nan_mode="null")


class Event(NamedTuple):
    id: int
    target: str
    text: bytes


class Feed:
    def __init__(self) -> None:
        self._events: deque[Event] = deque()
        self._bytes = self._dropped = 0
        self.newest = 0
        self.readers: set[asyncio.Event] = set()
        self.gaps = 0
        """Times that a reader has missed fixes which were no longer held."""

    def add(self, fix: Fix) -> None:
        if fix.x is None:
            return
        # Microseconds on the wall clock, so that an id still means something to an agent that has started again.
        self.newest = max(self.newest + 1, time.time_ns() // 1000)
        self._events.append(Event(self.newest, fix.target, b"id: %d\ndata: %b\n\n" % (self.newest, as_json(fix))))
        self._bytes += EVENT_BYTES + len(self._events[-1].text)
        while self._bytes > MAX_FIX_BYTES and len(self._events) > 1:
            old = self._events.popleft()
            self._bytes, self._dropped = self._bytes - EVENT_BYTES - len(old.text), old.id
        for reader in self.readers:
            reader.set()

    def present(self, target: str | None) -> bytes:
        """The newest fix of each target."""
        newest = {event.target: event for event in self._events if target in (None, event.target)}
        return b"".join(event.text for event in sorted(newest.values()))

    def after(self, last: int, target: str | None) -> tuple[bytes, int]:
        """Some events that follow the id `last`, and the id to go on from."""
        start = bisect_right(self._events, last, key=lambda event: event.id)
        events = list(islice(self._events, start, start + BATCH))
        text = b"".join(event.text for event in events if target in (None, event.target))
        if last < self._dropped:
            self.gaps += 1
            text = b": some fixes were missed\n\n" + text
        return text, events[-1].id if events else last


class Events(Response):
    media_type = "text/event-stream"

    def __init__(self, feed: Feed, target: str | None, last: int | None) -> None:
        self._feed, self._target, self._last, self.background = feed, target, last, None
        self.init_headers(UNBUFFERED)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        feed, news = self._feed, asyncio.Event()
        if len(feed.readers) >= MAX_FIX_READERS:
            detail = f"at most {MAX_FIX_READERS} readers may follow one agent's fixes"
            return await JSONResponse({"detail": detail}, 429)(scope, receive, send)
        feed.readers.add(news)
        closed = asyncio.create_task(scope["closed"].wait())
        closed.add_done_callback(lambda _: news.set())
        try:
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            # An id from the future, after the clock was set back, says nothing of what the reader has seen.
            if self._last is None or self._last > max(feed.newest, time.time_ns() // 1000):
                text, last = feed.present(self._target), feed.newest
            else:
                text, last = b"", self._last
            text, quiet_until = b"retry: 1000\n\n" + text, 0.0
            while not (closed.done() or scope["transport"].is_closing()):
                if text or time.monotonic() >= quiet_until:
                    async with asyncio.timeout(MAX_UNREAD_SECONDS):
                        await send({"type": "http.response.body", "body": text or b":\n\n", "more_body": True})
                    quiet_until = time.monotonic() + KEEP_ALIVE
                if last >= feed.newest and not closed.done():
                    news.clear()
                    with suppress(TimeoutError):
                        async with asyncio.timeout(KEEP_ALIVE):
                            await news.wait()
                else:
                    await asyncio.sleep(0)  # The rounds go on while a reader catches up.
                text, last = feed.after(last, self._target)
        except TimeoutError:
            scope["transport"].abort()
        finally:
            feed.readers.remove(news)
        await closed  # uvicorn takes a reply that ends before its connection for a fault.
