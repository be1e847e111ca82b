"""An agent's term as a Python function of the user's: loading it, calling it, and saying where it went wrong."""

import inspect
import threading
from collections.abc import Callable
from contextlib import chdir, suppress
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, SolveError
from agent.problems.usercode import UserFile, printing_to_stderr
from agent.topology.schema import PythonObjective

# Of the region's width. Central differences are most accurate near the cube root of the machine's precision.
DIFFERENCE_STEP = 2e-6
# Numbers handed to a vectorised f at once, since it may well broadcast them against all its data.
BATCH = 2**14
# The working directory belongs to the whole process.
_loading = threading.RLock()


class ShapeError(SolveError):
    """f returned something other than a value, or a value and a gradient."""

    def __init__(self, cause: str, file: Path, line: int | None) -> None:
        self.cause = cause
        super().__init__(_at(cause, file, line))


class Objective:
    """U_n. Its methods take points of shape (K, d), and raise `SolveError` if f fails or is not finite."""

    def __init__(self, f: Callable[[Array], Any], region: Array, vectorized: bool, source: UserFile) -> None:
        self._f, self._region, self._vectorized, self._source = f, region, vectorized, source
        self.file, self.line = _definition(f, source.path)
        """Where f is defined."""
        self.has_gradient = False
        """Whether f returns its own gradient."""

    def values(self, points: Array) -> Array:
        return self._call(points, with_gradients=False)[0]

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Values and gradients: f's own, or else by `differences`."""
        values, gradients = self._call(points, with_gradients=True)
        return values, self.differences(points) if gradients is None else gradients

    def differences(self, points: Array, step: Array | float = DIFFERENCE_STEP) -> Array:
        """Gradients from values `step` of the region's width to each side, and no further out than its edge."""
        count, d = points.shape
        low, high = self._region.T
        reach = np.maximum(step * (high - low), 4 * np.spacing(np.abs(points)))
        # The paper's method roams outside the region, where there is no edge to respect.
        inside = (low <= points) & (points <= high)
        below = np.where(inside, np.maximum(points - reach, low), points - reach)
        above = np.where(inside, np.minimum(points + reach, high), points + reach)
        gradients = np.zeros((count, d))
        all_rows, all_axes = np.nonzero(above > below)
        size = max(1, BATCH // (2 * d))
        for first in range(0, len(all_rows), size):
            rows, axes = entries = all_rows[first : first + size], all_axes[first : first + size]
            pairs = np.repeat(points[rows, None], 2, axis=1)
            pairs[np.arange(len(rows)), :, axes] = np.column_stack([below[entries], above[entries]])
            rise = np.diff(self.values(pairs.reshape(-1, d)).reshape(-1, 2))[:, 0]
            gradients[entries] = rise / (above[entries] - below[entries])
        return gradients

    def _call(self, points: Array, with_gradients: bool) -> tuple[Array, Array | None]:
        count, d = points.shape
        values, gradients = np.empty(count), np.empty((count, d))
        size = max(1, BATCH // d)
        parts = [slice(i, i + size) for i in range(0, count, size)] if self._vectorized else range(count)
        complete = True
        scratch = np.array(points, dtype=float, order="C")
        with printing_to_stderr():
            for part in parts:
                x = scratch[part]
                values[part], gradient = self._unpack(self._run(x), points[part].shape)
                self.has_gradient = gradient is not None
                if gradient is None:
                    complete = False
                elif with_gradients:
                    gradients[part] = gradient
        self._require_finite("value", values[:, None], points)
        if not (with_gradients and complete):
            return values, None
        self._require_finite("gradient", gradients, points)
        return values, gradients

    def _run(self, x: Array) -> object:
        try:
            return self._f(x)
        except (Exception, SystemExit) as error:
            cause, file, line = self._source.blame(error)
            if line is None:
                file, line = self.file, self.line
            hint = f" (vectorized is true, so x has the shape {x.shape})" if self._vectorized else ""
            raise SolveError(_at(f"the objective raised {cause}{hint}", file, line)) from error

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
        why = "vectorized is true, so x holds one point in each row" if self._vectorized else "x is one point"
        cause = (
            f"the objective's {what} has the shape {array.shape}, but must {wanted}: "
            f"{why}, with one coordinate for each of the region's {len(self._region)} axes"
        )
        raise ShapeError(cause, self.file, self.line)

    def _require_finite(self, what: str, rows: Array, points: Array) -> None:
        if not np.isfinite(rows).all():
            row, column = np.argwhere(~np.isfinite(rows))[0]
            x = ", ".join(f"{value:.6g}" for value in points[row, :8]) + (", ..." if points.shape[1] > 8 else "")
            cause = f"the objective's {what} is {rows[row, column]} at x = [{x}]; it must be finite all over the region"
            raise SolveError(_at(cause, self.file, self.line))


def load_objective(problem: PythonObjective, params: dict[str, Any], folder: Path) -> Objective:
    """Import the user's file, call its factory with `params` in the topology's `folder`, and try f once."""
    file, _, name = problem.objective.rpartition(":")
    region = np.array(problem.region, dtype=float)
    with _loading:
        source = UserFile((folder / Path(file).expanduser()).resolve())
        if not source.path.is_file():
            raise InputError("the objective's file does not exist", source.path)
        with chdir(folder), printing_to_stderr():
            f = _make(source, name, deepcopy(params))
    objective = Objective(f, region, problem.vectorized, source)
    # Off the centre, where objectives are often singular, and a count of points that cannot be mistaken for d.
    count = 1 if not problem.vectorized else 4 if len(region) == 3 else 3
    fractions = np.linspace(0.37, 0.61, count * len(region)).reshape(count, -1)
    # Any other failure belongs to the solve, which reports it to the whole network.
    with suppress(SolveError):
        try:
            objective.values(region[:, 0] + fractions * np.ptp(region, axis=1))
        except ShapeError as error:
            raise InputError(error.cause, objective.file, objective.line) from None
    return objective


def _make(source: UserFile, name: str, params: dict[str, Any]) -> Callable[[Array], Any]:
    try:
        module = source.run()
    except (Exception, SystemExit) as error:
        raise InputError(*source.blame(error)) from error
    make = getattr(module, name, None)
    if not callable(make):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
        raise InputError(f"there is no function named {name}; the file defines {', '.join(own) or 'none'}", source.path)
    rule = f"{name}(params) must return a function f(x)"
    try:
        f: Callable[[Array], Any] = make(params)
    except (Exception, SystemExit) as error:
        cause, file, line = source.blame(error)
        if line is None:
            raise InputError(f"{cause}; {rule}", *_definition(make, source.path)) from error
        keys = f" (this agent's params: {', '.join(map(str, params)) or 'none'})" if isinstance(error, KeyError) else ""
        raise InputError(f"{name}(params) raised {cause}{keys}", file, line) from error
    if not callable(f):
        kind = "None" if f is None else type(f).__name__
        raise InputError(f"{rule}, but returned {kind}", *_definition(make, source.path))
    return f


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
