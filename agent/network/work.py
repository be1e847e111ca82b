"""All the targets that one agent has a part in."""

from collections.abc import Iterator

from agent.limits import MAX_TARGETS
from agent.methods.base import Method, Task
from agent.network.answers import Answers
from agent.network.frames import Call, Close, Hearing, Introduction, Message, Nudge, Open, Report, Sum, Wake
from agent.network.group import Context, Group
from agent.network.meeting import Meeting
from agent.network.neighbourhood import Neighbourhood
from agent.network.solve import Job
from agent.readings import SURVEY, Reading, Readings
from agent.results import ANSWERED
from agent.topology import Paper, Ranging, Topology

# The one target of a Python objective, and what the paper's method has in place of all its targets.
WHOLE = "x"


class Work:
    def __init__(
        self, around: Neighbourhood, topology: Topology, method: Method, readings: Readings, inline: bool
    ) -> None:
        problem, paper = topology.problem, isinstance(topology.method, Paper)
        ranging = problem if isinstance(problem, Ranging) else None
        self._around, self._readings, self._whole = around, readings, paper or not ranging
        everywhere = not ranging or ranging.answers == "everywhere"
        self._track = bool(ranging and ranging.track and not paper)
        self._max_age = ranging and ranging.max_age
        self._placed = self._whole or topology.agents[around.name].position is not None
        self.answers, self._meeting = Answers(around, everywhere), Meeting(around)
        shared = self._meeting, self.answers, method, self._track, not paper
        self.context = Context(around, *shared, self._snapshot, self.run, self._ended)
        self.groups: dict[str, Group] = {}
        self.dirty: dict[str, Group] = {}
        """Those that something has happened to."""
        self.later: dict[str, Group] = {}
        """Those that wait for the next step."""
        self._slow = None if inline else SURVEY if ranging else WHOLE
        """The target whose arithmetic may take any time, and goes to `jobs` while heartbeats go on."""
        self.jobs: list[Job] = []
        self.running: list[tuple[str, Job]] = []
        self._view, self._settled, self._nudges, self._watch_at = around.membership.view, False, 0, 0.0
        if self._whole or not self._placed:
            self._enlist(WHOLE if self._whole else SURVEY)

    def briefing(self) -> Iterator[Message]:
        yield from (group.hearers.hello() for group in self.groups.values() if group.hearers.hears)
        yield from self.answers.briefing()

    def receive(self, sender: str, message: Message, now: float) -> None:
        if isinstance(message, Sum | Wake | Hearing | Open | Close):
            target = message.target
            if target == SURVEY and not self._whole:
                self._enlist(SURVEY)
            if group := self._group(target) if isinstance(message, Open) else self.groups.get(target):
                group.receive(sender, message)
                self.dirty[target] = group
        elif isinstance(message, Report):
            if self.answers.add(message, now, sender):
                self._answer(message)
        elif isinstance(message, Call | Introduction):
            others = self._meeting.relay(message)
            if others is not None and (group := self.groups.get(message.target)):
                group.hearers.introduced(others)
                group.stale, self.dirty[message.target] = True, group
        elif isinstance(message, Nudge) and message.number > self._nudges:
            self.nudge(message.number, sender)

    def nudge(self, number: int | None = None, sender: str | None = None, spread: bool = True) -> None:
        """Solve again for every target, here and at all the other agents."""
        self._nudges = number or max(self._nudges, self._around.clock.round) + 1
        if spread:
            self._around.spread(Nudge(self._nudges), but=(sender,))
        for target, group in self.groups.items():
            if group.held or (target != SURVEY and (group.permanent or (target in self._readings and not self._track))):
                group.wanted, self.dirty[target] = True, group

    def cut(self, neighbour: str) -> None:
        for group in self.groups.values():
            group.plans.cut(neighbour)
        self._review()

    def take_readings(self, now: float) -> None:
        changed = self._readings.changed
        solve = any(changed.values())
        for target in [target for target in changed if self._placed or target == SURVEY]:
            wanted = changed.pop(target)
            if self._whole or target == SURVEY:
                group = self._enlist(WHOLE if self._whole else SURVEY)
            elif target in self._readings or target in self.groups:
                group = self._group(target)
                group.join()
            else:
                continue
            group.wanted, group.held, group.heard_at = group.wanted or wanted, True, now
            self.dirty[group.target] = group
        if solve:
            self._release()

    def watch(self, now: float) -> None:
        """Call it once a heartbeat."""
        self._readings.expire(now)
        if self._track and self._max_age:
            self.answers.expire(now - self._max_age)
            for group in self.groups.values():
                if group.hearers.hears and now - group.heard_at > self._max_age:
                    self._retire(group)
        if now >= self._watch_at:
            self._watch_at = now + self._around.deadline
            for group in self.groups.values():
                group.watch()

    def update(self, now: float, stepping: bool) -> None:
        around = self._around
        if self._readings.changed:
            self.take_readings(now)
        if around.changed:
            around.changed, settled = False, around.settled(now)
            moved = around.membership.view is not self._view
            if moved:
                self._view = around.membership.view
                for group in self.groups.values():
                    group.hearers.forget_call()
            if moved or settled != self._settled:
                self._settled = settled
                self._review()
        if self.running:
            self.dirty |= {t: self.groups[t] for t, job in self.running if job.result is not None and t in self.groups}
            self.running = [(target, job) for target, job in self.running if job.result is None]
        if stepping and self.later:
            self.dirty, self.later = self.later | self.dirty, {}
        while self.dirty:
            target = next(iter(self.dirty))
            group = self.dirty.pop(target)
            surveying = target != SURVEY and SURVEY in self.groups and SURVEY not in self.answers.reports
            if group.update(now, self._settled and not surveying, stepping):
                self.later[target] = group
            elif group.spent:
                del self.groups[target]
                self.later.pop(target, None)
                self.dirty.pop(target, None)
                if not self.answers.everywhere:
                    self.answers.drop(target)
            if self._readings.changed and target == SURVEY:
                self.take_readings(now)

    def shown(self) -> list[Report]:
        """The reports that this agent serves."""
        reports = self.answers.current()
        if self.answers.everywhere or self._whole:
            return reports
        heard = {target for target, group in self.groups.items() if group.hearers.hears}
        return [
            r
            for r in reports
            if r.target in heard and (self._track or r.target in self._readings or r.target == SURVEY)
        ]

    def _group(self, target: str) -> Group:
        if target not in self.groups:
            self.groups[target] = Group(target, self.context)
            # Tracked targets that have fallen silent make room.
            silent = [g for g in self.groups.values() if g.hearers.hears] if len(self.groups) > MAX_TARGETS else []
            for group in sorted(silent, key=lambda group: group.heard_at)[:-MAX_TARGETS]:
                self._retire(group)
        return self.groups[target]

    def _retire(self, group: Group) -> None:
        if not (group.busy or group.permanent or group.target in self._readings):
            group.leave()
            self.dirty[group.target] = group

    def _enlist(self, target: str) -> Group:
        group = self._group(target)
        if not group.permanent:
            group.permanent, self.dirty[target] = True, group
            group.wanted = True
            group.join()
        return group

    def _review(self) -> None:
        for group in self.groups.values():
            group.stale = True
        self.dirty |= self.groups

    def _release(self) -> None:
        for target, group in self.groups.items():
            if group.held and not group.wanted:
                group.wanted, self.dirty[target] = True, group

    def _answer(self, report: Report) -> None:
        """Others have solved for a target. If they lacked this agent, or counted on its last process, try again."""
        self._release()
        target, claim = report.target, report.members.get(self._around.name)
        if target == SURVEY:
            self._review()
        elif self._track or self._whole or not self._placed or (claim and claim.boot == self._around.boot):
            return
        elif target in self._readings or (claim and report.status in ANSWERED):
            group = self.dirty[target] = self._group(target)
            group.join()
            group.wanted = True

    def _snapshot(self, target: str) -> tuple[Reading, ...]:
        readings = self._readings
        if self._whole:
            return tuple(each._replace(other=name) for name in readings.targets() for each in readings.of(name))
        return readings.of(target)

    def run(self, target: str, job: Job) -> None:
        if target == self._slow:
            self.jobs.append(job)
            self.running.append((target, job))
        else:
            job()

    def _ended(self, task: Task, report: Report) -> None:
        self._around.forgive()
        if not self._whole:
            self._readings.spend(task.target, task.readings)
        if task.target == SURVEY:
            self._placed |= self._around.name in report.solutions
            self._readings.changed |= dict.fromkeys(self._readings.targets(), True)
            self._review()
