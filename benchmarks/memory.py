"""Real nodes on a seeded in-memory network with a fake clock, which can be made to misbehave."""

import heapq
import itertools
import random

from agent.assemble import make_node

LATENCY = 0.001


class MemoryNetwork:
    def __init__(self, topology, seed=0, start=True, make=make_node):
        self.topology, self.rng, self._make = topology, random.Random(seed), make
        self.now = 0.0
        self.nodes = {}
        self.loss = 0.0
        self.delay = 0.0
        """Each frame is late by up to this much, so frames overtake each other."""
        self.blocked = set()
        """(sender, receiver) pairs."""
        self.skew = dict.fromkeys(topology.agents, 0.0)
        """How far each wall clock is ahead."""
        self.frames = 0
        self.published = []
        """(time, agent, report), for every report that any agent has come to hold."""
        self._frozen = {}
        self._alarms = {}
        self._events, self._order = [], itertools.count()
        for name in topology.agents if start else ():
            self.start(name)

    def start(self, name):
        self.kill(name)
        self.nodes[name] = self._make(self.topology, name, boot=self.rng.getrandbits(62), now=self.now)
        self._tick(name)

    def kill(self, name):
        self.nodes.pop(name, None)
        self._frozen.pop(name, None)

    def freeze(self, name):
        if name in self.nodes:
            self._frozen.setdefault(name, [])

    def thaw(self, name):
        if name in self._frozen:
            backlog = self._frozen.pop(name)
            self._tick(name)
            for sender, frame in backlog:
                self._deliver(name, sender, frame)

    def split(self, side):
        self.blocked |= {
            (a, b) for a in self.topology.agents for b in self.topology.agents if (a in side) != (b in side)
        }

    def awake(self):
        return [name for name in self.nodes if name not in self._frozen]

    def heal(self):
        self.loss, self.delay, self.blocked = 0.0, 0.0, set()

    def post(self, name, ranges):
        self.nodes[name].submit(ranges, self.now)
        self._tick(name)

    def run(self, seconds, until=None):
        """Let time pass. True as soon as `until()` is."""
        end = self.now + seconds
        while self._events and self._events[0][0] <= end:
            self.now, _, name, sender, frame = heapq.heappop(self._events)
            if frame:
                self._deliver(name, sender, frame)
            elif self._alarms[name] == self.now:
                self._tick(name)
            if until and until():
                return True
        self.now = end
        return False

    def settle(self, members=None, seconds=120, status="converged"):
        """Run until `members` all hold one answer, which they alone took part in. Gives their results."""
        members = sorted(members or self.topology.agents)
        nodes = [self.nodes[name] for name in members]

        def settled():
            if any(node.busy or node.status != status for node in nodes):
                return False
            results = [node.result() for node in nodes]
            return all(result.agents == members and result.solve == results[0].solve for result in results)

        assert settled() or self.run(seconds, settled), [node.result() for node in nodes]
        return [node.result() for node in nodes]

    def _deliver(self, name, sender, frame):
        if name in self._frozen:
            self._frozen[name].append((sender, frame))
        elif name in self.nodes and self.nodes[name].receive(sender, frame, self.now):
            self._tick(name)

    def _tick(self, name):
        if name not in self.nodes or name in self._frozen:
            return
        node = self.nodes[name]
        for receiver, frame in node.tick(self.now, self.now + self.skew[name]):
            self.frames += 1
            if (name, receiver) not in self.blocked and self.rng.random() >= self.loss:
                arrival = self.now + LATENCY + self.delay * self.rng.random()
                heapq.heappush(self._events, (arrival, next(self._order), receiver, name, frame))
        while node.answers.news:
            self.published.append((self.now, name, node.answers.news.popleft()))
        if self._alarms.get(name) != node.wake_at or node.wake_at <= self.now:
            self._alarms[name] = node.wake_at
            heapq.heappush(self._events, (node.wake_at, next(self._order), name, None, None))
