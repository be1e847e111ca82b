"""httpx clients for talking to agents. They ignore proxy settings, which would capture loopback requests too."""

import re
import socket
import ssl
from functools import cache
from pathlib import Path
from typing import Any

import httpx
from httpx import AsyncClient as AsyncClient
from httpx import Client as Client
from httpx import HTTPError as HTTPError
from httpx import HTTPStatusError as HTTPStatusError
from httpx import Response as Response

from agent.errors import InputError

# OpenSSL's codes for what only its strict mode refuses, such as an authority with no key usage.
STRICT_CHECKS = range(78, 95)


@cache
def trusting(ca: Path | None) -> ssl.SSLContext:
    """Trusts the authorities in the file `ca` and no others, or else the system's."""
    try:
        return ssl.create_default_context(cafile=ca)
    except ssl.SSLError:
        raise InputError("this is not a PEM file of certificates", ca) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", ca) from None


def bearer(token: str | None) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"} if token else {}


def client(token: str | None = None, ca: Path | None = None, *, timeout: float = 5.0) -> Client:
    """Takes a while to build, so keep it."""
    return Client(**_settings(token, ca, timeout))


def async_client(token: str | None = None, ca: Path | None = None, *, timeout: float = 5.0) -> AsyncClient:
    """Rely on `timeout`: `asyncio.timeout` around a request can leak its connection."""
    return AsyncClient(**_settings(token, ca, timeout))


def _settings(token: str | None, ca: Path | None, timeout: float) -> dict[str, Any]:
    # A server drops an idle connection after 5 s, and a request that crossed with that would fail.
    limits = httpx.Limits(max_connections=None, max_keepalive_connections=None, keepalive_expiry=2.0)
    return {"headers": bearer(token), "verify": trusting(ca), "timeout": timeout, "limits": limits, "trust_env": False}


def explain(error: BaseException) -> str:
    """Why a request failed, in a few words."""
    if isinstance(error, httpx.HTTPStatusError):
        return _explain_status(error.response)
    if isinstance(error, httpx.TimeoutException):
        return "no reply in time"
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            remedy = "see --ca"
            if cause.verify_code in STRICT_CHECKS:
                remedy = "Python 3.13 and later check this, so make it anew with the recipe in the manual, under TLS"
            return f"its certificate is not trusted: {cause.verify_message}; {remedy}"
        if isinstance(cause, socket.gaierror):
            return f"its name cannot be looked up: {cause.strerror}"
        if isinstance(cause, ConnectionRefusedError):
            return "nothing is listening there"
        if isinstance(cause, ssl.SSLError) and cause.reason:
            return f"TLS failed: {cause.reason.lower().replace('_', ' ')}"
        if isinstance(cause, BaseExceptionGroup):  # One for each of its addresses.
            return explain(cause.exceptions[0])
        cause = cause.__cause__ or cause.__context__
    return re.sub(r"\[Errno -?\d+\] ", "", str(error)) or "the connection was closed"


def _explain_status(response: Response) -> str:
    status = response.status_code
    if status == 401:
        return "the token is missing or wrong"
    if status == 426:
        return "a proxy speaks HTTP/1.0 to it (HTTP 426): make that 1.1, in nginx with `proxy_http_version 1.1;`"
    if response.is_redirect:
        # Following it would hand the token to whoever is named.
        to = response.headers.get("location", "").partition("?")[0][:200]
        return f"it redirects to {to!r} (HTTP {status}), which is not followed: give the final address as its url"
    return f"it answered with HTTP status {status}"
