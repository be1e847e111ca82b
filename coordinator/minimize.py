"""`annealnet.minimize`: plain callables in scipy's conventions, as a network with one agent for each."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from agent.arrays import Array
from agent.errors import InputError
from agent.results import ANSWERED, Result
from agent.topology import Paper, build
from coordinator import conventions, solving
from coordinator.launch import Network
from coordinator.report import progress_bar

Function = Callable[..., Any]


class History(BaseModel):
    """One entry for each time that the best point changed."""

    cost: list[float] = []
    evaluations: list[int | None] = Field(default=[], description="Of each term, until then.")
    rounds: list[int] = []


class Minimum(Result):
    """A `Result` that also answers to the names of scipy's `OptimizeResult`."""

    history: History = Field(default=History(), repr=False)

    @property
    def x(self) -> Array | None:
        return np.array(self.solutions["x"].x) if self.solutions else None

    @property
    def fun(self) -> float | None:
        return self.solutions["x"].cost if self.solutions else None

    @property
    def success(self) -> bool:
        """The search came to its end with every term, at a point that meets the constraints."""
        return self.status in ANSWERED and not self.missing and self.solutions["x"].feasible is not False

    @property
    def message(self) -> str:
        without = [f"The answer is without the terms {', '.join(self.missing)}."] if self.missing else []
        notes = [self.reason] if self.reason else self.solutions["x"].warnings if self.solutions else []
        return " ".join([f"{self.status.capitalize()}.", *without, *notes])

    @property
    def nfev(self) -> int | None:
        return self.evaluations

    @property
    def nit(self) -> int:
        return self.rounds

    def __repr__(self) -> str:
        return "\n".join(f"{key:>7}: {getattr(self, key)}" for key in ("message", "success", "fun", "x", "nfev", "nit"))

    __str__ = __repr__


def minimize(
    terms: Function | Iterable[Function] | Mapping[str, Function],
    bounds: Any,
    *,
    args: Any = (),
    x0: Any = None,
    jac: Any = None,
    constraints: Any = (),
    integrality: Any = None,
    integer: Sequence[int] = (),
    log: Sequence[int] = (),
    vectorized: bool = False,
    budget: int | None = None,
    seed: int | np.random.Generator | None = 0,
    method: str = "ensemble",
    options: Mapping[str, Any] | None = None,
    links: Any = "ring",
    callback: Function | None = None,
    progress: bool = True,
    processes: bool = False,
) -> Minimum:
    """Find the global minimum of the sum of `terms` within `bounds`, with one agent for each term.

    terms: functions `f(x, *args)`, in a list or by name. Each gives a number, or a number and its gradient.
    bounds: `(low, high)` for each axis, or scipy's `Bounds`. They must be finite.
    x0: a point to begin from, or several as rows.
    jac: the terms' gradients `jac(x, *args)`, listed as the terms are.
    constraints: scipy's dicts, `NonlinearConstraint`s and `LinearConstraint`s. Listed as the terms are, each entry
        is that agent's own: a constraint, a list of them, or None. Otherwise the first agent holds them all.
    integrality: true for each axis that takes whole numbers. `integer` lists such axes by number instead.
    log: the axes to search on a logarithmic scale, by number.
    vectorized: as in `differential_evolution`, the functions take S points as an array of shape (d, S).
    budget: the most evaluations of each term.
    seed: None draws a fresh one.
    method, options: the `name` and the other keys of a topology's `method`, such as {"effort": 4}.
    links: who talks to whom, as in a topology.
    callback: `callback(x)` or `callback(intermediate_result)`, for each better point. To end the search, it returns
        True or raises `StopIteration`.
    progress: show a bar, in a terminal or a notebook.
    processes: give each term a process on this machine. Each gets a copy of its own functions, and of no others.

    Ctrl-C gives the best point so far. Raises `InputError` for arguments that cannot be used.
    """
    start = None if x0 is None else conventions.points_of(x0)
    region = conventions.region_of(bounds, start)
    own = conventions.terms_of(terms, args, jac, constraints, vectorized, len(region))
    whole = conventions.integer_axes(integrality, len(region)) if integrality is not None else []
    problem = {"kind": "python", "objective": "minimize:terms", "region": region, "vectorized": vectorized}
    settings = {"name": method, **(options or {})}
    settings |= {key: value for key, value in {"budget": budget, "start": start}.items() if value is not None}
    if seed is None or isinstance(seed, np.random.Generator):
        seed = int(np.random.default_rng(seed).integers(2**63))
    keys = {
        "seed": seed,
        "agents": {name: {} for name in own},
        "links": links,
        "problem": problem | {"log": log, "integer": [*integer, *(axis for axis in whole if axis not in integer)]},
        "method": settings,
        # A term that holds the interpreter's lock silences its agent, which must not be left out for that. One whose
        # process has died is still noticed, after this many seconds.
        "clock": {"deadline": 30},
    }
    try:
        topology = build(keys)
    except InputError as error:
        raise InputError(conventions.in_arguments(error.cause)) from None
    for name, term in own.items():
        topology.agents[name].hold(term)

    history = History()
    follow = None if isinstance(topology.method, Paper) else _follower(history, callback)
    with progress_bar(hidden=not progress) as show:
        if processes:
            with Network(topology, progress=show) as network:
                result = solving.wait(network, show, follow)
        else:
            result = solving.simulate(topology, show, follow)
    if follow and (solution := result.solutions.get("x")):
        _note(history, solving.Best(result.rounds, solution.x, solution.cost, result.evaluations))
    minimum = Minimum(**dict(result), history=history)
    if not minimum.success and minimum.status != "interrupted":
        warnings.warn(minimum.message, RuntimeWarning, stacklevel=2)
    return minimum


def _note(history: History, best: solving.Best) -> bool:
    if new := history.cost[-1:] != [best.cost]:
        history.cost.append(best.cost)
        history.evaluations.append(best.evaluations)
        history.rounds.append(max(best.round, *history.rounds[-1:], 0))
    return new


def _follower(history: History, callback: Function | None) -> Callable[[solving.Best], None]:
    try:
        whole = callback is not None and list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:  # some built-in functions have no signature
        whole = False

    def follow(best: solving.Best) -> None:
        if _note(history, best) and callback:
            x = np.array(best.x)
            try:
                state = SimpleNamespace(x=x, fun=best.cost, nfev=best.evaluations, nit=best.round)
                stop = callback(intermediate_result=state) if whole else callback(x)
            except StopIteration:
                stop = True
            if stop is True or stop is np.True_:
                raise solving.Stop

    return follow
