"""An agent's `params` reach its objective as they were given, also by way of JSON.

What JSON has no form for, such as an array, a tuple or NaN, is written as {"$annealnet": [kind, ...]}. Nothing is
pickled, so reading that back runs no code.
"""

import io
import math
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from decimal import Decimal
from os import PathLike, fspath
from typing import Annotated, Any

from pydantic import AfterValidator, PlainSerializer

from agent.files.documents import Where
from agent.limits import MAX_NESTING

TAG = "$annealnet"


def is_param(where: Where) -> bool:
    return len(where) == 4 and (str(where[0]).lower(), str(where[2]).lower()) == ("agents", "params")


def given(value: Any, depth: int = 0) -> Any:
    """A copy of a value, with anything that `written` has tagged in its own form again."""
    if depth > MAX_NESTING:
        raise ValueError(f"is nested more than {MAX_NESTING} deep")
    if hasattr(value, "tolist"):
        return _array(value, depth)
    if isinstance(value, float | Decimal):  # a file's long numbers have a class of their own
        return float(value)
    if value is None or isinstance(value, str | int | complex):
        return value
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, Mapping):
        if list(value) == [TAG]:
            return _read(given(value[TAG], depth))
        if len(set(map(str, value))) < len(value):
            raise ValueError("holds two keys that are the same as text")
        return {str(key): given(item, depth + 1) for key, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, bytes):
        items = [given(item, depth + 1) for item in value]
        return tuple(items) if isinstance(value, tuple) else items
    raise ValueError(f"must be a number, text, an array, a list or a mapping, not a {type(value).__name__}")


def _array(value: Any, depth: int) -> Any:
    import numpy as np  # Only now: reading a topology is otherwise light.

    if not hasattr(value, "__array__"):
        return given(value.tolist(), depth + 1)
    # A pandas Series or a tensor adds as an array does, and not as a list.
    array = value if isinstance(value, np.ndarray | np.generic) else np.asarray(value)
    if array.dtype.hasobject:
        given(array.tolist(), depth + 1)
    return array.copy(order="K")


def written(value: Any) -> Any:
    """As strict JSON."""
    match value:
        case _ if hasattr(value, "dtype"):
            return _written_array(value)
        case float() if not math.isfinite(value):
            return _tagged("float", str(value))
        case complex():
            return _tagged("complex", value.real, value.imag)
        case tuple():
            return _tagged("tuple", *value)
        case list():
            return list(map(written, value))
        case Mapping():
            return {key: written(item) for key, item in value.items()}
    return value


def _written_array(value: Any) -> dict[str, Any]:
    import numpy as np

    match value:
        case np.generic():
            return _tagged("scalar", np.asarray(value))
        case np.ma.MaskedArray():
            return _tagged("masked", value.data, np.ma.getmaskarray(value))
        case np.matrix() | np.recarray():
            return _tagged("matrix" if isinstance(value, np.matrix) else "records", np.asarray(value))
        case _ if value.dtype.hasobject:
            return _tagged("objects", list(value.shape), value.ravel().tolist())
    np.save(file := io.BytesIO(), value, allow_pickle=False)
    return _tagged("array", b64encode(file.getbuffer()).decode())


def _tagged(kind: str, *parts: Any) -> dict[str, Any]:
    return {TAG: [kind, *map(written, parts)]}


def _read(parts: Any) -> Any:
    import numpy as np

    try:
        match parts:
            case ["scalar", array]:
                return array[()]
            case ["masked", array, mask]:
                return np.ma.MaskedArray(array, mask)
            case ["matrix" | "records" as kind, array]:
                return array.view(np.matrix if kind == "matrix" else np.recarray)
            case ["objects", shape, items]:
                return np.fromiter(items, object, len(items)).reshape(shape)
            case ["array", text]:
                return np.load(io.BytesIO(b64decode(text)), allow_pickle=False)
            case ["float", text]:
                return float(text)
            case ["complex", real, imaginary]:
                return complex(real, imaginary)
            case ["tuple", *items]:
                return tuple(items)
    except (TypeError, ValueError, AttributeError, IndexError, EOFError):
        pass
    raise ValueError(f"what is under {TAG} is damaged")


Param = Annotated[Any, AfterValidator(lambda value: given(value)), PlainSerializer(written, when_used="json")]
