"""One neighbour: whether it is there, and the messages to and from it.

    expected --- each hears the other ---> up --- not so for the deadline ---> left out
        |                                   ^                                   |   ^
        |                                   +------- each hears the other ------+   |
        +---------------------------- not so for the deadline ----------------------+

Frames may be lost, repeated or late. Messages are numbered within a session, heartbeats repeat them until they are
acknowledged, and so each is used exactly once and in order. A restart or a silence ends the session at both ends.

Two links that flap in turn could starve a solve. From its third drop between two answers, a link is therefore kept out
of plans for a time that doubles.
"""

from collections import deque

from agent.network.frames import Frame, Message

# Deadlines for which a flapping link is held out, at most.
LONGEST_HOLD = 15
# Messages after which an acknowledgement goes out without waiting for a heartbeat.
ACKNOWLEDGE_AFTER = 32


class Link:
    def __init__(self, name: str, due: float) -> None:
        self.name = name
        self.due = due
        """When its silence will have lasted too long."""
        self.heard: float | None = None
        self.hailed = False
        """It has been heard within the deadline, and since it was last left out."""
        self.left_out = False
        self.boot: int | None = None
        self.round = -1
        self.drops = 0
        self.held_until = float("-inf")
        self.begin(0)

    def begin(self, session: int) -> None:
        self.session, self.up = session, False
        self.level = -1
        """Of its latest `Ready`."""
        self.sent = self.received = self._acknowledged = 0
        self.queue: deque[tuple[int, Message]] = deque()
        """Each message with the number of the step that it waits for."""
        self.unacknowledged: deque[Message] = deque()
        self._stuck = 0
        self.owed = True
        """A frame is to go out, even with no message."""

    def count_drop(self, now: float, deadline: float) -> None:
        self.drops += 1
        self.held_until = now + deadline * min(2 ** max(min(self.drops, 10) - 2, 0) - 1, LONGEST_HOLD)

    def accept(self, frame: Frame) -> tuple[Message, ...]:
        """The new messages in a frame of the present session. There are none if one before them is missing."""
        unacknowledged = self.unacknowledged
        while unacknowledged and self.sent - len(unacknowledged) < frame.received:
            unacknowledged.popleft()
            self._stuck = 0
        if frame.first > self.received:
            return ()
        messages = frame.messages[self.received - frame.first :]
        self.received += len(messages)
        if self.received - self._acknowledged >= ACKNOWLEDGE_AFTER:
            self.owed = True
        return messages

    def overdue(self) -> bool:
        """Call it once a heartbeat. True when messages have gone unacknowledged for a whole one."""
        self._stuck = self._stuck + 1 if self.unacknowledged else 0
        return self._stuck > 1

    def frame(self, boot: int, round_: int, steps: int, again: bool) -> Frame:
        """With the messages whose step has come and, if `again`, those that may have been lost."""
        queue, fresh = self.queue, []
        while queue and self.up and queue[0][0] <= steps:
            fresh.append(queue.popleft()[1])
        self.sent += len(fresh)
        self.unacknowledged += fresh
        self._acknowledged, self.owed = self.received, False
        messages = tuple(self.unacknowledged if again else fresh)
        addressee = self.boot if self.hailed else None
        return Frame(boot, addressee, round_, self.session, self.received, self.sent - len(messages), messages)
