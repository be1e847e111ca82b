"""An agent's private constraints, in the forms that scipy takes."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Array, Mask

FORMS = '{"type": "ineq" or "eq", "fun": g}, or scipy\'s NonlinearConstraint, LinearConstraint or Bounds'


class Constraint(NamedTuple):
    """low <= g(x) <= high, for each of g's values."""

    g: Callable[[Array], Any]
    low: Array
    high: Array

    def excess(self, values: Array) -> tuple[Array, Mask]:
        """Columns that must not be above 0, and which of them must not be below it either."""
        low, high = (np.broadcast_to(limit, values.shape[1:]) for limit in (self.low, self.high))
        equal, capped = low == high, np.isfinite(high)
        floored = np.isfinite(low) & ~equal
        columns = np.hstack([values[:, capped] - high[capped], low[floored] - values[:, floored]])
        return columns, np.concatenate([equal[capped], equal[floored]])


def read_constraints(given: Any, d: int) -> list[Constraint]:
    """One constraint or a list of them. Raises `ValueError`."""
    listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
    constraints = []
    for number, one in enumerate(listed):
        try:
            constraints.append(_read(one, d))
        except (TypeError, ValueError) as error:
            raise ValueError(f"constraint {number}: {error}") from None
    return constraints


def _read(given: Any, d: int) -> Constraint:
    if isinstance(given, Mapping):
        kind, g, args = str(given.get("type")).lower(), given.get("fun"), tuple(given.get("args", ()))
        if unknown := given.keys() - {"type", "fun", "args", "jac"}:
            raise ValueError(f"has the unknown key {min(map(repr, unknown))}; write {FORMS}")
        if kind not in ("eq", "ineq"):
            raise ValueError(f'its type must be "ineq", for g(x) >= 0, or "eq", not {given.get("type")!r}')
        if not callable(g):
            raise ValueError("its fun must be a function of x")
        return Constraint(
            (lambda x: g(x, *args)) if args else g, np.zeros(1), np.full(1, 0 if kind == "eq" else np.inf)
        )
    if not (hasattr(given, "lb") and hasattr(given, "ub")):
        raise ValueError(f"must be {FORMS}, not {type(given).__name__}")
    low, high = np.broadcast_arrays(np.ravel(given.lb).astype(float), np.ravel(given.ub).astype(float))
    if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
        raise ValueError("no number lies between its lb and its ub")
    if hasattr(given, "fun"):
        return Constraint(given.fun, low, high)
    if not hasattr(given, "A"):
        return Constraint(lambda x: x, low, high)
    matrix = np.atleast_2d(given.A.toarray() if hasattr(given.A, "toarray") else given.A).astype(float)
    if matrix.shape[1] != d:
        raise ValueError(f"its A has {matrix.shape[1]} columns, but the region has {d} axes")
    return Constraint(lambda x: x @ matrix.T, low, high)
