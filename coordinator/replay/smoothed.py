"""Holds fixes back until later readings have had their say, and lets them go in their order."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from agent.methods.locate.track import Smoother
from agent.results import Solution
from agent.topology import Ranging
from coordinator.replay.windows import Replayed

# Windows that may wait. Past this, the target that holds them up is finished with what is known.
MOST_WAITING = 2000


@dataclass
class Lane:
    smoother: Smoother
    waiting: int = 0
    final: deque[Solution] = field(default_factory=deque)


def smoothed(windows: Iterable[list[Replayed]], problem: Ranging) -> Iterator[list[Replayed]]:
    lanes: dict[str, Lane] = {}
    held: deque[list[Replayed]] = deque()

    def release() -> list[Replayed]:
        fixes = []
        for fix in held.popleft():
            if fix.solution:
                lane = lanes[fix.target]
                if not lane.final:
                    lane.final.extend(lane.smoother.finish())
                    lane.smoother = Smoother(problem, len(fix.solution.x))
                fix = fix.smoothed(lane.final.popleft())
                lane.waiting -= 1
                if not lane.waiting:
                    del lanes[fix.target]
            fixes.append(fix)
        return fixes

    for window in windows:
        held.append(window)
        for fix in window:
            if fix.solution:
                if fix.target not in lanes:
                    lanes[fix.target] = Lane(Smoother(problem, len(fix.solution.x)))
                lane = lanes[fix.target]
                lane.waiting += 1
                lane.final.extend(lane.smoother.add(fix.solution))
        while held and (len(held) > MOST_WAITING or all(lanes[fix.target].final for fix in held[0] if fix.solution)):
            yield release()
    while held:
        yield release()
