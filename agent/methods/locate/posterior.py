"""The mean of the likely points, for readings so noisy that the best point is a poor estimate.

One sum weighs a cloud of points by importance sampling. The unknowns are integrated out, and a target is taken to be
more likely among its sensors than far outside them.
"""

import math
from functools import lru_cache

import numpy as np

from agent.arrays import Array
from agent.draws import generator
from agent.methods.base import Steps, summed
from agent.methods.locate import trust
from agent.methods.locate.census import Census
from agent.methods.locate.radius import LEVEL
from agent.methods.locate.scatter import chi_squared_limit, vague
from agent.methods.locate.stopping import MAX_ALTERNATIVES, Minima
from agent.problems.sensing import UNKNOWNS, Fit, Sensor
from agent.problems.space import Plane
from agent.readings import Reading
from agent.results import Alternative, Solution

# Points all over the layout, and about the best point.
WIDE, LOCAL = 640, 128
# How far beyond the sensors the wide ones go, and how far out a place is a quarter as likely, in scales. A region
# says that the target may well be anywhere in it.
MARGIN, FALL, FALL_IN_REGION = 1.0, 0.25, 0.6
# Beside sharper readings, vague ones call for the mean only if the radius is above this fraction of the scale.
BLURRED = 0.5
# With no sigma, the usual one counts as this many readings.
PRIOR_READINGS = 0.5
# The mean leans to the loud sensors by this power of the mean squared distance from them.
LEAN = 3.0
# The values at which an unknown with bounds is tried.
GRID = 21


def needed(census: Census, solution: Solution) -> bool:
    """The mean is a better answer than `solution`, which is at the cheapest minimum."""
    sharp = any(kind.vague == math.inf for kind in census.kinds)
    if (
        census.spare < 0
        or not (census.ranged or census.across)
        or (sharp and (solution.r95 or 0.0) < BLURRED * census.scale)
    ):
        return False
    # With the power unknown, a loud target far outside a ring of sensors fits as well as a quiet one inside.
    return vague(census, solution.cost) or (solution.ambiguous and bool(census.wanted) and not sharp)


def averaged(
    sensor: Sensor,
    census: Census,
    readings: list[Reading],
    minima: Minima,
    best: Solution,
    unknowns: dict[str, float],
    seed: int,
) -> Steps[Solution]:
    """`best` is the solution at the cheapest minimum, which becomes the first alternative."""
    space = sensor.space
    origin = space.scatter(census.low[None], census.high[None], np.full((1, space.axes), 0.5))[0]
    steps, density = _cloud(space, census, origin, minima.x[0], best, seed)
    points = space.move(np.tile(origin, (len(steps), 1)), steps)
    at = {name: unknowns.get(name, UNKNOWNS[name].usual) for name in census.wanted}
    own = _quadratic(sensor, readings, census, points, unknowns | at, minima.x[:1])
    total = yield from summed(own, steps / census.scale)
    cost, astray = Fit(total[:, :-1], len(at)), total[:, -1]

    chance = _likelihood(census, cost, at) + _prior(census, points) - np.log(density)
    # A point that the region moved to its edge was outside.
    chance[(~space.pinned & ((points <= space.low) | (points >= space.high))).any(1)] -= 1e3
    weights = np.exp(chance - chance.max())
    weights /= weights.sum()
    if weights.max() > 0.5:
        return best  # The readings are sharper than the cloud is dense.
    # Sensors of unknown power differ in gain too, which the model lacks. Leaning to the loud ones is robust to that.
    leaning = weights * (astray.min() / astray) ** LEAN if astray.min() > 0 else weights
    mean = leaning @ steps / leaning.sum()
    apart, x = steps - mean, space.move(origin[None], mean[None])
    distances = np.linalg.norm(apart, axis=1)
    order = distances.argsort()
    r95 = float(distances[order][np.searchsorted(weights[order].cumsum(), LEVEL)])

    terms = census.terms._replace(columns=census.unknowns)
    total = yield from summed(sensor.expand(readings, terms, x, unknowns), mean / census.scale)
    there = Fit(total, x.size + len(terms.columns))
    if census.unknowns:
        there = there.without(census.unknowns, minima.unknowns[:1])[0]
    ambiguous = _mirrored(census, minima)
    status = trust.status_of(census, ambiguous=ambiguous, contradicted=best.status == "inconsistent")
    update = {
        "x": space.report(x[0]),
        "cost": float(there.cost[0]),
        "covariance": ((apart.T * weights) @ apart).tolist(),
        "r95": r95,
        "ambiguous": ambiguous,
        "status": status,
        "alternatives": [Alternative(x=best.x, cost=best.cost), *best.alternatives][:MAX_ALTERNATIVES],
        "warnings": trust.about_readings(census, status)
        + [trust.TIED] * ambiguous
        + [w for w in best.warnings if "disagree" in w],
    }
    return best.model_copy(update=update)


def _prior(census: Census, points: Array) -> Array:
    """The logarithm of how likely a target is at each point, before any reading."""
    embedded = census.space.embed(points)
    outside = np.square(np.maximum(np.maximum(census.low - embedded, embedded - census.high), 0)).sum(1)
    fall = (FALL_IN_REGION if census.space.bounded else FALL) * census.scale
    return np.asarray(-2 * np.log1p(outside / fall**2))


