"""Drives a node with real clocks and streams, on one event loop."""

import asyncio
import logging
import math
import secrets
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from queue import SimpleQueue

from agent.assemble import make_node
from agent.network.answers import result_of
from agent.network.frames import Frame, Report
from agent.network.link import Link
from agent.network.solve import Job
from agent.readings import SURVEY, Submitted
from agent.results import ANSWERED, Fix
from agent.service.client import AsyncClient
from agent.service.counts import Counts
from agent.service.handshake import Handshake
from agent.service.history import Recent
from agent.service.inlet import Inlet
from agent.service.models import Health, Neighbour, State
from agent.service.outlets import Outlets
from agent.topology import Topology

log = logging.getLogger("annealnet.agent")

# Seconds between the frames of a stream that names no neighbour.
PULSE = 0.25
# With more targets than this, a row or a result in the history has only those that are new in it.
FEW_TARGETS = 16


class Driver:
    def __init__(self, topology: Topology, name: str, patience: float) -> None:
        """Loads the agent's problem. The node's clock stands at 0 until `run`, however long that takes."""
        self.topology = topology
        self.node = make_node(topology, name, boot=secrets.randbits(62), patience=patience, inline=False)
        self.handshake = Handshake(topology, name)
        self.counts, self.history = Counts(), Recent()
        self.outlets = Outlets(self.node.links, self.counts)
        self.inlets: dict[str, Inlet] = {}
        self.on_fix: list[Callable[[Fix], None]] = []
        """Each is called, on the event loop, with every new fix that this agent comes to hold."""
        self._jobs: SimpleQueue[Job] = SimpleQueue()
        self._alarm: asyncio.Handle | None = None
        self._alarm_at = math.inf
        self._round, self._view = self.node.round, self.node.view
        self.last_report: Report | None = None
        self._outcome: object = None
        self._ended: set[str] = set()
        self._left_out: set[str] = set()

    async def run(self, client: AsyncClient, urls: Mapping[str, str]) -> None:
        """Until cancelled."""
        self._loop, self._origin, node = asyncio.get_running_loop(), time.monotonic(), self.node
        self._broken: asyncio.Future[None] = self._loop.create_future()
        self.inlets = {name: Inlet(node.name, name, urls[name], self.handshake, self.counts) for name in node.links}
        threading.Thread(target=self._work, name="objective", daemon=True).start()
        async with client, asyncio.TaskGroup() as tasks:
            for inlet in self.inlets.values():
                tasks.create_task(inlet.pull(client, self._deliver))
            tasks.create_task(self._pulse())
            self._ring()
            await self._broken

    def now(self) -> float:
        return time.monotonic() - self._origin

    def submit(self, readings: Submitted, *, replace: bool, solve: bool) -> None:
        self.node.submit(readings, self.now(), replace=replace, solve=solve)
        self._ring()

    def greet(self, neighbour: str) -> None:
        """It has opened a stream: bring it up to date, and call back if this agent has none from it."""
        self.outlets.send(neighbour, self.node.around.frame_for(neighbour))
        self.inlets[neighbour].beckoned.set()

    def bare_frame(self) -> Frame:
        return Frame(self.node.boot, None, self.node.round, 0, 0, 0)

    def neighbours(self) -> dict[str, Neighbour]:
        return {name: self._describe(link, self.now()) for name, link in self.node.links.items()}

    def state(self) -> State:
        node, result = self.node, self.node.result()
        estimate = result.estimate.copy()
        for each in node.estimates:
            estimate |= zip(each.targets, each.x.tolist(), strict=True)
        busy = [group for group in node.work.groups.values() if group.busy]
        progress = min((group.estimate.progress if group.estimate else 0.0 for group in busy), default=0.0)
        return State(
            id=node.name,
            boot=f"{node.boot:016x}",
            round=node.round,
            status=result.status,
            reason=result.reason,
            solve=node.solve_id,
            estimate=estimate,
            progress=1.0 if result.status in ANSWERED else progress,
            neighbours=self.neighbours(),
            missing=list(node.view.missing),
            busy=node.busy,
        )

    def _describe(self, link: Link, now: float) -> Neighbour:
        silence = None if link.heard is None else now - link.heard
        health: Health
        if silence is None:
            health = "silent" if link.left_out else "expected"
        elif link.name in self.node.view.live.neighbours[self.node.name]:
            health = "alive"
        else:
            health = "one-way" if silence < self.topology.clock.deadline else "silent"
        round_ = link.round if link.round >= 0 else None
        problem = self.inlets[link.name].problem
        return Neighbour(
            health=health, round=round_, silence=silence, problem=problem, sent=link.sent, received=link.received
        )

    def _deliver(self, sender: str, frames: list[Frame]) -> None:
        now = time.monotonic() - self._origin
        stirred = False
        for frame in frames:
            stirred |= self.node.receive(sender, frame, now)
        if stirred:
            self._tick(now)

    def _tick(self, now: float) -> None:
        node = self.node
        for neighbour, frame in node.tick(now, time.time()):
            self.outlets.send(neighbour, frame)
        while node.work.jobs:
            self._jobs.put(node.work.jobs.pop(0))
        stepped = node.round != self._round
        if node.view is not self._view:
            self._note_view()
        while node.answers.news:
            self._note_answer(node.answers.news.popleft(), stepped)
        if stepped:
            self._note_round()
        # An alarm that rings early does no harm, so most rounds leave it alone.
        if node.wake_at < self._alarm_at:
            self._set_alarm(node.wake_at, now)

    def _set_alarm(self, at: float, now: float) -> None:
        if self._alarm:
            self._alarm.cancel()
        self._alarm_at = at
        if at <= now:
            # Through the loop, so that requests are answered between the steps.
            self._alarm = self._loop.call_soon(self._ring)
        else:
            # uvloop rounds to milliseconds, and would spin through the last half of one.
            self._alarm = self._loop.call_later(math.ceil((at - now) * 1000) / 1000, self._ring)

    def _ring(self) -> None:
        if self._alarm:
            self._alarm.cancel()
        self._alarm, self._alarm_at = None, math.inf
        if not self._broken.done():
            try:
                self._tick(self.now())
            except Exception as error:  # The loop would only log it, and leave an agent that looks healthy.
                self._broken.set_exception(error)

    def _work(self) -> None:
        while True:
            self._jobs.get()()
            with suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._ring)

    async def _pulse(self) -> None:
        while True:
            self.outlets.send(None, self.bare_frame())
            await asyncio.sleep(PULSE)

    def _note_round(self) -> None:
        node, ended = self.node, self._ended
        groups = node.work.groups
        few = len(groups) <= FEW_TARGETS
        solves = [
            (group.name, working, group.estimate if target != SURVEY else None)
            for target, group in groups.items()
            if group.name and ((working := group.solve is not None or target in ended) or few)
        ]
        self.history.add_round(node.round, node.status, solves)
        self._round = node.round
        ended.clear()

    def _note_view(self) -> None:
        node, before = self.node, self._view
        self._view = view = node.view
        left_out = {name for name, link in node.links.items() if link.left_out}
        for name in sorted(left_out - self._left_out):
            problem = self.inlets[name].problem or "it has been silent, or has started again"
            log.warning("%s: neighbour %s is left out: %s", node.name, name, problem)
        for name in sorted(self._left_out - left_out):
            log.info("%s: neighbour %s is back", node.name, name)
        self._left_out = left_out
        if (missing := view.missing) != before.missing:
            without = f", without {', '.join(missing[:10])}{' and more' * (len(missing) > 10)}" if missing else ""
            log.info("%s: %d of %d agents take part%s", node.name, len(view.members), len(view.live.names), without)

    def _note_answer(self, report: Report, stepped: bool) -> None:
        node, answers = self.node, self.node.answers
        node.answered_at, self.last_report = time.time(), report
        self._ended.add(report.target)
        self.counts.solves[report.status] += 1
        fixes = [Fix.of(*item) for item in report.solutions.items() if report.target != SURVEY]
        for fix in fixes:
            fix.time = node.answered_at if fix.time is None else fix.time
            for listener in self.on_fix:
                listener(fix)
        shown = node.work.shown() if len(answers.reports) <= FEW_TARGETS else []
        reports = [report, *(other for other in shown if other.target != report.target)]
        answer = result_of(node.name, reports, set(node.view.missing), answers.own)
        answer.time = node.answered_at
        self.history.add_result(node.round, answer, fixes, with_round=stepped)
        # A tracking network solves many times a second, so only a change of outcome is news.
        outcome, self._outcome = self._outcome, (answer.status, answer.reason, answer.missing)
        if outcome == self._outcome:
            return
        if answer.status == "stalled":
            log.warning("%s: stalled: %r", answer.id, answer.reason)
        elif answer.status == "waiting":
            log.info("%s: waiting: no agent has a reading", answer.id)
        else:
            log.info("%s: %s after %d rounds in %.2f s", answer.id, answer.status, answer.rounds, answer.seconds)
