"""The observer's routes. Those that read the recording are not `async`, so that they run beside the recorder."""

import sqlite3
from collections.abc import Callable, Collection, Iterator
from importlib.metadata import version
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Header, Query, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, StreamingResponse
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline

from agent.service.access import PUBLIC, Guard
from agent.service.models import Problem
from coordinator.observer import dashboard, exports, trajectories
from coordinator.observer.events import Events
from coordinator.observer.exports import Period, PeriodPage
from coordinator.observer.models import (
    LAST_ROUND,
    AgentView,
    Gap,
    RecordedFix,
    RecordedResult,
    Run,
    Solve,
    Target,
    Trajectories,
)
from coordinator.observer.source import Source
from coordinator.observer.trajectories import Page, Selection

RunId = Annotated[int | None, Query(ge=1, le=LAST_ROUND, description="By default, the latest.")]
SolveId = Annotated[int | None, Query(ge=1, le=LAST_ROUND, description="An `id` from `/solves`.")]
Before = Annotated[int, Query(ge=1, le=LAST_ROUND, description="For the next page, the last `id` of this one.")]
Limit = Annotated[int, Query(ge=1, le=1_000)]


def make_app(source: Source, token: str | None = None, hosts: Collection[str] | None = ()) -> FastAPI:
    """`token` and `hosts` are those of `Guard`."""
    app = FastAPIOffline(title="annealnet observer", version=version("annealnet"), redoc_url=None)
    app.add_middleware(Guard, token=token, hosts=hosts, public=(*PUBLIC, "/", "/static/"))

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        return JSONResponse({"detail": f"{first['loc'][-1]}: {first['msg'].removeprefix('Value error, ')}"}, 422)

    @app.exception_handler(sqlite3.Error)
    async def unreadable(request: Request, error: sqlite3.Error) -> Response:
        return JSONResponse({"detail": f"the recording cannot be read: {error}"}, 503)

    @app.get("/healthz")
    async def healthz(response: Response) -> dict[str, str]:
        """`ok`; `idle` if no agent can be recorded; or, with HTTP status 503, `failing` if writes fail. No token."""
        if source.recorder and (fault := source.recorder.fault):
            response.status_code = 503
            return {"status": "failing", "detail": fault}
        # Not a failure: a new observer would do no better, and its page is where the cause can be read.
        if source.recorder and all(view.problem for view in source.recorder.agents.values()):
            return {"status": "idle", "detail": "no agent is being recorded: /agents says why"}
        return {"status": "ok"}

    for router in (_listings(source), _streams(source)):
        app.include_router(
            router,
            responses={"4XX": {"model": Problem, "description": "Refused"}},
            dependencies=[Security(HTTPBearer(auto_error=False))] if token else [],
        )
    app.include_router(dashboard.router(source), include_in_schema=False)
    return app


def _listings(source: Source) -> APIRouter:
    router = APIRouter()

    @router.get("/runs")
    def runs(before: Before = LAST_ROUND, limit: Limit = 100) -> list[Run]:
        """Newest first. A run lasts until every agent has stopped."""
        with source.reading() as recording:
            return recording.runs(before, limit)

    @router.get("/solves")
    def solves(run: RunId = None, before: Before = LAST_ROUND, limit: Limit = 100) -> list[Solve]:
        """A run's solves, newest first."""
        with source.reading() as recording:
            found, _ = source.choose(recording, run)
            return recording.solves(found.id, before, limit) if found else []

    @router.get("/agents")
    def agents(run: RunId = None) -> list[AgentView]:
        """A run's agents and, while it is being recorded, their health."""
        with source.reading() as recording:
            return source.agents(recording, source.choose(recording, run)[0])

    @router.get("/results", response_model=list[RecordedResult])
    def results(
        run: RunId = None,
        solve: SolveId = None,
        agent: str | None = None,
        before: Before = LAST_ROUND,
        limit: Limit = 100,
    ) -> Response:
        """Each agent's result of each solve of a run, newest first."""
        with source.reading() as recording:
            found, _ = source.choose(recording, run, solve, agent)
            return JSONResponse(recording.results(found.id, solve, agent, before, limit) if found else [])

    @router.get("/targets", response_model=list[Target])
    def targets(run: RunId = None) -> Response:
        """A run's targets, each with its latest fix."""
        with source.reading() as recording:
            found, _ = source.choose(recording, run)
            return JSONResponse(exports.targets(recording, found) if found else [])

    @router.get("/gaps")
    def gaps(run: RunId = None, agent: str | None = None) -> list[Gap]:
        """The rounds of a run that are not in the recording."""
        with source.reading() as recording:
            found, _ = source.choose(recording, run, agent=agent)
            return recording.gaps(found.id, agent=agent) if found else []

    return router


