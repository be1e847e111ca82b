"""Test functions for global minimisation. Each takes points (K, d), gives values and gradients, and is least at 0.

`make` is an annealnet objective: one of them, moved to `centre`, scaled, and tilted so that no agent's own term has
its minimum where the sum does.
"""

from functools import cache

import numpy as np

TAU = 2 * np.pi


def rastrigin(x):
    return (x * x + 10 - 10 * np.cos(TAU * x)).sum(-1), 2 * x + 10 * TAU * np.sin(TAU * x)


def ackley(x):
    """With its cusp."""
    d = x.shape[-1]
    radius = np.sqrt((x * x).mean(-1, keepdims=True)) + 1e-300
    bowl, waves = 20 * np.exp(-radius / 5), np.exp(np.cos(TAU * x).mean(-1, keepdims=True))
    return (20 + np.e - bowl - waves)[:, 0], (bowl * (x / radius) / 5 + TAU * waves * np.sin(TAU * x)) / d


def griewank(x):
    roots = np.sqrt(np.arange(1, x.shape[-1] + 1))
    product = np.cos(x / roots).prod(-1)
    return 1 + (x * x).sum(-1) / 4000 - product, x / 2000 + product[:, None] * np.tan(x / roots) / roots


def levy(x):
    w = x / 4
    phase = np.pi * w + 1
    phase[:, -1] = TAU * w[:, -1]
    height, rate = np.full(x.shape[-1], 10.0), np.full(x.shape[-1], np.pi)
    height[-1], rate[-1] = 1, TAU
    ripple = 1 + height * np.sin(phase) ** 2
    gradient = 2 * w * ripple + w * w * height * rate * np.sin(2 * phase)
    gradient[:, 0] += np.pi * np.sin(TAU * w[:, 0])
    return np.sin(np.pi * w[:, 0]) ** 2 + (w * w * ripple).sum(-1), gradient / 4


def schwefel(x):
    """Walled in beyond its usual domain, where it would go deeper."""
    z = x + 420.968746359982
    held = np.clip(z, -500, 500)
    root, excess = np.sqrt(np.abs(held)), z - held
    slope = -np.sin(root) - root * np.cos(root) / 2
    value = 418.9828872724338 - held * np.sin(root) + np.abs(slope) * np.abs(excess) + excess**2 / 100
    return value.sum(-1), np.where(excess == 0, slope, np.abs(slope) * np.sign(excess) + excess / 50)


def styblinski_tang(x):
    z = x - 2.903534027771178
    square = z * z
    return (square * (square - 16) / 2 + 2.5 * z + 39.16616570377141).sum(-1), z * (2 * square - 16) + 2.5


def rosenbrock(x):
    z = x + 1
    gap = z[:, 1:] - z[:, :-1] ** 2
    gradient = np.zeros_like(x)
    gradient[:, :-1] = 2 * x[:, :-1] - 400 * z[:, :-1] * gap
    gradient[:, 1:] += 200 * gap
    return (100 * gap * gap + x[:, :-1] ** 2).sum(-1), gradient


def salomon(x):
    radius = np.linalg.norm(x, axis=-1) + 1e-300
    return 1 - np.cos(TAU * radius) + radius / 10, (TAU * np.sin(TAU * radius) + 0.1)[:, None] * (x / radius[:, None])


def schaffer(x):
    """Number 6, added over neighbouring pairs of coordinates."""
    square = x[:, :-1] ** 2 + x[:, 1:] ** 2
    radius, damping = np.sqrt(square), 1 + square / 1000
    wave = np.sin(radius) ** 2 - 0.5
    slope = np.sinc(2 * radius / np.pi) / damping**2 - wave / damping**3 / 500
    gradient = 2 * x * (np.pad(slope, ((0, 0), (0, 1))) + np.pad(slope, ((0, 0), (1, 0))))
    return (0.5 + wave / damping**2).sum(-1), gradient


def lunacek(x):
    """Rastrigin's wells in two funnels, of which the wrong one is the wider."""
    d = x.shape[-1]
    width = 1 - 1 / (2 * np.sqrt(d + 20) - 8.2)
    other = x + 2.5 + np.sqrt(5.25 / width)
    right, wrong = (x * x).sum(-1), d + width * (other * other).sum(-1)
    gradient = np.where((right <= wrong)[:, None], 2 * x, 2 * width * other) + 10 * TAU * np.sin(TAU * x)
    return np.minimum(right, wrong) + 10 * (1 - np.cos(TAU * x)).sum(-1), gradient


