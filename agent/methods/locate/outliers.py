"""A robust loss's scale, found from the readings where nothing states it."""

import numpy as np

from agent.methods.base import Steps, Task
from agent.methods.locate.census import Census
from agent.methods.locate.descent import Descent, Kept
from agent.methods.locate.stopping import Minima
from agent.problems.sensing import Sensor
from agent.readings import Reading

# Loss scales to try, as multiples of the default, and the steps that a chain takes under each.
LADDER = 0.5 ** np.arange(-3.0, 14.0)
LADDER_STEPS = 5
# The scale at which the loss discounts half the spare readings is near the noise. This many times that is used.
HEADROOM = 4.0
# With fewer readings to spare, their errors are too few to narrow the scale by.
FEWEST_SPARE = 3
# It is not widened if this share of the spare readings agree to within this multiple of it: the rest are outliers.
AGREEING, CLOSELY = 0.4, 0.5


def tunable(sensor: Sensor, census: Census) -> bool:
    """Nothing that was stated sets the loss's scale, and the readings can."""
    return sensor.robust and not (census.stated or sensor.problem.loss_scale) and census.spare > 0


def tuned(sensor: Sensor, census: Census, readings: list[Reading], minima: Minima) -> Steps[tuple[Minima, float]]:
    """Fit the loss's scale to the readings that agree. Gives the minima under it, and its ratio to the default."""
    if census.spare < FEWEST_SPARE and census.readings - minima.fit.tallies[0, 2] < census.spare / 4:
        return minima, 1.0
    rows = np.zeros(len(LADDER), dtype=int)
    ladder = Descent(sensor, readings, census, minima.x[rows], minima.unknowns[rows], LADDER)
    for _ in range(LADDER_STEPS):
        yield from ladder.step()
    heeded = 1 - (census.readings - ladder.chains.fit.tallies[:, 2]) / census.spare
    rung = max(int(np.cumprod(heeded >= 0.5).sum()) - 1, 0)
    widest = 1.0 if heeded[LADDER == CLOSELY][0] >= AGREEING else float(LADDER[0])
    factor = min(max(HEADROOM * float(LADDER[rung]), 0.0 if census.spare >= FEWEST_SPARE else 1.0), widest)
    if factor == 1:
        return minima, 1.0
    x, unknowns = (
        np.vstack([ladder.chains.x[rung], minima.x]),
        np.vstack([ladder.chains.unknowns[rung], minima.unknowns]),
    )
    fresh = Kept(census, x, unknowns, np.zeros(len(x), dtype=bool), 0, 0, factor)
    # These few chains are no search to carry on from, so they get a task that keeps nothing.
    minima = yield from Descent(sensor, readings, census, x, unknowns, factor).settle(Task(()), fresh, hurried=True)
    return minima, factor
