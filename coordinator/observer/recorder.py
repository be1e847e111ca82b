"""Pulls from every agent into the store. Each agent has its own task, so one that hangs holds up no other."""

import asyncio
import logging
import sqlite3
from contextlib import aclosing, suppress

from pydantic import ValidationError

from agent.results import AgentResult, Fix
from agent.service.addresses import urls
from agent.service.client import AsyncClient, HTTPError, explain
from agent.service.models import State
from agent.topology import Topology
from coordinator.observer.models import AgentView, Pulled, PulledFix
from coordinator.observer.sorting import FEW_TARGETS
from coordinator.observer.store import Store

log = logging.getLogger("annealnet.observer")

# Seconds between visits to an agent: the shortest, and how many each agent of a large network adds.
INTERVAL, INTERVAL_PER_AGENT = 0.5, 0.01
LAST_VISIT = 0.5
# So many fixes in one reply may be more than the agent could keep.
BURST = 64


class Stranger(Exception):
    """What answers at an agent's address is not that agent of this network."""


class Recorder:
    def __init__(self, topology: Topology, store: Store, client: AsyncClient) -> None:
        self.topology, self._store, self._client = topology, store, client
        self._urls = urls(topology)
        self.run = store.latest_run(topology.digest())
        self.agents = {name: AgentView(id=name) for name in topology.agents}
        self.writes = 0
        self.fault: str | None = None
        """Why the last write failed, if it did."""
        self._recorded: dict[str, tuple[object, ...]] = {}
        """For each agent, the state up to which it is recorded."""
        self._overrun = set(topology.agents)
        """The agents that may hold answers which their history no longer has."""
        self._swept: str | None = None
        self._deciding = asyncio.Lock()

    async def record(self) -> None:
        """Until cancelled."""
        interval = max(INTERVAL, INTERVAL_PER_AGENT * len(self.agents))

        async def follow(name: str) -> None:
            while True:
                await self.visit(name)
                await asyncio.sleep(interval)

        async with aclosing(self._client):
            try:
                async with asyncio.TaskGroup() as tasks:
                    for name in self.agents:
                        tasks.create_task(follow(name))
            except asyncio.CancelledError:
                # An answer that came just before Ctrl-C belongs in the recording.
                visits = asyncio.gather(*(self.visit(name) for name in self.agents))
                with suppress(TimeoutError):
                    await asyncio.wait_for(visits, LAST_VISIT)
                raise

    async def visit(self, name: str) -> None:
        """Record whatever is new at one agent."""
        before = self.agents[name]
        view = AgentView(id=name, up=False, round=before.round)
        try:
            state = await self._state(name)
            mark = (state.boot, state.round, state.solve, state.status)
            if mark != self._recorded.get(name):
                await self._catch_up(state)
                self._recorded[name] = mark
            if name in self._overrun and not state.busy:
                await self._sweep(state)
            view = AgentView(id=name, up=True, round=state.round, status=state.status, neighbours=state.neighbours)
        except (HTTPError, Stranger) as error:
            view.problem = explain(error)
        except ValidationError:
            view.problem = "its reply is not that of an annealnet agent"
        except sqlite3.Error as error:
            self.fault = f"the recording cannot be written: {error}"
            view.up, view.problem = True, self.fault
        self.agents[name] = view
        if view.problem != before.problem:
            if view.problem:
                log.warning("observer: %s at %s is not recorded: %s", name, self._urls[name], view.problem)
            else:
                log.info("observer: %s is recorded", name)

    async def _catch_up(self, state: State) -> None:
        cursor = await asyncio.to_thread(self._store.cursor, state.id, state.boot)
        while True:
            query = {"after": -1 if cursor is None else cursor} | self._wanted(state)
            pulled = Pulled.model_validate_json(await self._get(state.id, "/history", **query))
            if pulled.digest != self.topology.digest():
                raise Stranger("its public settings differ from those in the observer's file")
            if (pulled.id, pulled.boot) != (state.id, state.boot) or not (
                pulled.rows or pulled.results or pulled.fixes
            ):
                return
            if len(pulled.fixes) >= BURST:
                self._overrun.add(state.id)
            if cursor is None:
                async with self._deciding:
                    await self._add(self.run if await self._run_goes_on() else None, pulled, state)
            else:
                await self._add(self.run, pulled, state)
            if not (pulled.more and pulled.rows) or pulled.rows[-1].round >= state.round:
                return
            cursor = pulled.rows[-1].round

    async def _sweep(self, state: State) -> None:
        """Take the latest fix of each target from an agent at rest. Those that hold the same need not all give them."""
        known = self.run and await asyncio.to_thread(self._store.cursor, state.id, state.boot) is not None
        if not known:
            return
        if len(state.estimate) > 1 and state.solve != self._swept and self.topology.problem.kind == "ranging":
            result = AgentResult.model_validate_json(await self._get(state.id, "/result"))
            fixes = [PulledFix.model_validate(Fix.of(*item).model_dump()) for item in result.solutions.items()]
            await asyncio.to_thread(self._store.add_log, self.run, self.topology, fixes, result.positions, named=True)
            self._swept, self.writes = state.solve, self.writes + 1
        self._overrun.discard(state.id)

    async def _add(self, run: int | None, pulled: Pulled, state: State) -> None:
        recorded_in = await asyncio.to_thread(self._store.add, run, self.topology, pulled, state.solve)
        self.run = self.run if recorded_in == run else recorded_in
        self.writes += 1
        self.fault = None

    def _wanted(self, state: State) -> dict[str, bool]:
        """What many agents hold alike is asked only of the first that answers: chains, and other agents' fixes.

        But it need not hear every target, so while they are few the others are asked too.
        """
        missing, few = set(state.missing), len(state.estimate) <= FEW_TARGETS
        able = (name for name, view in self.agents.items() if name == state.id or (view.up and name not in missing))
        first = next(able) == state.id
        return {"chains": first or (few and self.topology.problem.kind == "ranging"), "own": not (first or few)}

    async def _run_goes_on(self) -> bool:
        """A new process has taken steps. It belongs to the run if any process of that run is still there."""
        boots = await asyncio.to_thread(self._store.boots, self.run)

        async def survives(name: str) -> bool:
            try:
                return (await self._state(name)).boot == boots[name]
            except (HTTPError, Stranger, ValidationError):
                return False

        # One question is nearly always enough.
        names = sorted(boots, key=lambda name: not self.agents[name].up)
        return bool(names) and (await survives(names[0]) or any(await asyncio.gather(*map(survives, names[1:]))))

    async def _state(self, name: str) -> State:
        state = State.model_validate_json(await self._get(name, "/state"))
        if state.id != name:
            raise Stranger(f"the agent there is {state.id[:200]!r}")
        return state

    async def _get(self, name: str, path: str, **query: int) -> bytes:
        response = await self._client.get(self._urls[name] + path, params=query)
        return response.raise_for_status().content
