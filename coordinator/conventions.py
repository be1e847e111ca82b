"""The arguments of `minimize`, from the forms that scipy takes to those of a topology."""

import re
from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from agent.problems.constraints import read_constraints

ARGUMENTS = {
    "problem.region": "bounds",
    "method.start": "x0",
    "method.budget": "budget",
    "method.name": "method",
    "method.": "options.",
    "problem.": "",
    "agents": "terms",
}


class Call:
    """A user's function as an agent calls it: with x alone, and with one point in each row."""

    def __init__(self, f: Callable[..., Any], args: tuple[Any, ...], jac: Any, by_columns: bool) -> None:
        self.__wrapped__, self._args, self._jac, self.by_columns = f, args, jac, by_columns

    def __call__(self, x: Array) -> Any:
        x = x.T if self.by_columns else x
        # f may write to x.
        gradient = self._jac(x.copy(), *self._args) if self._jac else None
        value = self.__wrapped__(x, *self._args)
        if gradient is None and isinstance(value, tuple) and len(value) == 2:
            value, gradient = value
        if gradient is None:
            return value
        return value, np.transpose(gradient) if self.by_columns else gradient


class ByColumns:
    """A vectorised constraint, which gives a column of values for each column of x."""

    def __init__(self, g: Callable[..., Any], args: Iterable[Any] = ()) -> None:
        self.__wrapped__, self._args = g, tuple(args)

    def __call__(self, x: Array) -> Any:
        return np.transpose(self.__wrapped__(x.T, *self._args))


def terms_of(terms: Any, args: Any, jac: Any, constraints: Any, vectorized: bool, d: int) -> dict[str, tuple[Any, Any]]:
    """Each agent's function and constraints, by its name."""
    if not isinstance(terms, Mapping):
        if not (callable(terms) or isinstance(terms, Iterable)):
            raise InputError(f"terms must be a list of functions, not {_kind(terms)}")
        terms = dict(enumerate([terms] if callable(terms) else terms))
    if not terms:
        raise InputError("terms is empty: give one function for each agent")
    if len(set(map(str, terms))) < len(terms):
        raise InputError("two of the terms have the same name")
    gradients, held = _gradients(jac, list(terms)), _holders(constraints, list(terms))
    args = args if isinstance(args, tuple) else (args,)
    own = {}
    for name, f in terms.items():
        if not callable(f):
            raise InputError(f"terms[{name!r}] must be a function of x, not {_kind(f)}")
        try:
            read_constraints(mine := held.get(name), d)
        except ValueError as error:
            raise InputError(f"the constraints of terms[{name!r}]: {error}") from None
        listed = [] if mine is None else mine if isinstance(mine, list | tuple) else [mine]
        listed = [_by_columns(one) if vectorized else one for one in listed]
        own[str(name)] = Call(f, args, gradients.get(name), vectorized), listed
    return own


def _gradients(jac: Any, names: list[Any]) -> Mapping[Any, Any]:
    # A term that returns its gradient is recognised, and differences are the default.
    if jac is None or isinstance(jac, bool | str):
        return {}
    listed = [jac] if callable(jac) else list(jac) if isinstance(jac, Iterable) else []
    given = jac if isinstance(jac, Mapping) else dict(zip(names, listed, strict=False))
    fits = given.keys() <= set(names) if isinstance(jac, Mapping) else len(listed) == len(names)
    if not (fits and all(one is None or callable(one) for one in given.values())):
        raise InputError(f"jac must give a function, or None, for each of the {len(names)} terms")
    return given


def _holders(constraints: Any, names: list[Any]) -> Mapping[Any, Any]:
    if isinstance(constraints, Mapping) and not constraints.keys() & {"type", "fun"} - set(names):
        if unknown := [name for name in constraints if name not in names]:
            raise InputError(f"constraints names {unknown[0]!r}, and no term has that name")
        return constraints
    if isinstance(constraints, Iterable) and not isinstance(constraints, Mapping):
        constraints = list(constraints)
        if len(constraints) == len(names):
            return dict(zip(names, constraints, strict=True))
        if any(one is None or isinstance(one, list | tuple) for one in constraints):
            raise InputError(f"constraints has entries for {len(constraints)} agents, and there are {len(names)} terms")
    return {names[0]: constraints}


def _by_columns(constraint: Any) -> Any:
    if isinstance(constraint, Mapping):
        return {"type": constraint["type"], "fun": ByColumns(constraint["fun"], constraint.get("args", ()))}
    if hasattr(constraint, "fun"):
        return SimpleNamespace(fun=ByColumns(constraint.fun), lb=constraint.lb, ub=constraint.ub)
    return constraint


def points_of(x0: Any) -> Array:
    try:
        return np.atleast_1d(np.asarray(x0, dtype=float))
    except (TypeError, ValueError):
        raise InputError("x0 must be a point, or several as the rows of an array") from None


def region_of(bounds: Any, start: Array | None) -> Array:
    form = "bounds must be (low, high) for each axis, such as [(0, 1), (-5, 5)], or scipy's Bounds"
    try:
        if hasattr(bounds, "lb"):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        region = np.array([list(pair) for pair in bounds], dtype=float)
    except (TypeError, ValueError):
        raise InputError(form) from None
    if region.ndim != 2 or region.shape[1] != 2:
        raise InputError(form)
    if open_ := np.flatnonzero(~np.isfinite(region).all(axis=1)).tolist():
        raise InputError(
            f"bounds[{open_[0]}] has an open end, and a global search needs finite ones: wide ones will do"
        )
    return np.repeat(region, start.shape[-1], axis=0) if start is not None and len(region) == 1 else region


def integer_axes(integrality: Any, d: int) -> list[int]:
    flags = np.asarray(integrality)
    if flags.shape not in ((), (1,), (d,)) or not np.isin(flags, (0, 1)).all():
        raise InputError(f"integrality must be true or false for each of the {d} axes; `integer` takes their numbers")
    return [int(axis) for axis in np.flatnonzero(np.broadcast_to(flags, d))]


def in_arguments(cause: str) -> str:
    """A message about a topology's keys, in the words of `minimize`."""
    return re.sub("|".join(rf"\b{re.escape(key)}" for key in ARGUMENTS), lambda found: ARGUMENTS[found[0]], cause)


def _kind(value: object) -> str:
    return "None" if value is None else f"a {type(value).__name__}"
