"""Going on from the state that an earlier search kept, whose members may have had another landscape."""

from hashlib import blake2b

import numpy as np

from agent.arrays import Array
from agent.methods.base import State, Steps, Task
from agent.methods.search.coordinates import View
from agent.methods.search.explore import PATIENCE, full_size
from agent.methods.search.journal import Journal
from agent.methods.search.notes import Notes
from agent.methods.search.oracle import Landscape
from agent.methods.search.wells import Minima

# How many of the known minima are tried on another landscape.
SEEDS = 16
# How far its costs may be from the old ones, rescaled, for a landscape to be the same, and much the same.
EXACT, MILD = 1e-9, 0.05


def marks(agents: tuple[str, ...]) -> Array:
    return np.array([int.from_bytes(blake2b(name.encode(), digest_size=6).digest()) for name in agents], dtype=float)


def known(land: Landscape, old: Notes, state: State) -> Array:
    """The best points that the state knows of."""
    found = old.found.reshape(-1, land.d + 2)[:, 2:]
    minima = View.cube(land, old.window).place(Minima(old.minima, land.d).points)
    return np.vstack([state["latest"].reshape(-1, land.d), found[: SEEDS // 2], minima, *old.seeds])[:SEEDS]


def resume(land: Landscape, task: Task, state: State) -> Steps[None]:
    """Set the notes and the journal: as they were if the landscape is the same but for its unit, or to look again."""
    old, fresh, units = Notes.of(state), land.notes, state["units"]
    fresh.turn, fresh.progress, fresh.seeds = old.turn + 1, old.progress, known(land, old, state)
    fresh.noisy, fresh.points, fresh.not_finite = old.noisy, old.points, old.not_finite
    if task.regrouped:
        units, misfit = yield from _compare(land, old, state["latest"])
        # The probes vouch neither for a newcomer's term nor for one that was level at all of them: either may hold a
        # well or a wall elsewhere.
        if abs(units[0] / state["units"][0] - 1) < EXACT or not np.isin(marks(task.agents), state["seen"]).all():
            misfit = np.inf
        plain = not (old.noisy or old.not_finite or state["constrained"][0] or land.term.constrained)
        if not (misfit < EXACT and plain and land.all_have_gradients == old.has_gradient):
            fresh.generation = min(old.generation, full_size(old))
            if misfit < MILD and not len(old.explored):
                fresh.generation, fresh.idle = old.generation, min(old.idle, PATIENCE - 2)
            return
    land.notes, land.units, land.journal = old, units, Journal.of(state, old.state(), land.spent)
    land.spent = land.journal.spent


def _compare(land: Landscape, old: Notes, latest: Array) -> Steps[tuple[Array, float]]:
    """The multiple and the constant that take the old costs to the new, and the largest relative misfit of that."""
    minima, probes, d = Minima(old.minima, land.d), old.probes.reshape(-1, land.d + 1), land.d
    before = np.r_[[old.cost] if len(old.best) else [], minima.costs[:8], probes[:, 0]]
    # The best point comes first, in case the budget pays for no other.
    points = [latest.reshape(-1, d), old.best.reshape(-1, d), View.cube(land, old.window).place(minima.points[:8])]
    if not len(latest):
        return land.units, np.inf
    land.term.calibrate(old.window, old.spread)
    after = (yield from land.costs(np.vstack([*points, probes[:, 1:]])))[1:]
    if len(before) < 3:
        return land.units, np.inf
    old_rises, rises = before - before[0], after - after[0]
    far = np.abs(old_rises).argmax()
    scale = rises[far] / old_rises[far]
    if not (np.isfinite(after).all() and 0 < scale < np.inf):
        return land.units, np.inf
    misfits = np.abs(rises - scale * old_rises) - 1e-13 * np.abs(after).clip(abs(after[0]))
    misfit = (misfits / (np.abs(rises) + 1e-3 * np.median(np.abs(rises)))).max()
    if not misfit < EXACT:
        # Another point that is now cheaper than the best is no small change.
        misfit = max(EXACT, misfits.max() / abs(rises[far])) if after.argmin() <= 1 else np.inf
    return np.array([scale, after[0] - scale * before[0]]), float(misfit)


def rescale(land: Landscape) -> None:
    """At the end of a turn, put the notes' costs in the present members' unit."""
    notes, (scale, offset) = land.notes, land.units
    for name in ("minima", "elsewhere", "found", "probes"):
        if len(rows := getattr(notes, name)):
            setattr(notes, name, np.column_stack([scale * rows[:, 0] + offset, rows[:, 1:]]))
    notes.cost, notes.spread, land.units = scale * notes.cost + offset, scale * notes.spread, np.array([1.0, 0.0])
