"""One agent: frames and ticks in, frames out. No socket and no clock.

Whoever drives a node calls `receive` with each frame, and `tick` after anything has happened and no later than
`wake_at`. `tick` gives the frames to send. An agent steps while it has work, and otherwise sends only heartbeats.

| Status | When |
|---|---|
| waiting | before the first step, and when it holds no answer and has nothing to solve |
| solving | from a change of readings or members until the solves that it calls for have ended |
| converged, finished | every target's last solve gave an answer; also while a stream of readings is answered |
| stalled | some target's gave none; new readings or other members try again |
"""

from agent.methods.base import Estimate, Method
from agent.methods.paper import Recursion
from agent.network.answers import joint_name, result_of, status_of
from agent.network.frames import Frame, Message, Ready, Records, Step
from agent.network.membership import View
from agent.network.mixing import Mixing
from agent.network.neighbourhood import Neighbourhood
from agent.network.work import WHOLE, Work
from agent.readings import SURVEY, Readings, Submitted
from agent.results import AgentResult, Status
from agent.topology import Topology


class Node:
    def __init__(
        self,
        name: str,
        topology: Topology,
        method: Method,
        readings: Readings,
        *,
        boot: int = 0,
        now: float = 0.0,
        patience: float = 0.0,
        inline: bool = True,
    ) -> None:
        """`patience` is extra seconds for the neighbours to start. Unless `inline`, the driver calls `work.jobs`."""
        self.name, self.boot, self.readings = name, boot, readings
        self.around = around = Neighbourhood(name, topology, boot, now, patience)
        self.work = Work(around, topology, method, readings, inline)
        self.links, self.answers, self._clock = around.links, self.work.answers, around.clock
        self._recursion = method if isinstance(method, Recursion) else None
        self._mixing = Mixing(around)
        around.on_reset, around.briefing = self._cut, self._briefing
        self.wake_at = self._beat_at = now
        self.answered_at: float | None = None
        """On the wall clock. Whoever takes `answers.news` sets it."""

    @property
    def round(self) -> int:
        return self._clock.round

    @property
    def view(self) -> View:
        return self.around.membership.view

    @property
    def busy(self) -> bool:
        """It has something to do, or to send, without being asked."""
        work = self.work
        unsent = not self.around.quiet or not self.around.started
        return bool(unsent or work.dirty or work.later) or any(group.busy for group in work.groups.values())

    @property
    def status(self) -> Status:
        for group in self.work.groups.values():
            if group.busy and not group.streaming and self.round:
                return "solving"
        return status_of(self.work.shown())

    @property
    def solve_id(self) -> str | None:
        """Names the solves that are under way, together with the last of every other target."""
        names = {report.target: report.solve for report in self.work.shown() if report.status != "waiting"}
        names |= {target: group.solve.name for target, group in self.work.groups.items() if group.solve}
        return joint_name(list(names.values())) or self.result().solve

    @property
    def estimates(self) -> list[Estimate]:
        return [group.estimate for target, group in self.work.groups.items() if group.estimate and target != SURVEY]

    @property
    def estimate(self) -> Estimate | None:
        """Of a Python objective, of the paper's method, or else of the first target."""
        return next(iter(self.estimates), None)

    def result(self) -> AgentResult:
        reports, groups = self.work.shown(), self.work.groups
        # Those who hear a target and have yet to join its solves are missing from its answer too.
        joining = (n for r in reports if r.solutions and r.target in groups for n in groups[r.target].hearers.living())
        result = result_of(self.name, reports, {*self.view.missing, *joining}, self.answers.own)
        result.solving, result.time = any(group.busy for group in groups.values()), self.answered_at
        if not (result.agents or result.solving) and self.around.started and self.answers.everywhere:
            result.agents = sorted(self.view.members)  # who all take part in finding that there is nothing to solve
        if result.solving and self.status == "solving":
            result.status, result.reason = "solving", None
        return result

    def submit(self, readings: Submitted, now: float, *, replace: bool = False, solve: bool = True) -> None:
        """No readings at all, with `solve`, ask the whole network to solve again."""
        self.readings.submit(readings, now, replace=replace, solve=solve)
        self.work.take_readings(now)
        if solve and not (readings or replace):
            self.work.nudge()

    def receive(self, sender: str, frame: Frame, now: float) -> bool:
        """False if the frame gives no cause for a tick."""
        around = self.around
        messages = around.receive(sender, frame, now)
        if len(messages) == 1 and type(step := messages[0]) is Step:
            self._mixing.receive(sender, step)
            return self._mixing.ready() or around.changed or not around.quiet
        for message in messages:
            if type(message) is Step:
                self._mixing.receive(sender, message)
            elif type(message) is Records or type(message) is Ready:
                around.learn(sender, message, now)
            else:
                self.work.receive(sender, message, now)
        return True

    def tick(self, now: float, wall: float = 0.0) -> list[tuple[str, Frame]]:
        """Take one step if it is time. `now` is monotonic; `wall` only paces the steps, and may jump."""
        around, work, clock, mixing = self.around, self.work, self._clock, self._mixing
        if beat := now >= self._beat_at:
            self._watch(now)
        if work.dirty or work.later or work.running or around.changed or self.readings.changed:
            stepping = bool(work.later) and not clock.wait(wall)
            work.update(now, stepping)
            around.wants_step |= stepping
            if not work.later:
                around.reach_further()
        if self._recursion:
            self._walk()
        walking = mixing.ready()
        if (walking or around.wants_step) and not clock.wait(wall):
            clock.step()
            around.wants_step = False
            if walking:
                work.run(WHOLE, mixing.begin())
                self._walk()
        elif around.quiet and not beat:
            return self._rest(now, wall, walking or around.wants_step, [])
        frames = around.frames(beat)
        return self._rest(now, wall, around.wants_step or mixing.ready(), frames)

    def _rest(self, now: float, wall: float, ready: bool, frames: list[tuple[str, Frame]]) -> list[tuple[str, Frame]]:
        self.wake_at = self._beat_at
        if self.around.changed or self.work.dirty:
            self.wake_at = now
        elif ready or self.work.later:
            self.wake_at = min(self._beat_at, now + self._clock.wait(wall))
        return frames

    def _walk(self) -> None:
        mixing, walker = self._mixing, self._recursion and self._recursion.walker
        if walker is not mixing.walker and walker:
            mixing.follow(walker)
        elif mixing.job and mixing.job.result is not None:
            mixing.end()
            if walker and walker.over:
                self.work.dirty |= self.work.groups

    def _watch(self, now: float) -> None:
        late, self._beat_at = now - self._beat_at, now + self.around.beat
        self.around.watch(now, late)
        self.work.watch(now)
        if not self.busy:
            self._clock.round = max(self._clock.round, self._clock.latest)

    def _cut(self, neighbour: str) -> None:
        self._mixing.cut(neighbour)
        self.work.cut(neighbour)

    def _briefing(self) -> list[Message]:
        return [*self.work.briefing(), *self._mixing.briefing()]
