"""The page's files, and the routes that are shaped for it alone. They change with the page."""

from importlib.resources import files
from pathlib import PurePath
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic_core import to_json

from coordinator.observer.backdrop import Backdrop, Window
from coordinator.observer.floor import media_type
from coordinator.observer.models import LAST_ROUND
from coordinator.observer.source import Source
from coordinator.observer.view import Wanted, describe

# Not from the system's table, which on Windows may call a script plain text.
MEDIA = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-cache",
}
Number = Annotated[int | None, Query(ge=1, le=LAST_ROUND)]


def router(source: Source) -> APIRouter:
    routes = APIRouter()
    folder = files(__package__) / "static"
    static = {file.name: file.read_bytes() for file in folder.iterdir() if PurePath(file.name).suffix in MEDIA}
    backdrop = Backdrop(source.topology) if source.topology else None

    @routes.get("/")
    async def page() -> Response:
        return await file("index.html")

    @routes.get("/static/{name}")
    async def file(name: str) -> Response:
        if name not in static:
            raise HTTPException(404)
        return Response(static[name], headers=HEADERS, media_type=MEDIA[PurePath(name).suffix])

    @routes.get("/dashboard/view")
    def view(wanted: Annotated[Wanted, Query()]) -> Response:
        with source.reading() as recording:
            return _json(describe(source, recording, backdrop, wanted))

    @routes.get("/dashboard/plan")
    def floor_plan(run: Number = None) -> Response:
        with source.reading() as recording:
            plan = source.floor(recording, source.choose(recording, run)[0], with_image=True)
        if plan is None:
            raise HTTPException(404, "there is no floor plan")
        # An SVG may hold scripts, which must not run if this address is opened by itself.
        headers = HEADERS | {"content-security-policy": "default-src 'none'; sandbox"}
        return Response(plan.image, headers=headers, media_type=media_type(plan.image))

    @routes.get("/dashboard/backdrop")
    def draw(window: Annotated[Window, Query()]) -> Response:
        if backdrop is None:
            raise HTTPException(404, "the observer has no topology file")
        with source.reading() as recording:
            result = recording.answer(solve=window.solve, target=window.target) if window.solve else None
            surveyed = recording.positions(window.run) if window.run else {}
        return _json(backdrop.draw(window, result, surveyed))

    return routes


def _json(content: object) -> Response:
    return Response(to_json(content, inf_nan_mode="null"), media_type="application/json")
