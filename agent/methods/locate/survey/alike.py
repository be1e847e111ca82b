"""Arithmetic on public numbers, which every agent does alike."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from agent.arrays import Array

P = ParamSpec("P")
T = TypeVar("T")


def alike(function: Callable[P, T]) -> Callable[P, T]:
    """Remember the last result of a pure function, so that agents in one process do not each work it out again.

    Nobody may change that result.
    """
    last: list[tuple[object, T] | None] = [None]

    @wraps(function)
    def remembering(*args: P.args, **kwargs: P.kwargs) -> T:
        key, held = _plain((args, kwargs)), last[0]
        if held is None or held[0] != key:
            held = last[0] = key, function(*args, **kwargs)
        return held[1]

    return remembering


def _plain(value: object) -> object:
    """A copy that can be compared with ==."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if is_dataclass(value):
        return type(value), [_plain(getattr(value, field.name)) for field in fields(value)]
    return frozenset(value) if isinstance(value, set) else value


def ranked(scores: Array) -> np.ndarray:
    """The order of the scores, least first. Rounding differs between machines, and must not break a tie."""
    return np.argsort(np.round(scores, 7), kind="stable")
