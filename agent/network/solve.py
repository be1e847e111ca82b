"""One solve at one agent: the method's generator, and the arithmetic between its sums."""

from collections.abc import Callable
from contextvars import copy_context
from typing import Any

import numpy as np

from agent.draws import digest
from agent.errors import SolveError
from agent.methods.base import Method, Outcome, Pause, Share, State, Task
from agent.network.exchange import Exchange
from agent.network.frames import Kept, Sum

# Methods run with numpy's warnings off, since what comes out is checked.
with np.errstate(all="ignore"):
    QUIET = copy_context()


class Job:
    """Arithmetic that touches nothing but the method, so it may be called in another thread."""

    def __init__(self, work: Callable[[Any], Any], given: Any) -> None:
        self._work, self._given = work, given
        self.result: Any = None
        """What the work gave or returned, or a `SolveError`. Never None once it is done."""

    def __call__(self) -> None:
        try:
            self.result = QUIET.copy().run(self._work, self._given)
        except StopIteration as stop:
            self.result = stop.value
        except SolveError as error:
            self.result = error
        except Exception as error:  # an agent that died here would leave its neighbours without the reason
            self.result = SolveError(f"the method failed with {type(error).__name__}: {error}")


class Solve:
    def __init__(self, method: Method, task: Task, exchange: Exchange, kept: Kept, now: float) -> None:
        self.exchange, self.began, self._kept = exchange, now, kept
        self.name = f"{exchange.plan.id:016x}-{task.index + 1}"
        self._makers = digest(task.agents)
        regrouped = kept.state is not None and kept.makers != self._makers
        self.task = task._replace(state=kept.state, resumed=kept.midway, regrouped=regrouped, keep=self._keep)
        self._steps = method.solve(self.task)
        self.job: Job | None = Job(self._resume, None)
        self.pause: Pause | None = None
        self.total: Sum | None = None
        """The latest."""
        self._outcome: Outcome | None = None
        self.sums, self.rounds = 0, 1

    def resume(self, total: Sum | None) -> None:
        """After a sum, or with None after a pause."""
        if total:
            self.total, self.sums, self.rounds = total, self.sums + 1, total.rounds + self.exchange.height
        if total and total.fault:
            self.job = Job(lambda reason: Outcome("stalled", reason=reason), total.fault)
        else:
            self.job = Job(self._resume, total and total.share)
        self.pause = None

    def conclude(self, outcome: Outcome) -> None:
        """End with this outcome after the next sum."""
        self._outcome = outcome

    def progress(self, ended: Outcome | None, exclusive: bool) -> Kept:
        """What the next plan would begin from. Call it once after each sum."""
        kept, plan = self._kept, self.exchange.plan
        state, midway = kept.state, kept.midway
        if ended and midway and ended.status == "stalled":
            state = None
        # A larger group's work counts for more, so that an agent that was cut off alone does not overrule the rest.
        rank = kept.rank[0] + len(plan.hearers) ** 2, (plan.id + self.exchange.number) % 2**62
        self._kept = Kept(rank, plan.hearers, exclusive and not ended, state, kept.makers, midway and not ended)
        return self._kept

    def _keep(self, state: State) -> None:
        self._kept = self._kept._replace(state=state, makers=self._makers, midway=True)

    def _resume(self, total: Share | None) -> Share | Pause | Outcome:
        ask = self._outcome or self._steps.send(total)
        if isinstance(ask, Share) and not (np.isfinite(ask.sums).all() and np.isfinite(ask.least).all()):
            raise SolveError("its term of the sum is not finite")
        return ask
