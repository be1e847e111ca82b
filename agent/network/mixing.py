"""The swap of states under the paper's method. It needs no plan: an agent mixes with whichever neighbours it hears.

Every step sends each neighbour one state, and uses up one from each that is walking. With no missed deadline that is
lockstep. A link that comes back starts with the present states of its two ends, whatever their t.
"""

from collections import deque

from agent.methods.base import Walker
from agent.network.frames import Step
from agent.network.neighbourhood import Neighbourhood
from agent.network.solve import Job

# States from one neighbour that are not yet used. In lockstep there are two at most.
MAX_STATES = 4


class Mixing:
    def __init__(self, around: Neighbourhood) -> None:
        self._around = around
        self.walker: Walker | None = None
        self.job: Job | None = None
        self._heard: dict[str, deque[Step]] = {}
        self._awaited: set[str] = set()

    def follow(self, walker: Walker) -> None:
        self.walker, self.job = walker, None
        self._awaited = {name for name, link in self._around.links.items() if link.up and name in walker.company}
        self._around.spread(self._own(), steps=0)

    def briefing(self) -> list[Step]:
        return [self._own()] if self.walker else []

    def cut(self, neighbour: str) -> None:
        self._heard.pop(neighbour, None)
        self._awaited.discard(neighbour)

    def receive(self, sender: str, step: Step) -> None:
        heard = self._heard.get(sender)
        if heard is None or (heard and (heard[-1].run != step.run or heard[-1].last)):
            heard = self._heard[sender] = deque(maxlen=MAX_STATES)
        heard.append(step)

    def ready(self) -> bool:
        walker = self.walker
        if walker is None or walker.over or self.job:
            return False
        for heard in self._heard.values():
            if not heard:
                return False
        if self._awaited:
            self._awaited -= {name for name, heard in self._heard.items() if heard[-1].run == walker.run}
        return not self._awaited

    def begin(self) -> Job:
        """The arithmetic of the next step."""
        walker, states = self.walker, {}
        assert walker
        for name, heard in tuple(self._heard.items()):
            step = heard[0]
            if step.run == walker.run:
                if not step.last:  # a neighbour that has finished stays where it is
                    heard.popleft()
                walker.failed |= step.failed
                if step.x.shape == walker.x.shape:
                    states[name] = step.x
        self.job = Job(walker.step, states)
        return self.job

    def end(self) -> None:
        walker = self.walker
        assert walker and self.job
        if isinstance(self.job.result, Exception):
            walker.failed, walker.error = True, str(self.job.result)
        walker.over |= walker.failed
        self.job = None
        self._around.spread(self._own(), steps=0)

    def _own(self) -> Step:
        assert self.walker
        return Step(self.walker.run, self.walker.x, self.walker.over, self.walker.failed)
