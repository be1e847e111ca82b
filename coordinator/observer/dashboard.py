"""The page's files, and the two routes that are shaped for it alone. They change with the page."""

from importlib.resources import files
from pathlib import PurePath
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic_core import to_json

from coordinator.observer.backdrop import Backdrop, Window
from coordinator.observer.models import LAST_ROUND
from coordinator.observer.source import Source
from coordinator.observer.view import describe

# Not from the system's table, which on Windows may call a script plain text.
MEDIA = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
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
    backdrop = Backdrop(source.recorder.topology) if source.recorder else None

    @routes.get("/")
    async def page() -> Response:
        return await file("index.html")

    @routes.get("/static/{name}")
    async def file(name: str) -> Response:
        if name not in static:
            raise HTTPException(404)
        return Response(static[name], headers=HEADERS, media_type=MEDIA[PurePath(name).suffix])

    @routes.get("/dashboard/view")
    def view(run: Number = None, solve: Number = None, target: str | None = None) -> Response:
        with source.reading() as recording:
            return _json(describe(source, recording, backdrop, run, solve, target))

    @routes.get("/dashboard/backdrop")
    def draw(window: Annotated[Window, Query()]) -> Response:
        if backdrop is None:
            raise HTTPException(404, "the observer has no topology file")
        with source.reading() as recording:
            result = recording.answer(solve=window.solve) if window.solve else None
        return _json(backdrop.draw(window, result))

    return routes


def _json(content: object) -> Response:
    return Response(to_json(content, inf_nan_mode="null"), media_type="application/json")
