"""The survey as a method, around the one that locates the targets."""

from collections.abc import Callable

from agent.methods.base import Method, Outcome, Steps, Task
from agent.methods.locate.survey.adjustment import Adjustment
from agent.methods.locate.survey.roll import Roll
from agent.methods.locate.survey.verdict import judge
from agent.methods.locate.survey.widening import Site
from agent.problems.sensing import Sensor
from agent.readings import SURVEY
from agent.topology import Ensemble, Ranging, Topology


class Surveying:
    def __init__(self, topology: Topology, name: str, locator: Callable[[Sensor], Method]) -> None:
        assert isinstance(topology.problem, Ranging) and isinstance(topology.method, Ensemble)
        self._problem, self._settings, self._seed = topology.problem, topology.method, topology.seed
        self._name, self._entry, self._roll = name, topology.agents[name], Roll(topology, name)
        self._locator = locator
        self.sensor = Sensor(self._problem, self._entry, topology.dimension)
        self.inner = locator(self.sensor)
        self._site: Site | None = None
        self._placed = self._entry.position is not None

    def solve(self, task: Task) -> Steps[Outcome]:
        if task.target == SURVEY:
            return self._survey(task)
        return self._locate(task, self._site) if self._site else self.inner.solve(task)

    def _locate(self, task: Task, site: Site) -> Steps[Outcome]:
        outcome = yield from self.inner.solve(task if self._placed else task._replace(readings=()))
        for solution in outcome.solutions.values():
            site.widen(solution, task.agents)
        return outcome

    def _survey(self, task: Task) -> Steps[Outcome]:
        called = yield from self._roll.call(task)
        if called is None:
            self._site, self._placed = None, self._entry.position is not None
            return Outcome("waiting")
        census, own = called
        adjustment = Adjustment(census, own, task, self._settings, self._seed, self._problem.learn_offset)
        layout, chains = yield from adjustment.run()
        verdict = judge(adjustment.audit, layout, chains, self._problem.region)
        adjustment.finish(verdict.x, chains)
        if layout.dimension != self.sensor.space.dimension:
            self.sensor = Sensor(self._problem, self._entry, layout.dimension)
            self.inner = self._locator(self.sensor)
        if self._entry.position is None:
            covariance = verdict.site.own(self._name)
            if covariance is not None:
                self.sensor.place(verdict.solutions[self._name].x, covariance)
            self._placed = covariance is not None
        self._site = verdict.site
        return Outcome("converged", {name: solution.model_copy() for name, solution in verdict.solutions.items()})
