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
from agent.network.frames import Frame
from agent.network.link import Link
from agent.network.solve import Job
from agent.readings import Submitted
from agent.results import ANSWERED, Fix
from agent.service.client import AsyncClient
from agent.service.counts import Counts
from agent.service.handshake import Handshake
from agent.service.history import Recent
from agent.service.inlet import Inlet
from agent.service.models import Health, Neighbour, State
from agent.service.outlets import Outlets
from agent.topology import Ranging, Topology

log = logging.getLogger("annealnet.agent")

# Seconds between the frames of a stream that names no neighbour.
PULSE = 0.25


class Driver:
    def __init__(self, topology: Topology, name: str, patience: float) -> None:
        """Loads the agent's problem. The node's clock stands at 0 until `run`, however long that takes."""
        self.topology = topology
        # A user's objective may take any time, and heartbeats must go on meanwhile.
        inline = isinstance(topology.problem, Ranging)
        self.node = make_node(topology, name, boot=secrets.randbits(62), patience=patience, inline=inline)
        self.handshake = Handshake(topology, name)
        self.counts, self.history = Counts(), Recent()
        self.outlets = Outlets(self.node.links, self.counts)
        self.inlets: dict[str, Inlet] = {}
        self.on_fix: list[Callable[[Fix], None]] = []
        """Each is called, on the event loop, with every new fix that this agent comes to hold."""
        self._jobs: SimpleQueue[Job] = SimpleQueue()
        self._job: Job | None = None
        self._alarm: asyncio.Handle | None = None
        self._alarm_at = math.inf
        self._round, self._answer, self._view = self.node.round, self.node.answer, self.node.view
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
        self.node.readings.submit(readings, self.now(), replace=replace, solve=solve)
        if solve and not readings:
            self.node.readings.changed[""] = True
        self._ring()

    def greet(self, neighbour: str) -> None:
        """It has opened a stream: bring it up to date, and call back if this agent has none from it."""
        self.outlets.send(neighbour, self.node.frame_for(neighbour))
        self.inlets[neighbour].beckoned.set()

    def bare_frame(self) -> Frame:
        return Frame(self.node.boot, self.node.round, self.node.view.epoch, 0, 0, 0)

    def neighbours(self) -> dict[str, Neighbour]:
        return {name: self._describe(link, self.now()) for name, link in self.node.links.items()}

    def state(self) -> State:
        node, estimate, result = self.node, self.node.estimate, self.node.result()
        return State(
            id=node.name,
            boot=f"{node.boot:016x}",
            round=node.round,
            status=result.status,
            reason=result.reason,
            solve=node.solve_id if node.round or result.solve else None,
            estimate=dict(zip(estimate.targets, estimate.x.tolist(), strict=True)) if estimate else {},
            progress=1.0 if result.status in ANSWERED else estimate.progress if estimate else 0.0,
            neighbours=self.neighbours(),
            missing=self._missing(),
        )

    def _missing(self) -> list[str]:
        return sorted(set(self.topology.agents).difference(self.node.view.members))

    def _describe(self, link: Link, now: float) -> Neighbour:
        silence = None if link.heard is None else now - link.heard
        health: Health
        if silence is None:
            health = "silent" if link.left_out else "expected"
        elif link.name in self.node.view.linked:
            health = "alive"
        else:
            health = "one-way" if silence < self.topology.clock.deadline else "silent"
        round_ = link.round if link.round >= 0 else None
        return Neighbour(health=health, round=round_, silence=silence, problem=self.inlets[link.name].problem)

    def _deliver(self, sender: str, frames: list[Frame]) -> None:
        now = time.monotonic() - self._origin
        for frame in frames:
            self.node.receive(sender, frame, now)
        self._tick(now)

    def _tick(self, now: float) -> None:
        node = self.node
        for neighbour, frame in node.tick(now, time.time()):
            self.outlets.send(neighbour, frame)
        if node.job is not self._job:
            self._job = node.job
            if node.job:
                self._jobs.put(node.job)
        stepped = node.round != self._round
        if stepped:
            self._round = node.round
            self.history.add_round(node.round, node.solve_id, node.status, node.estimate)
        if node.view is not self._view:
            self._note_view()
        if node.answer is not self._answer:
            self._note_answer(stepped)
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

    def _note_view(self) -> None:
        node, before = self.node, self._view
        self._view = node.view
        left_out = {name for name, link in node.links.items() if link.left_out}
        for name in sorted(left_out - self._left_out):
            problem = self.inlets[name].problem or "it has been silent, or has started again"
            log.warning("%s: neighbour %s is left out: %s", node.name, name, problem)
        for name in sorted(self._left_out - left_out):
            log.info("%s: neighbour %s is back", node.name, name)
        self._left_out = left_out
        if node.view.members != before.members:
            missing = self._missing()
            without = f", without {', '.join(missing[:10])}{' and more' * (len(missing) > 10)}" if missing else ""
            log.info(
                "%s: %d of %d agents take part%s", node.name, len(node.view.members), len(self.topology.agents), without
            )

    def _note_answer(self, stepped: bool) -> None:
        answer, before = self.node.answer, self._answer
        self._answer = answer
        self.counts.solves[answer.status] += 1
        self.history.add_result(self.node.round, answer, with_round=stepped)
        for target, solution in answer.solutions.items():
            for listener in self.on_fix:
                listener(Fix.of(target, solution))
        # A tracking network solves many times a second, so only a change of outcome is news.
        if (answer.status, answer.reason, answer.agents) == (before.status, before.reason, before.agents):
            return
        if answer.status == "stalled":
            log.warning("%s: stalled: %r", answer.id, answer.reason)
        elif answer.status == "waiting":
            log.info("%s: waiting: no agent has a reading", answer.id)
        else:
            log.info("%s: %s after %d rounds in %.2f s", answer.id, answer.status, answer.rounds, answer.seconds)
