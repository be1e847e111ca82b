"""The assumptions about the recursion itself: its links, noise and schedules."""

import numpy as np

from agent.errors import SolveError
from agent.methods.paper import first_stable_round, overshoot
from agent.topology import Paper, Topology
from coordinator.check.findings import Finding, holds, supported, unknown, violated
from coordinator.check.problem import Problem
from coordinator.study.terms import plans

# The spectrum takes the cube of this many operations.
MOST_AGENTS = 2_000
# Early overshoots that multiply an error by no more than this are soon forgotten.
HARMLESS = 10.0


def spectrum(topology: Topology) -> tuple[float | None, float]:
    """The Laplacian's second eigenvalue and its greatest. For one agent or very many, None and a bound."""
    graph = topology.graph
    degrees = [len(graph.neighbours[name]) for name in graph.names]
    if not 1 < len(degrees) <= MOST_AGENTS:
        return None, 2.0 * max(degrees)
    place, laplacian = {name: row for row, name in enumerate(graph.names)}, np.diag(np.array(degrees, dtype=float))
    for one, other in graph.links:
        laplacian[place[one], place[other]] = laplacian[place[other], place[one]] = -1
    values = np.linalg.eigvalsh(laplacian)
    return float(values[1]), float(values[-1])


def connected(topology: Topology, second: float | None) -> Finding:
    """A file whose graph is disconnected is refused when it is read."""
    failure = topology.link_failure
    links = f"each link is down in {100 * failure:g}% of rounds, independently" if failure else "the links are fixed"
    if second is None:
        return holds(f"{links}, and the graph is connected")
    return holds(f"{links}, and lambda_2 of the mean Laplacian is {(1 - failure) * second:.3g}")


def added_noise(problem: Problem, settings: Paper) -> Finding:
    if not settings.gradient_noise:
        return holds("zeta is 0")
    variance = len(problem.landscapes) * len(problem.low) * settings.gradient_noise**2
    return holds(f"zeta is Gaussian with mean 0, and E|zeta|^2 is {variance:.3g}")


def schedules(settings: Paper) -> Finding:
    wrong = {f"{name} is 0": f"{name} above 0" for name in ("c_beta", "c_gamma") if not getattr(settings, name)}
    if not 0 < settings.tau_beta < 0.5:
        wrong[f"tau_beta is {settings.tau_beta:g}"] = "tau_beta strictly between 0 and 0.5"
    if wrong:
        return violated(" and ".join(wrong), f"set {' and '.join(wrong.values())}")
    return holds(
        f"alpha = {settings.c_alpha:g}/t, beta = {settings.c_beta:g}/t^{settings.tau_beta:g}, "
        f"gamma = {settings.c_gamma:g}/sqrt(t log log t)"
    )


def temperature(settings: Paper) -> Finding:
    if not settings.c_gamma:
        return violated("c_gamma^2/c_alpha is 0, so a run stays in the first minimum it meets", "set c_gamma above 0")
    ratio = settings.c_gamma**2 / settings.c_alpha
    return unknown(f"c_gamma^2/c_alpha is {ratio:.3g}, but the paper does not give C_0 in closed form")


def stability(problem: Problem, settings: Paper, laplacian: float) -> Finding:
    curvature = max(landscape.curvature for landscape in problem.landscapes.values())
    stable = first_stable_round(settings, curvature, laplacian)
    advice = "lower c_beta or c_alpha, or raise tau_beta"
    try:
        first = settings.first_round or plans(problem.topology)[0].first_round
    except SolveError as error:
        return violated(str(error).partition(":")[0], advice)
    given = f"with curvature {curvature:.3g} and the Laplacian's greatest eigenvalue {laplacian:.3g}"
    if stable is None:
        return violated(f"no round has stable steps, {given}", advice)
    growth = 1.0
    for t in range(first, stable):
        growth *= overshoot(settings, t, curvature, laplacian)
        if growth > HARMLESS:
            evidence = (
                f"steps are stable only from t = {stable}, {given}; "
                f"from t = {first} to {t} they can already multiply an error by {growth:.3g}"
            )
            return violated(evidence, f"set first_round to {stable} or leave it out, or lower c_alpha or c_beta")
    early = f", and those from t = {first} multiply an error by at most {growth:.2g}" * (first < stable)
    verdict = holds if problem.ranging else supported
    return verdict(f"{given}, steps are stable from t = {stable}{early or f', and the first is t = {first}'}")
