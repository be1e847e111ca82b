"""One solve at one agent: the method's generator, and the exchange that it is waiting for."""

from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import Any

import numpy as np

from agent.errors import SolveError
from agent.methods.base import OUT_OF_STEP, Gossip, Outcome, Share, Steps
from agent.network.exchange import Sum, Swap
from agent.network.link import Link


class Job:
    """The arithmetic of one step. It touches nothing but the method, so it may be called in another thread."""

    def __init__(self, resume: Callable[[Any], Share | Gossip], reply: Any) -> None:
        self._resume, self._reply = resume, reply
        self.result: Share | Gossip | Outcome | SolveError | None = None

    def __call__(self) -> None:
        try:
            ask = self._resume(self._reply)
            if isinstance(ask, Share) and not (np.isfinite(ask.sums).all() and np.isfinite(ask.least).all()):
                raise SolveError("its term of the sum is not finite")
            self.result = ask
        except StopIteration as stop:
            self.result = stop.value
        except SolveError as error:
            self.result = error
        except Exception as error:  # an agent that died here would leave its neighbours without the reason
            self.result = SolveError(f"the method failed with {type(error).__name__}: {error}")


class Solve:
    def __init__(
        self, steps: Steps[Outcome], linked: Sequence[Link], branches: Sequence[Link], now: float, longest_wait: float
    ) -> None:
        """An exchange that takes more than `longest_wait` rounds is one that some other agent never began."""
        self._longest_wait, self._waited = longest_wait, 0
        self._linked, self._branches = linked, branches
        # The method runs with numpy's warnings off, since `Job` checks what comes out.
        with np.errstate(all="ignore"):
            quiet = copy_context()
        self._resume: Callable[[Any], Share | Gossip] = lambda reply: quiet.run(steps.send, reply)
        self._exchange: Sum | Swap | None = None
        self.began = now
        self.rounds = 0

    def begin_step(self, round_: int) -> Job | None:
        """Pass messages on. If that completes the exchange, the method has work to do."""
        self.rounds += 1
        if self._exchange is None:
            return Job(self._resume, None)
        reply = self._exchange.poll(round_)
        self._waited = self._waited + 1 if reply is None else 0
        if self._waited > self._longest_wait:
            raise SolveError(OUT_OF_STEP)
        return None if reply is None else Job(self._resume, reply)

    def end_step(self, job: Job, round_: int) -> Outcome | None:
        """Start the exchange that the method asked for next, or give its outcome."""
        result = job.result
        if isinstance(result, Gossip):
            self._exchange = Swap(result.state, self._linked)
        elif isinstance(result, Share):
            self._exchange = Sum(result, self._branches)
            self._exchange.poll(round_)
        elif isinstance(result, SolveError):
            raise result
        else:
            return result
        return None
