"""Runs chains to their minima, one sum for each step, and keeps enough after each sum to carry on after a death."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agent.arrays import Array, Mask
from agent.draws import generator
from agent.errors import SolveError
from agent.methods.base import Estimate, Share, State, Steps, Task, summed
from agent.methods.locate.census import Census
from agent.methods.locate.chains import Chains
from agent.methods.locate.stopping import PATIENCE, Minima, Stopping
from agent.problems.sensing import UNKNOWNS, Sensor
from agent.readings import Reading
from agent.topology.schema import Ensemble

# The cauchy loss needs more chains, because it has a well wherever two circles cross.
CHAINS = 32
CAUCHY_CHAINS = 96
# How many of a solve's minima the next one starts from.
WARM = 2
# The annealing noise after each of the first sums, as a fraction of the layout's scale.
COOLING = (0.2, 0.05, 0.01)
# A robust loss starts this many times as wide for some chains, so that they feel the readings from afar.
WIDENING = (30.0, 5.0, 1.0)
# Half the chains start near the census's core, and half within this many scales: with ranges, and with none.
NEAR, FAR, FAR_UNRANGED = 0.25, 1.2, 3.0
# Successive solves take turns among this many sets of starts.
TURNS = 16
# After this many sums, a death scatters no more chains afresh, so that no run of deaths can keep a search going.
OLD = 12
MAX_SUMS = 400


class Kept(NamedTuple):
    """The public state of a target."""

    census: Census
    x: Array
    unknowns: Array
    spent: Mask
    """The chains that may be scattered afresh."""
    age: int
    """The sums that an unfinished search has taken."""
    turn: int
    factor: float
    """Of the default loss scale."""

    def state(self) -> State:
        course = np.array([self.age, self.turn, self.factor], dtype=float)
        census = {"sums": self.census.total.sums, "least": self.census.total.least}
        return census | {"x": self.x, "unknowns": self.unknowns, "spent": 1.0 * self.spent, "course": course}

    @classmethod
    def of(cls, sensor: Sensor, state: State) -> "Kept":
        census, (age, turn, factor) = Census(sensor, Share(state["sums"], state["least"])), state["course"].tolist()
        return cls(census, state["x"], state["unknowns"], state["spent"] > 0, int(age), int(turn), factor)


class Descent:
    """One set of chains on one agent's readings."""

    def __init__(
        self,
        sensor: Sensor,
        readings: list[Reading],
        census: Census,
        x: Array,
        guess: Array,
        widen: Array | float = 1.0,
    ) -> None:
        self._sensor, self._readings, self._widen = sensor, readings, widen
        self.census = census
        self.chains = Chains(sensor.space, census.terms, x, guess, census.nearest, census.stiffness)
        self._origin = census.centre, census.scale
        self.sums = 0

    def own(self, widen: Array | float = 1.0) -> tuple[Array, Array]:
        """This agent's terms at the chains, and those points in units of the layout."""
        chains, (centre, scale) = self.chains, self._origin
        unknowns = dict(zip(chains.names, chains.guess.T, strict=True))
        terms = self._sensor.expand(self._readings, chains.terms, chains.trial, unknowns, widen * self._widen)
        return terms, (chains.space.embed(chains.trial) - centre) / (4 * scale)

    def take(self, total: Array, hot: Mask | None = None) -> None:
        self.chains.advance(total, hot)
        self.sums += 1

    def step(self, hot: Mask | None = None, widen: Array | float = 1.0) -> Steps[None]:
        self.take((yield from summed(*self.own(widen))), hot)

    def anneal(self, task: Task, kept: Kept, settings: Ensemble, seed: int) -> Steps[None]:
        """The first steps from nothing. Chains from an earlier solve, which lead, are left in peace."""
        chains, count = self.chains, len(kept.x)
        hot = np.arange(count) >= WARM
        noise = _draws(seed, kept.turn % TURNS, count, chains.space.axes)[1][..., : chains.space.dimension]
        # The unknowns start anywhere, so with any of them every chain needs the wide loss.
        wide = hot & ((np.arange(count) % 2 == 0) | bool(chains.names))
        for size, widening, draw in zip(COOLING, WIDENING, noise, strict=True):
            yield from self.step(hot, np.where(wide, widening, 1.0) if self._sensor.robust else 1.0)
            temperature = settings.noise * size
            chains.trial = chains.space.move(chains.trial, temperature * self.census.scale * draw * hot[:, None])
            self._note(task, kept, np.zeros(count, dtype=bool), temperature)
        yield from self.step(hot)

    def settle(self, task: Task, kept: Kept, *, hurried: bool) -> Steps[Minima]:
        stopping = Stopping(self.census, self.chains, hurried=hurried)
        while not stopping.done(self.sums, kept.age + self.sums):
            if self.sums >= MAX_SUMS:
                raise SolveError(f"the best chain had not settled after {MAX_SUMS} steps")
            if self.sums:
                self._note(task, kept, stopping.homing, 0.0)
            yield from self.step()
        return stopping.minima()

    def _note(self, task: Task, kept: Kept, homing: Mask, temperature: float) -> None:
        chains, age = self.chains, kept.age + self.sums
        spent, best = homing & (age < OLD), slice(chains.best, chains.best + 1)
        spent[best] = False
        onward = np.where(chains.uphill[:, None], chains.x, chains.trial)
        task.keep(Kept(self.census, onward, chains.guess, spent, age, kept.turn, kept.factor).state())
        progress = min(age / PATIENCE, 0.95)
        task.show(
            Estimate((task.target,), chains.x[best], chains.fit.cost[best], temperature, chains.x[None], progress)
        )


def starts(sensor: Sensor, census: Census, kept: Kept | None, settings: Ensemble, seed: int) -> Kept:
    """The chains that are worth keeping, and the rest from a Latin hypercube about where the target can be."""
    count = max(round((CAUCHY_CHAINS if sensor.problem.loss == "cauchy" else CHAINS) * settings.effort), 4 * WARM)
    turn = kept.turn + 1 if kept else 0
    far = FAR if census.ranged else FAR_UNRANGED
    margin = census.scale * np.resize([NEAR, NEAR, far, far], (count, 1))
    fractions = _draws(seed, turn % TURNS, count, sensor.space.axes)[0]
    x = sensor.space.scatter(census.core[0] - margin, census.core[1] + margin, fractions)
    unknowns = np.tile([UNKNOWNS[name].usual for name in census.unknowns], (count, 1))
    if kept is None:
        return Kept(census, x, unknowns, np.zeros(count, dtype=bool), 0, turn, 1.0)
    rows = np.flatnonzero(~kept.spent)
    x[rows] = kept.x[rows]
    if census.unknowns and census.unknowns == kept.census.unknowns:
        unknowns[:] = kept.unknowns[0]
        unknowns[rows] = kept.unknowns[rows]
    return Kept(census, x, unknowns, np.zeros(count, dtype=bool), kept.age, turn, kept.factor)


@lru_cache(maxsize=2 * TURNS)
def _draws(seed: int, turn: int, count: int, axes: int) -> tuple[Array, Array]:
    """A Latin hypercube, and the annealing noise."""
    rng = generator(seed, "ensemble", turn)
    cells = rng.permuted(np.broadcast_to(np.arange(count)[:, None], (count, axes)), axis=0)
    return (cells + rng.random(cells.shape)) / count, rng.standard_normal((len(COOLING), count, axes))
