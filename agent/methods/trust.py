"""How far to trust a ranging answer: its alternatives, whether it is ambiguous, its covariance, and warnings."""

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.survey import Survey
from agent.problems.ranging import Fit
from agent.problems.space import Plane
from agent.results import Alternative, Solution

MAX_ALTERNATIVES = 4
# Minima that are closer than this fraction of the mean range are one minimum.
SAME = 1e-3
# The answer is ambiguous unless it is this many times as likely as the runner-up.
ODDS = 20.0
# With no sigma, ranges are taken to be no better than this fraction of the mean range.
FINEST = 1e-4
# With no sigma, ranges disagree when their root-mean-square error is above this fraction of the mean range.
COARSEST = 0.05
# Geometry is poor when a range error grows by more than this factor in the position, and singular past the next.
POOR_DILUTION = 10.0
SINGULAR_DILUTION = 1e4


def distinct(points: Array, cost: Array, settled: Mask, scale: float) -> list[int]:
    """One chain for each minimum that was found, cheapest first."""
    left, chosen = settled.copy(), list[int]()
    while left.any() and len(chosen) <= MAX_ALTERNATIVES:
        chosen.append(int(np.where(left, cost, np.inf).argmin()))
        left &= np.linalg.norm(points - points[chosen[-1]], axis=-1) > SAME * scale
    return chosen


def margin(scene: Survey, scatter: Array, unknowns: int) -> Array:
    """For each target, how much more than the answer another minimum may cost and still fit within the noise."""
    spare = np.maximum(scene.sensors - unknowns, 1)
    stated = 2 * np.log(ODDS) * np.where(scatter > _chi_squared_limit(spare), scatter / spare, 1)
    # With the noise unknown, the likelihood of a minimum goes as cost^(-spare / 2).
    inferred = np.maximum(scatter * (ODDS ** (2 / spare) - 1), 2 * np.log(ODDS) * (FINEST * scene.scale) ** 2)
    return np.asarray(np.where(scene.calibrated, stated, inferred))


def judge(space: Plane, scene: Survey, row: int, minima: Array, fits: Fit) -> Solution:
    """The solution for the target in `row`, from its minima, cheapest first, and the network's totals at them."""
    free = ~space.pinned
    x, cost, sensors, unknowns = minima[0], float(fits.cost[0]), int(scene.sensors[row]), int(free.sum())
    spare, stated = sensors - unknowns, scene.calibrated[row]
    information = fits[0].gauss_newton[np.ix_(free, free)] / 2
    strengths = np.linalg.eigvalsh(information)
    weakest = strengths.min(initial=np.inf)
    dilution = np.sqrt(scene.weight[row] / sensors / weakest) if weakest > 0 else np.inf
    ties = fits.cost[1:] <= cost + margin(scene, fits.scatter[0], unknowns)[row]
    if stated:
        disagree = fits.misfit[0] > _chi_squared_limit(max(spare, 1))
    else:
        disagree = fits.misfit[0] > scene.weight[row] * (COARSEST * scene.scale[row]) ** 2
    covariance = None
    if dilution < SINGULAR_DILUTION and (stated or spare > 0):
        # Stated sigmas are believed until the errors rule them out.
        believed = stated and fits.scatter[0] <= _chi_squared_limit(max(spare, 1))
        variance = 1.0 if believed else max(fits.scatter[0] / max(spare, 1), (1e-9 * scene.scale[row]) ** 2)
        covariance = np.zeros((space.dimension, space.dimension))
        covariance[np.ix_(free, free)] = variance * np.linalg.inv(information)
        covariance = (covariance + covariance.T) / 2

    warnings = []
    if spare <= 0:
        warnings.append(f"Too few sensors: {sensors} of the {unknowns + 1} that it takes to fix one point.")
    if ties.any():
        warnings.append("Another point fits as well: add a sensor out of line with the rest, or set a region.")
    if dilution >= POOR_DILUTION and spare >= 0:
        growth = f"grow {dilution:.0f} times" if dilution < SINGULAR_DILUTION else "grow without bound"
        warnings.append(f"Poor geometry: seen from this point the sensors line up, and range errors {growth}.")
    huddled = unknowns > 1 and np.trace(information) - strengths[-1] < 1e-4 * strengths[-1]
    if huddled and spare > 0 and type(space) is Plane:
        warnings.append("The sensors are very close for such ranges. If positions are in degrees, set frame: wgs84.")
    if disagree:
        error = np.sqrt(fits.misfit[0] / scene.weight[row])
        warnings.append(f"The ranges disagree, by {error:.3g} rms: look for an outlier, an offset or a wrong position.")
    if space.on_edge(x):
        warnings.append("The answer is on the region's edge: a better fit may lie outside.")
    if set_aside := int(scene.set_aside[row]):
        warnings.append(f"Set aside as absurdly long: {set_aside} of the {sensors + set_aside} readings.")
    if 0 < scene.with_sigma[row] < sensors:
        warnings.append("Only some sensors state a sigma, and the others count as sigma 1.")
    return Solution(
        x=space.report(x),
        cost=cost,
        ambiguous=bool(ties.any()),
        alternatives=[Alternative(x=space.report(y), cost=c) for y, c in zip(minima[1:], fits.cost[1:], strict=True)],
        covariance=None if covariance is None else covariance.tolist(),
        warnings=warnings,
        sensors=sensors,
        set_aside=set_aside,
    )


def _chi_squared_limit(freedom: Array | int) -> Array:
    """The chi-squared value that chance exceeds once in a thousand times (Wilson and Hilferty)."""
    spread = 2 / (9 * np.asarray(freedom, dtype=float))
    return np.asarray(freedom * (1 - spread + 3.09 * np.sqrt(spread)) ** 3)
