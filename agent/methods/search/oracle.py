"""The network's cost as the search sees it. Every look takes one sum, is paid for, and may be the best so far."""

from collections.abc import Callable

import numpy as np

from agent.arrays import Array, Indices
from agent.methods.base import NOTHING, UNSET, Estimate, Share, Steps, Task, summed
from agent.methods.search.journal import Journal
from agent.methods.search.notes import Notes
from agent.methods.search.term import BAD, Term
from agent.problems.axes import Axes

# How many of the points in each sum are shown to observers.
SHOWN = 32
# The relative error that a summed cost is assumed to have.
ROUNDING = 1e-14
# The most numbers in any one array of points or matrices. It bounds memory and frames in high dimensions.
ROOM = 2**21


class Spent(Exception):
    """The next look would take more evaluations than are left. Every agent raises it at the same step."""


class Landscape:
    """Its methods take z, of shape (K, d). A cost that is not finite at some agent comes back as infinity."""

    def __init__(self, term: Term, axes: Axes, task: Task, budget: float) -> None:
        self.term, self.axes, self.d, self._task = term, axes, axes.d, task
        self.notes, self.temperature = Notes(), 0.0
        self.budget = self.ceiling = budget
        self.spent = 0
        """Evaluations of f, by the agent that has made most."""
        self.all_have_gradients = False
        self.units = np.array([1.0, 0.0])
        """The present members' cost, as a multiple of the cost in the journal plus a constant."""
        self.journal: Journal | None = None
        self.extras: dict[str, Array] = {}
        """Kept along with the journal."""

    def costs(self, z: Array, chains: Indices | None = None) -> Steps[Array]:
        """With the charge for broken constraints."""
        return (yield from self.table(z, 1, chains))[0, :, 0]

    def samples(self, z: Array, repeats: int) -> Steps[Array]:
        """(repeats, K). Each repeat is a call of its own, since a vectorised f may draw one minibatch for a call."""
        return (yield from self.table(z, repeats))[..., 0]

    def table(self, z: Array, repeats: int = 1, chains: Indices | None = None) -> Steps[Array]:
        """(repeats, K, columns): the term's columns, added up."""
        term = self.term
        yield from self._afford(z, repeats, chains)

        def own() -> Array:
            rows = [term.values(z, chains).ravel() for _ in range(repeats)]
            return np.concatenate([*rows, [float(not term.objective.has_gradient)]])

        def convert(total: Array) -> None:
            total[:-1] = self._converted(total[:-1])

        total, live = yield from self._sum(own, convert, z, len(z) * repeats)
        self.all_have_gradients = not total[-1]
        table = total[:-1].reshape(repeats, len(z), -1)
        if (bad := table > BAD / 2).any():
            # A noisy f that fails now and then is judged by its other calls.
            means = np.where(bad, 0, table).sum(axis=0) / np.maximum(1, repeats - bad.sum(axis=0))
            table = np.where(bad, np.where(bad.mean(axis=0) < 0.5, means, np.inf), table)
        self._watch(z, table[0] if repeats == 1 else table.mean(axis=0), live)
        return table

    def slopes(self, z: Array, reach: Array, central: bool, repeats: int, chains: Indices | None) -> Steps[Array]:
        """Rows of the term's columns and then its gradient, each the mean of `repeats`."""
        sides = 0 if self.notes.own_slopes or not self.term.counts_cost else 1 + central
        each = repeats * (1 + sides * int(np.count_nonzero(reach[-1] if reach.ndim > 1 else reach)))
        yield from self._afford(z, each, chains)

        def own() -> Array:
            rows = self.term.slopes(z, reach, sides, chains)
            for _ in range(repeats - 1):
                rows += self.term.slopes(z, reach, sides, chains)
            return np.where(rows > BAD / 2, BAD, rows / repeats).ravel()

        def convert(total: Array) -> None:
            rows = total.reshape(len(z), -1)
            rows[:, 0], rows[:, 1:] = self._converted(rows[:, 0]), rows[:, 1:] / self.units[0]

        total, live = yield from self._sum(own, convert, z, len(z) * each)
        rows = np.where(total > BAD / 2, np.inf, total).reshape(len(z), -1)
        rows[rows[:, 0] == np.inf, -self.d :] = 0
        self._watch(z, rows[:, : -self.d], live)
        return rows

    def rounding(self, z: Array) -> Steps[float]:
        """The error of the cost at one point. Large terms may cancel, so it follows their sizes and not their sum."""
        yield from self._afford(z[None], 1, None)
        total, _ = yield from self._sum(lambda: np.abs(self.term.values(z[None])[0, :1]), None, z[None], 1)
        return float(ROUNDING * total[0])

    def agreed(self, array: Array) -> Steps[Array]:
        """One version of an array that rounding may have made different at each agent. It is the least."""
        total = self._played()
        if total is None:
            self.keep()
            reply: Share = yield Share(NOTHING, array.ravel())
            self._record(total := reply.least)
        return total.reshape(array.shape).copy()

    def keep(self) -> None:
        if self.journal:
            live = {"spent": np.array([float(self.spent)]), "latest": self.notes.best, "units": self.units}
            self._task.keep(self.journal.state() | self.extras | live)

    def show(self, chains: Array) -> None:
        notes = self.notes
        if notes.cost < np.inf:
            x = self.axes.place(np.vstack([notes.best, chains[np.arange(SHOWN) * len(chains) // SHOWN]]))
            cost, progress = np.array([self.units @ (notes.cost, 1)]), max(notes.progress, self.spent / self.budget)
            shown = Estimate((self._task.target,), x[:1], cost, self.temperature, x[None, 1:], progress, self.spent)
            self._task.show(shown)

    def _afford(self, z: Array, each: int, chains: Indices | None) -> Steps[None]:
        """Raises `Spent` if these points cost too much, after a look at as many of their values as are paid for."""
        left = self.ceiling - self.spent
        if self.term.counts_cost and len(z) * each > left:
            if left >= 1 and not self.notes.noisy:
                yield from self.table(z[: int(left)], 1, None if chains is None else chains[: int(left)])
            raise Spent

    def _sum(
        self, own: Callable[[], Array], convert: Callable[[Array], None] | None, z: Array, evaluations: int
    ) -> Steps[tuple[Array, bool]]:
        """The total, and whether it is new."""
        if (total := self._played()) is not None:
            return total, False
        # Booked first, since they are spent even if the sum is lost.
        self.spent += evaluations * self.term.counts_cost
        self.keep()
        total = (yield from summed(own(), (z - self.axes.low) / self.axes.width)).copy()
        if convert and (self.units[0] != 1 or self.units[1]):
            convert(total)
        self._record(total)
        return total, True

    def _converted(self, costs: Array) -> Array:
        return np.where(costs > BAD / 2, costs, (costs - self.units[1]) / self.units[0])

    def _played(self) -> Array | None:
        if self.journal and (total := self.journal.play()) is not None:
            self.spent = self.journal.spent
            return total
        return None

    def _record(self, total: Array) -> None:
        if self.journal:
            self.journal.add(total.clip(-UNSET, UNSET), self.spent)

    def _watch(self, z: Array, columns: Array, live: bool) -> None:
        """Keep the best point so far. Under noise that would be the luckiest, so keep the latest sum's."""
        notes = self.notes
        if not self.term.counts_cost:
            return
        finite = columns[:, 0] < np.inf
        notes.points, notes.not_finite = notes.points + len(z), notes.not_finite + len(z) - int(finite.sum())
        if self.term.constrained:
            row = np.lexsort([columns[:, 1], columns[:, 2], ~finite])[0]
            cost, breach = columns[row, 1:]
        else:
            row = columns[:, 0].argmin()
            cost, breach = columns[row, 0], 0.0
        if finite[row] and (breach, -np.inf if notes.noisy else cost) < (notes.breach, notes.cost):
            notes.best, notes.cost, notes.breach = self.axes.snap(z[[row]])[0], float(cost), float(breach)
        if live:
            self.show(z)
