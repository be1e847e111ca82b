"""What neighbours tell each other. `agent.service.wire` turns it into bytes."""

from typing import NamedTuple

from agent.arrays import Array
from agent.methods.base import Share, State
from agent.results import Solution, Status


class Record(NamedTuple):
    """What an agent says about its links. It spreads to the whole network, and the greater record wins."""

    version: int = 0
    silent: tuple[str, ...] = ()
    """The neighbours that it has left out."""


class Claim(NamedTuple):
    """What an agent says about one target. It spreads among those who hear it, and the greater claim wins."""

    version: int
    boot: int
    hears: bool
    after: int = 0
    """The digest of the last sum that it took before it left. An answer from any other may hold a reading of its."""


Claims = dict[str, Claim]
"""Replaced and never changed in place, because messages refer to it."""


class Kept(NamedTuple):
    """How far the work on a target has got. Of two, the one with the greater `rank` is carried on."""

    rank: tuple[int, int]
    """How much work has gone into it, and a digest of the sum that it followed."""
    members: Claims
    """Who took that sum."""
    unfinished: bool = False
    """Their solve has not ended, and nobody may join it."""
    state: State | None = None
    makers: int = 0
    """A digest of the names of those who kept `state`."""
    midway: bool = False
    """`state` was kept before the end of a solve."""


class Plan(NamedTuple):
    """Who works on a target, and over which links."""

    target: str
    id: int
    """A digest of the rest and of the `Kept` to begin from, so agents that know the same make the same plan."""
    turn: int
    """Sets a plan apart from an equal one that was closed."""
    hearers: Claims
    parents: dict[str, str]
    """A tree over the hearers and their relays. Its middle is its own parent, or two that are each other's."""


class Step(NamedTuple):
    """The sender's state in the paper's recursion."""

    run: int
    x: Array
    last: bool = False
    failed: bool = False


class Sum(NamedTuple):
    """The sum over the sender's side of a plan's tree, or over all of it."""

    target: str
    plan: int
    number: int
    """Counts the plan's sums."""
    total: bool
    step: int
    """Counts the solve's sums."""
    rounds: int
    """Of the solve, along the longest chain of messages that led to this one."""
    stamp: int
    """Above that of every report on the target that these members know."""
    more: int
    """0 unless one of them has news for another solve, and then for how many solves in a row it has had news."""
    fault: str
    """Why one of them cannot go on."""
    share: Share


class Wake(NamedTuple):
    """A member waits for this sum."""

    target: str
    plan: int
    number: int


class Hearing(NamedTuple):
    target: str
    claims: Claims
    hello: bool = False
    """The sender wants all the claims that the receiver knows."""


class Open(NamedTuple):
    plan: Plan
    kept: Kept
    claims: Claims

    @property
    def target(self) -> str:
        return self.plan.target


class Close(NamedTuple):
    target: str
    plan: int
    claims: Claims


class Call(NamedTuple):
    """On its way to the target's meeting point, from the first agent of `path`."""

    target: str
    claim: Claim | None
    """None takes an earlier call back."""
    path: tuple[str, ...]


class Introduction(NamedTuple):
    """The answer to a call, on its way back along `path`."""

    target: str
    claims: Claims
    path: tuple[str, ...]


class Report(NamedTuple):
    """How a solve ended. Of two for one target, the one with the greater stamp and name stands."""

    target: str
    stamp: int
    solve: str
    members: Claims
    status: Status
    reason: str | None
    solutions: dict[str, Solution]
    rounds: int
    seconds: float


class Records(NamedTuple):
    records: dict[str, Record]


class Nudge(NamedTuple):
    """Asks the whole network to solve again."""

    number: int


class Ready(NamedTuple):
    """The sender has passed on all that agents within `level` links had to say when they started."""

    level: int


Message = Step | Sum | Wake | Hearing | Open | Close | Call | Introduction | Report | Records | Nudge | Ready


class Frame(NamedTuple):
    """From one agent to one neighbour, when there is news and as a heartbeat. All its integers are below 2**63."""

    boot: int
    """Drawn when the process starts, so that a restart shows however quick it was."""
    addressee: int | None
    """The receiver's boot, if the sender hears it."""
    round: int
    session: int
    """Rises whenever either end gives the link up. The counts and the messages belong to this session."""
    received: int
    """How many of the receiver's messages the sender has."""
    first: int
    """How many messages the sender had sent before those in this frame."""
    messages: tuple[Message, ...] = ()
