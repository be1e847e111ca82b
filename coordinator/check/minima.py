"""The conditions on the global minimum, at the point that the ensemble finds."""

import numpy as np

from agent.errors import SolveError
from agent.topology import Paper
from coordinator.check.findings import Finding, supported, unknown, violated
from coordinator.check.growth import shifted
from coordinator.check.problem import Problem

# A curvature is taken for zero if it is below this fraction of the mean curvature over a step of REACH lengths.
SINGULAR, REACH = 0.01, 0.03


def attained(problem: Problem, rising: Finding) -> Finding:
    """`rising` says whether U is above that minimum far out."""
    if problem.minimum is None:
        return unknown(f"the search for the minimum gave no answer: {problem.found.reason}")
    x = problem.minimum
    fall = np.abs(problem.total(x[None])[1][0]) * (problem.high - problem.low)
    if (problem.held & (fall > 1e-3 * problem.relief)).any():
        evidence = f"the cheapest point, {problem.spell(x)}, is on the region's edge, and U falls beyond it"
        if isinstance(problem.topology.method, Paper):
            return violated(evidence, "widen the region, or use the ensemble, which keeps to it", x)
        return supported(f"{evidence}; the ensemble keeps to the region")
    if rising.point is not None and problem.total(rising.point[None])[0][0] < problem.least - problem.relief:
        return rising
    return supported(f"the cheapest point found is {problem.spell(x)}; {shifted(problem)}")


def isolated(problem: Problem) -> Finding:
    if problem.minimum is None or problem.curvatures is None:
        return unknown("it needs a minimum inside the region, and gradients without noise")
    x, (values, vectors), reach = problem.minimum, problem.curvatures, REACH * problem.length
    try:
        secant = (problem.total(x + reach * np.array([[1], [-1]]) * vectors[0])[0] - problem.least).sum() / reach**2
    except SolveError:
        secant = 0.0
    if values[0] <= max(SINGULAR * secant, 1e-9 * values[-1]):
        evidence = f"at {problem.spell(x)} the Hessian has the eigenvalue {values[0]:.2g}, beside {values[-1]:.3g}"
        advice = "add a sensor out of line with the rest" if problem.ranging else "add a small multiple of |x|^2"
        return violated(f"{evidence}; U is flat along {np.round(vectors[0][:6], 2).tolist()}", advice, x)
    tied = any(solution.ambiguous for solution in problem.found.solutions.values())
    return supported(
        f"at {problem.spell(x)} the Hessian's eigenvalues run from {values[0]:.3g} to {values[-1]:.3g}"
        + "; another minimum is about as low, and the theorem does not choose between them" * tied
    )
