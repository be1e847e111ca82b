"""The method for targets that move smoothly.

A track predicts where its target is, so one sum of what the sensors' readings say about that point is a fix. The global
search starts the track, and checks it when the readings begin to disagree with it. What the search finds elsewhere is
followed as a rival, and takes over when the readings have made it the likelier.
"""

import copy
from collections import OrderedDict

from agent.limits import MAX_TARGETS
from agent.methods.base import Outcome, Steps, Task
from agent.methods.locate.method import Found, Locate
from agent.methods.locate.track.follow import Follower
from agent.methods.locate.track.turn import Memory, Turn
from agent.problems.sensing import Sensor
from agent.topology.schema import Ensemble


class Track:
    def __init__(self, sensor: Sensor, settings: Ensemble, seed: int) -> None:
        self._follower, self._settings, self._seed = Follower(sensor), settings, seed
        # The track learns the offset, and a search on its behalf must not be led astray by one wild reading.
        self._problem = sensor.problem.model_copy(update={"loss": "cauchy", "learn_offset": False})
        self._memories: OrderedDict[str, Memory] = OrderedDict()

    def solve(self, task: Task) -> Steps[Outcome]:
        if task.state is None or task.target not in self._memories:
            self._memories[task.target] = Memory()
        self._memories.move_to_end(task.target)
        if len(self._memories) > 2 * MAX_TARGETS:
            self._memories.popitem(last=False)
        solution = yield from Turn(self._follower, self._search, self._memories[task.target], task).run()
        return Outcome("converged", {task.target: solution}) if solution else Outcome("waiting")

    def _search(self, task: Task) -> Steps[Found | None]:
        sensor = copy.copy(self._follower.sensor)
        sensor.problem, sensor.robust = self._problem, True
        return Locate(sensor, self._settings, self._seed).search(task)
