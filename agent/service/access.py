"""Who may ask, and how much: the token, and the checks that every request passes before it reaches a route."""

import asyncio
import hmac
import os
import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from agent.errors import InputError
from agent.files.text import read_text
from agent.limits import MAX_BODY_BYTES, MAX_HEAD_BYTES, MAX_REQUEST_SECONDS

TOKEN_VARIABLE = "ANNEALNET_TOKEN"
# These carry no data. An entry that ends in a slash covers everything below it.
PUBLIC = ("/healthz", "/docs", "/openapi.json", "/static-offline-docs/")


def read_token(file: Path | None = None) -> str | None:
    """The token in `file`, or else the one in the environment, if any."""
    token = (os.environ.get(TOKEN_VARIABLE, "") if file is None else read_text(file, MAX_HEAD_BYTES)).strip()
    if file is None and not token:
        return None
    if not re.fullmatch(r"[!-~]([ -~]{0,1022}[!-~])?", token):
        raise InputError("a token is one line of 1 to 1024 printable ASCII characters", file or TOKEN_VARIABLE)
    return token


class Refusal(Exception):
    def __init__(self, status: int, kind: str, detail: str) -> None:
        self.status, self.kind, self.detail = status, kind, detail


class Guard:
    """ASGI middleware that wants the token on all but the `public` paths, and caps bodies.

    With no token, only the machine's own programs should get in, and a web page open on it is not one of them. A page
    cannot read replies from another origin or post JSON to it, unless it points a name of its own at this address. So
    if `hosts` is given, a request without a token must name one of them, localhost, or an IP address.
    """

    def __init__(
        self,
        app: ASGIApp,
        token: str | None,
        *,
        public: Collection[str] = PUBLIC,
        hosts: Collection[str] | None = (),
        refused: Counter[str] | None = None,
    ) -> None:
        self._app, self._token, self._hosts = app, token, hosts
        self._public, self._public_below = public, tuple(path for path in public if path.endswith("/") and path != "/")
        self._refused = Counter() if refused is None else refused

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        try:
            if not self._is_public(scope):
                self._admit(headers)
            if scope["method"] == "POST":
                receive = _replay(await _read_body(headers, receive), receive)
        except Refusal as refusal:
            self._refused[refusal.kind] += 1
            challenge = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else None
            return await JSONResponse({"detail": refusal.detail}, refusal.status, challenge)(scope, receive, send)
        await self._app(scope, receive, send)

    def _is_public(self, scope: Scope) -> bool:
        path: str = scope["path"].removeprefix(scope.get("root_path", ""))
        return path in self._public or path.startswith(self._public_below)

    def _admit(self, headers: Headers) -> None:
        if self._token is not None:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            matches = hmac.compare_digest(given.strip().encode("latin-1"), self._token.encode())
            if not (matches and scheme.lower() == "bearer"):
                raise Refusal(401, "token", "this route needs the network's token, as `Authorization: Bearer TOKEN`")
        elif self._hosts is not None and not _is_own(headers.get("host", "localhost"), self._hosts):
            raise Refusal(403, "host", "without a token, ask by IP address or as localhost")


def _is_own(authority: str, hosts: Collection[str]) -> bool:
    with suppress(ValueError):
        host = urlsplit(f"//{authority}").hostname or ""
        return host in hosts or host.rpartition(".")[2] == "localhost" or bool(ip_address(host))
    return False


async def _read_body(headers: Headers, receive: Receive) -> bytes:
    too_large = Refusal(413, "size", f"a body holds at most {MAX_BODY_BYTES} bytes")
    if int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(MAX_REQUEST_SECONDS):
            while (message := await receive())["type"] == "http.request":
                body += message.get("body", b"")
                if len(body) > MAX_BODY_BYTES:
                    raise too_large
                if not message.get("more_body"):
                    break
            else:
                raise TimeoutError
    except TimeoutError:
        raise Refusal(408, "timeout", f"the body did not arrive within {MAX_REQUEST_SECONDS:g} s") from None
    if body and headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise Refusal(415, "type", "send the body with `Content-Type: application/json`")
    return bytes(body)


def _replay(body: bytes, receive: Receive) -> Receive:
    pending: list[Message] = [{"type": "http.request", "body": body}]

    async def again() -> Message:
        return pending.pop() if pending else await receive()

    return again
