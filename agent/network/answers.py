"""The latest report on each target that this agent knows of, and the result that they add up to."""

from collections import deque
from collections.abc import Iterator, Mapping, Set

from agent.draws import digest
from agent.limits import MAX_SITE_TARGETS
from agent.methods.base import Outcome
from agent.network.frames import Report
from agent.network.neighbourhood import Neighbourhood
from agent.readings import SURVEY
from agent.results import AgentResult, Status


class Answers:
    def __init__(self, around: Neighbourhood, everywhere: bool) -> None:
        self._around, self.everywhere = around, everywhere
        self.reports: dict[str, Report] = {}
        """In the order in which they came."""
        self.news: deque[Report] = deque(maxlen=MAX_SITE_TARGETS)
        """For whoever drives the node to take."""
        self._came: dict[str, float] = {}
        self.own: dict[str, Outcome] = {}

    def stamp(self, target: str) -> int:
        """For the next report."""
        report = self.reports.get(target)
        return max(report.stamp + 1 if report else 0, self._around.clock.round)

    def add(self, report: Report, now: float, sender: str | None = None, own: Outcome | None = None) -> bool:
        """True if it is news, which then travels on."""
        target, held = report.target, self.reports.get(report.target)
        if held and not own and (report.stamp, report.solve) <= (held.stamp, held.solve):
            return False
        self.drop(target)
        if len(self.reports) >= MAX_SITE_TARGETS:
            self.drop(next(iter(self.reports)))
        self.reports[target], self._came[target] = report, now
        if own:
            self.own[target] = own
        if not held or held.solve != report.solve:
            self.news.append(report)
            self._around.wants_step = True  # so that the history has a row for it
        if self.everywhere:
            # A member that has started again since knows nothing of it.
            links = self._around.links
            told = [name for name, claim in report.members.items() if name in links and links[name].boot == claim.boot]
            self._around.spread(report, but={sender, *told})
        return True

    def drop(self, target: str) -> None:
        for table in (self.reports, self._came, self.own):
            table.pop(target, None)

    def expire(self, before: float) -> None:
        for target in [target for target, came in self._came.items() if came < before and target != SURVEY]:
            self.drop(target)

    def briefing(self) -> Iterator[Report]:
        return iter(self.reports.values() if self.everywhere else ())

    def current(self) -> list[Report]:
        """Without those whose members have all gone."""
        reports, view = self.reports.values(), self._around.membership.view
        return [report for report in reports if not view.missing or not view.members.isdisjoint(report.members)]


def status_of(reports: list[Report]) -> Status:
    statuses = {report.status for report in reports} - {"waiting"}
    return "stalled" if "stalled" in statuses else min(statuses, default="waiting")


def result_of(name: str, reports: list[Report], absent: Set[str], own: Mapping[str, Outcome]) -> AgentResult:
    """`own` has this agent's outcomes of the solves that it took part in."""
    found = sorted([report for report in reports if report.status != "waiting"], key=lambda report: report.target)
    stalled = next((report for report in found if report.status == "stalled"), None)
    reason = stalled.reason if stalled else None
    if stalled and len(found) > 1:
        reason = f"{'the survey' if stalled.target == SURVEY else stalled.target}: {reason}"
    solutions = {target: each for r in found if r.target != SURVEY for target, each in r.solutions.items()}
    estimate = {target: solution.x for target, solution in solutions.items()}
    outcomes = [own[report.target] for report in found if report.target in own]
    for outcome in outcomes:
        estimate |= outcome.own or {}
    agents = {member for report in found for member in report.members}
    return AgentResult(
        id=name,
        status=status_of(found),
        reason=reason,
        solve=joint_name([report.solve for report in found or reports]),
        rounds=max([report.rounds for report in found], default=0),
        seconds=max([report.seconds for report in found], default=0.0),
        solutions=solutions,
        estimate=estimate,
        agents=sorted(agents),
        missing=sorted(absent - agents),
        partial=not absent <= agents,
        positions=next((report.solutions for report in found if report.target == SURVEY), {}),
        evaluations=next((outcome.evaluations for outcome in outcomes if outcome.evaluations is not None), None),
    )


def joint_name(solves: list[str]) -> str | None:
    """One name for the solves of several targets."""
    return f"{digest(sorted(solves)):016x}" if len(solves) > 1 else solves[0] if solves else None
