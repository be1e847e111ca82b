"""All the checks in order, and their report."""

import json
import textwrap
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agent.errors import SolveError
from agent.topology import Paper, Ranging, Topology
from coordinator.check import conditions, minima
from coordinator.check.findings import Finding, holds, supported, unknown, violated
from coordinator.check.geometry import Geometry
from coordinator.check.gradient import gradient
from coordinator.check.growth import Growth, shifted, spheres
from coordinator.check.problem import Problem, search
from coordinator.check.smoothness import worst_jump
from coordinator.study.trials import targets_of

VERSION = 1
CLAIMS = {
    "gradient": "f's gradient is right",
    "A1": "Lipschitz gradients",
    "A2": "bounded dissimilarity",
    "A3": "U grows without bound",
    "A4": "Gibbs measures converge",
    "A5": "gradient points outwards",
    "A6": "at least linear gradient",
    "A7": "at most linear gradient",
    "A8": "connected in the mean",
    "A9": "bounded gradient noise",
    "A10": "Gaussian annealing noise",
    "A11": "form of the schedules",
    "A12": "enough sensors, spread",
    "L1": "sublevel sets have volume",
    "L2": "the minimum is attained",
    "L3": "a compact sublevel set",
    "L4": "U is C^3",
    "hessian": "isolated, regular minima",
    "mirror": "no mirror image",
    "C0": "c_gamma^2/c_alpha > C_0",
    "stability": "stable first steps",
}
# The others concern only the paper's theorem.
BEAR_ON_ENSEMBLE = ("gradient", "A8", "A12", "L2", "hessian", "mirror")
# The lemma is the paper's only test of A4, and A3 keeps Z finite.
GROUNDS_FOR_A4 = ("A3", "L1", "L2", "L3", "L4", "hessian")


