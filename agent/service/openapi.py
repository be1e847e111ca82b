"""`/docs` and `/openapi.json`. FastAPI writes them, and is loaded only when someone asks: it takes 6 MB."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from agent.service.access import PUBLIC
from agent.service.models import Problem
from agent.service.wire import VERSION


class Operation(NamedTuple):
    """A route. The endpoint's name is its path, and its docstring describes it."""

    endpoint: Callable[[Request], Awaitable[Response]]
    reply: type[Any] | str
    """The type of its JSON, or else a media type."""
    query: type[BaseModel] | None = None
    body: type[BaseModel] | None = None

    @property
    def path(self) -> str:
        return f"/{self.endpoint.__name__}"

    @property
    def method(self) -> str:
        return "POST" if self.body else "GET"


class Documentation:
    def __init__(self, operations: Sequence[Operation], *, secured: bool) -> None:
        self._operations, self._secured = operations, secured
        self._app: ASGIApp | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._app is None:
            self._app = await asyncio.to_thread(self._build)  # Heartbeats go on meanwhile.
        await self._app(scope, receive, send)

    def _build(self) -> ASGIApp:
        from fastapi import Security
        from fastapi.security import HTTPBearer
        from fastapi_offline import FastAPIOffline

        app = FastAPIOffline(title="annealnet agent", version=f"protocol {VERSION}", redoc_url=None)
        for operation in self._operations:
            extra: dict[str, Any] = {}
            settings: dict[str, Any] = {"response_model": operation.reply, "responses": {}}
            if isinstance(operation.reply, str):
                settings = {"response_class": Response, "responses": {200: {"content": {operation.reply: {}}}}}
            if operation.path not in PUBLIC:
                settings["responses"]["4XX"] = {"model": Problem, "description": "Refused"}
                settings["dependencies"] = [Security(HTTPBearer(auto_error=False))] if self._secured else []
            if operation.query:
                extra["parameters"] = [
                    {"name": name, "in": "query", "description": schema["description"], "schema": schema}
                    for name, schema in operation.query.model_json_schema()["properties"].items()
                ]
            if operation.body:
                content = {"application/json": {"schema": operation.body.model_json_schema()}}
                extra["requestBody"] = {"required": True, "content": content}
            app.add_api_route(
                operation.path, operation.endpoint, methods=[operation.method], openapi_extra=extra, **settings
            )
        app.openapi()
        return app
