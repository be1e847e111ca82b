"""Every member works out the public state for itself. Members that share a process, as in a replay, need do it once."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from agent.problems.space import Plane

# Enough for the targets that a replay has under way at once.
REMEMBERED = 64

Function = TypeVar("Function", bound=Callable[..., Any])


def public(function: Function) -> Function:
    """Remembers a pure function's results by the exact contents of its arguments. Nobody may change a result."""
    results: dict[Hashable, Any] = {}

    @wraps(function)
    def once(*arguments: Any) -> Any:
        key = _contents(arguments)
        if (result := results.get(key)) is None:
            if len(results) >= REMEMBERED:
                results.clear()
            result = results[key] = function(*arguments)
        return result

    return cast(Function, once)


def _contents(parts: tuple[Any, ...]) -> Hashable:
    key: list[object] = []
    for part in parts:
        if (kind := type(part)) is float:
            key.append(part)
        elif kind is np.ndarray:
            key.append(part.tobytes())
        elif isinstance(part, tuple):
            key.append(_contents(part))
        elif isinstance(part, Plane):
            key.append((kind, part.low.tobytes(), part.high.tobytes()))
        else:
            key.append(part)
    return tuple(key)
