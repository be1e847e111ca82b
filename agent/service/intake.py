"""The way in for readings, whether they come by HTTP or MQTT."""

import logging
import time
from collections import Counter

from agent.errors import InputError
from agent.readings import SURVEY, Reading
from agent.service.driver import Driver
from agent.service.models import Submission
from agent.service.submissions import read
from agent.timing import Flaw, Sifted, Timekeeper
from agent.topology import Paper, Ranging
from agent.topology.survey import fault

log = logging.getLogger("annealnet.readings")

NOTICES: dict[Flaw, str] = {
    "late": "a reading came {age:.1f} s late, or its sensor's clock is slow",
    "repeated": "a reading came twice, and counts once",
    "out_of_order": "a reading came after a newer one",
    "wrong_clock": "the sensor's time is {ahead:+.1f} s from this agent's",
}


class Intake:
    def __init__(self, driver: Driver) -> None:
        self._driver, problem = driver, driver.topology.problem
        max_age, track = (problem.max_age, problem.track) if isinstance(problem, Ranging) else (None, False)
        self.clock = Timekeeper(max_age, track=track)
        self.flaws: Counter[Flaw] = Counter(dict.fromkeys(NOTICES, 0))
        driver.on_fix.append(lambda fix: self.clock.note_fix(fix.time, time.time()))

    def take(self, content: object) -> Counter[Flaw]:
        """A message as `decode` gives it. Raises `InputError`, and then has changed nothing. Follow it with `start`."""
        driver, wall = self._driver, time.time()
        submission, readings = read(content)
        self._check(submission, readings)
        if submission.recorded:
            timed = [(target, r if target == SURVEY else r._replace(time=submission.time)) for target, r in readings]
            sifted = Sifted(timed, 0.0, Counter(), submission.replace)
        else:
            sifted = self.clock.sift(readings, submission.time, wall, submission.replace)
        if not readings:
            driver.submit([], replace=submission.replace, solve=submission.solve)
            return sifted.flaws
        held = driver.node.readings
        try:
            held.submit(sifted.readings, driver.now() - sifted.age, replace=sifted.replace, solve=submission.solve)
        except InputError:
            self.clock.forget({target for target, _ in readings})
            raise
        for flaw, count in sifted.flaws.items():
            if not self.flaws[flaw]:
                notice = NOTICES[flaw].format(age=sifted.age, ahead=(submission.time or 0.0) - wall)
                log.warning("%s: %s; /metrics counts any more", driver.node.name, notice)
            self.flaws[flaw] += count
        return sifted.flaws

    def start(self) -> None:
        """Have the node look at what has been taken."""
        self._driver.submit([], replace=False, solve=False)

    def _check(self, submission: Submission, readings: list[tuple[str, Reading]]) -> None:
        topology = self._driver.topology
        if readings and not isinstance(topology.problem, Ranging):
            raise InputError("this network minimises a Python objective, which takes no readings")
        if isinstance(topology.method, Paper) and any(reading.kind != "ranges" for _, reading in readings):
            raise InputError("the paper's method takes only ranges")
        for other in submission.survey:
            if cause := fault(topology, self._driver.node.name, other):
                raise InputError(f"survey.{other}: {cause}")
