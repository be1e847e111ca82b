"""The kinds of value in a topology, and how leniently each is read."""

from decimal import Decimal
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from agent import precise
from agent.limits import MAX_DIMENSIONS, MAX_MAGNITUDE, MAX_NAME_LENGTH, MIN_SIGMA


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _printable(name: str) -> str:
    if not name.strip() or any(c < " " or "\x7f" <= c <= "\x9f" for c in name):
        raise ValueError("a name cannot be blank or hold control characters")
    return name


def address(url: str) -> tuple[str, int, str]:
    """The host, port and path of an agent's URL, equal for two spellings of one address."""
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
    except ValueError as error:
        raise ValueError(f"not a valid URL: {error}") from None
    if parts.scheme not in ("http", "https") or not host or port == 0 or " " in url or not url.isprintable():
        raise ValueError(f"must be a URL such as http://127.0.0.1:8101, not {url!r}")
    if "@" in parts.netloc or "?" in url or "#" in url:
        raise ValueError("cannot hold a user name, a query or a fragment")
    return "127.0.0.1" if host == "localhost" else host, port or (80 if parts.scheme == "http" else 443), parts.path


def _url(url: str) -> str:
    url = url.strip().rstrip("/")
    address(url)
    return url


def _objective(text: str) -> str:
    file, _, name = text.rpartition(":")
    if not file or not name.isidentifier():
        raise ValueError(f"must be a file and a function in it, such as model.py:make, not {text!r}")
    return text


def _instant(value: Any, validate: ValidatorFunctionWrapHandler) -> float:
    checked: float = validate(value)
    if isinstance(value, precise.Precise):
        return value
    return precise.number(str(value).strip()) if isinstance(value, str | int | Decimal) else checked


def lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


# These come last in an annotation: pydantic leaves a bound that follows a validator out of the JSON Schema.
Numeric = BeforeValidator(_not_boolean)
AnyCase = BeforeValidator(lower)
OrEmpty = BeforeValidator(lambda value: {} if value is None else value)

Coordinate = Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE), Numeric]
# A clock value keeps all its digits, and is written as text if a float would lose some.
Instant = Annotated[
    Coordinate,
    WrapValidator(_instant),
    PlainSerializer(lambda value: value.written if precise.fine(value) else float(value), when_used="json"),
]
NonNegative = Annotated[float, Field(ge=0, le=MAX_MAGNITUDE), Numeric]
Positive = Annotated[float, Field(gt=0, le=MAX_MAGNITUDE), Numeric]
Length = Annotated[float, Field(ge=MIN_SIGMA, le=MAX_MAGNITUDE), Numeric]
Point = Annotated[list[Coordinate], Field(min_length=1, max_length=MAX_DIMENSIONS)]
Region = Annotated[list[tuple[Coordinate, Coordinate]], Field(min_length=1, max_length=MAX_DIMENSIONS)]
AxisNumbers = Annotated[list[Annotated[int, Field(ge=0), Numeric]], Field(max_length=MAX_DIMENSIONS)]
Name = Annotated[
    str,
    Field(max_length=MAX_NAME_LENGTH),
    AfterValidator(_printable),
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
]
Url = Annotated[str, AfterValidator(_url)]
Objective = Annotated[str, AfterValidator(_objective)]
