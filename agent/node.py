"""The rounds: frames and ticks in, frames out. No socket and no clock.

Whoever drives a node calls `receive` with each frame, and `tick` after anything has happened and no later than
`wake_at`. `tick` gives the frames to send.

An agent takes step t once it holds round t from every neighbour over a live link. It steps while it has work to do or
a neighbour is ahead, so the whole network moves together, and rests together with only heartbeats.

| Status | When |
|---|---|
| waiting | before the first step, and when no member has a reading |
| solving | from a change of members or readings until the solve ends |
| converged, finished | the last solve gave an answer |
| stalled | it gave none, or a member cannot solve; new readings or other members try again |

A change of members starts a new epoch and the solve again. New readings wait for the solve to end, so they cannot
starve it.
"""

from agent.draws import link_up
from agent.errors import SolveError
from agent.limits import MAX_REASON_LENGTH
from agent.methods.base import Estimate, Method, Outcome, Task
from agent.network.frames import Frame
from agent.network.link import Link
from agent.network.membership import Membership, View
from agent.network.sequence import Sequence
from agent.network.solve import Job, Solve
from agent.readings import Readings
from agent.results import AgentResult, Status
from agent.topology import Topology

HEARTBEATS_PER_DEADLINE = 8
LONGEST_HEARTBEAT = 0.25  # seconds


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
        """`patience` is extra seconds for the neighbours to start. Unless `inline`, the driver calls each `job`."""
        self.name, self.boot, self.readings = name, boot, readings
        self._graph, self._inline = topology.graph, inline
        self._method = Sequence(method, topology, name, readings)
        self._period, self._deadline = topology.clock.period, topology.clock.deadline
        self._beat = min(self._deadline / HEARTBEATS_PER_DEADLINE, LONGEST_HEARTBEAT)
        failure, due = topology.link_failure, now + self._deadline + patience
        self.links = {
            other: Link(other, link_up(topology.seed, name, other, failure) if failure else None, due)
            for other in self._graph.neighbours[name]
        }
        # Many times the rounds that a sum takes over the longest tree.
        self._longest_wait = 20 * (len(self._graph.names) + 10) / (1 - failure)
        self.round = 0
        self.wake_at = now
        self.job: Job | None = None
        """Arithmetic that the step is waiting for. Heartbeats go on meanwhile."""
        self.answer = AgentResult(id=name, status="waiting")
        """Of the last solve that ended. Each one is a new object."""
        self._membership = Membership(name, self._graph)
        self._beat_at = self._watch_at = now
        self._slot: float | None = None
        self._solve: Solve | None = None
        # Counts of solves in this epoch.
        self._wanted = self._solved = 0
        self.solve_id = ""
        """Names the solve that is under way, or else the last one."""
        self._enter(self._membership.view)

    @property
    def status(self) -> Status:
        return "solving" if self._pending and self.round else self.answer.status

    @property
    def estimate(self) -> Estimate | None:
        return None if self.status == "stalled" else self._method.estimate

    @property
    def _pending(self) -> bool:
        return not self.view.fault and (self._wanted > self._solved or any(self.readings.changed.values()))

    def result(self) -> AgentResult:
        status = self.status
        same = status == self.answer.status
        return self.answer if same else self.answer.model_copy(update={"status": status, "reason": None})

    def receive(self, sender: str, frame: Frame, now: float) -> None:
        link = self.links[sender]
        link.heard, link.due, link.epoch = now, now + self._deadline, frame.epoch
        restarted = link.boot is not None and link.boot != frame.boot
        link.boot = frame.boot
        if restarted:
            link.round = -1
            if not link.left_out:
                link.drop(now, self._deadline)
        if restarted or link.left_out:
            held = now < link.held_until
            if not (held and link.left_out):
                link.left_out = held
                self._announce()
        if frame.records:
            self._membership.merge(frame.records)
            self._follow_membership()
        if frame.epoch == self.view.epoch and frame.addressee in (0, self.boot):
            if frame.wanted > self._wanted:
                self._wanted = min(frame.wanted, self._solved + 2)
            if not link.accept(frame):
                return
        link.round = max(link.round, frame.round)

    def tick(self, now: float, wall: float = 0.0) -> list[tuple[str, Frame]]:
        """Take one step if it is time. `now` is monotonic; `wall` only paces the steps, and may jump."""
        if now >= self._watch_at:
            self._watch(now)
        before = self.round
        try:
            self._advance(now, wall)
        except SolveError as error:
            self._announce(str(error)[:MAX_REASON_LENGTH])
        frames = []
        if self.round != before or now >= self._beat_at:
            frames = [(name, self.frame_for(name, again=self.round == before)) for name in self.links]
            self._beat_at = now + self._beat
        self.wake_at = min(self._beat_at, self._watch_at)
        if self.job is None and self._next_round() > self.round:
            self.wake_at = min(self.wake_at, now + self._pause(wall))
        return frames

    def frame_for(self, neighbour: str, *, again: bool = True) -> Frame:
        """This round's frame. With `again`, it also makes up for any earlier frames that were lost."""
        link, epoch = self.links[neighbour], self.view.epoch
        first, messages = link.outgoing(self.round, again)
        records = None if link.epoch == epoch else self._membership.records
        return Frame(
            self.boot, self.round, epoch, self._wanted, link.received, first, messages, records, link.boot or 0
        )

    def _advance(self, now: float, wall: float) -> None:
        if self.view.fault:
            self._retry_on_readings()
        if self.job is None:
            goal = self._next_round()
            if goal == self.round or self._pause(wall):
                return
            if goal > self.round + 1:
                self.round = goal
                return
            self._slot = wall // self._period if self._period else None
            if self._solve is None and self._pending:
                self._start(now)
            self.job = self._solve.begin_step(self.round) if self._solve else None
            if self.job and self._inline:
                self.job()
        if job := self.job:
            if job.result is None:
                return
            self.job = None
            # The solve is gone if the epoch changed while the job ran.
            if self._solve and (outcome := self._solve.end_step(job, self.round)):
                self._end(outcome, self._solve.rounds, now - self._solve.began)
        self.round += 1

    def _next_round(self) -> int:
        """This round if the agent must wait or rest, the next if it may step, or that of a neighbour far ahead."""
        slowest = fastest = round_ = self.round
        for link in self._linked:
            if link.round < slowest:
                slowest = link.round
            elif link.round > fastest:
                fastest = link.round
        if fastest > round_ + 1:
            return fastest
        if slowest < round_:
            return round_
        return round_ + (fastest > round_ or self._pending or any(link.unsent for link in self._linked))

    def _pause(self, wall: float) -> float:
        """Seconds until the wall clock allows a step: one in each period, however it jumps."""
        if self._period and wall // self._period == self._slot:
            return max(self._period - wall % self._period, 1e-6)
        return 0.0

    def _watch(self, now: float) -> None:
        # Time for which this process itself was held up is not the neighbours' silence.
        late = now - self._watch_at
        self._watch_at = now + self._beat
        for link in self.links.values():
            if late > self._beat and (link.heard is None or link.heard < now - late):
                link.due += late
            if now > link.due and not link.left_out:
                link.left_out = True
                link.drop(now, self._deadline)
                self._announce()
        self.readings.expire(now)

    def _start(self, now: float) -> None:
        self._name_solve()
        self._wanted = max(self._wanted, self._solved + 1)
        self.readings.changed.clear()
        task = Task(self.view.members, index=self._solved)
        branches = [self.links[name] for name in self.view.branches]
        self._solve = Solve(self._method.solve(task), self._linked, branches, now, self._longest_wait)

    def _name_solve(self) -> None:
        self.solve_id = f"{self.view.epoch:014x}-{self._solved + 1}"

    def _end(self, outcome: Outcome, rounds: int = 0, seconds: float = 0.0) -> None:
        self._solve = None
        self._solved += 1
        for link in self.links.values():
            link.forgive()
        missing = sorted(set(self._graph.names).difference(self.view.members))
        self.answer = AgentResult(
            id=self.name,
            status=outcome.status,
            reason=outcome.reason,
            solve=self.solve_id,
            rounds=outcome.rounds or rounds,
            seconds=seconds,
            solutions={
                target: solution.model_copy(update={"solve": self.solve_id, "agents": list(self.view.members)})
                for target, solution in outcome.solutions.items()
            },
            positions=self._method.positions,
            evaluations=outcome.evaluations,
            estimate=outcome.own or {target: solution.x for target, solution in outcome.solutions.items()},
            agents=list(self.view.members),
            missing=missing,
            partial=bool(missing),
        )

    def _retry_on_readings(self) -> None:
        """While a member cannot solve, new readings anywhere ask it to try again."""
        if any(self.readings.changed.values()):
            self.readings.changed.clear()
            self._wanted = self._solved + 1
        if self._wanted > self._solved and self._membership.own.fault:
            self._announce("")

    def _announce(self, fault: str | None = None) -> None:
        silent = tuple(name for name, link in self.links.items() if link.left_out)
        self._membership.announce(silent, self._membership.own.fault if fault is None else fault)
        self._follow_membership()

    def _follow_membership(self) -> None:
        view = self._membership.view
        if view.epoch == self.view.epoch:
            return
        other_members = view.members != self.view.members
        self._enter(view)
        if other_members and self._membership.own.fault:
            self._announce("")
        elif view.fault:
            self._end(Outcome("stalled", reason=view.fault))

    def _enter(self, view: View) -> None:
        self.view = view
        self._linked = [self.links[name] for name in view.linked]
        self._solve = None
        self._wanted, self._solved = 1, 0
        self._name_solve()
        for link in self.links.values():
            link.clear()
