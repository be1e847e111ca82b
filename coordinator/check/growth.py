"""The assumptions about U far from the region, from samples on ever larger spheres around it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agent.arrays import Array
from agent.draws import generator
from agent.errors import SolveError
from coordinator.check.findings import Finding, supported, violated
from coordinator.check.problem import Problem

# Radii, in diagonals of the region.
SPHERES = (2, 8, 32, 128, 512)
RANDOM_DIRECTIONS, MOST_AXES = 64, 16
# A quantity counts as unbounded if it goes as the radius to at least this power.
POWER = 0.2
# Of a gradient: differences below this may be rounding error, or that of finite differences.
ROUNDING = 1e-6


@dataclass(frozen=True)
class Sphere:
    """Each array has a row for each point."""

    radius: float
    points: Array
    outward: Array
    cost: Array
    gradient: Array
    steepness: Array
    """The length of the gradient."""
    laplacian: Array
    curvature: Array
    """Along one short step, of the term that curves most."""
    dissimilarity: Array
    """The greatest |grad U_n - grad U / N|."""
    noise: Array
    """The greatest difference between two gradients of one term at one point."""


def spheres(problem: Problem) -> tuple[list[Sphere], str | None]:
    """As many as the objective can be evaluated on, and why it could not be on the next."""
    rng, d = generator(problem.topology.seed, "spheres"), len(problem.low)
    # A flat direction is too thin to be hit by chance, but it often follows an axis, or one of the Hessian's.
    axes = [np.eye(min(d, MOST_AXES), d), *([problem.curvatures[1][:MOST_AXES]] if problem.curvatures else [])]
    outward = np.concatenate([*axes, *(-rows for rows in axes), rng.standard_normal((RANDOM_DIRECTIONS, d))])
    outward /= np.linalg.norm(outward, axis=-1, keepdims=True)
    sampled: list[Sphere] = []
    for radius in SPHERES:
        try:
            sampled.append(_sphere(problem, radius * problem.size, outward, rng))
        except SolveError as error:
            return sampled, f"outside the region, {str(error).partition('; it must be finite')[0]}"
    return sampled, None


def _sphere(problem: Problem, radius: float, outward: Array, rng: np.random.Generator) -> Sphere:
    points, (count, d) = (problem.low + problem.high) / 2 + radius * outward, outward.shape
    cost, gradient = problem.total(points)
    # With random signs, s^T H s estimates the trace of H without a pass over each axis.
    signs, h = rng.choice([-1.0, 1.0], points.shape), 1e-3 * problem.size / np.sqrt(d)
    laplacian, (curvature, dissimilarity, noise) = np.zeros(count), np.zeros((3, count))
    for name in problem.landscapes:
        own, again, near = (problem.own(name, at)[1] for at in (points, points, points + h * signs))
        laplacian += ((near - own) * signs).sum(-1) / h
        curvature = np.maximum(curvature, _beyond_rounding(near, own, 1e-9) / (h * np.sqrt(d)))
        dissimilarity = np.maximum(dissimilarity, _beyond_rounding(own, gradient / len(problem.landscapes), ROUNDING))
        noise = np.maximum(noise, _length(again - own))
    return Sphere(
        radius, points, outward, cost, gradient, _length(gradient), laplacian, curvature, dissimilarity, noise
    )


def _length(vectors: Array) -> Array:
    return np.asarray(np.hypot.reduce(np.abs(vectors), -1))


def _beyond_rounding(one: Array, other: Array, rounding: float) -> Array:
    difference = _length(one - other)
    return np.where(difference > rounding * _length(one), difference, 0.0)


Quantity = Callable[[Sphere], Array]


class Growth:
    """Compares the outermost sphere with one further in."""

    def __init__(self, problem: Problem, sampled: list[Sphere]) -> None:
        self._problem, self._near, self._far = problem, sampled[-3:][0], sampled[-1]
        self._inner = sampled[:-2] or sampled[:1]
        self._factor = (self._far.radius / self._near.radius) ** POWER
        self._advice = (
            "set loss: paper, whose outer piece is a quadratic"
            if problem.ranging
            else "outside the region, blend every f into the same multiple of |x|^2"
        )

    def lipschitz(self) -> Finding:
        inside = max(landscape.curvature for landscape in self._problem.landscapes.values())
        # A curvature that is far below |grad U| / |x| is the error of finite differences.
        usual = max(self._near.curvature.max(), inside, 0.1 * self._far.steepness.max() / self._far.radius)
        if usual * self._factor < self._far.curvature.max():
            return self._witness("a term's curvature", lambda sphere: sphere.curvature, np.argmax)
        return supported(f"no jump was found, and L is about {max(inside, self._far.curvature.max()):.3g}")

    def dissimilarity(self) -> Finding:
        return self._bounded("|grad U_n - grad U / N|", lambda sphere: sphere.dissimilarity)

    def noise(self) -> Finding:
        finding = self._bounded("the noise in f's gradient", lambda sphere: sphere.noise)
        return finding._replace(advice=finding.advice and "use all the data for points outside the region")

    def at_most_linear(self) -> Finding:
        return self._bounded("|grad U| / |x|", lambda sphere: sphere.steepness / sphere.radius)

    def at_least_linear(self) -> Finding:
        near, far = (sphere.steepness.min() / sphere.radius for sphere in (self._near, self._far))
        if far * self._factor <= near or self._flat:
            return self._witness("|grad U| / |x|", lambda sphere: sphere.steepness / sphere.radius, np.argmin)
        return supported(f"|grad U| / |x| is at least {far:.3g} {self._where}")

    def rising(self) -> Finding:
        """That U is above its minimum by some margin everywhere far out."""
        least = self._problem.least
        margin = self._far.cost.min() - least
        if margin <= ROUNDING * self._problem.relief or margin * self._factor < self._near.cost.min() - least:
            finding = self._witness("U", lambda sphere: sphere.cost, np.argmin)
            return finding._replace(evidence=f"{finding.evidence}; the minimum found is {least:.3g}")
        return supported(f"U is at least {margin:.3g} above its minimum {self._where}")

    def coercive(self) -> Finding:
        rising, near, far = self.rising(), self._near, self._far
        if rising.verdict == "violated":
            return rising._replace(evidence=f"(ii) {rising.evidence}")
        if far.steepness.min() <= self._factor * near.steepness.min() or self._flat:
            return self._witness("(ii) |grad U|", lambda sphere: sphere.steepness, np.argmin)

        def excess(sphere: Sphere) -> Array:
            return sphere.steepness**2 - sphere.laplacian

        if not self._problem.noisy and excess(far).min() < self._factor * min(excess(near).min(), 0):
            return self._witness("(iii) |grad U|^2 - Laplacian U", excess, np.argmin)
        return supported(f"U and |grad U| rise, and |grad U|^2 outgrows the Laplacian; {shifted(self._problem)}")

    def radial(self) -> Finding:
        def cosine(sphere: Sphere) -> Array:
            return np.asarray((sphere.gradient * sphere.outward).sum(-1) / np.maximum(sphere.steepness, 1e-300))

        d = len(self._problem.low)
        needed, least = np.sqrt((4 * d - 4) / (4 * d - 3)), cosine(self._far).min()
        if least < needed:
            finding = self._witness("the cosine between grad U and x", cosine, np.argmin)
            return finding._replace(evidence=f"{finding.evidence}; C({d}) is {needed:.3f}")
        return supported(f"the cosine between grad U and x is at least {least:.3f}, and C({d}) is {needed:.3f}")

    @property
    def _where(self) -> str:
        return f"at a distance of {self._far.radius:.3g}"

    @property
    def _flat(self) -> bool:
        """In some direction the gradient is next to nothing, even beside that in the region. Its trend is noise."""
        return bool(self._far.steepness.min() <= 1e-3 * self._problem.relief / self._problem.size)

    def _bounded(self, name: str, quantity: Quantity) -> Finding:
        if quantity(self._far).max() > self._factor * max(quantity(sphere).max() for sphere in self._inner):
            return self._witness(name, quantity, np.argmax)
        return supported(f"{name} is at most {quantity(self._far).max():.3g} {self._where}, and is not growing")

    def _witness(self, name: str, quantity: Quantity, worst: Callable[[Array], np.intp]) -> Finding:
        near, far = quantity(self._near), quantity(self._far)
        point = self._far.points[worst(far)]
        evidence = (
            f"{name} is {far[worst(far)]:.3g} at {self._problem.spell(point)}, "
            f"and was {near[worst(near)]:.3g} at 1/{self._far.radius / self._near.radius:.0f} of that distance"
        )
        return violated(evidence, self._advice, point)


def shifted(problem: Problem) -> str:
    """The paper asks that min U = 0, but no step depends on it."""
    if abs(problem.least) <= 1e-12 * problem.relief:
        return "min U is 0"
    return f"min U is {'about ' * problem.noisy}{problem.least:.3g}, which a constant makes 0 without changing any step"
