"""The dashboard for fixes that no agent serves, such as those of a replayed log."""

import asyncio
import signal
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from agent.results import Fix, Solution
from agent.service.access import read_token
from agent.service.addresses import LOOPBACK
from agent.service.server import listen, serve
from agent.topology import Topology
from coordinator.observer.floor import from_topology
from coordinator.observer.models import PulledFix
from coordinator.observer.routes import make_app
from coordinator.observer.source import Source
from coordinator.observer.store import Store

# The seconds for which fixes are gathered into one transaction.
GATHERING = 0.25


class Showing:
    """`with Showing(topology) as shown: shown.add(fixes); shown.stay()`. The page is at `url` from the start."""

    def __init__(self, topology: Topology, port: int = 8000, db: Path | None = None) -> None:
        """Without `db`, the recording is a temporary file."""
        self._topology, self._port, self._db = topology, port, db
        self._run: int | None = None
        self._waiting: list[PulledFix] = []
        self._due = 0.0

    def __enter__(self) -> Self:
        plan, token, stop = from_topology(self._topology), read_token(), threading.Event()

        async def until_stopped() -> None:
            await asyncio.to_thread(stop.wait)

        with ExitStack() as stack:
            listener = stack.enter_context(listen(LOOPBACK, self._port))
            db = self._db or Path(stack.enter_context(TemporaryDirectory(prefix="annealnet-"))) / "replay.db"
            self._store = stack.enter_context(closing(Store(db)))
            self._store.keep_plan(self._topology, plan)
            self._run = self._store.add_log(None, self._topology)
            self.url = f"http://{LOOPBACK}:{listener.getsockname()[1]}/"
            app = make_app(Source(db, topology=self._topology, plan=plan), token)
            server = threading.Thread(target=lambda: serve(app, listener, background=until_stopped), daemon=True)
            server.start()
            stack.callback(server.join)
            stack.callback(stop.set)
            stack.callback(self.write)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def add(self, fixes: Iterable[Fix]) -> None:
        self._waiting += (PulledFix.model_validate(fix.model_dump()) for fix in fixes)
        if time.monotonic() > self._due:
            self.write()

    def place(self, positions: Mapping[str, Solution]) -> None:
        """Show where the survey put the sensors."""
        self._store.add_log(self._run, self._topology, positions=positions)

    def stay(self) -> None:
        """Until Ctrl-C or SIGTERM."""
        self.write()
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            while True:
                time.sleep(1)
        signal.signal(signal.SIGTERM, before)

    def write(self) -> None:
        """Show at once whatever has been added."""
        fixes, self._waiting, self._due = self._waiting, [], time.monotonic() + GATHERING
        self._store.add_log(self._run, self._topology, fixes)
