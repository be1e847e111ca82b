"""A network of real agents on this machine, seen from outside. It takes no part in the computation."""

import logging
import secrets
import socket
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NoReturn, Self

from agent.errors import InputError, RunError
from agent.readings import Submitted, listed
from agent.results import AgentResult, Result
from agent.service.addresses import LOOPBACK
from agent.service.client import HTTPError, client
from agent.service.models import State
from agent.service.submissions import bodies
from agent.topology import Graph, Ranging, Topology
from coordinator.launch.processes import Children, Process, ending, hear, require_memory, tell
from coordinator.launch.site import Site

log = logging.getLogger("annealnet.launch")

Progress = Callable[[str, float], None]
# Seconds between polls. They grow with the wait, so that a quick solve is seen at once and a long one is left in peace.
SHORTEST_POLL, LONGEST_POLL = 0.002, 0.1
# Seconds that an agent has to answer: its deadline, within these.
SHORTEST_TIMEOUT, LONGEST_TIMEOUT = 3.0, 60.0


class Network:
    """`with Network(topology) as network: result = network.wait()`

    It needs no event loop and no signal handler, so it works in any thread and in a notebook.
    """

    def __init__(
        self,
        topology: Topology,
        *,
        token: str | None = None,
        progress: Progress | None = None,
        observe: tuple[int, Path] | None = None,
        site: Site | None = None,
    ) -> None:
        """By default the token is a new random one; "" means none. `progress` gets a label and a fraction.

        `observe` is a port and a database for an observer, whose address is then `dashboard`. Without that or a
        `site`, the network lives only for its answers, which must not depend on timing, so `max_age` does not apply.
        """
        if isinstance(topology.problem, Ranging) and not (observe or site):
            topology = topology.model_copy(update={"problem": topology.problem.model_copy(update={"max_age": None})})
        self.topology, self._progress, self._observe = topology, progress, observe
        self._site = site or Site({})
        self.dashboard: str | None = None
        self.token = secrets.token_urlsafe(32) if token is None else token
        self.urls: dict[str, str] = {}
        self.processes: dict[str, Process] = {}
        self._living = list(topology.agents)
        self._heard: set[tuple[str, str]] | None = None
        self._observer: Process | None = None

    def __enter__(self) -> Self:
        require_memory(len(self.topology.agents))
        with ExitStack() as stack:
            self._stack, self._children = stack, Children(self.token)
            stack.callback(lambda: self._children.stop(self._observer))
            for name in self.topology.agents:
                part, term = self.topology.part(name).document(), self.topology.agents[name].term
                arguments = "--id", name, str(self.topology.folder)
                self.processes[name] = self._children.start("serve", part, *arguments, term=term)
                tell(self.processes[name], self._site.orders(name))
            timeout = min(max(self.topology.clock.deadline, SHORTEST_TIMEOUT), LONGEST_TIMEOUT)
            self._client = stack.enter_context(client(self.token, timeout=timeout))
            self._introduce()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def wait(self, progress: Progress | None = None) -> Result:
        """The answer, once the solves that are under way have ended. Agents that die are left out."""
        replies: list[AgentResult] = []
        while not replies:
            with suppress(HTTPError):
                replies = [AgentResult.model_validate_json(self._get(name, "/result")) for name in self._rest(progress)]
        self._bury()
        if apart := [name for name in replies[0].missing if name in self._living]:
            log.warning("warning: the answer is without %s: silent for the deadline, or cut off", ", ".join(apart))
        return Result.of(replies)

    def solve(
        self, readings: Mapping[str, Submitted], *, replace: bool = False, progress: Progress | None = None
    ) -> Result:
        """Give agents new readings, and wait for the solves that use them all.

        With `replace`, every other reading in the network is withdrawn.
        """
        if unknown := [name for name in readings if name not in self.topology.agents]:
            raise InputError(f"no agent is called {unknown[0]!r}")
        if self._heard is None:
            self._rest(progress)
        given = {name: listed(readings.get(name, {})) for name in self._living}
        for name, own in given.items():
            for body in bodies(own, replace=replace) if own or replace else ():
                self._post(name, body)
        before, self._heard = self._heard, {(name, target) for name, own in given.items() for target, _ in own}
        if not (before and self._heard <= before):  # agents that are new to a target join its group first
            self._rest(progress)
        for part in self._parts(self._living):
            any(self._post(name, '{"ranges": {}}') for name in part)
        return self.wait(progress)

    def stay(self) -> NoReturn:
        """Keep the network up until an exception, such as Ctrl-C's, ends it."""
        while True:
            self._bury()
            time.sleep(LONGEST_POLL)

    def _introduce(self) -> None:
        for ready, (name, process) in enumerate(self.processes.items()):
            if self._progress:
                self._progress(f"starting agents: {ready} of {len(self.processes)}", ready / len(self.processes))
            self.urls[name] = hear(process) or self._nowhere()
        if self._observe:
            self._start_observer(*self._observe)
        for name, process in self.processes.items():
            tell(process, {other: self.urls[other] for other in (name, *self.topology.graph.neighbours[name])})

    def _nowhere(self) -> str:
        """For an agent that died before it had an address: a port that is held, and refuses every connection."""
        held = self._stack.enter_context(socket.socket())
        held.bind((LOOPBACK, 0))
        return f"http://{LOOPBACK}:{held.getsockname()[1]}"

    def _start_observer(self, port: int, db: Path) -> None:
        """Before the first round, so that it misses none. It draws positions and ranges, but has no use for params."""
        document = self.topology.document()
        for name, entry in document["agents"].items():
            entry.pop("params", None)
            entry["url"] = self.urls[name]
        self._observer = self._children.start("observe", document, f"--port={port}", f"--db={db}")
        self.dashboard = hear(self._observer)
        if self.dashboard is None:
            raise RunError("the observer did not start")

    def _bury(self) -> None:
        if self._observer and (how := ending(self._observer)):
            self._observer = None
            log.warning("warning: the observer %s; the agents carry on", how)
        for name in list(self._living):
            if how := ending(self.processes[name]):
                self._living.remove(name)
                if not self._living:
                    raise RunError(f"no agent is left: {name} {how}")
                log.warning("warning: agent %s %s; the others carry on without it", name, how)

    def _watch(self) -> State | None:
        """One agent speaks for all while they work. If it does not answer, the next takes over."""
        name = self._living[0]
        with suppress(HTTPError):
            return State.model_validate_json(self._get(name, "/state"))
        self._living = [*self._living[1:], name]
        return None

    def _rest(self, progress: Progress | None) -> list[str]:
        """Wait until the largest connected part of the network is at rest, and name its agents."""
        progress, began = progress or self._progress, time.monotonic()
        while True:
            self._bury()
            state = self._watch()
            if state and progress:
                progress(f"round {state.round}", state.progress)
            if state and not state.busy and (part := self._resting()):
                return part
            time.sleep(min(max((time.monotonic() - began) / 10, SHORTEST_POLL), LONGEST_POLL))

    def _resting(self) -> list[str] | None:
        """All its agents are idle, know who is missing, and have received all that was sent to them."""
        states = {}
        for name in self._living:
            with suppress(HTTPError):
                states[name] = State.model_validate_json(self._get(name, "/state"))
        part = max(map(set, self._parts(list(states))), key=len, default=set[str]())
        for name in part:
            state = states[name]
            if state.busy or set(state.missing) != self.topology.agents.keys() - part:
                return None
            if any(
                o in part and link.sent != states[o].neighbours[name].received for o, link in state.neighbours.items()
            ):
                return None
        return [name for name in self.topology.agents if name in part]

    def _parts(self, names: list[str]) -> Iterator[list[str]]:
        left = set(names)
        graph = Graph(names, (link for link in self.topology.graph.links if left.issuperset(link)))
        for name in graph.names:
            if name in left:
                yield (part := list(graph.parents(name)))
                left.difference_update(part)

    def _get(self, name: str, path: str) -> bytes:
        return self._client.get(self.urls[name] + path).raise_for_status().content

    def _post(self, name: str, body: str) -> bool:
        """False if the agent does not answer, in which case the result will name it as missing."""
        try:
            headers = {"Content-Type": "application/json"}
            response = self._client.post(f"{self.urls[name]}/readings", content=body, headers=headers)
        except HTTPError:
            return False
        if response.is_client_error:
            raise InputError(f"agent {name}: {response.json()['detail']}")
        return True
