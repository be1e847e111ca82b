"""The search from start to finish: take its turns within the budget, and report."""

from collections.abc import Iterator, Sequence

import numpy as np

from agent.arrays import Array
from agent.draws import generator
from agent.methods.base import NOTHING, Outcome, Share, Steps, Task, add_up
from agent.methods.search.coordinates import View
from agent.methods.search.finish import MEASUREMENTS, Finish, average, judge, patience
from agent.methods.search.journal import Journal
from agent.methods.search.lagrange import restore
from agent.methods.search.notes import CLOSE, EXPLORE, FINISH, Notes
from agent.methods.search.oracle import Landscape, Spent
from agent.methods.search.resume import known, marks, rescale, resume
from agent.methods.search.stages import Stages
from agent.methods.search.term import Term
from agent.problems.axes import Axes
from agent.problems.objective import Objective
from agent.results import Alternative, Solution
from agent.topology.schema import Ensemble


class Search:
    """One agent's side of the search. Every agent takes the same steps, from the shared seed and the totals."""

    def __init__(
        self,
        objective: Objective,
        region: Array,
        settings: Ensemble,
        seed: int,
        log: Sequence[int] = (),
        integer: Sequence[int] = (),
    ) -> None:
        self._objective, self._axes = objective, Axes(np.asarray(region, dtype=float), log, integer)
        self._settings, self._seed = settings, seed
        # The solve that this agent last worked on, and its evaluations before that. The first pays for the trial call.
        self._serial, self._before, self._trial = -1.0, 0, objective.evaluations

    def solve(self, task: Task) -> Steps[Outcome]:
        steps, total = self._solve(task), None
        while True:
            # Infinity is an ordinary cost here. Other code runs between steps, so the setting ends with each.
            with np.errstate(all="ignore"):
                try:
                    share = steps.send(total)
                except StopIteration as stop:
                    return stop.value  # type: ignore[no-any-return]
            total = yield share

    def _solve(self, task: Task) -> Steps[Outcome]:
        land = Landscape(Term(self._objective, self._axes), self._axes, task, self._settings.budget or np.inf)
        yield from self._open(land, task)
        finish = yield from (self._search(land) if land.d else _only_point(land))
        notes = land.notes
        if not len(finish.points):
            reason = yield from _no_answer(land)
            return Outcome("stalled", reason=reason, evaluations=self._objective.evaluations - self._before)
        z, costs = (yield from land.agreed(finish.points)), finish.costs * land.units[0] + land.units[1]
        notes.best, notes.cost, notes.progress = z[0], finish.costs[0], 1.0
        land.show(z)
        x, violation, breach = self._axes.place(z), None, 0.0
        if land.term.constrained:
            violation, breach = -(yield from land.agreed(-land.term.violations(z[:1])[0])) + 0.0
        solution = Solution(
            x=x[0].tolist(),
            cost=costs[0],
            ambiguous=finish.ambiguous and not breach,
            alternatives=[Alternative(x=p.tolist(), cost=cost) for p, cost in zip(x[1:], costs[1:], strict=True)],
            warnings=[*finish.warnings, *_warnings(land, x[0], violation if breach else None)],
            status="inconsistent" if breach else "ambiguous" if finish.ambiguous else "ok",
            feasible=None if violation is None else not breach,
            violation=violation,
        )
        return Outcome("converged", {task.target: solution}, evaluations=self._objective.evaluations - self._before)

    def _open(self, land: Landscape, task: Task) -> Steps[None]:
        """Agree on what has been spent, and take what there is to take from an earlier search."""
        state, objective, axes = task.state, self._objective, self._axes
        going_on = task.resumed and state is not None
        serial = float(state["serial"][0]) + (not going_on) if state else 0.0
        if objective.evaluations > self._trial and not (going_on and serial == self._serial):
            self._before = objective.evaluations
        self._serial = serial
        own = np.array([self._before - objective.evaluations, -bool(objective.constraints)], dtype=float)
        spent, constrained = -(yield from add_up({}, {"most": own}))["most"]
        land.spent, land.term.constrained = int(spent), bool(constrained)
        land.notes.window = np.array([axes.low, axes.high])
        land.notes.seeds = axes.of(np.reshape(self._settings.starts, (-1, axes.size)))
        seen = marks(task.agents)
        land.extras = {"serial": np.array([serial]), "constrained": np.array([constrained + 0.0]), "seen": seen}
        if not (state and land.d):
            return
        if going_on:
            land.spent = max(land.spent, int(state["spent"][0]))
            land.extras["seen"] = np.union1d(seen, state["seen"])
            land.ceiling = min(land.budget, max(land.spent + 1, land.budget - _reserve(land)))
            try:
                yield from resume(land, task, state)
            except Spent:
                land.notes.stage, land.notes.cut_short = FINISH, True
        elif task.regrouped:
            land.notes.seeds = np.vstack([land.notes.seeds, known(land, Notes.of(state), state)[:4]])

    def _search(self, land: Landscape) -> Steps[Finish]:
        notes, settings = land.notes, self._settings
        while True:
            land.journal = land.journal or Journal(notes.state(), land.spent)
            land.term.calibrate(notes.window, notes.spread)
            land.ceiling, rng = land.budget - _reserve(land), generator(self._seed, "search", notes.turn)
            if notes.stage == FINISH:
                break
            stage = notes.stage
            try:
                yield from Stages(land, settings, rng).turn()
            except Spent:
                notes.stage, notes.cut_short = CLOSE if stage == EXPLORE and not notes.noisy else FINISH, True
            notes.turn, land.journal, land.temperature = notes.turn + 1, None, 0.0
            rescale(land)
        if notes.cost == np.inf:
            return Finish(np.zeros((0, land.d)), np.zeros(0))
        try:
            if notes.noisy:
                return (yield from average(land, settings.effort))
            if notes.breach:
                yield from self._mend(land)
            if not notes.breach:
                return (yield from judge(land, patience(land, settings.effort), rng))
        except Spent:
            notes.cut_short = True
        return Finish(notes.best[None], np.array([notes.cost]))

    def _mend(self, land: Landscape) -> Steps[None]:
        view = View.around(land, land.notes.best, np.ptp(land.notes.window, axis=0))
        points = yield from restore(view, np.zeros((1, land.d)))
        land.ceiling += 1
        yield from view.costs(points)


