"""An agent's routes. They are all `async`, so that they run between the node's steps and never during one."""

import json
from collections import Counter
from typing import Annotated, Any

from fastapi import FastAPI, HTTPException, Query, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline
from pydantic import ValidationError
from pydantic_core import PydanticSerializationError, to_json
from starlette.types import Receive, Scope, Send

from agent.errors import InputError, PeerError
from agent.files.text import compose_accents
from agent.limits import MAX_REPLY_ROWS, MAX_SPECTATORS
from agent.results import AgentResult
from agent.service.driver import Driver
from agent.service.handshake import PROTOCOL
from agent.service.metrics import Metrics
from agent.service.models import History, Problem, Receipt, State, Submission
from agent.service.outlets import Outlet
from agent.service.wire import VERSION, encode
from agent.topology.schema import Ranging

PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"


def make_app(driver: Driver, *, secured: bool = False) -> FastAPI:
    """`secured` only says so in the OpenAPI document: `access.Guard` checks the token."""
    node = driver.node
    app = FastAPIOffline(title="annealnet agent", version=f"protocol {VERSION}", redoc_url=None)
    data: dict[str, Any] = {
        "responses": {"4XX": {"model": Problem, "description": "Refused"}},
        "dependencies": [Security(HTTPBearer(auto_error=False))] if secured else [],
    }

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        return _json({"detail": _describe(error.errors()[0])}, 422)

    @app.get("/healthz")
    async def healthz() -> dict[str, str]:
        """Answers while the agent is alive. Needs no token."""
        return {"status": "ok"}

    @app.get("/state", response_model=State, **data)
    async def state() -> Response:
        """The round, the current estimate, and each neighbour's health."""
        return _json(driver.state())

    @app.get("/result", response_model=AgentResult, **data)
    async def result() -> Response:
        """The latest answer, which stays readable while the next is worked out."""
        return _json(node.result())

    @app.get("/history", response_model=History, **data)
    async def history(
        after: Annotated[int, Query(description="Give the rounds after this one.")] = -1,
        limit: Annotated[int, Query(ge=1, description=f"Rows; {MAX_REPLY_ROWS} at most.")] = MAX_REPLY_ROWS,
        chains: Annotated[bool, Query(description="Include the ensemble's chains.")] = False,
    ) -> Response:
        """Recent rounds, oldest first."""
        about = {"id": node.name, "boot": f"{node.boot:016x}", "digest": driver.topology.digest(), "round": node.round}
        rounds = driver.history.after(after, min(limit, MAX_REPLY_ROWS), chains)
        return _json(about | {"oldest": driver.history.oldest} | rounds)

    body = {"required": True, "content": {"application/json": {"schema": Submission.model_json_schema()}}}

    @app.post("/readings", response_model=Receipt, openapi_extra={"requestBody": body}, **data)
    async def readings(request: Request) -> Response:
        """Give this agent new ranges, and start a solve across the network."""
        try:
            submission = _parse(await request.body())
            if submission.ranges and not isinstance(driver.topology.problem, Ranging):
                raise InputError("this network minimises a Python objective, which takes no readings")
            driver.submit(submission.ranges, replace=submission.replace, solve=submission.solve)
        except InputError as error:
            driver.counts.readings_rejected += 1
            return _json({"detail": str(error)}, 422)
        driver.counts.readings_accepted += 1
        return _json(Receipt(id=node.name, status=node.status, targets=node.readings.targets()))

    @app.get("/stream", response_class=Stream, status_code=200, **data)
    async def stream(
        request: Request, peer: Annotated[str | None, Query(description="The neighbour whose frames to give.")] = None
    ) -> Response:
        """Binary frames, without end. With no `peer` they carry no messages."""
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
            raise HTTPException(426, "a stream needs HTTP/1.1", headers)
        return Stream(driver, Outlet(request.scope["transport"], peer, spectator=spectator))

    @app.get("/metrics", response_class=Response, **data)
    async def metrics() -> Response:
        """Counters and gauges for Prometheus."""
        return Response(Metrics(driver).render(), media_type=PROMETHEUS)

    return app


class Stream(Response):
    media_type = "application/octet-stream"

    def __init__(self, driver: Driver, outlet: Outlet) -> None:
        self._driver, self._outlet, self.background = driver, outlet, None
        # The last two keep a proxy from holding frames back.
        self.init_headers(driver.handshake.headers | {"cache-control": "no-store", "x-accel-buffering": "no"})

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
                outlet.write(encode(driver.bare_frame()))
            else:
                driver.greet(outlet.peer)
            await scope["closed"].wait()
        finally:
            driver.outlets.remove(outlet)


def _parse(body: bytes) -> Submission:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        pairs = [(compose_accents(key), value) for key, value in pairs]
        for key, times in Counter(key for key, _ in pairs).most_common(1):
            if times > 1:
                raise ValueError(f"the key {key[:200]!r} appears {times} times")
        return dict(pairs)

    try:
        content = json.loads(body, object_pairs_hook=once_each)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not valid JSON: {error}") from None
    if not (isinstance(content, dict) and "ranges" in content):
        raise InputError('the body must be like {"ranges": {"tag": 4.2}}')
    try:
        return Submission.model_validate(content)
    except ValidationError as error:
        raise InputError(_describe(error.errors()[0])) from None


def _describe(error: Any) -> str:
    """Without the value itself, which may be vast, or a NaN that JSON cannot carry."""
    where = ".".join(str(part)[:200] for part in error["loc"] if part != "[key]")
    return f"{where}: {error['msg'].removeprefix('Value error, ')}"


def _json(content: object, status: int = 200) -> Response:
    try:
        body = to_json(content, inf_nan_mode="null")
    except PydanticSerializationError:  # Text from an exception or a request may hold half a surrogate pair.
        body = json.dumps(content, default=vars).encode()
    return Response(body, status, media_type="application/json")
