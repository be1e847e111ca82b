"""Carries one agent's readings to it, in order. An agent that is down holds up no other."""

import logging
import queue
import threading
import time
from collections import Counter
from contextlib import suppress

from agent.readings import Reading
from agent.service.client import Client, HTTPError, explain
from agent.service.submissions import bodies

log = logging.getLogger(__name__)

MOST_WAITING = 10_000
# Seconds for which a reading is offered again to an agent that does not answer, and between the tries.
PATIENCE, PAUSE = 10.0, 0.25

Parcel = tuple[float, str, Reading]


class Courier:
    def __init__(self, name: str, url: str, http: Client) -> None:
        self._name, self._url, self._http = name, url, http
        self._queue = queue.Queue[Parcel](MOST_WAITING)
        self._down = False
        self._complaints: set[str] = set()
        self.counts = Counter[str]()
        self.overflow = 0
        threading.Thread(target=self._run, daemon=True).start()

    def send(self, target: str, reading: Reading) -> None:
        """Waits only for an agent that answers, as when a whole file is piped in at once."""
        while not (self._down and self._queue.full()):
            with suppress(queue.Full):
                return self._queue.put((time.monotonic(), target, reading), timeout=PAUSE)
        self.overflow += 1

    def finish(self) -> None:
        self._queue.join()

    def _run(self) -> None:
        while True:
            parcels = [self._queue.get()]
            while not self._queue.empty() and len(parcels) < 256:
                parcels.append(self._queue.get())
            start = 0
            for end in range(1, len(parcels) + 1):
                # Readings of one moment travel together.
                if end == len(parcels) or parcels[end][2].time != parcels[start][2].time:
                    self.counts[self._deliver(parcels[start:end])] += end - start
                    start = end
            for _ in parcels:
                self._queue.task_done()

    def _deliver(self, parcels: list[Parcel]) -> str:
        outcome = "delivered"
        for body in bodies([(target, reading) for _, target, reading in parcels], live=True):
            while (taken := self._post(body, parcels[0][0])) is None:
                time.sleep(PAUSE)
            outcome = outcome if taken == "delivered" else taken
        return outcome

    def _post(self, body: str, since: float) -> str | None:
        """What became of it, or None if it is worth another try."""
        if self._down and time.monotonic() - since > PATIENCE:
            return "lost"
        try:
            reply = self._http.post(f"{self._url}/readings", content=body, headers={"Content-Type": "application/json"})
            if not reply.is_client_error:
                reply.raise_for_status()
        except HTTPError as error:
            if not self._down:
                log.warning("note: agent %s at %s: %s; trying again", self._name, self._url, explain(error))
            self._down = True
            return None
        if self._down:
            log.warning("note: agent %s answers now", self._name)
        self._down = False
        if reply.is_success:
            return "delivered"
        cause = "the token is missing or wrong" if reply.status_code == 401 else repr(reply.text[:300])
        if cause not in self._complaints and len(self._complaints) < 3:
            self._complaints.add(cause)
            log.warning("note: agent %s refuses readings: %s", self._name, cause)
        return "refused"
