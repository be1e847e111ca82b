"""An agent's readings in from MQTT, and its fixes out. The broker has no part in the solve."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from agent.errors import InputError
from agent.files.text import compose_accents
from agent.limits import MAX_BODY_BYTES, MAX_WAITING_MESSAGES
from agent.results import Fix
from agent.service.broadcast import as_json
from agent.service.broker import ESPRESENSE, FIXES, Broker, level, subscriptions
from agent.service.client import trusting
from agent.service.driver import Driver
from agent.service.intake import Intake
from agent.service.submissions import decode

log = logging.getLogger("annealnet.readings")

# Messages taken in one turn of the loop, and the different complaints that are logged.
BATCH, COMPLAINTS = 64, 8


class Bridge:
    def __init__(self, driver: Driver, intake: Intake, broker: Broker, ca: Path | None) -> None:
        from agent.service.mqtt import Connection  # It needs the extra.

        self._name, self._intake, self._broker = driver.node.name, intake, broker
        self._node = driver.node
        self._topics = subscriptions(self._name, driver.topology.agents)
        tls = trusting(ca) if broker.scheme == "mqtts" else None
        self._connection = Connection(broker, tls, self._topics, self._hear, self._report)
        self.health = "connecting"
        self._inbox: deque[tuple[str, bytes, bool]] = deque()
        self._outcomes = Counter(accepted=0, rejected=0, retained=0)
        # These two are written by the connection's thread alone, and the third by the loop's.
        self._dropped = self._bytes_in = self._bytes_out = 0
        self._called = False
        self._complaints: set[str] = set()
        driver.on_fix.append(self._publish)

    @contextmanager
    def running(self) -> Iterator[None]:
        self._loop = asyncio.get_running_loop()
        self._connection.start()
        try:
            yield
        finally:
            self._connection.stop()

    def metrics(self) -> list[tuple[str, str, str, Any]]:
        outcomes = {**self._outcomes, "dropped": self._dropped}
        return [
            ("mqtt_connected", "1 while the broker is connected.", "", self.health.startswith("connected")),
            ("mqtt_messages_total", "Messages from the broker.", "outcome", outcomes),
            ("mqtt_published_total", "Fixes handed to the broker.", "", self._connection.published),
        ]

    def _publish(self, fix: Fix) -> None:
        # After a restart, neighbours tell it of fixes that it published before. Those it has not worked out itself.
        if fix.x is not None and fix.agents[:1] == [self._name] and fix.target in self._node.answers.own:
            self._connection.publish(FIXES + level(fix.target), as_json(fix))

    def _report(self, health: str) -> None:
        if health != self.health:
            self.health = health
            if health == "connected":
                log.info("%s: broker %s: connected, reading %s", self._name, self._broker, ", ".join(self._topics))
            else:
                log.warning("%s: broker %s: %s", self._name, self._broker, health)

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        """On the connection's thread."""
        payload = payload[: MAX_BODY_BYTES + 1]
        if len(self._inbox) >= MAX_WAITING_MESSAGES or self._bytes_in - self._bytes_out > 4 * MAX_BODY_BYTES:
            self._dropped += 1
        elif payload:  # An empty one only clears what the broker retains.
            self._bytes_in += len(payload)
            self._inbox.append((topic, payload, retained))
            if not self._called:
                self._called = True
                with suppress(RuntimeError):  # The loop has closed.
                    self._loop.call_soon_threadsafe(self._drain)

    def _drain(self) -> None:
        self._called = False
        for _ in range(min(len(self._inbox), BATCH)):
            topic, payload, retained = self._inbox.popleft()
            self._bytes_out += len(payload)
            try:
                self._outcomes[self._take(topic, payload, retained)] += 1
            except InputError as error:
                self._outcomes["rejected"] += 1
                self._complain(topic, str(error))
        self._intake.start()
        if self._inbox and not self._called:
            self._called = True
            self._loop.call_soon(self._drain)

    def _take(self, topic: str, payload: bytes, retained: bool) -> str:
        if len(payload) > MAX_BODY_BYTES:
            raise InputError(f"a message holds at most {MAX_BODY_BYTES} bytes")
        content = decode(payload)
        if topic.startswith(ESPRESENSE):
            if not isinstance(content, dict) or content.get("distance") is None:
                raise InputError('it must be like {"distance": 4.2}')
            content = {"ranges": {compose_accents(unquote(topic.split("/")[2])): content["distance"]}}
        if retained:
            # The broker repeats it at every connection, however old it is. Only a survey is still true then.
            if not (isinstance(content, dict) and "survey" in content):
                self._complain(topic, "it was retained, and may be of any age")
                return "retained"
            content = {"survey": content["survey"]}
        self._intake.take(content)
        return "accepted"

    def _complain(self, topic: str, cause: str) -> None:
        if cause not in self._complaints and len(self._complaints) < COMPLAINTS:
            self._complaints.add(cause)
            log.warning("%s: ignoring a message on %r: %r", self._name, topic[:200], cause)
