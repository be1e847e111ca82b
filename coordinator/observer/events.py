"""Server-sent events. Each stream reads from the recording at its own pace, so a slow reader builds up no queue."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Any

from fastapi import HTTPException
from pydantic_core import to_json

from agent.limits import MAX_EVENT_STREAMS
from coordinator.observer.models import LAST_ROUND
from coordinator.observer.source import Source

# Seconds between looks for news, and the longest that a stream stays silent.
PERIOD, PULSE = 0.2, 2.0
RESULTS_AT_ONCE = 200


class Events:
    def __init__(self, source: Source) -> None:
        self._source, self._open = source, 0

    def stream(self, after: int | None, with_results: bool = True) -> AsyncIterator[bytes]:
        """`after` is the id of the last result that the reader has had."""
        if self._open >= MAX_EVENT_STREAMS:
            raise HTTPException(429, f"at most {MAX_EVENT_STREAMS} event streams may be open")
        return self._follow(after if with_results else LAST_ROUND)

    async def _follow(self, after: int | None) -> AsyncIterator[bytes]:
        self._open += 1
        try:
            sent, due = None, 0.0
            while True:
                if (mark := self._mark()) != sent or time.monotonic() > due:
                    state, answers, after = await asyncio.to_thread(self._read, after)
                    results = (b"event: result\nid: %d\ndata: %s\n\n" % (one["id"], to_json(one)) for one in answers)
                    yield b"".join(results) + b"event: state\ndata: %s\n\n" % to_json(state)
                    sent, due = mark, 0.0 if len(answers) == RESULTS_AT_ONCE else time.monotonic() + PULSE
                await asyncio.sleep(PERIOD)
        finally:
            self._open -= 1

    def _mark(self) -> object:
        """Changes when there is news."""
        recorder = self._source.recorder
        return recorder and (
            recorder.writes,
            [
                (view.problem, view.status, [other.health for other in view.neighbours.values()])
                for view in recorder.agents.values()
            ],
        )

    def _read(self, after: int | None) -> tuple[dict[str, Any], list[dict[str, Any]], int]:
        with self._source.reading() as recording:
            after = recording.last_result_id() if after is None else after
            answers = recording.answers(after, RESULTS_AT_ONCE)
            run, solve = self._source.choose(recording)
            state = {"run": run and run.id, "solve": solve, "agents": self._source.agents(recording, run)}
            state["fix"] = recording.last_fix_id()
        return state, answers, answers[-1]["id"] if answers else after
