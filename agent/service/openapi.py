"""`/openapi.json`, from the routes' models, and `/docs`, which shows it. FastAPI would cost every agent 9 MB."""

import inspect
from collections.abc import Awaitable, Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, TypeAdapter
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from agent.service.access import PUBLIC
from agent.service.models import Problem
from agent.service.wire import VERSION

JSON = "application/json"
# Its links are relative, so that it also works under a proxy's path.
PAGE = """<!DOCTYPE html>
<title>annealnet agent</title>
<link rel="icon" href="./static-offline-docs/favicon.png">
<link rel="stylesheet" href="./static-offline-docs/swagger-ui.css">
<div id="api"></div>
<script src="./static-offline-docs/swagger-ui-bundle.js"></script>
<script>SwaggerUIBundle({url: "./openapi.json", dom_id: "#api", validatorUrl: null})</script>
"""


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


def documentation(operations: Sequence[Operation], *, secured: bool) -> list[BaseRoute]:
    async def page(request: Request) -> Response:
        return HTMLResponse(PAGE)

    async def document(request: Request) -> Response:
        return JSONResponse(_describe(operations, secured) | {"servers": [{"url": request.scope["root_path"] or "/"}]})

    # Swagger UI's files, from a package that is found but not imported.
    package = find_spec("fastapi_offline")
    assert package and package.origin
    files = StaticFiles(directory=Path(package.origin).with_name("static"))
    return [Route("/docs", page), Route("/openapi.json", document), Mount("/static-offline-docs", files)]


def _describe(operations: Sequence[Operation], secured: bool) -> dict[str, Any]:
    types: list[Any] = [Problem, *(each.reply for each in operations if not isinstance(each.reply, str))]
    schemas, shared = TypeAdapter.json_schemas(
        [(each, "serialization", TypeAdapter(each)) for each in types], ref_template="#/components/schemas/{model}"
    )

    def reply(description: str, form: type[Any] | str) -> dict[str, Any]:
        content = {form: {}} if isinstance(form, str) else {JSON: {"schema": schemas[form, "serialization"]}}
        return {"description": description, "content": content}

    paths = {}
    for operation in operations:
        name, method = operation.path[1:], operation.method.lower()
        entry: dict[str, Any] = {
            "summary": name.title(),
            "description": inspect.getdoc(operation.endpoint),
            "operationId": f"{name}_{name}_{method}",
            "responses": {"200": reply("Successful Response", operation.reply)},
        }
        if operation.path not in PUBLIC:
            entry["responses"]["4XX"] = reply("Refused", Problem)
            entry |= {"security": [{"HTTPBearer": []}]} if secured else {}
        if operation.query:
            entry["parameters"] = [
                {"name": key, "in": "query", "description": schema["description"], "schema": schema}
                for key, schema in operation.query.model_json_schema()["properties"].items()
            ]
        if operation.body:
            entry["requestBody"] = {"required": True, "content": {JSON: {"schema": operation.body.model_json_schema()}}}
        paths[operation.path] = {method: entry}
    access = {"securitySchemes": {"HTTPBearer": {"type": "http", "scheme": "bearer"}}} if secured else {}
    return {
        "openapi": "3.1.0",
        "info": {"title": "annealnet agent", "version": f"protocol {VERSION}"},
        "paths": paths,
        "components": {"schemas": shared["$defs"]} | access,
    }