def _michalewicz_terms(z):
    rate = np.arange(1, z.shape[-1] + 1) / np.pi
    z = np.clip(z, 0, np.pi)
    sine = np.sin(rate * z * z)
    power = np.abs(sine) ** 18 * sine
    slope = np.cos(z) * power * sine + 40 * np.sin(z) * power * np.cos(rate * z * z) * rate * z
    return -np.sin(z) * power * sine, -slope


@cache
def _michalewicz_least(d):
    grid = np.linspace(0, np.pi, 100_001)
    return grid[_michalewicz_terms(np.tile(grid[:, None], d))[0].argmin(axis=0)]


def michalewicz(x):
    terms, gradient = _michalewicz_terms(x + _michalewicz_least(x.shape[-1]))
    return terms.sum(-1), gradient


@cache
def _holes(d):
    rng = np.random.default_rng(d)
    centres, depths = rng.uniform(-5, 5, (30, d)), rng.uniform(2, 9, 30)
    centres[0], depths[0] = 0, 10
    return centres, depths


def foxholes(x):
    """Thirty unrelated narrow wells, after Shekel. Their tails move the minimum off 0, but by less than 0.001."""
    centres, depths = _holes(x.shape[-1])
    offsets = x[:, None] - centres
    wells = 1 / ((offsets * offsets).sum(-1) + 1 / depths)
    return -wells.sum(-1), 2 * np.einsum("kw,kwi->ki", wells * wells, offsets)


def weierstrass(x):
    """The first four terms."""
    heights, rates = 0.5 ** np.arange(4), TAU * 3.0 ** np.arange(4)
    phases = x[..., None] * rates
    return ((1 - np.cos(phases)) @ heights + x * x).sum(-1), np.sin(phases) @ (heights * rates) + 2 * x


def griewank_rosenbrock(x):
    """Griewank's ripples along Rosenbrock's valley."""
    z = x + 1
    gap = z[:, 1:] - z[:, :-1] ** 2
    valley = 100 * gap * gap + x[:, :-1] ** 2
    slope = 1 / 4000 + np.sin(valley)
    gradient = np.zeros_like(x)
    gradient[:, :-1] = slope * (2 * x[:, :-1] - 400 * z[:, :-1] * gap)
    gradient[:, 1:] += slope * 200 * gap
    return (valley / 4000 + 1 - np.cos(valley)).sum(-1), gradient


def ellipsoid(x):
    """One well, with a condition number of 10^10."""
    weights = np.logspace(0, 10, x.shape[-1])
    return (x * x) @ weights, 2 * x * weights


@cache
def _rotation(d, stretch):
    turn = np.linalg.qr(np.random.default_rng(d).standard_normal((d, d)))[0]
    return turn * np.geomspace(1, stretch, d)


def rotated(function, stretch=1):
    def turned(x):
        matrix = _rotation(x.shape[-1], stretch)
        value, gradient = function(x @ matrix)
        return value, gradient @ matrix.T

    return turned


# name: (function, dimensions, half-width of the region)
LANDSCAPES = {
    "rastrigin": (rastrigin, 10, 5.12),
    "rastrigin-rotated": (rotated(rastrigin), 10, 5.12),
    "rastrigin-stretched": (rotated(rastrigin, stretch=10), 10, 5.12),
    "rastrigin-rotated-30": (rotated(rastrigin), 30, 5.12),
    "ackley-rotated": (rotated(ackley), 10, 32),
    "griewank": (griewank, 5, 600),
    "griewank-rotated": (rotated(griewank), 10, 600),
    "levy-rotated": (rotated(levy), 10, 10),
    "schwefel": (schwefel, 10, 1000),
    "schwefel-rotated": (rotated(schwefel), 10, 1000),
    "styblinski-tang-50": (styblinski_tang, 50, 8),
    "styblinski-tang-rotated": (rotated(styblinski_tang), 10, 8),
    "michalewicz": (michalewicz, 10, 3),
    "weierstrass-rotated": (rotated(weierstrass), 10, 2),
    "salomon": (salomon, 10, 20),
    "schaffer": (schaffer, 5, 50),
    "lunacek-rotated": (rotated(lunacek), 10, 10),
    "foxholes": (foxholes, 5, 8),
    "griewank-rosenbrock": (griewank_rosenbrock, 4, 3),
    "rosenbrock-rotated": (rotated(rosenbrock), 20, 5),
    "ellipsoid-rotated": (rotated(ellipsoid), 10, 5),
}


def make(params):
    function = LANDSCAPES[params["name"]][0]
    centre, tilt = np.array(params["centre"]), np.array(params["tilt"])

    def f(x):
        value, gradient = function(x - centre)
        return params["scale"] * (value + x @ tilt), params["scale"] * (gradient + tilt)

    return f
