"""The ensemble method for locating one target.

Every agent holds the same chains, and repeats the paper's three terms on all of them at once:

    consensus    add up the agents' costs, gradients and curvatures at each chain
    innovation   take a Newton step on that total
    annealing    add noise from the shared seed, cooled to zero

Then the cheapest chain is the answer, and the other minima are its alternatives.
"""

from typing import NamedTuple

import numpy as np

from agent.methods.base import Outcome, Share, Steps, Task, checked, checksum
from agent.methods.locate import posterior, trust
from agent.methods.locate.census import Census, Past, share
from agent.methods.locate.descent import WARM, Descent, Kept, starts
from agent.methods.locate.offset import Offset
from agent.methods.locate.outliers import tunable, tuned
from agent.methods.locate.persistence import Persistence
from agent.methods.locate.sifting import left_out, sift, vindicated
from agent.methods.locate.stopping import Minima
from agent.problems.sensing import Sensor
from agent.readings import Reading
from agent.results import Solution
from agent.topology.schema import Ensemble


class Found(NamedTuple):
    solution: Solution
    scene: Census
    unknowns: dict[str, float]
    """As they fit best. With arrivals there is also the `epoch` that `emitted` counts from."""


class Locate:
    def __init__(self, sensor: Sensor, settings: Ensemble, seed: int) -> None:
        self._sensor, self._settings, self._seed = sensor, settings, seed
        self._offset, self._persistence = Offset(), Persistence()

    def solve(self, task: Task) -> Steps[Outcome]:
        found = yield from self.search(task)
        return Outcome("converged", {task.target: found.solution}) if found else Outcome("waiting")

    def search(self, task: Task) -> Steps[Found | None]:
        """From the latest reading of each kind. None if nobody has any."""
        sensor = self._sensor
        own = sensor.latest(task.readings)
        blanks = [reading for reading in own if reading.value in sensor.kinds[reading.kind].blanks]
        readings = [reading for reading in own if reading not in blanks]
        kept = Kept.of(sensor, task.state) if task.state else None
        census, begun = yield from self._open(task, readings, len(blanks), kept)
        blank, set_aside = round(census.tally.blanks), {}
        if only_blanks := not census.readings:
            if not blank:
                return None
            readings, blank = blanks, 0
            census = Census(sensor, (yield self._share(readings)))
        if census.absurd or census.mixed:
            readings = yield from sift(sensor, census, readings)
            before, census = census, Census(sensor, (yield self._share(readings)))
            set_aside = left_out(before, census)
        census.set_aside = set_aside | {"blank": blank}
        found, kept = yield from self._find(task, census, readings, kept, begun)

        # A solve that was cut short once does without this, so that deaths cannot starve it.
        if blank and census.spare >= 0 and not task.resumed:
            real, count = yield from vindicated(sensor, blanks, *found)
            if count:
                readings = readings + real
                census = Census(sensor, (yield self._share(readings)))
                census.set_aside = set_aside | {"blank": blank - count}
                found, kept = yield from self._find(task, census, readings, kept, None)
        if only_blanks and found.solution.status != "ok":
            found.solution.status = "too few sensors"
        if census.spare > 0:
            self._persistence.observe(sensor, task.target, readings, kept.x[0], found.unknowns)
        task.keep(kept.state())
        return found

    def _share(self, readings: list[Reading], blanks: int = 0) -> Share:
        offset = self._offset.value
        return share(self._sensor, readings, blanks, Past(offset is not None, offset or 0.0, *self._persistence.counts))

    def _open(
        self, task: Task, readings: list[Reading], blanks: int, kept: Kept | None
    ) -> Steps[tuple[Census, tuple[Descent, Kept] | None]]:
        """Take the census. Where the last one may still serve, the chains take their first step in the same sum."""
        sensor = self._sensor
        mine = self._share(readings, blanks)
        if kept is None or not (task.resumed or self._portable(kept.census)):
            return Census(sensor, (yield mine)), None
        old, start = kept.census, starts(sensor, kept.census, kept, self._settings, self._seed)
        descent = Descent(sensor, readings, old, start.x, start.unknowns, kept.factor if task.resumed else 1.0)
        terms, at = descent.own()
        total: Share = yield Share(np.append(terms, mine.sums), np.append(checksum(at), mine.least))
        checked(total.least[:2])
        census = Census(sensor, Share(total.sums[terms.size :], total.least[2:]))
        if not census.readings or census.absurd or census.mixed or not census.near(old):
            return census, None
        new, used = census.terms, old.terms
        if (new.bare, new.columns, new.given.get("epoch")) != (used.bare, used.columns, used.given.get("epoch")):
            return census, None
        if not (task.resumed or self._portable(census)):
            return census, None
        descent.census = census
        descent.take(total.sums[: terms.size].reshape(terms.shape))
        return census, (descent, start)

    def _portable(self, census: Census) -> bool:
        """The terms do not depend on the census: not through an epoch, a default sigma or a default loss scale."""
        if any(kind.clocked for kind in census.kinds):
            return False
        scaled = self._sensor.robust and not self._sensor.problem.loss_scale
        return census.stated == census.readings or not (census.ranged and (scaled or not census.bare))

    def _find(
        self, task: Task, census: Census, readings: list[Reading], kept: Kept | None, begun: tuple[Descent, Kept] | None
    ) -> Steps[tuple[Found, Kept]]:
        sensor = self._sensor
        hurried = kept is not None and (task.resumed or census.near(kept.census))
        if begun:
            descent, start = begun
        else:
            start = starts(sensor, census, kept, self._settings, self._seed)
            descent = Descent(sensor, readings, census, start.x, start.unknowns, start.factor if task.resumed else 1.0)
            task.keep(start.state())
        if not hurried:
            yield from descent.anneal(task, start, self._settings, self._seed)
        minima = yield from descent.settle(task, start, hurried=hurried)
        factor = start.factor if tunable(sensor, census) else 1.0
        if tunable(sensor, census) and not task.resumed:
            minima, factor = yield from tuned(sensor, census, readings, minima)

        solution = yield from trust.judge(sensor, readings, census, minima)
        terms = descent.chains.terms
        unknowns = dict(terms.given) | dict(zip(census.unknowns, minima.unknowns[0].tolist(), strict=True))
        if posterior.needed(census, solution):
            solution = yield from posterior.averaged(sensor, census, readings, minima, solution, unknowns, self._seed)
        if sensor.problem.learn_offset:
            solution.offset = terms.given.get("offset", 0.0)
            yield from self._offset.observe(sensor, readings, census, minima, unknowns)
        return Found(solution, census, unknowns), _finished(start, census, minima, factor)


def _finished(start: Kept, census: Census, minima: Minima, factor: float) -> Kept:
    x = minima.x[:WARM]
    return Kept(census, x, minima.unknowns[:WARM], np.zeros(len(x), dtype=bool), 0, start.turn, factor)
