"""How far to trust an answer: its status, its alternatives, its covariance and radius, and warnings."""

import math

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps, add_up
from agent.methods.locate.census import Census
from agent.methods.locate.persistence import discounted
from agent.methods.locate.radius import radius95
from agent.methods.locate.scatter import ODDS, Noise, chi_squared_limit, usual
from agent.methods.locate.stopping import HORIZON, Minima, beyond
from agent.problems.sensing import Sensor
from agent.problems.space import TINY, Globe, Plane
from agent.readings import Reading
from agent.results import Alternative, FixStatus, Solution

# Errors of this many sigmas contradict the answer. With none stated, the usual ones count.
CONTRADICTION = 5.0
# With no sigma, readings disagree when their root-mean-square error is above this many of the usual ones.
DISAGREEMENT = 1.7
# Geometry is poor when a reading's error grows by more than this factor in the position, and singular past the next.
POOR_DILUTION = 10.0
SINGULAR_DILUTION = 1e4
# Sensors that span less than this fraction of their ranges suggest two different units.
HUDDLED = 0.02

TIED = "Another point fits as well: add a sensor out of line with the rest, or set a region."
ON_EDGE = "The answer is on the region's edge: a better fit may lie outside."
WGS84 = "If positions are in degrees, set frame: wgs84."
SET_ASIDE = {
    "absurd": "Set aside as absurdly long: {} of the {} readings.",
    "blank": 'Set aside as a sensor\'s way to say "none", which the others contradict: {} of the {} readings.',
    "emission": "Set aside as of another emission: {} of the {} readings. Are the clocks and `speed` right?",
}


def status_of(census: Census, *, ambiguous: bool, contradicted: bool) -> FixStatus:
    """The one rule, for live agents and for a replay."""
    # Only a region can settle a mirror pair.
    if census.spare < 0 or (census.mirrored and (ambiguous or not census.space.bounded)):
        return "too few sensors"
    return "inconsistent" if contradicted or census.impossible else "ambiguous" if ambiguous else "ok"


def about_readings(census: Census, status: FixStatus) -> list[str]:
    """The warnings that hold wherever the answer is."""
    readings, tally, warnings = census.readings, census.tally, []
    if status == "too few sensors":
        needed = readings - census.spare + all(kind.mirrored for kind in census.kinds)
        warnings.append(f"Too few sensors: {readings} of the {needed} that it takes to fix one point.")
    elif census.spare == 0:
        warnings.append("No reading is to spare, so a wrong one would not show.")
    taken = readings + sum(census.set_aside.values())
    warnings += [SET_ASIDE[cause].format(count, taken) for cause, count in census.set_aside.items() if count]
    if 0 < census.stated < readings:
        rest = "sigma 1" if census.bare else "a usual one for their kind"
        warnings.append(f"Only some sensors state a sigma, and the others count as {rest}.")
    if tally.misplaced and not census.ranged:
        kind = next(kind.name for kind, count in census.kinds.items() if count.stated < count.readings)
        warnings.append(f"A plain `sigma` is that of ranges, and there are none: write `sigma: {{{kind}: ...}}`.")
    warnings += [f"Most of the {kind.name} readings are impossible. {kind.advice}" for kind in census.impossible]
    if _in_degrees(census) and 0 < census.across < min(HUDDLED * np.abs(census.centre).max(), 1):
        warnings.append(f"The sensors are very close. {WGS84}")
    return warnings


def judge(sensor: Sensor, readings: list[Reading], census: Census, minima: Minima) -> Steps[Solution]:
    space = census.space
    x, cost, answer, d = minima.x[0], float(minima.cost[0]), minima.fit[0], space.dimension
    noise, free = Noise.of(census, answer, cost), np.flatnonzero(~space.pinned)
    strengths, axes = np.linalg.eigh(answer.gauss_newton[free][:, free] / 2)
    weakest = strengths[0] if len(free) else math.inf
    dilution = math.sqrt(census.stiffness / census.readings / weakest) if weakest > 0 else math.inf
    others, ties = _rivals(space, minima, noise)
    lost = not census.ranged and bool(beyond(census, space.embed(x)))
    ambiguous = bool(ties) or lost

    covariance = None
    if dilution < SINGULAR_DILUTION and (census.stated or census.spare > 0):
        matrix = np.zeros((d, d))
        matrix[free[:, None], free] = noise.variance * (axes / strengths) @ axes.T
        covariance = ((matrix + matrix.T) / 2).tolist()
    r95 = _radius(space, census, x, noise, strengths, axes)
    for tie in ties:
        r95 = max(r95, math.dist(space.embed(x), space.embed(minima.x[tie])) + r95 / 2 * (dilution < SINGULAR_DILUTION))

    size = yield from _size(sensor, readings, census, minima, noise)
    contradicted = _contradicted(census, noise, size)
    status = status_of(census, ambiguous=ambiguous, contradicted=contradicted)
    warnings = about_readings(census, status) + [TIED] * bool(ties)
    if lost:
        warnings.append("The readings give a direction but no distance: spread the sensors out, or set a region.")
    elif dilution >= POOR_DILUTION and census.spare >= 0:
        growth = f"grow {dilution:.0f} times" if dilution < SINGULAR_DILUTION else "grow without bound"
        warnings.append(f"Poor geometry: seen from this point the sensors line up, and errors {growth}.")
    if d == 3 and not space.pinned[2] and all(kind.name == "bearings" for kind in census.kinds):
        warnings.append("Bearings tell no height: pin it with a region, or add another kind of reading.")
    if size < HUDDLED * census.scale:
        warnings.append(_about_units(census, size))
    warnings += _about_errors(census, noise, contradicted)
    if space.on_edge(x):
        warnings.append(ON_EDGE)
    return Solution(
        x=space.report(x),
        cost=cost,
        status=status,
        ambiguous=ambiguous,
        alternatives=[Alternative(x=space.report(minima.x[row]), cost=minima.cost[row]) for row in others],
        covariance=covariance,
        r95=r95,
        time=census.time,
        warnings=warnings,
        sensors=round(census.tally.sensors),
        set_aside=sum(census.set_aside.values()),
    )