def _mirrored(census: Census, minima: Minima) -> bool:
    """The radius covers every likely point, so only a mirror image that fits exactly as well is called ambiguous."""
    points = census.space.embed(minima.x)
    apart = np.linalg.norm(points - points[0], axis=1) > 0.1 * census.scale
    # An image in a ring of sensors, rather than in a line, needs another power.
    alike = np.abs(minima.unknowns - minima.unknowns[0]).sum(1) < 0.1
    return bool(((minima.cost - minima.cost[0] < 1e-4) & apart & alike).any())


def _quadratic(
    sensor: Sensor, readings: list[Reading], census: Census, points: Array, given: dict[str, float], best: Array
) -> Array:
    """At each point, the squared errors as a `Fit` in the unknowns. A robust loss weighs each as it did at `best`.

    A last column has the squared distance from the sensor, times how loud it hears the target.
    """
    size, terms = len(census.wanted), census.terms._replace(columns=())
    total = np.zeros((len(points), 2 + size + size * size))
    for reading in readings:
        kind = sensor.kinds[reading.kind]
        heeded = Fit(sensor.expand([reading], terms, best, given), best.size).tallies[0, 2] if sensor.robust else 1.0
        weight = heeded * sensor.noise(kind, terms)[0] ** -2
        error, _, by, _ = kind.predict(reading, points, given)
        slope = np.zeros((len(points), size))
        for column, name in enumerate(census.wanted):
            slope[:, column] = by.get(name, 0.0)
        outer = (slope[:, :, None] * slope[:, None]).reshape(len(points), -1)
        total[:, :-1] += weight * np.hstack([error[:, None] ** 2, 2 * error[:, None] * slope, 2 * outer])
        if loudness := kind.loudness(reading):
            total[:, -1] += heeded**4 * loudness * sensor.space.sight(kind.position, points)[0] ** 2
    return total


def _cloud(space: Plane, census: Census, origin: Array, x: Array, best: Solution, seed: int) -> tuple[Array, Array]:
    """Steps from `origin`, and the density that they were drawn from."""
    fractions, normals = _draws(seed, space.dimension)
    free, lengths = ~space.pinned, space.lengths(origin)
    half = (census.high - census.low) / 2 if space.handed > 0 else np.full(space.dimension, census.scale)
    half = half + MARGIN * census.scale
    low, high = np.maximum(-half, (space.low - origin) * lengths), np.minimum(half, (space.high - origin) * lengths)
    distance, away, _ = space.sight(x, origin[None])
    centre, spread = -distance[0] * away[0] * free, min(max(best.r95 or 0.0, 1e-6 * census.scale), census.scale) / 2
    steps = np.vstack([low + fractions * (high - low), centre + spread * normals * free])
    inside = ((low <= steps) & (steps <= high)).all(1)
    bell = np.exp(-np.square(steps - centre).sum(1) / (2 * spread**2)) / (math.sqrt(2 * math.pi) * spread) ** free.sum()
    return steps, WIDE * inside / np.maximum((high - low)[free], spread * 1e-9).prod() + LOCAL * bell + 1e-300


def _likelihood(census: Census, fit: Fit, at: dict[str, float]) -> Array:
    """The logarithm, at each point. The cost is a quadratic in the unknowns, which `fit` gives about `at`."""
    bounded = [name for name in at if UNKNOWNS[name].low > -math.inf]
    rest = [name for name in at if name not in bounded]
    order = [list(at).index(name) for name in bounded + rest]
    gradient, matrix = fit.gradient[:, order], fit.gauss_newton[:, order][:, :, order].reshape(len(fit.cost), -1)
    fit = Fit(np.hstack([fit.cost[:, None], gradient, matrix, matrix]), len(at))
    if rest:
        fit = fit.without(rest, np.tile([at[name] for name in rest], (len(fit.cost), 1)))[0]
    cost, prior = fit.cost[:, None], np.zeros(1)
    if bounded:
        [name] = bounded
        usual, spread, low, high = UNKNOWNS[name]
        values = np.linspace(low, min(high, usual + 4 * spread), GRID)
        change, prior = values - at[name], -np.square((values - usual) / spread) / 2
        cost = np.maximum(cost + fit.gradient * change + fit.gauss_newton[:, 0] * change**2 / 2, 0)
    if census.stated and cost.min() <= chi_squared_limit(max(census.spare, 1)):
        logs = prior - cost / 2
    else:
        logs = prior - (census.readings - len(rest) + PRIOR_READINGS) / 2 * np.log(cost + PRIOR_READINGS)
    return np.asarray(np.log(np.exp(logs - logs.max()).sum(1) + 1e-300))


@lru_cache(maxsize=4)
def _draws(seed: int, dimension: int) -> tuple[Array, Array]:
    """Evenly spread fractions (Roberts's sequence), and Gaussian draws."""
    root = {2: 1.324717957244746, 3: 1.2207440846057596}[dimension]
    fractions = np.asarray((0.5 + np.arange(WIDE)[:, None] * root ** -np.arange(1.0, dimension + 1)) % 1, dtype=float)
    return fractions, generator(seed, "posterior").standard_normal((LOCAL, dimension))
