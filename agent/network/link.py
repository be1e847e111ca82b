"""One neighbour: whether it is there, and the messages to and from it.

    expected --- a frame ---> alive --- silent for the deadline ---> silent
        |                       ^                                    |   ^
        |                       +--- a frame, once the hold is over -+   |
        +--------------------------- silent for the deadline ------------+

Every change of members restarts the solve, so a link that flaps could starve it. From its third drop within one solve,
a neighbour is therefore held out for a time that doubles. The end of a solve lifts the hold.

Frames may be lost, repeated or late. Messages are numbered within an epoch, heartbeats repeat them until they are
acknowledged, and so each is used exactly once and in order.
"""

from collections import deque

from agent.draws import Series
from agent.limits import MAX_QUEUED_MESSAGES
from agent.methods.base import Share
from agent.network.frames import Frame, Kind, Message


class Link:
    def __init__(self, name: str, up: Series | None, due: float) -> None:
        self.name = name
        self._up = up
        self.due = due
        """When its silence will have lasted too long."""
        self.heard: float | None = None
        self.left_out = False
        self.boot: int | None = None
        self.epoch: int | None = None
        self.round = -1
        """The latest round of which nothing is missing."""
        self._drops = 0
        self.held_until = float("-inf")
        self.clear()

    def clear(self) -> None:
        """Forget the messages of an epoch that has ended."""
        self.received = 0
        self.unsent: deque[tuple[Kind, Share]] = deque()
        self._sent = 0
        self._unacknowledged: deque[Message] = deque()
        self._inbox: deque[Message] = deque()

    def drop(self, now: float, deadline: float) -> None:
        self._drops += 1
        self.held_until = now + deadline * (2 ** max(self._drops - 2, 0) - 1)

    def forgive(self) -> None:
        self._drops, self.held_until = 0, float("-inf")

    def accept(self, frame: Frame) -> bool:
        """Take in a frame of the present epoch. False if a message before it is missing."""
        while self._unacknowledged and self._sent - len(self._unacknowledged) < frame.received:
            self._unacknowledged.popleft()
        if frame.first > self.received:
            return False
        for message in frame.messages[self.received - frame.first :]:
            if len(self._inbox) == MAX_QUEUED_MESSAGES:
                return False
            self._inbox.append(message)
            self.received += 1
        return True

    def take(self, round_: int) -> Message | None:
        """The next message, unless it is from a later round: timing must not change what a step sees."""
        return self._inbox.popleft() if self._inbox and self._inbox[0].round <= round_ else None

    def outgoing(self, round_: int, again: bool) -> tuple[int, tuple[Message, ...]]:
        """The number of the first message for this round's frame, and the messages: new ones, or `again` the old."""
        if again:
            # What a step that is still under way has queued belongs to the next round.
            return self._sent - len(self._unacknowledged), tuple(self._unacknowledged)
        fresh = []
        # The paper's method applies link_failure to its gossip itself, step by step.
        while self.unsent and (self._up is None or self.unsent[0][0] is Kind.GOSSIP or self._up[round_]):
            kind, share = self.unsent.popleft()
            fresh.append(Message(kind, round_, share))
        self._sent += len(fresh)
        self._unacknowledged += fresh
        return self._sent - len(fresh), tuple(fresh)
