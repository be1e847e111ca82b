"""One target at one agent: when to join, to plan, to solve and to leave."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agent.errors import SolveError
from agent.limits import MAX_REASON_LENGTH
from agent.methods.base import NOTHING, Estimate, Method, Outcome, Pause, Share, Task
from agent.network.answers import Answers
from agent.network.exchange import Exchange
from agent.network.frames import Close, Hearing, Open, Report, Sum, Wake
from agent.network.hearers import Hearers
from agent.network.meeting import Meeting
from agent.network.neighbourhood import Neighbourhood
from agent.network.plans import BLANK, Plans
from agent.network.solve import Job, Solve
from agent.readings import Reading

# So few hearers may be a splinter of a larger group, and wait for the meeting point before their first solve.
FEW = 3
# Solves that an agent sits through with no reading before it leaves. Under `track` that is one more for each member,
# since every reading may bring a solve of its own.
LINGER, TRACKING_LINGER = 2, 8
# New readings at one agent, with no rest between their solves, that make a stream.
STREAM = 3


@dataclass
class Context:
    """What all the groups of one agent share."""

    around: Neighbourhood
    meeting: Meeting
    answers: Answers
    method: Method
    track: bool
    exclusive: bool
    """Newcomers wait for a solve to end."""
    readings: Callable[[str], tuple[Reading, ...]]
    run: Callable[[str, Job], None]
    """Calls a job now, or sees that it is called."""
    ended: Callable[[Task, Report], None]


class Group:
    def __init__(self, target: str, context: Context) -> None:
        self.target, self._context, self._around = target, context, context.around
        self.hearers = Hearers(target, context.around, context.meeting)
        self.plans = Plans(target, context.around, self.hearers)
        self.solve: Solve | None = None
        self.estimate: Estimate | None = None
        self.name = ""
        """Of the solve that is under way, or else of the last."""
        self.permanent = False
        """It stays a member with or without readings."""
        self.wanted = False
        """This agent has a reason for another solve."""
        self.held = False
        """It has readings that wait for one."""
        self.stale = True
        """The plan may no longer be the right one."""
        self.streaming = False
        """Some member's readings keep coming, so that there may never be a rest between solves."""
        self.heard_at = 0.0
        self._chosen: Exchange | None = None
        self._index = self._idle = self._fed = 0
        self._waited: object = None

    @property
    def busy(self) -> bool:
        return self.solve is not None or self.wanted

    @property
    def spent(self) -> bool:
        return not (self.hearers.hears or self.plans.open or self.solve or self.hearers.news)

    def join(self) -> None:
        if not self.hearers.hears:
            self.hearers.claim(True)
            self.stale, self._idle = True, 0

    def leave(self) -> None:
        self.hearers.claim(False, after=self.plans.kept.rank[1])
        self.plans.withdraw()
        self.estimate, self.solve = None, None
        self.wanted = self.held = False
        self.stale = True

    def receive(self, sender: str, message: Sum | Wake | Hearing | Open | Close) -> None:
        if type(message) is Sum:
            if (exchange := self.plans.open.get(message.plan)) and sender in exchange.branches:
                exchange.take(sender, message)
        elif isinstance(message, Wake):
            exchange = self.plans.open.get(message.plan)
            if exchange and message.number > exchange.woken:
                exchange.wake(message.number, but=sender)
        elif isinstance(message, Hearing):
            self.stale |= self.hearers.merge(message.claims)
            if message.hello:
                self.hearers.strangers.add(sender)
        elif isinstance(message, Open | Close):
            self.hearers.merge(message.claims)
            self.stale = True
            if isinstance(message, Open):
                self.plans.consider(sender, message)
            else:
                self.plans.close(message.plan, but=sender)

    def watch(self) -> None:
        """Call it once a deadline. A member that wrongly took the solve to be over is woken, and the sum says so."""
        waited, self._waited = self._waited, self.solve and (self.solve, self.solve.sums)
        if self.solve and waited == self._waited and not (self.solve.job or self.solve.pause):
            self.solve.exchange.wake(self.solve.exchange.number)

    def update(self, now: float, settled: bool, stepping: bool) -> bool:
        """Do all that can be done now. True if there is more to do at the next step."""
        if (self.hearers.news or self.hearers.strangers) and self.hearers.pass_on() and not self.solve:
            return True  # while claims are coming in, a plan would be out of date at once
        while True:
            if solve := self.solve:
                if solve.job:
                    if solve.job.result is None:
                        return False
                    self._digest(solve, solve.job.result, now)
                    continue
                if total := solve.exchange.total:
                    if not (solve.exchange.branches or stepping):
                        return True  # an agent that is alone also takes one sum a step
                    solve.exchange.total, stepping = None, False
                    self._resume(solve, total)
                    continue
            if self.stale:
                self._plan(settled)
            own = self.plans.own
            if solve and solve.exchange is not own:
                self.solve, self.wanted = None, True
            elif solve and solve.pause and solve.pause.over():
                self._resume(solve, None)
            elif not solve and own and not self.stale and (self.wanted or own.woken >= own.number):
                self._start(own, now)
            else:
                return bool(self.hearers.news)

    def _plan(self, settled: bool) -> None:
        hearers, plans, name = self.hearers, self.plans, self._around.name
        living = hearers.living()
        if hearers.call(living):
            living = hearers.living()
            hearers.call(living)
        if not hearers.hears or plans.stands(living):
            self.stale = False
            return
        if not settled or (hearers.awaiting and len(living) <= FEW and plans.kept is BLANK):
            return
        plans.choose(living)
        self.stale = False
        if plans.own is not self._chosen:
            self._chosen, self._index, kept = plans.own, 0, plans.kept
            unheard = kept.members.get(name) != living[name]
            if unheard and not self.held and (self.permanent or self._context.readings(self.target)):
                self.wanted = True
            self.wanted |= kept.unfinished or (not self._context.track and self._bereft())

    def _bereft(self) -> bool:
        """Whether the last answer counts on an agent that has since been lost, or has gone on without these."""
        kept, members = self.plans.kept, self._around.membership.view.members
        claims = kept.members | self.hearers.claims
        return any(
            name not in members or (claims[name] != claim and claims[name].after != kept.rank[1])
            for name, claim in kept.members.items()
        )

    def _start(self, exchange: Exchange, now: float) -> None:
        context = self._context
        task = Task(tuple(exchange.plan.hearers), self.target, context.readings(self.target), index=self._index)
        self.solve = solve = Solve(context.method, task._replace(show=self._show), exchange, self.plans.kept, now)
        self._fed = min(self._fed + self.held, STREAM)
        self.wanted, self.held, self.name = False, False, solve.name
        if exchange.woken < exchange.number:
            exchange.wake(exchange.number)
        assert solve.job
        context.run(self.target, solve.job)

    def _resume(self, solve: Solve, total: Sum | None) -> None:
        solve.resume(total)
        assert solve.job
        self._context.run(self.target, solve.job)

    def _show(self, estimate: Estimate) -> None:
        self.estimate = estimate

    def _digest(self, solve: Solve, result: Share | Pause | Outcome | SolveError, now: float) -> None:
        context, exchange, name = self._context, solve.exchange, self._around.name
        solve.job = None
        if isinstance(result, Pause):
            solve.pause = result
            return
        # A method that needs no sum takes one all the same, so that the members agree on the report.
        if isinstance(result, Outcome) and solve.total:
            return self._end(solve, solve.total, result, now)
        if solve.total:
            self.plans.kept = solve.progress(None, context.exclusive)
        if exchange is self.plans.own:
            if isinstance(result, Outcome):
                solve.conclude(result)
            fault = _reason(name, result) if isinstance(result, SolveError) else ""
            share = result if isinstance(result, Share) else Share(NOTHING)
            head = self.target, exchange.plan.id, exchange.number, False, solve.sums, solve.rounds
            more = self.wanted * (self._fed + 1)
            exchange.take(name, Sum(*head, context.answers.stamp(self.target), more, fault, share))

    def _end(self, solve: Solve, total: Sum, outcome: Outcome, now: float) -> None:
        context, task, exchange = self._context, solve.task, solve.exchange
        self.plans.kept = solve.progress(outcome, context.exclusive)
        self.solve, self._index = None, self._index + 1
        # Newcomers have waited for this moment.
        self.stale |= len(self.plans.open) > 1 or self.hearers.claims != exchange.plan.hearers
        if total.more:  # which all the members know, so none needs waking
            self.wanted, exchange.woken = True, exchange.number
        self.streaming = self.wanted and (self.streaming or total.more >= STREAM)
        self._fed *= self.wanted
        rounds, about = outcome.rounds or solve.rounds, {"solve": solve.name, "agents": list(task.agents)}
        solutions = {key: each.model_copy(update=about | {"rounds": rounds}) for key, each in outcome.solutions.items()}
        head = self.target, total.stamp, solve.name, exchange.plan.hearers
        report = Report(*head, outcome.status, outcome.reason, solutions, rounds, now - solve.began)
        # A solve with nothing new for a track leaves its last fix standing.
        if not context.track or self.permanent or solutions or outcome.status == "stalled":
            context.answers.add(report, now, own=outcome)
        if outcome.status in ("waiting", "stalled"):
            self.estimate = None
        elif outcome.own is None and (answer := solutions.get(self.target)):
            x, cost = np.array([answer.x]), np.array([answer.cost])
            shown = self.estimate or Estimate((self.target,), x, cost, 0.0)
            self.estimate = shown._replace(x=x, cost=cost, temperature=0.0, progress=1.0)
        context.ended(task, report)
        self._idle = 0 if task.readings else self._idle + 1
        linger = TRACKING_LINGER + len(task.agents) if context.track else LINGER * (outcome.status != "waiting")
        if self._idle >= linger and not (self.permanent or task.readings or context.readings(self.target)):
            self.leave()


def _reason(name: str, error: SolveError) -> str:
    # An exception's text may hold half a surrogate pair, which JSON cannot carry.
    return f"{name}: {error}"[:MAX_REASON_LENGTH].encode(errors="replace").decode()
