"""How far to trust a ranging answer: its alternatives, whether it is ambiguous, its covariance, and warnings."""

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.locate.chains import Chains
from agent.methods.locate.scene import Scene
from agent.problems.ranging import Fit
from agent.problems.space import Plane
from agent.results import Alternative, Solution

MAX_ALTERNATIVES = 4
# Minima that are closer than this fraction of the shortest range are one minimum.
SAME = 1e-3
# A robust loss should heed at least this fraction of the ranges that are to spare.
HEEDED = 0.25
# The answer is ambiguous unless it is this many times as likely as the runner-up.
ODDS = 20.0
# With no sigma, ranges are taken to be no better than this fraction of the mean range.
FINEST = 1e-4
# With no sigma, ranges disagree when their root-mean-square error is above this fraction of the mean range.
COARSEST = 0.05
# Geometry is poor when a range error grows by more than this factor in the position, and singular past the next.
POOR_DILUTION = 10.0
SINGULAR_DILUTION = 1e4


def distinct(chains: Chains, settled: Mask, scene: Scene, row: int) -> list[int]:
    """One chain for each minimum that was found for the target in `row`, cheapest first."""
    points, cost = chains.space.embed(chains.x[row]), chains.fit.cost[row]
    # In a flat valley, a chain settles a few of its steps short of the bottom.
    slack = 6 * np.linalg.norm(chains.step[row], axis=-1)
    left, chosen = settled[row].copy(), list[int]()
    while left.any() and len(chosen) <= MAX_ALTERNATIVES:
        chosen.append(best := int(np.where(left, cost, np.inf).argmin()))
        same = np.minimum(SAME * scene.nearest[row] + slack + slack[best], SAME * scene.scale[row])
        left &= np.linalg.norm(points - points[best], axis=-1) > same
    return chosen


def overruled(scene: Scene, answer: Fit, unknowns: int) -> Mask:
    """For each target, whether a robust loss discounts so many ranges that hardly any is left to check the answer."""
    spare = scene.sensors - unknowns
    return np.asarray((spare > 0) & (scene.sensors * answer.heeded / scene.weight - unknowns < HEEDED * spare))


def margin(scene: Scene, answer: Fit, unknowns: int) -> Array:
    """For each target, how much more than the answer another minimum may cost and still fit within the noise."""
    spare, scatter = np.maximum(scene.sensors - unknowns, 1), _scatter(scene, answer, unknowns)
    stated = 2 * np.log(ODDS) * np.where(scatter > _chi_squared_limit(spare), scatter / spare, 1)
    # With the noise unknown, the likelihood of a minimum goes as cost^(-spare / 2).
    inferred = np.maximum(scatter * (ODDS ** (2 / spare) - 1), 2 * np.log(ODDS) * (FINEST * scene.scale) ** 2)
    return np.asarray(np.where(scene.calibrated, stated, inferred))


def about_readings(scene: Scene, row: int, unknowns: int) -> list[str]:
    """The warnings that hold wherever the answer is, and under either method."""
    sensors, set_aside, warnings = int(scene.sensors[row]), int(scene.set_aside[row]), []
    if sensors <= unknowns:
        warnings.append(f"Too few sensors: {sensors} of the {unknowns + 1} that it takes to fix one point.")
    if set_aside:
        warnings.append(f"Set aside as absurdly long: {set_aside} of the {sensors + set_aside} readings.")
    if 0 < scene.with_sigma[row] < sensors:
        warnings.append("Only some sensors state a sigma, and the others count as sigma 1.")
    return warnings


def judge(space: Plane, scene: Scene, row: int, minima: Array, fits: Fit) -> Solution:
    """The solution for the target in `row`, from its minima, cheapest first, and the network's totals at them."""
    free, answer = ~space.pinned, fits[0]
    x, cost, sensors, unknowns = minima[0], float(answer.cost), int(scene.sensors[row]), space.unknowns
    spare = sensors - unknowns
    information = answer.gauss_newton[np.ix_(free, free)] / 2
    strengths = np.linalg.eigvalsh(information)
    weakest = strengths.min(initial=np.inf)
    dilution = np.sqrt(scene.weight[row] / sensors / weakest) if weakest > 0 else np.inf
    ties = fits.cost[1:] <= cost + margin(scene, answer, unknowns)[row]
    if scene.calibrated[row]:
        disagree = answer.misfit > _chi_squared_limit(max(spare, 1))
    else:
        disagree = answer.misfit > scene.weight[row] * (COARSEST * scene.scale[row]) ** 2
    covariance = None
    if dilution < SINGULAR_DILUTION and (variance := _variance(scene, row, answer, unknowns)):
        covariance = np.zeros((space.dimension, space.dimension))
        covariance[np.ix_(free, free)] = variance * np.linalg.inv(information)
        covariance = (covariance + covariance.T) / 2

    warnings = about_readings(scene, row, unknowns)
    if ties.any():
        warnings.append("Another point fits as well: add a sensor out of line with the rest, or set a region.")
    if dilution >= POOR_DILUTION and spare >= 0:
        growth = f"grow {dilution:.0f} times" if dilution < SINGULAR_DILUTION else "grow without bound"
        warnings.append(f"Poor geometry: seen from this point the sensors line up, and range errors {growth}.")
    huddled = unknowns > 1 and np.trace(information) - strengths[-1] < 1e-4 * strengths[-1]
    if huddled and spare > 0 and type(space) is Plane:
        warnings.append("The sensors are very close for such ranges. If positions are in degrees, set frame: wgs84.")
    if disagree:
        error = np.sqrt(answer.misfit / scene.weight[row])
        warnings.append(f"The ranges disagree, by {error:.3g} rms: look for an outlier, an offset or a wrong position.")
    if overruled(scene, answer, unknowns)[row]:
        warnings.append("The loss discounts most of the ranges: raise loss_scale or sigma to the size of the noise.")
    if space.on_edge(x):
        warnings.append("The answer is on the region's edge: a better fit may lie outside.")
    return Solution(
        x=space.report(x),
        cost=cost,
        ambiguous=bool(ties.any()),
        alternatives=[Alternative(x=space.report(y), cost=c) for y, c in zip(minima[1:], fits.cost[1:], strict=True)],
        covariance=None if covariance is None else covariance.tolist(),
        warnings=warnings,
        sensors=sensors,
        set_aside=int(scene.set_aside[row]),
    )


def _scatter(scene: Scene, answer: Fit, unknowns: int) -> Array:
    """The squared errors that count as noise. Outliers do not, unless nearly every range is taken for one."""
    return np.asarray(np.where(overruled(scene, answer, unknowns), answer.misfit, answer.scatter))


def _variance(scene: Scene, row: int, answer: Fit, unknowns: int) -> float | None:
    """Of a range with sigma 1, if anything shows it."""
    spare, scatter = scene.sensors[row] - unknowns, float(_scatter(scene, answer, unknowns)[row])
    if scene.with_sigma[row]:
        # Stated sigmas are believed until the errors rule them out.
        return 1.0 if scatter <= _chi_squared_limit(max(spare, 1)) else scatter / float(max(spare, 1))
    return float(max(scatter / spare, (1e-9 * scene.scale[row]) ** 2)) if spare > 0 else None


def _chi_squared_limit(freedom: Array | int) -> Array:
    """The chi-squared value that chance exceeds once in a thousand times (Wilson and Hilferty)."""
    spread = 2 / (9 * np.asarray(freedom, dtype=float))
    return np.asarray(freedom * (1 - spread + 3.09 * np.sqrt(spread)) ** 3)
