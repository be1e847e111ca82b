"""Asking every agent of a running network how it is."""

import asyncio
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from agent.results import AgentResult, Solution
from agent.service.client import AsyncClient, HTTPError, async_client, explain
from agent.service.models import State
from agent.service.resolver import Resolver

TIMEOUT = 3.0
AT_ONCE = 64


class Report(NamedTuple):
    name: str
    url: str
    state: State | None = None
    trouble: str | None = None
    """Why there is no state."""

    @property
    def status(self) -> str:
        return self.state.status if self.state else "unreachable"

    def json(self) -> str:
        body = self.state.model_dump(mode="json") if self.state else {"status": self.status, "reason": self.trouble}
        return json.dumps({"id": self.name, "url": self.url} | body)


def survey(urls: Mapping[str, str], token: str | None, ca: Path | None) -> list[Report]:
    async def ask_all() -> list[Report]:
        Resolver.install()
        places = asyncio.Semaphore(AT_ONCE)
        async with async_client(token, ca, timeout=TIMEOUT) as http:
            return await asyncio.gather(*(_ask(http, places, name, url) for name, url in urls.items()))

    return asyncio.run(ask_all())


def positions_held(reports: list[Report], token: str | None, ca: Path | None) -> dict[str, Solution]:
    """The survey, from the first agent that holds one."""

    async def ask() -> dict[str, Solution]:
        Resolver.install()
        async with async_client(token, ca, timeout=TIMEOUT) as http:
            for url in [report.url for report in reports if report.state]:
                with suppress(HTTPError, ValueError):
                    reply = (await http.get(f"{url}/result")).raise_for_status()
                    if held := AgentResult.model_validate(reply.json()).positions:
                        return held
        return {}

    return asyncio.run(ask())


async def _ask(http: AsyncClient, places: asyncio.Semaphore, name: str, url: str) -> Report:
    try:
        async with places:
            state = State.model_validate((await http.get(f"{url}/state")).raise_for_status().json())
    except HTTPError as error:
        return Report(name, url, trouble=explain(error))
    except ValueError:
        return Report(name, url, trouble="what answers there is not an annealnet agent")
    if state.id != name:
        return Report(name, url, trouble=f"the agent there is called {state.id!r}")
    return Report(name, url, state)


def lines(reports: list[Report]) -> Iterator[str]:
    heads = [(report.name, report.url, report.status) for report in reports]
    widths = [max(map(len, column)) for column in zip(*heads, strict=True)]
    for head, report in zip(heads, reports, strict=True):
        cells = [cell.ljust(width) for cell, width in zip(head, widths, strict=True)]
        line = "  ".join([*cells, *(_details(report.state) if report.state else [report.trouble or ""])])
        # Some of this text comes from other machines, and must neither break the line nor steer the terminal.
        yield "".join(character if character.isprintable() else " " for character in line)


def _details(state: State) -> Iterator[str]:
    yield f"round {state.round}"
    unwell = {name: other for name, other in state.neighbours.items() if other.health != "alive"}
    yield f"neighbours {len(state.neighbours) - len(unwell)}/{len(state.neighbours)}"
    if len(state.estimate) > 2:
        yield f"{len(state.estimate)} targets"
    else:
        for target, x in state.estimate.items():
            yield f"{target} ({', '.join(f'{value:.9g}' for value in x[:4])}{', ...' * (len(x) > 4)})"
    if state.missing:
        yield f"without {', '.join(state.missing[:5])}" + f" and {len(state.missing) - 5} more" * (
            len(state.missing) > 5
        )
    for name, other in unwell.items():
        yield f"[{name} {other.health}{f': {other.problem}' if other.problem else ''}]"
    if state.broker not in (None, "connected"):
        yield f"[broker: {state.broker}]"
    if state.reason:
        yield state.reason