def _reserve(land: Landscape) -> float:
    """Evaluations that this turn must leave: to finish with, and to price the answer again after a member is lost."""
    budget, notes = land.budget, land.notes
    if budget == np.inf:
        return 0
    reserve = min(len(land.extras["seen"]) - 1, budget // 20) + land.term.constrained
    if notes.noisy and notes.stage != FINISH:
        return reserve + budget // 2
    polishing, judging = min(budget // 20, 200 * (land.d + 1)), min(budget // 50, 200)
    return reserve + {EXPLORE: polishing + judging, CLOSE: judging}.get(notes.stage, 0)


def _only_point(land: Landscape) -> Steps[Finish]:
    """Every axis is pinned."""
    only, column = np.zeros((1, 0)), int(land.term.constrained)
    land.term.calibrate(land.notes.window, 1)
    costs = (yield from land.table(only, 3))[:, 0, column]
    if np.ptp(costs) > 0:
        costs = (yield from land.table(only, int(min(MEASUREMENTS, land.budget - land.spent))))[:, 0, column]
    return Finish(only[: int(costs[0] < np.inf)], np.array([costs.mean() if np.ptp(costs) else costs[0]]))


def _no_answer(land: Landscape) -> Steps[str]:
    """Why. An agent whose own term is to blame raises `SolveError`, which the network reports under its name."""
    notes = land.notes
    if not notes.points or notes.not_finite < notes.points:
        return "the budget was spent before a member was lost, and none is left to find the cost without it"
    trouble = (
        f"was not finite at any of the {notes.not_finite:,} points that were tried; "
        "narrow the region, or give a point where it is finite as method.start"
    )
    if culprit := land.term.never_finite():
        raise land.term.objective.failure(f"{culprit} {trouble}")
    # The others learn of it in this sum.
    yield Share(NOTHING)
    return f"each term is finite somewhere, but their sum {trouble}"


def _warnings(land: Landscape, x: Array, violation: float | None) -> Iterator[str]:
    notes, axes = land.notes, land.axes
    if violation is not None:
        yield f"No point was found that meets the constraints. This one comes nearest, and misses by {violation:.3g}."
    if notes.cut_short:
        yield f"The budget of {land.budget:,} evaluations ran out before the search ended, so a better point may exist."
    elif notes.still_finding:
        yield "Deeper wells were still turning up when the search ended, so a better point may exist; raise effort."
    elif notes.still_falling:
        yield "The cost was still falling slowly when the search ended; raise effort."
    if notes.not_finite:
        yield f"The cost was not finite at {notes.not_finite:,} of {notes.points:,} points, which counted as bad ones."
    if notes.wrong_gradient:
        yield (
            "The objective's gradient does not match its values, so finite differences were used instead. "
            "annealnet check shows where they differ."
        )
    # An average stops a little short of the edge. A choice between two numbers is always on one.
    margin = 1e-6 * notes.noisy * np.minimum(axes.most - axes.least, np.abs(x[axes.free]) + 1)
    edges = [
        f"x[{axis}] is at its {'lower' if x[axis] <= low + near else 'upper'} limit"
        for axis, low, high, near, count in zip(axes.free, axes.least, axes.most, margin, axes.counts, strict=True)
        if count > 2 and not low + near < x[axis] < high - near
    ]
    if edges:
        listed = ", ".join(edges[:3]) + (f", and {len(edges) - 3} more" if len(edges) > 3 else "")
        yield f"The answer is on the region's edge ({listed}), so the cost may be lower outside it."
