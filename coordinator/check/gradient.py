"""Whether a user's f returns the gradient of its own value."""

from typing import cast

import numpy as np

from agent.problems.objective import load_objective
from agent.topology import PythonObjective
from coordinator.check.findings import Finding, holds, supported, unknown, violated
from coordinator.check.problem import Problem

POINTS = 32
# Of the region's width. An entry is wrong only if no step agrees with it, so a kink or a sharp bend is not blamed.
STEPS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
TOLERANCE = 1e-4


def gradient(problem: Problem) -> Finding:
    if problem.noisy:
        return unknown("f gives other numbers each time it is called: to check its gradient, let it use all its data")
    topology, points, width = problem.topology, problem.inside(POINTS), problem.high - problem.low
    checked = 0
    for name, entry in topology.agents.items():
        objective = load_objective(cast(PythonObjective, topology.problem), entry.params, topology.folder)
        values, given = objective.evaluate(points)
        if not objective.has_gradient:
            continue
        checked += 1
        estimates = np.array([objective.differences(points, step) for step in STEPS])
        # The two neighbouring steps that agree best give the estimate, and their gap is its error.
        gaps = np.abs(np.diff(estimates, axis=0))
        gaps[1:][(estimates[2:] == 0) & (estimates[0] != 0)] = np.inf  # too short a step for the value's precision
        best = np.take_along_axis(estimates, gaps.argmin(0)[None] + 1, 0)[0]
        floor = 1e-10 * np.abs(values)[:, None] / np.where(width > 0, width, 1)
        allowed = TOLERANCE * (np.abs(best) + np.median(np.abs(best), axis=0)) + 10 * gaps.min(0) + floor + 1e-300
        excess = np.where(width > 0, np.abs(estimates - given).min(0) / allowed, 0)
        if excess.max() > 1:
            row, axis = np.unravel_index(excess.argmax(), excess.shape)
            evidence = (
                f"{objective.file}:{objective.line}: for {name} at {problem.spell(points[row])}, f gives "
                f"gradient[{axis}] = {given[row, axis]:.6g}, but its values change at the rate {best[row, axis]:.6g}"
            )
            advice = "correct the gradient, or return the value alone; the lines below rely on it"
            return violated(evidence, advice, points[row])
    if not checked:
        return holds("f returns only its value, and the gradient comes from central differences")
    return supported(f"it matches central differences at {POINTS} points, for each of {checked} agents")
