"""All that a search carries from one turn to the next. It is public, and the same at every agent."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.methods.base import NOTHING, UNSET, State

EXAMINE, SCOUT, EXPLORE, CLOSE, FINISH = range(5)


@dataclass
class Notes:
    """Points are rows of z, but for `minima` and `rival`, which are in the window's cube. Arrays are never changed."""

    stage: int = EXAMINE
    turn: int = 0

    noisy: bool = False
    """The cost at a point changes from call to call."""
    has_gradient: bool = False
    """Every agent has a gradient of its own."""
    wrong_gradient: bool = False
    """The agents' gradients do not fit their values, and are not used."""
    spread: float = 0.0
    """How much the cost typically differs from place to place in the window."""
    probes: Array = field(default_factory=NOTHING.copy)
    """A few points with their costs, by which to tell whether other members have the same landscape."""
    seeds: Array = field(default_factory=NOTHING.copy)
    """Points to descend from first."""

    best: Array = field(default_factory=NOTHING.copy)
    """The point that breaks the constraints least, and among those the cheapest."""
    cost: float = np.inf
    breach: float = np.inf
    points: int = 0
    not_finite: int = 0

    window: Array = field(default_factory=NOTHING.copy)
    """The low and high corners of the part of the region that is being explored."""
    explored: Array = field(default_factory=NOTHING.copy)
    generation: int = 0
    idle: int = 0
    """Generations since one found a deeper well."""
    starts: int = 0
    """Random starts in this window so far."""
    one_well: bool = True
    minima: Array = field(default_factory=NOTHING.copy)
    """Rows of a cost, a radius and a point."""
    elsewhere: Array = field(default_factory=NOTHING.copy)
    """The same, from random starts alone. Kicks crowd the best well, so these are kept apart as alternatives."""
    rival: Array = field(default_factory=NOTHING.copy)
    centres: Array = field(default_factory=NOTHING.copy)
    """Where the wide clouds ended. A cloud averages noise, so it may be nearer the bottom than any descent."""
    found: Array = field(default_factory=NOTHING.copy)
    """Rows of a cost, whether the descent settled, and a point: the polished minima of all windows."""

    progress: float = 0.0
    cut_short: bool = False
    """The budget ran out."""
    still_finding: bool = False
    """Deeper wells were still turning up at the last generation."""
    still_falling: bool = False

    @property
    def own_slopes(self) -> bool:
        """Gradients come from f itself."""
        return self.has_gradient and not self.wrong_gradient

    def state(self) -> dict[str, Array]:
        """Flat and finite, as frames need."""
        arrays = {name: np.asarray(value, dtype=float) for name, value in vars(self).items()}
        lengths = [(array.ndim, *array.shape, 0, 0, 0)[:4] for array in arrays.values()]
        numbers = np.nan_to_num(np.concatenate([array.ravel() for array in arrays.values()]), nan=UNSET)
        return {"shapes": np.array(lengths, dtype=float), "notes": numbers}

    @classmethod
    def of(cls, state: State) -> "Notes":
        numbers, values = np.where(state["notes"] == UNSET, np.inf, state["notes"]), dict[str, Any]()
        for part, (axes, *shape) in zip(fields(cls), state["shapes"].astype(int), strict=True):
            array, numbers = np.split(numbers, [int(np.prod(shape[:axes]))])
            kind: Any = part.type
            values[part.name] = array.reshape(shape[:axes]) if axes else kind(array[0])
        return cls(**values)