def _contradicted(census: Census, noise: Noise, size: float) -> bool:
    return noise.scatter > (CONTRADICTION * usual(census, size)) ** 2 * max(noise.spare, 1)


def _size(sensor: Sensor, readings: list[Reading], census: Census, minima: Minima, noise: Noise) -> Steps[float]:
    """What the errors of ranges are held against: how wide the sensors stand, up to twice the scale.

    From far enough off, any ranges that are alike fit well for their length, as when they are in another unit.
    """
    if not census.bare or census.spare <= 0:
        return census.scale
    d = census.space.dimension
    strengths = np.linalg.eigvalsh(minima.fit[0].gauss_newton[:d, :d])
    wide = 2 * census.scale * math.sqrt(max(1 - strengths[-1] / max(strengths.sum(), TINY), 0))
    if wide < HUDDLED * census.scale or _contradicted(census, noise, wide):
        # That was only across the line of sight. Their whole spread takes one more sum.
        own = (sensor.centre - census.centre) if readings else np.zeros(census.space.axes)
        total = yield from add_up({"place": own, "square": own @ own})
        mean = total["place"] / census.readings
        wide = 2 * math.sqrt(max(float(total["square"] / census.readings - mean @ mean), 0))
    return min(wide, 2 * census.scale)


def _rivals(space: Plane, minima: Minima, noise: Noise) -> tuple[list[int], list[int]]:
    """The rows of the other minima, and of those that fit as well as the answer."""
    others, ties, free = [], [], np.flatnonzero(~space.pinned)
    for row in range(1, len(minima.x)):
        fit, extra, on_edge = minima.fit[row], minima.cost[row] - minima.cost[0], space.on_edge(minima.x[row])
        # Where the cost curves down, the edge has only cut through a ridge, as it does in the sensors' plane.
        if on_edge and np.linalg.eigvalsh(fit.hessian[free][:, free])[0] < 0 < extra:
            continue
        others.append(row)
        # The rim of a well that the region rules out gets no benefit of doubt about the noise. Nor does a point that
        # takes one more reading for an outlier, since a robust loss charges little for that however wrong it is.
        forced = on_edge or (fit.tallies.size and fit.tallies[2] < minima.fit.tallies[0, 2] - 0.5)
        if extra <= (min(noise.margin, 2 * math.log(ODDS) * noise.variance) if forced else noise.margin):
            ties.append(row)
    return others, ties


def _radius(space: Plane, census: Census, x: Array, noise: Noise, strengths: Array, axes: Array) -> float:
    """Along a direction that the readings leave open, the region and the ranges still bound the error."""
    free = ~space.pinned
    farthest = max(2 * census.scale, math.dist(*census.core)) if census.ranged else HORIZON * census.scale
    reach = np.full(space.dimension, farthest)
    if space.bounded:
        reach = np.minimum(reach, np.maximum(x - space.low, space.high - x) * space.lengths(x))
    widest = np.square(1.5 * reach[free]) @ np.square(axes)
    if not len(widest):
        return 0.0
    freedom = discounted(census, noise.freedom)
    stretch = radius95([[1.0]], freedom) ** 2
    variances = 1 / np.maximum(strengths / noise.variance, stretch / widest)
    return radius95(np.diag(variances), freedom)


def _about_units(census: Census, size: float) -> str:
    advice = "Are the ranges in a smaller unit than the positions, such as mm?"
    return f"The sensors are very close for such ranges. {WGS84 if _in_degrees(census) and size < 1 else advice}"


def _in_degrees(census: Census) -> bool:
    return not isinstance(census.space, Globe) and census.tally.degrees > census.tally.sensors / 2


def _about_errors(census: Census, noise: Noise, contradicted: bool) -> list[str]:
    if census.stated == census.readings:
        believed = noise.variance if noise.freedom == math.inf else 1.0
        disagree = noise.misfit > believed * chi_squared_limit(max(census.spare, 1))
    else:
        disagree = noise.misfit > census.readings * (DISAGREEMENT * usual(census, census.scale)) ** 2
    warnings = []
    if disagree or contradicted:
        what, error = "readings", f"{math.sqrt(noise.misfit / census.readings):.3g} sigmas"
        if len(census.kinds) == 1:
            [(kind, count)] = census.kinds.items()
            rest = (count.readings - count.stated) * (1.0 if census.bare else kind.usual(census.scale) ** -2)
            what = "ranges" if census.bare else what
            error = f"{math.sqrt(noise.misfit / (count.weight + rest)):.3g}{kind.unit}"
        said = f"The {what} disagree, by {error} rms: look for an outlier, an offset or a wrong position."
        warnings.append(" ".join([said, *(kind.advice for kind in census.kinds if kind.advice and contradicted)]))
    if noise.overruled:
        warnings.append("The loss discounts most of the readings: raise loss_scale or sigma to the size of the noise.")
    return warnings
