"""A real recorder, store and routes, watching real nodes on the in-memory network in place of processes.

watched = Watched(tmp_path, sensors(3))
watched.settle()
watched.get("/trajectories", agent="s0")
"""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import httpx
from pydantic_core import to_json

from agent.readings import Reading
from agent.results import Fix
from agent.service.addresses import urls
from agent.service.driver import Driver
from agent.service.server import listen, serve
from agent.topology import build
from benchmarks.memory import MemoryNetwork
from coordinator.observer.floor import from_topology
from coordinator.observer.models import PulledFix
from coordinator.observer.recorder import Recorder
from coordinator.observer.routes import make_app
from coordinator.observer.source import Source
from coordinator.observer.store import Store
from tests.support.live import eventually

NOON = 1772366400  # 2026-03-01T12:00:00Z
# Dark, with its top left quarter red.
PLAN = (
    b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 20 10">'
    b'<rect width="20" height="10"/><rect width="10" height="5" fill="red"/></svg>'
)


class Agents(MemoryNetwork):
    """Keeps each node's history as its process would, and answers `/state`, `/result` and `/history` for it."""

    def __init__(self, topology, seed=0):
        self.histories, self._drivers, self.lock = {}, {}, threading.RLock()
        self.unreachable = set()
        """Those that the observer cannot reach, although their neighbours can."""
        self.rows_per_reply = 2000
        self._names = {httpx.URL(url).port: name for name, url in urls(topology).items()}
        super().__init__(topology, seed)

    def start(self, name):
        # Never run: it only writes the node's history, with the code of a real agent.
        self._drivers[name] = Driver(self.topology, name, 0)
        self.histories[name] = self._drivers[name].history
        super().start(name)

    def answer(self, request):
        name = self._names[request.url.port]
        with self.lock:
            if name not in self.nodes or name in self.unreachable:
                raise httpx.ConnectError("refused") from ConnectionRefusedError()
            node, history, query = self.nodes[name], self.histories[name], request.url.params
            body = {"id": name, "boot": f"{node.boot:016x}", "round": node.round}
            if request.url.path == "/state":
                body |= self._state(node)
            elif request.url.path == "/result":
                body = node.result()
            else:
                body |= {"digest": self.topology.digest(), "oldest": history.oldest}
                chains, own = (query[flag] == "true" for flag in ("chains", "own"))
                body |= history.after(int(query["after"]), self.rows_per_reply, chains, own)
            return httpx.Response(200, content=to_json(body, inf_nan_mode="null"))

    def _state(self, node):
        health = {other: "alive" if other in node.view.live.neighbours[node.name] else "silent" for other in node.links}
        return {
            "status": node.status,
            "reason": None,
            "solve": node.solve_id if node.round else None,
            "estimate": node.result().estimate,
            "busy": node.busy,
            "progress": 0,
            "neighbours": {other: {"health": health[other], "round": None, "silence": None} for other in health},
            "missing": sorted(set(self.topology.agents) - set(node.view.members)),
        }

    def post(self, name, ranges, time=None):
        with self.lock:
            super().post(name, [(target, Reading("ranges", value, time)) for target, value in ranges.items()])

    def kill(self, name):
        with self.lock:
            super().kill(name)

    def _deliver(self, name, sender, frame):
        with self.lock:
            super()._deliver(name, sender, frame)

    def _tick(self, name):
        if name not in self.nodes:
            return
        with self.lock:
            node, driver = self.nodes[name], self._drivers[name]
            driver.node, before, told = node, node.round, len(self.published)
            super()._tick(name)
            for *_, report in self.published[told:]:
                driver._note_answer(report, node.round != before)
            if node.round != before:
                driver._note_round()


class Saved:
    """The routes on a recording alone."""

    def __init__(self, db):
        self.db, self.app = db, make_app(Source(db))

    def request(self, path, headers=None, **params):
        async def ask():
            async with httpx.AsyncClient(
                transport=httpx.ASGITransport(self.app), base_url="http://localhost"
            ) as client:
                return await client.get(path, params=params, headers=headers)

        return run(ask())

    def get(self, path, **params):
        return self.request(path, **params).raise_for_status().json()


def fix(target, seconds, x, **fields):
    """So many seconds after noon."""
    usual = {"cost": 0, "r95": x and 0.25, "sensors": 3, "solve": f"solve-{seconds}"}
    return Fix(target=target, time=NOON + seconds, x=x, **usual | fields)


def save(folder, settings, fixes):
    """Adds a run to the folder's recording."""
    topology = build(settings, folder)
    with closing(Store(folder / "saved.db")) as store:
        store.keep_plan(topology, from_topology(topology))
        store.add_log(None, topology, [PulledFix(**one.model_dump()) for one in fixes])
    return Saved(folder / "saved.db")


class Watched(Saved):
    def __init__(self, folder, settings, *, known=None, token=None, megabytes=None):
        """`known` is what the observer's own file holds; by default, everything."""
        self.db, self.token, self.megabytes = folder / "recording.db", token, megabytes
        self.agents = Agents(build(settings, folder))
        self.known = build(known, folder, private="available") if known else self.agents.topology
        self.store = None
        self.restart_observer()

    def restart_observer(self):
        if self.store:
            self.store.close()
        self.store = Store(self.db, self.megabytes)
        client = httpx.AsyncClient(transport=httpx.MockTransport(lambda request: self.agents.answer(request)))
        self.recorder = Recorder(self.known, self.store, client)
        self.app = make_app(Source(self.db, self.recorder), self.token)

    def record(self):
        """Visit every agent once."""

        async def visit():
            for name in self.known.agents:
                await self.recorder.visit(name)

        run(visit())

    def settle(self, members=None, status="converged"):
        """Let the agents reach an answer and come to rest, and record that."""
        results = self.agents.settle(members, status=status)
        self.agents.run(0.1)
        self.record()
        return results

    def catch_up(self):
        """Wait for a recorder that is at work by itself, so that the recording holds still from then on."""
        views, nodes = self.recorder.agents, self.agents.nodes
        eventually(lambda: all(views[name].round == node.round for name, node in nodes.items()), "all is recorded")

    def serving(self):
        """On a real socket, with the recorder at work."""
        return serving(self.app, self.recorder)


def run(coroutine):
    """In a thread of its own, since Playwright keeps an event loop running in the test's."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, coroutine).result()


@contextmanager
def serving(app, recorder=None):
    """Gives the address."""
    stop = threading.Event()

    async def background():
        recording = asyncio.create_task(recorder.record() if recorder else asyncio.Event().wait())
        while not stop.is_set():
            await asyncio.sleep(0.02)
        recording.cancel()
        await recording

    with listen("127.0.0.1", 0) as listener, ThreadPoolExecutor(1) as pool:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        server = pool.submit(serve, app, listener, background=background)
        try:
            yield url
        finally:
            stop.set()
            server.result()