def _streams(source: Source) -> APIRouter:
    router, events = APIRouter(), Events(source)

    def choose(chosen: Selection | Period) -> tuple[Run | None, Solve | None]:
        with source.reading() as recording:
            if isinstance(chosen, Period):
                return source.choose(recording, chosen.run)
            return source.choose(recording, chosen.run, chosen.solve, chosen.agent, chosen.target)

    def stream(write: Callable[..., Iterator[bytes]], *arguments: object) -> Iterator[bytes]:
        with source.reading() as recording:
            yield from write(recording, *arguments)

    def export(write: Callable[..., Iterator[bytes]], chosen: Selection | Period, name: str, media: str) -> Response:
        headers = {"content-disposition": f'attachment; filename="{name}"'}
        return StreamingResponse(stream(write, choose(chosen)[0], chosen), headers=headers, media_type=media)

    def giving(media: str) -> dict[str, Any]:
        return {"response_class": Response, "responses": {200: {"content": {media: {}}}}}

    @router.get("/fixes", response_model=list[RecordedFix])
    def list_fixes(page: Annotated[PeriodPage, Query()]) -> Response:
        """Fixes by target and time, oldest first."""
        return StreamingResponse(stream(exports.as_json, choose(page)[0], page), media_type="application/json")

    @router.get("/fixes.csv", **giving("text/csv"))
    def fixes_csv(period: Annotated[Period, Query()]) -> Response:
        """One row for each fix. Safe to open in a spreadsheet."""
        return export(exports.as_csv, period, "fixes.csv", "text/csv")

    @router.get("/fixes.geojson", **giving("application/geo+json"))
    def fixes_geojson(period: Annotated[Period, Query()]) -> Response:
        """One feature for each fix: longitude and latitude under `wgs84`, and otherwise the site's own x and y."""
        return export(exports.as_geojson, period, "fixes.geojson", "application/geo+json")

    @router.get("/trajectories", response_model=Trajectories)
    def points(page: Annotated[Page, Query()]) -> Response:
        """Each agent's estimates in one solve: by default the latest, or the latest with `agent` and `target`."""
        return StreamingResponse(stream(trajectories.as_json, *choose(page), page), media_type="application/json")

    @router.get("/export.csv", **giving("text/csv"))
    def export_csv(chosen: Annotated[Selection, Query()]) -> Response:
        """The points of every solve of a run, or of one solve. Safe to open in a spreadsheet."""
        return export(trajectories.as_csv, chosen, "annealnet.csv", "text/csv")

    @router.get("/export.jsonl", **giving("application/x-ndjson"))
    def export_lines(chosen: Annotated[Selection, Query()]) -> Response:
        """The same, with one JSON object on each line."""
        return export(trajectories.as_lines, chosen, "annealnet.jsonl", "application/x-ndjson")

    @router.get("/events", **giving("text/event-stream"))
    async def follow(
        last_event_id: Annotated[int | None, Header(ge=0, le=LAST_ROUND)] = None, results: bool = True
    ) -> Response:
        """Server-sent events, without end: `state` whenever something changes, and `result` when a solve ends."""
        headers = {"cache-control": "no-store", "x-accel-buffering": "no"}
        return StreamingResponse(events.stream(last_event_id, results), headers=headers, media_type="text/event-stream")

    return router
