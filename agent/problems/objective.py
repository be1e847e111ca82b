"""An agent's term as a Python function of the user's: loading it, calling it, and saying where it went wrong."""

import inspect
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import chdir, nullcontext, suppress
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from agent.arrays import Array, Mask
from agent.errors import InputError, SolveError
from agent.problems.axes import Axes
from agent.problems.constraints import read_constraints
from agent.problems.differences import BATCH, differences
from agent.problems.usercode import UserFile
from agent.topology.schema import PythonObjective

# Of the region's width. Central differences are most accurate near the cube root of the machine's precision.
DIFFERENCE_STEP = 2e-6
# The working directory belongs to the whole process.
_loading = threading.RLock()


class ShapeError(SolveError):
    """f returned something other than a value, or a value and a gradient."""

    def __init__(self, cause: str, file: Path, line: int | None) -> None:
        self.cause = cause
        super().__init__(_at(cause, file, line))


class Objective:
    """U_n and its constraints. Its methods take points of shape (K, d), and raise `SolveError` if f fails."""

    def __init__(
        self,
        f: Callable[[Array], Any],
        region: Array,
        vectorized: bool,
        source: UserFile | None = None,
        constraints: Any = (),
    ) -> None:
        self._f, self._region, self._vectorized, self._source = f, region, vectorized, source
        self._running = source.running if source else nullcontext
        # `minimize` turns x round for a vectorised f, as scipy has it, and messages must speak of what f saw.
        self._turned = getattr(f, "by_columns", False)
        self.file, self.line = _definition(f, source.path if source else Path(type(f).__name__))
        """Where f is defined."""
        self.has_gradient = False
        """Whether f returns its own gradient."""
        self.evaluations = 0
        """How many points f has been given."""
        try:
            self.constraints = read_constraints(constraints, len(region))
        except ValueError as error:
            raise InputError(str(error), self.file, self.line) from None

    def values(self, points: Array) -> Array:
        """Raises `SolveError` where f is not finite, as `evaluate` and `differences` do."""
        return self._finite("value", self.call(points, with_gradients=False)[0], points)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Values and gradients: f's own, or else by `differences`."""
        values, gradients = self.call(points, with_gradients=True)
        self._finite("value", values, points)
        return values, self.differences(points) if gradients is None else self._finite("gradient", gradients, points)

    def differences(self, points: Array, step: Array | float = DIFFERENCE_STEP) -> Array:
        """Gradients from values `step` of the region's width to each side, and no further out than its edge."""
        reach = step * np.ptp(self._region, axis=1)
        # A pinned axis still has a slope outside the region.
        return differences(self.values, points, np.maximum(reach, np.finfo(float).tiny), self._region.T)[..., 0]

    def call(self, points: Array, with_gradients: bool) -> tuple[Array, Array | None]:
        """What f returns, finite or not."""
        values, gradients, complete = np.empty(len(points)), np.empty(points.shape), with_gradients
        with self._running():
            for part, x in self._parts(points):
                self.evaluations += len(x) if self._vectorized else 1
                values[part], gradient = self._unpack(self._run(self._f, x, "the objective"), points[part].shape)
                self.has_gradient = gradient is not None
                if gradient is None:
                    complete = False
                elif with_gradients:
                    gradients[part] = gradient
        return values, gradients if complete else None

    def excess(self, points: Array) -> tuple[Array, Mask]:
        """(K, m), by how much each constraint is exceeded; and which are equalities, and must not fall short either."""
        columns, equal = [np.zeros((len(points), 0))], [np.zeros(0, dtype=bool)]
        with self._running():
            for number, constraint in enumerate(self.constraints):
                name, rows = f"constraint {number}", []
                try:
                    for _, x in self._parts(points):
                        returned = np.asarray(self._run(constraint.g, x, name))
                        if returned.dtype.kind not in "fiu" or (self._vectorized and returned.shape[:1] != (len(x),)):
                            raise TypeError
                        rows.append(returned.reshape(len(x) if self._vectorized else 1, -1))
                    more, kinds = constraint.excess(np.concatenate(rows))
                except (TypeError, ValueError):
                    line = "column" if self._turned else "row"
                    each = (
                        f"a {line} of numbers for each {line} of x"
                        if self._vectorized
                        else "numbers, not true or false"
                    )
                    cause = f"{name} must return {each}: as many each time, and as many as it has limits"
                    raise ShapeError(cause, *_definition(constraint.g, self.file)) from None
                columns.append(more)
                equal.append(kinds)
        return np.hstack(columns), np.concatenate(equal)

    def failure(self, cause: str) -> SolveError:
        return SolveError(_at(cause, self.file, self.line))

    def _parts(self, points: Array) -> Iterator[tuple[slice | int, Array]]:
        """What each call is given: copies, since the user's code may write to them."""
        scratch, size = np.array(points, dtype=float, order="C"), max(1, BATCH // points.shape[1])
        if not self._vectorized:
            return enumerate(scratch)
        return ((slice(i, i + size), scratch[i : i + size]) for i in range(0, len(points), size))

    def _run(self, function: Callable[[Array], Any], x: Array, name: str) -> object:
        try:
            return function(x)
        except (Exception, SystemExit) as error:
            defined = _definition(function, self.file)
            cause, file, line = self._source.blame(error) if self._source else _blame(error, {defined[0], self.file})
            if line is None:
                file, line = defined
            shape = x.T.shape if self._turned else x.shape
            hint = f" (vectorized is true, so x has the shape {shape})" if self._vectorized else ""
            raise SolveError(_at(f"{name} raised {cause}{hint}", file, line)) from error

    def _unpack(self, returned: object, shape: tuple[int, ...]) -> tuple[Array | float, Array | None]:
        if isinstance(returned, float) and not self._vectorized:
            return returned, None
        value, gradient = returned, None
        if isinstance(returned, tuple | list) and len(returned) == 2:
            two_values = shape[:-1] == (2,) and isinstance(returned[0], float | int | np.number)
            if not two_values:
                value, gradient = returned
        return self._array("value", value, shape[:-1]), (
            None if gradient is None else self._array("gradient", gradient, shape)
        )

    def _array(self, what: str, returned: object, shape: tuple[int, ...]) -> Array:
        try:
            array = np.asarray(returned)
            if array.dtype.kind not in "fiub":
                # Fractions, decimals and huge integers are numbers too, but numpy would also take None and "1".
                array = np.asarray(np.frompyfunc(lambda number: float(+number), 1, 1)(array), dtype=float)
        except Exception:
            kind = "None" if returned is None else f"of type {type(returned).__name__}"
            cause = f"the objective's {what} is {kind}, but must be made of real numbers"
            raise ShapeError(cause, self.file, self.line) from None
        if array.shape == shape:
            return array
        if array.squeeze().shape == tuple(length for length in shape if length != 1):
            return array.reshape(shape)
        wanted = f"have the shape {shape}" if shape else "be one number"
        line = "column" if self._turned else "row"
        why = f"vectorized is true, so x holds one point in each {line}" if self._vectorized else "x is one point"
        cause = (
            f"the objective's {what} has the shape {array.shape}, but must {wanted}: "
            f"{why}, with one coordinate for each of the region's {len(self._region)} axes"
        )
        raise ShapeError(cause, self.file, self.line)

    def _finite(self, what: str, numbers: Array, points: Array) -> Array:
        if not np.isfinite(numbers).all():
            first = tuple(np.argwhere(~np.isfinite(numbers))[0])
            x = ", ".join(f"{value:.6g}" for value in points[first[0], :8]) + (", ..." if points.shape[1] > 8 else "")
            cause = f"the objective's {what} is {numbers[first]} at x = [{x}]; the paper's method needs it finite"
            raise self.failure(cause)
        return numbers


def load_objective(problem: PythonObjective, params: dict[str, Any], folder: Path) -> Objective:
    """Import the user's file, call its factory with `params` in the topology's `folder`, and try f once."""
    file, _, name = problem.objective.rpartition(":")
    with _loading:
        source = UserFile((folder / Path(file).expanduser()).resolve(), folder.absolute())
        if not source.path.is_file():
            raise InputError("the objective's file does not exist", source.path)
        with chdir(folder), source.running():
            f, constraints = _make(source, name, deepcopy(params))
    return objective_of(f, constraints, problem, source)


def objective_of(
    f: Callable[[Array], Any], constraints: Any, problem: PythonObjective, source: UserFile | None = None
) -> Objective:
    """Try f and its constraints once, so that a wrong shape is an `InputError`."""
    region = np.array(problem.region, dtype=float)
    objective = Objective(f, region, problem.vectorized, source, constraints)
    # Off the centre, where objectives are often singular, and a count of points that cannot be mistaken for d.
    count = 1 if not problem.vectorized else 4 if len(region) == 3 else 3
    fractions = np.linspace(0.37, 0.61, count * len(region)).reshape(count, -1)
    # Any other failure belongs to the solve, which reports it to the whole network.
    with suppress(SolveError), np.errstate(all="ignore"):
        try:
            axes = Axes(region, problem.log, problem.integer)
            points = axes.place(axes.low + fractions[:, axes.free] * axes.width)
            objective.call(points, with_gradients=False)
            objective.excess(points)
        except ShapeError as error:
            raise InputError(error.cause, objective.file, objective.line) from None
    return objective


def _make(source: UserFile, name: str, params: dict[str, Any]) -> tuple[Callable[[Array], Any], Any]:
    try:
        module = source.run()
    except (Exception, SystemExit) as error:
        raise InputError(*source.blame(error)) from error
    make = getattr(module, name, None)
    if not callable(make):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
        raise InputError(f"there is no function named {name}; the file defines {', '.join(own) or 'none'}", source.path)
    rule = f"{name}(params) must return a function f(x), or the pair (f, constraints)"
    try:
        made = make(params)
    except (Exception, SystemExit) as error:
        cause, file, line = source.blame(error)
        if line is None:
            raise InputError(f"{cause}; {rule}", *_definition(make, source.path)) from error
        keys = f" (this agent's params: {', '.join(map(str, params)) or 'none'})" if isinstance(error, KeyError) else ""
        raise InputError(f"{name}(params) raised {cause}{keys}", file, line) from error
    f, constraints = made if isinstance(made, tuple) and len(made) == 2 else (made, ())
    if not callable(f):
        kind = "None" if f is None else type(f).__name__
        raise InputError(f"{rule}, but returned {kind}", *_definition(make, source.path))
    return f, constraints


def _blame(error: BaseException, files: set[Path]) -> tuple[str, Path, int | None]:
    """For a plain callable: what went wrong, and the last line in these files that it passed through."""
    frames = [(Path(frame.f_code.co_filename), line) for frame, line in traceback.walk_tb(error.__traceback__)]
    file, line = next((place for place in reversed(frames) if place[0] in files), (Path(), None))
    return ": ".join(filter(None, [type(error).__name__, " ".join(str(error).split())])), file, line


def _definition(function: Any, fallback: Path) -> tuple[Path, int | None]:
    """The file and line of a function, a method, a partial or a callable object."""
    function = inspect.unwrap(function)
    if isinstance(function, partial):
        return _definition(function.func, fallback)
    code = getattr(function, "__code__", None) or getattr(function.__call__, "__code__", None)
    return (Path(code.co_filename), code.co_firstlineno) if code else (fallback, None)


def _at(cause: str, file: Path, line: int | None) -> str:
    """A reason travels to every agent and is cut to length, so it names the file without its folder."""
    return str(InputError(cause, file.name, line))
