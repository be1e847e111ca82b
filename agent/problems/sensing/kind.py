"""What a kind of reading has to say for itself. The search, the tracker and the checks know no more of it than this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

from agent.arrays import Array
from agent.problems.space import Plane
from agent.readings import Reading
from agent.topology.schema import AgentEntry, Ranging

# With no sigma, a length is taken to be good to this fraction of the layout's size.
USUAL_FRACTION = 0.03


class Unknown(NamedTuple):
    """A number besides the position that a target's readings share, and in which their errors are linear."""

    usual: float = 0.0
    spread: float = math.inf
    low: float = -math.inf
    high: float = math.inf


Given = Mapping[str, Array | float]
"""Values of unknowns, one in all or one for each point. `epoch` is the clock value that arrivals are counted from."""


class Prediction(NamedTuple):
    error: Array
    """(...,): what the sensor would read of a target at x, less what it read."""
    slope: Array
    """(..., d): the error's gradient, along the space's local axes."""
    by: Given
    """The error's derivative by each of the sensor's unknowns."""
    bend: Callable[[], Array]
    """Gives the error's Hessian, (..., d, d)."""


class Kind(ABC):
    """One sensor's way to read of one kind."""

    name: ClassVar[str]
    """The key in a topology and in `POST /readings`."""
    unit: ClassVar[str] = ""
    """Of the error, for messages. Lengths have none."""
    priors: ClassVar[Mapping[str, Unknown]] = {}
    """The unknowns that this kind can have."""
    blocked: ClassVar[int] = 0
    """1 if a blocked path makes it read high, and -1 if low."""
    mirrored: ClassVar[bool] = False
    """Each reading puts the target on a circle, so as few as fix a point also fix its mirror image."""
    clocked: ClassVar[bool] = False
    """The reading is a time, and means something only beside others of the same emission."""
    blanks: ClassVar[tuple[float, ...]] = ()
    """Values with which devices say that they have no reading."""
    vague: ClassVar[float] = math.inf
    """From this much noise on, the best point is a worse estimate than the mean of the likely points."""
    advice: ClassVar[str] = ""
    """What to check when readings of this kind make no sense."""

    position: Array

    def __init__(self, problem: Ranging, entry: AgentEntry, space: Plane) -> None:
        self.space = space
        self.sigma = entry.sigma_of(self.name)
        """As stated, in the unit of the error."""
        self.unknowns: tuple[str, ...] = tuple(self.priors)
        """Those that the topology does not state for this sensor."""

    @staticmethod
    def usual(size: float) -> float:
        """The sigma to expect in a layout of this size."""
        return USUAL_FRACTION * size

    @staticmethod
    def steepness(size: float) -> float:
        """By how much the error changes along one length, at this distance from the sensor."""
        return 1.0

    def impossible(self, reading: Reading) -> bool:
        """No target could give this reading, although the unknowns could be made to fit it."""
        return False

    def reach(self, reading: Reading) -> float | None:
        """The distance to the target, if the reading gives it."""
        return None

    def loudness(self, reading: Reading) -> float:
        """A weight that grows as the target comes nearer, if the reading says little more than that."""
        return 0.0

    @abstractmethod
    def predict(self, reading: Reading, x: Array, given: Given) -> Prediction:
        """For one point x of shape (d,), or for many of shape (m, d)."""


def measured(reading: Reading) -> float:
    """Only a withdrawal has no value, and no method is given one."""
    return reading.value or 0.0
