"""`GET /fixes`, apart from an agent: what a reader is sent, however slowly it reads."""

import asyncio
import json
import re
from types import SimpleNamespace

from agent.results import Fix, Solution
from agent.service import broadcast as module
from agent.service.broadcast import Events, Feed


def add(feed, target, *numbers):
    for number in numbers:
        feed.add(Fix.of(target, Solution(x=[number], cost=0.0)))


class Reader:
    def __init__(self, feed, target=None, last=None):
        self.text, self.reading, self.closed = "", asyncio.Event(), asyncio.Event()
        self.reading.set()
        scope = {"type": "http", "closed": self.closed}
        scope["transport"] = SimpleNamespace(is_closing=self.closed.is_set, abort=self.closed.set)
        self.task = asyncio.create_task(Events(feed, target, last)(scope, None, self._send))

    async def _send(self, message):
        await self.reading.wait()
        self.status = message.get("status") or self.status
        self.text += message.get("body", b"").decode()

    async def numbers(self):
        for _ in range(200):
            await asyncio.sleep(0)
        return [json.loads(data)["x"][0] for data in re.findall("(?m)^data: (.*)", self.text)]

    @property
    def last(self):
        return int(re.findall("(?m)^id: (.*)", self.text)[-1])


def test_a_reader_gets_the_present_then_every_fix_and_resumes_with_none_lost_or_twice():
    async def story():
        feed, awkward = Feed(), "b\n\ndata: 1"
        add(feed, "a", 1, 2)
        add(feed, awkward, 3)
        feed.add(Fix.of("lone", Solution(x=[0], cost=0.0, status="too few sensors")))
        first, chosen = Reader(feed), Reader(feed, awkward)
        assert await first.numbers() == [2, 3]
        add(feed, "a", 4, 5)
        assert await first.numbers() == [2, 3, 4, 5]
        first.closed.set()
        await first.task
        add(feed, awkward, *range(6, 300))
        assert await Reader(feed, last=first.last).numbers() == list(range(6, 300))
        assert await chosen.numbers() == [3, *range(6, 300)]
        assert await Reader(feed, last=10**30).numbers() == [5, 299]

    asyncio.run(story())


def test_a_slow_reader_holds_up_nobody_and_is_told_of_what_it_missed(monkeypatch):
    monkeypatch.setattr(module, "MAX_FIX_BYTES", 10_000)

    async def story():
        feed = Feed()
        slow, quick = Reader(feed), Reader(feed)
        await slow.numbers()
        slow.reading.clear()
        for start in range(0, 100, 5):
            add(feed, "a", *range(start, start + 5))
            assert await quick.numbers() == list(range(start + 5))
        slow.reading.set()
        numbers = await slow.numbers()
        assert numbers == sorted(set(numbers)) and numbers[-1] == 99 and len(numbers) < 40
        assert (feed.gaps, "missed" in slow.text, "missed" in quick.text) == (1, True, False)

    asyncio.run(story())


def test_readers_are_capped_and_one_that_never_reads_loses_its_place(monkeypatch):
    monkeypatch.setattr(module, "MAX_FIX_READERS", 1)

    async def story():
        feed = Feed()
        deaf, further = Reader(feed), Reader(feed)
        await further.numbers()
        assert (deaf.status, further.status) == (200, 429)
        monkeypatch.setattr(module, "MAX_UNREAD_SECONDS", 0.01)
        deaf.reading.clear()
        add(feed, "a", 1)
        await deaf.task
        assert not feed.readers

    asyncio.run(story())
