"""What neighbours tell each other. `agent.service.wire` turns it into bytes."""

from enum import IntEnum
from typing import NamedTuple

from agent.methods.base import Share


class Kind(IntEnum):
    PARTIAL = 0
    """The sum over the sender's side of the tree."""
    TOTAL = 1
    """The sum over the whole network."""
    GOSSIP = 2
    """The sender's own state, in `share.sums`."""


class Message(NamedTuple):
    kind: Kind
    round: int
    """The round in which it was first sent. The receiver uses it in its own step of that round, or later."""
    share: Share


class Record(NamedTuple):
    """What an agent says about itself. It spreads from neighbour to neighbour, and the greater record wins."""

    version: int = 0
    silent: tuple[str, ...] = ()
    """The neighbours that it has left out."""
    fault: str = ""
    """Why it cannot solve."""


class Frame(NamedTuple):
    """From one agent to one neighbour, once a round, and again as a heartbeat. All its integers are below 2**63."""

    boot: int
    """Drawn when the process starts, so that a restart shows however quick it was."""
    round: int
    epoch: int
    """A digest of the sender's records. The three counts below and the messages belong to this epoch."""
    wanted: int
    """How many solves the network has asked for, as far as the sender knows."""
    received: int
    """How many of the receiver's messages the sender has."""
    first: int
    """How many messages the sender had sent on this link before those in this frame."""
    messages: tuple[Message, ...] = ()
    records: dict[str, Record] | None = None
    """All that the sender knows, while the receiver's epoch differs from its own."""
    addressee: int = 0
    """The receiver's boot as the sender knows it, or 0. A process must not use what was meant for the one before."""