@dataclass(frozen=True)
class Report:
    method: str
    findings: dict[str, Finding]

    def applies(self, key: str) -> bool:
        return self.method == "paper" or key in BEAR_ON_ENSEMBLE

    def as_json(self) -> str:
        checks = [
            {"id": key, "claim": CLAIMS[key], "applies": self.applies(key)}
            | finding._asdict()
            | {"point": None if finding.point is None else finding.point.tolist()}
            for key, finding in self.findings.items()
        ]
        return json.dumps({"version": VERSION, "method": self.method, "checks": checks})

    def as_text(self, width: int | None = None) -> str:
        """One line for each check, folded to `width` if that is given."""
        own = [key for key in self.findings if self.applies(key)]
        lines = [self._line(key, width) for key in own]
        if others := [self._line(key, width) for key in self.findings if key not in own]:
            lines += ["", "The ensemble does not rely on the rest, which are for `method: paper`.", *others]
        counts = Counter(self.findings[key].verdict for key in own)
        summary = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
        return "\n".join([*lines, "", f"For method {self.method}: {summary}. Sampling is evidence, not proof."])

    def _line(self, key: str, width: int | None) -> str:
        verdict, evidence, advice, _ = self.findings[key]
        head = f"{key:<10}{CLAIMS[key]:<27}{verdict.upper() if advice else verdict:<23}"
        text = f"{evidence}. To mend it, {advice}" if advice else evidence
        if width is None:
            return head + text
        first, indent = (head, " " * len(head)) if width >= 2 * len(head) else (" " * 10, " " * 10)
        body = textwrap.fill(
            text, width, initial_indent=first, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
        return body if first is head else f"{head.rstrip()}\n{body}"


def check(topology: Topology, report: Callable[[str, float], None] = lambda stage, done: None) -> Report:
    report("finding the minimum", 0.0)
    found, settings, (second, greatest) = search(topology), topology.method, conditions.spectrum(topology)
    entries = topology.agents.values()
    mixed = any(reading.kind != "ranges" for entry in entries for _, reading in entry.readings())
    idle = not (mixed or targets_of(topology))
    surveyed = isinstance(topology.problem, Ranging) and not all(entry.position for entry in entries)
    reasons = {
        "no agent has a reading": idle,
        "it is stated for R^d, and the frame wgs84 is curved": topology.geodetic,
        "it is stated for ranges from known positions": mixed or surveyed,
    }
    reason = next((reason for reason, applies in reasons.items() if applies), "")
    findings = {key: unknown(reason) for key in CLAIMS if key != "gradient"}
    if not isinstance(settings, Paper):
        findings |= dict.fromkeys(("A9", "A10", "A11", "C0", "stability"), unknown("it is about the paper's steps"))
    findings["A8"] = conditions.connected(topology, second)
    if not isinstance(topology.problem, Ranging):
        findings |= dict.fromkeys(("A12", "mirror"), unknown("it is about range sensors"))
    elif idle:
        findings |= Geometry(topology, found).without_readings()
    elif mixed:
        findings["mirror"] = Geometry(topology, found).ties()
    else:
        geometry = Geometry(topology, found)
        findings |= {"A12": geometry.general_position(), "mirror": geometry.mirror()}
    if surveyed:
        findings |= Geometry(topology, found).flips()
    if not reason:
        report("sampling", 0.6)
        problem = Problem(topology, found)
        if isinstance(settings, Paper):
            findings |= _of_recursion(problem, settings, greatest)
        try:
            with np.errstate(all="ignore"):  # far out, an objective may overflow, and that is a finding
                findings |= _of_objective(problem)
        except SolveError as error:
            raise topology.error((), str(error)) from error
    return Report(settings.name, {key: findings[key] for key in CLAIMS if key in findings})


def _of_recursion(problem: Problem, settings: Paper, laplacian: float) -> dict[str, Finding]:
    return {
        "A9": conditions.added_noise(problem, settings),
        "A10": holds("each agent draws standard Gaussians from a stream of its own"),
        "A11": conditions.schedules(settings),
        "C0": conditions.temperature(settings),
        "stability": conditions.stability(problem, settings, laplacian),
    }


def _of_objective(problem: Problem) -> dict[str, Finding]:
    findings = _by_construction(problem) if problem.papers_own else _by_sampling(problem)
    if not problem.ranging:
        findings["gradient"] = gradient(problem)
    findings |= {"L2": minima.attained(problem, findings["L3"]), "hessian": minima.isolated(problem)}
    if findings["L3"].verdict == "violated":
        findings["A4"] = findings["L3"]._replace(evidence="Z is infinite if U does not rise far out: see L3")
    elif open_ := [key for key in GROUNDS_FOR_A4 if findings[key].verdict in ("violated", "not checkable")]:
        findings["A4"] = unknown(f"the paper's only test of it needs {', '.join(open_)}")
    else:
        findings["A4"] = supported("it follows from A3 and the lemma's conditions below")
    return findings


def _by_construction(problem: Problem) -> dict[str, Finding]:
    return {
        "A1": holds("each U_n is C^3, and quadratic far out"),
        "A2": holds("far out every U_n is |x|^2, so grad U_n = grad U / N"),
        "A3": holds(f"far out U is N |x|^2; {shifted(problem)}"),
        "A5": holds("far out the cosine between grad U and x is 1"),
        **dict.fromkeys(("A6", "A7"), holds(f"far out |grad U| / |x| is {2 * len(problem.landscapes)}")),
        "L1": holds("U is continuous"),
        "L3": holds("far out U is N |x|^2"),
        "L4": holds("Hermite polynomials join the pieces to third order"),
    }


def _by_sampling(problem: Problem) -> dict[str, Finding]:
    sampled, failure = spheres(problem)
    findings = dict.fromkeys(("A2", "A3", "A5", "A6", "A7", "L3"), unknown("f fails outside the region: see A1"))
    if len(sampled) > 1:
        growth = Growth(problem, sampled)
        findings = {
            "A1": growth.lipschitz(),
            "A2": growth.dissimilarity(),
            "A3": growth.coercive(),
            "A5": growth.radial(),
            "A6": growth.at_least_linear(),
            "A7": growth.at_most_linear(),
            "L3": growth.rising(),
            **({"A9": growth.noise()} if problem.noisy else {}),
        }
    if problem.noisy:
        findings |= dict.fromkeys(("A1", "L1", "L4"), unknown("the noise in f hides its derivatives"))
    else:
        findings |= _smoothness(problem)
    if failure:
        findings["A1"] = violated(failure, "define f everywhere, because the paper's method leaves the region")
    return findings


def _smoothness(problem: Problem) -> dict[str, Finding]:
    """A1 is given only if a jump breaks it."""
    jump = worst_jump(problem)
    findings = {
        "L1": supported("no jump in U was found"),
        "L4": supported("no jump was found in the first three derivatives"),
    }
    if jump:
        advice = (
            "set loss: paper"
            if problem.ranging
            else "work in float64, and round off any corner, as sqrt(e^2 + c^2) does |e|"
        )
        broken = violated(jump.describe(problem), advice, jump.point)
        findings |= {key: broken for key, order in (("L1", 0), ("A1", 2), ("L4", 3)) if jump.order <= order}
    return findings
