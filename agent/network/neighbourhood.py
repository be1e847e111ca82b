"""An agent's links: it keeps them up, says which are down, and carries messages over the rest."""

from collections.abc import Callable, Container, Iterable

from agent.draws import Series, link_up
from agent.limits import MAX_QUEUED_MESSAGES
from agent.network.clock import Clock
from agent.network.frames import Frame, Message, Ready, Records
from agent.network.link import Link
from agent.network.membership import Membership
from agent.topology import Topology

HEARTBEATS_PER_DEADLINE = 8
LONGEST_HEARTBEAT = 0.25  # seconds
# Before its first plan, an agent waits for what agents up to this many links away had to say when they started. In a
# small network the first solve of a target then has all who hear it, and gives the simulator's numbers.
START_REACH = 24


class Neighbourhood:
    def __init__(self, name: str, topology: Topology, boot: int, now: float, patience: float) -> None:
        self.name, self.boot = name, boot
        self.clock, self.membership = Clock(topology.clock.period), Membership(name, topology.graph)
        self.deadline = topology.clock.deadline
        self.beat = min(self.deadline / HEARTBEATS_PER_DEADLINE, LONGEST_HEARTBEAT)
        self.links = {other: Link(other, now + self.deadline + patience) for other in topology.graph.neighbours[name]}
        self.on_reset: Callable[[str], None] = lambda neighbour: None
        """A session has ended, and its messages may be lost."""
        self.briefing: Callable[[], Iterable[Message]] = tuple
        """What a neighbour is told when a session begins."""
        self.changed = True
        """Something has happened that bears on `settled` or on the view. Whoever acts on it clears it."""
        self.wants_step = False
        self._pending = dict(self.links)
        """The links that have something to send."""
        failure = topology.link_failure
        self._up: dict[str, Series] = {o: link_up(topology.seed, name, o, failure) for o in self.links if failure}
        self._level, self._top = 0, min(2 * len(topology.agents) + 2, START_REACH)
        self._woke = float("-inf")
        self._former: dict[str, int] = {}

    def settled(self, now: float) -> bool:
        """Whether it knows enough of its surroundings to make plans. An agent that is coming back does not."""
        links = self.links.values()
        if not self.started or any(link.level < 0 and not link.left_out for link in links):
            return False
        if now < self._woke + self.deadline / 2 and not all(link.up for link in links):
            return False
        alone = len(self.membership.view.members) == 1
        return not (alone and (now < self._woke + self.deadline or any(link.up for link in links)))

    @property
    def started(self) -> bool:
        return self._level == self._top

    @property
    def quiet(self) -> bool:
        return not self._pending

    def send(self, neighbour: str, message: Message, steps: int = 1) -> None:
        """It goes out after `steps` more steps, or at once with 0, but never before an earlier message."""
        link = self.links[neighbour]
        if not link.left_out:
            link.queue.append((self.clock.steps + steps, message))
            self._pending[neighbour] = link
            if steps:
                self.wants_step = True

    def spread(self, message: Message, but: Container[object] = (), steps: int = 1) -> None:
        """To each neighbour that is up. The others will find it in their briefing."""
        for name, link in self.links.items():
            if link.up and name not in but:
                self.send(name, message, steps)

    def crossing(self, neighbour: str, round_: int) -> int:
        """The rounds that a message takes from that round of a solve, given `link_failure`."""
        rounds = 1
        while self._up and not self._up[neighbour][round_ + rounds]:
            rounds += 1
        return rounds

    def receive(self, sender: str, frame: Frame, now: float) -> tuple[Message, ...]:
        link = self.links[sender]
        if frame.boot != link.boot:
            if self._former.pop(sender, None) == frame.boot:  # a late frame of the process before
                return ()
            if link.boot is not None:
                self._former[sender] = link.boot
                self._give_up(link, now)
            link.boot = frame.boot
        link.heard, link.hailed, link.round = now, True, frame.round
        if frame.round > self.clock.latest:
            self.clock.latest = frame.round
        if frame.session > link.session:
            self._begin(link, frame.session)
        if frame.addressee != self.boot or frame.session != link.session:
            link.owed, self._pending[sender] = True, link
            return ()
        link.due = now + self.deadline
        if not link.up:
            self._greet(link, now)
        messages = link.accept(frame)
        if link.owed:
            self._pending[sender] = link
        return messages

    def learn(self, sender: str, message: Records | Ready, now: float) -> None:
        self.changed = True
        if isinstance(message, Ready):
            self.links[sender].level = message.level
            if message.level == self._top > self._level:  # the network is running: none of it is still starting
                for link in self.links.values():
                    link.due = min(link.due, now + self.deadline)
        elif news := self.membership.merge(message.records):
            self.spread(Records(news), () if self.name in news else (sender,), 0)

    def reach_further(self) -> None:
        """Call it once all that has come in has been passed on."""
        if self.started:
            return
        levels = (link.level + 1 for link in self.links.values() if not link.left_out)
        level = min(min(levels, default=self._top), self._top)
        if level > self._level:
            self._level = level
            self.spread(Ready(level), steps=0)
        self.changed |= level == self._top

    def watch(self, now: float, late: float) -> None:
        """Call it once a heartbeat. For `late` seconds this process was held up, which is no neighbour's silence."""
        if late > self.deadline:
            self._woke = now  # and they have all left it out by now
        self.changed |= now < self._woke + 2 * self.deadline
        for link in self.links.values():
            if late > self.beat and (link.heard is None or link.heard < now - late):
                link.due += late
            link.hailed &= link.heard is not None and now - late - link.heard <= self.deadline
            lost = now > link.due or (late > self.deadline and link.up)
            if (lost and not link.left_out) or len(link.unacknowledged) > MAX_QUEUED_MESSAGES:
                link.left_out, link.hailed = True, False
                self._give_up(link, now, blame=late <= self.deadline)
        self._announce(now)

    def forgive(self) -> None:
        for link in self.links.values():
            link.drops = 0

    def frames(self, beat: bool) -> list[tuple[str, Frame]]:
        """Those that are to go out now, which with `beat` is one for every neighbour."""
        boot, round_, steps = self.boot, self.clock.round, self.clock.steps
        frames, pending = [], {}
        for name, link in (self.links if beat else self._pending).items():
            queue = link.queue
            if beat or link.owed or (queue and link.up and queue[0][0] <= steps):
                frames.append((name, link.frame(boot, round_, steps, beat and link.overdue())))
            if queue and link.up:
                pending[name], self.wants_step = link, True
        self._pending = pending
        return frames

    def frame_for(self, neighbour: str) -> Frame:
        """One that makes up for any that were lost."""
        return self.links[neighbour].frame(self.boot, self.clock.round, self.clock.steps, True)

    def _give_up(self, link: Link, now: float, blame: bool = True) -> None:
        if blame and link.up:
            link.count_drop(now, self.deadline)
        self._begin(link, link.session + 1)

    def _begin(self, link: Link, session: int) -> None:
        link.begin(session)
        self._pending[link.name], self.changed = link, True
        self.on_reset(link.name)

    def _greet(self, link: Link, now: float) -> None:
        # A new record even if nothing in it has changed, since calls to meeting points may have been lost here.
        link.left_out = False
        self._announce(now, anyway=link.session > 0)
        link.up, self._pending[link.name], self.changed = True, link, True
        briefing = Records(self.membership.records), *self.briefing(), Ready(self._level)
        link.queue.extendleft((0, message) for message in reversed(briefing))

    def _announce(self, now: float, anyway: bool = False) -> None:
        silent = tuple(name for name, link in self.links.items() if link.left_out or now < link.held_until)
        if anyway or silent != self.membership.own.silent:
            self.changed = True
            self.spread(Records(self.membership.announce(silent)), steps=0)
