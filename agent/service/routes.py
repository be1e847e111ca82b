"""An agent's routes. They are all `async`, so that they run between the node's steps and never during one."""

import json
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import PydanticSerializationError, to_json
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from agent.errors import InputError, PeerError
from agent.files.text import compose_accents
from agent.limits import MAX_REPLY_ROWS, MAX_SPECTATORS
from agent.results import AgentResult
from agent.service import spectators
from agent.service.bridge import Bridge
from agent.service.broadcast import UNBUFFERED, Events, Feed
from agent.service.driver import Driver
from agent.service.handshake import PROTOCOL
from agent.service.intake import Intake
from agent.service.metrics import Metrics
from agent.service.models import FixesQuery, History, HistoryQuery, Receipt, State, StreamQuery, Submission
from agent.service.openapi import Operation, documentation
from agent.service.outlets import Outlet
from agent.service.submissions import decode, describe

PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"
Query = TypeVar("Query", bound=BaseModel)


def make_app(driver: Driver, intake: Intake, bridge: Bridge | None = None, *, secured: bool = False) -> Starlette:
    """`secured` only says so in the OpenAPI document: `access.Guard` checks the token."""
    node, feed = driver.node, Feed()
    driver.on_fix.append(feed.add)

    async def healthz(request: Request) -> Response:
        """Answers while the agent is alive. Needs no token."""
        return _json({"status": "ok"})

    async def state(request: Request) -> Response:
        """The round, the current estimate, and each neighbour's health."""
        return _json(driver.state().model_copy(update={"broker": bridge.health if bridge else None}))

    async def result(request: Request) -> Response:
        """The latest answer, which stays readable while the next is worked out."""
        return _json(node.result())

    async def fixes(request: Request) -> Response:
        """Server-sent events: the newest fix of each target, and then every new one."""
        # A browser that resumes asks for the same URL again, so the header is the newer of the two.
        last = request.headers.get("last-event-id")
        query = _query(FixesQuery, request, **{"after": last} if last else {})
        return Events(feed, query.target and compose_accents(query.target), query.after)

    async def history(request: Request) -> Response:
        """Recent rounds, oldest first."""
        query = _query(HistoryQuery, request)
        about = {"id": node.name, "boot": f"{node.boot:016x}", "digest": driver.topology.digest(), "round": node.round}
        rounds = driver.history.after(query.after, min(query.limit, MAX_REPLY_ROWS), query.chains, query.own)
        return _json(about | {"oldest": driver.history.oldest} | rounds)

    async def readings(request: Request) -> Response:
        """Give this agent new readings, and start a solve across the network."""
        try:
            flaws = intake.take(decode(await request.body()))
        except InputError as error:
            driver.counts.readings_rejected += 1
            return _json({"detail": str(error)}, 422)
        driver.counts.readings_accepted += 1
        intake.start()
        receipt = Receipt(id=node.name, status=node.status, targets=node.readings.targets(), flaws=flaws)
        return _json(receipt.model_dump(exclude_defaults=True))

    async def stream(request: Request) -> Response:
        """Binary frames, without end. With no `peer` they carry no messages."""
        peer = _query(StreamQuery, request).peer
        spectator, headers = peer is None or PROTOCOL not in request.headers, driver.handshake.headers
        if peer is not None and peer not in node.links:
            raise HTTPException(404, "no neighbour of this agent has that name", headers)
        if peer is not None and not spectator:
            try:
                driver.handshake.check(request.headers, peer)
            except PeerError as error:
                driver.counts.refused[error.kind] += 1
                raise HTTPException(409, f"the caller is refused: {error}", headers) from None
        if request.scope["http_version"] != "1.1":
            raise HTTPException(426, "a stream needs HTTP/1.1: in nginx, set `proxy_http_version 1.1;`", headers)
        return Stream(driver, Outlet(request.scope["transport"], peer, spectator=spectator))

    async def metrics(request: Request) -> Response:
        """Counters and gauges for Prometheus."""
        rows = [
            ("readings_flawed_total", "Readings whose time was amiss.", "flaw", intake.flaws),
            ("sensor_clock_offset_seconds", "What is added to the sensor's times.", "", intake.clock.offset),
            ("fix_readers", "Open streams of GET /fixes.", "", len(feed.readers)),
            ("fix_gaps_total", "Times that a reader missed fixes which were no longer held.", "", feed.gaps),
        ]
        return Response(Metrics(driver, [*rows, *(bridge.metrics() if bridge else ())]).render(), media_type=PROMETHEUS)

    operations = [
        Operation(healthz, dict[str, str]),
        Operation(state, State),
        Operation(result, AgentResult),
        Operation(fixes, Events.media_type, FixesQuery),
        Operation(history, History, HistoryQuery),
        Operation(readings, Receipt, body=Submission),
        Operation(stream, Stream.media_type, StreamQuery),
        Operation(metrics, "text/plain"),
    ]
    routes = [Route(each.path, each.endpoint, methods=[each.method]) for each in operations]
    for route in routes:
        route.methods = (route.methods or set()) - {"HEAD"}  # A stream has no way to leave its body out.
    described = documentation(operations, secured=secured)
    return Starlette(routes=[*routes, *described], exception_handlers={HTTPException: _refuse})


async def _refuse(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return JSONResponse({"detail": error.detail}, error.status_code, error.headers)


def _query(model: type[Query], request: Request, **overrides: str) -> Query:
    try:
        return model.model_validate(dict(request.query_params) | overrides)
    except ValidationError as error:
        raise HTTPException(422, f"query.{describe(error)}") from None


class Stream(Response):
    media_type = "application/octet-stream"

    def __init__(self, driver: Driver, outlet: Outlet) -> None:
        self._driver, self._outlet, self.background = driver, outlet, None
        version = {PROTOCOL: str(spectators.VERSION)} if outlet.spectator else {}
        self.init_headers(driver.handshake.headers | version | UNBUFFERED)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        driver, outlet = self._driver, self._outlet
        if outlet.spectator and driver.outlets.full:
            driver.counts.refused["streams"] += 1
            detail = f"at most {MAX_SPECTATORS} streams may be open besides the neighbours'"
            return await JSONResponse({"detail": detail}, 429)(scope, receive, send)
        await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        if outlet.transport.is_closing():
            await scope["closed"].wait()
            return
        driver.outlets.add(outlet)
        try:
            if outlet.peer is None or outlet.spectator:
                outlet.write(outlet.encode(driver.bare_frame()))
            else:
                driver.greet(outlet.peer)
            await scope["closed"].wait()
        finally:
            driver.outlets.remove(outlet)


def _json(content: object, status: int = 200) -> Response:
    try:
        body = to_json(content, inf_nan_mode="null")
    except PydanticSerializationError:  # Text from an exception or a request may hold half a surrogate pair.
        body = json.dumps(content, default=vars).encode()
    return Response(body, status, media_type="application/json")
