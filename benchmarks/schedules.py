"""One seeded story of faults, with its whole history checked.

- Every answer that any agent ever held is right for the readings of exactly the members that it names.
- No name stands for two solves.
- While links carry frames promptly, whatever else goes wrong, each new reading is answered within a bounded time.
- Once all is healed, every agent holds the answer over all who hear each target.

One story in twenty locates a real target, and one runs the paper's method, whose noisy answers are not scored. The
rest add up their readings, which costs little and has one exact answer.
"""

import numpy as np

from agent.assemble import make_method
from agent.methods.base import Outcome, Share
from agent.node import Node
from agent.readings import Readings
from agent.results import Solution
from benchmarks.central import KINDS, Layout, measure, random_layout
from benchmarks.memory import MemoryNetwork

DEADLINE = 0.2
FAULTS = ("kill", "restart", "freeze", "thaw", "lose", "delay", "one-way", "split", "heal", "jump", "readings", "drop")
TARGETS = ("tag", "other")
SUMS = 6


class Adding:
    """Takes `SUMS` sums, and carries on from the last that it kept."""

    def solve(self, task):
        own = [[reading.value, 1.0] for reading in task.readings] or [[0.0, 0.0]]
        for done in range(int(task.state["done"]) if task.resumed else 0, SUMS):
            total, count = (yield Share(np.array(own[0]))).sums
            task.keep({"done": np.array(min(done + 1.0, SUMS - 1))})
        return Outcome("converged", {task.target: Solution(x=[total], cost=count)}) if count else Outcome("waiting")


class Story:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.kind, self.real = str(rng.choice(list(KINDS))), seed % 10 == 0
        self.paper = seed % 20 == 10
        self.layout = random_layout(self.kind, rng)
        self.names, self.told = self.layout.names, []
        self.nearby = not self.real and rng.random() < 0.3
        self.layout.problem = self.layout.problem | {"answers": "nearby" if self.nearby else "everywhere"}
        topology = self.layout.topology(
            seed=seed,
            method={"name": "paper", "rounds": 40} if self.paper else "ensemble",
            links=str(rng.choice(["ring", "ring", "line", "star", "complete"])),
            link_failure=float(rng.choice([0, 0, 0.3])),
            clock={"deadline": DEADLINE, "period": float(rng.choice([0, 0.005]))},
        )
        self.first = self.measure()
        self.used = {}
        """The readings that each agent brought to each solve."""
        self.net = MemoryNetwork(topology, seed, start=False, make=self.make)

    def measure(self):
        """Each agent's readings. All hear a real target; some hear each of the others, so there are relays."""
        rng = self.rng
        if self.real:
            ranges = measure(self.layout.positions, rng.uniform(*KINDS[self.kind][2]), rng)
            return {name: {"tag": float(each)} for name, each in zip(self.names, ranges, strict=True)}
        return {name: {t: float(rng.integers(2**30)) for t in TARGETS if rng.random() < 0.6} for name in self.names}

    def make(self, topology, name, boot, now):
        method = make_method(topology, name) if self.real else Adding()
        node = Node(name, topology, method, Readings(self.first[name], None, now), boot=boot, now=now)
        run = node.work.context.run

        def note(target, job):
            solve = node.work.groups[target].solve
            self.used[solve.name, name] = [reading.value for reading in solve.task.readings]
            run(target, job)

        node.work.context.run = note
        return node

    def inject(self):
        rng, net, names = self.rng, self.net, self.names
        fault, (name, other) = str(rng.choice(FAULTS)), map(str, rng.choice(names, 2, replace=False))
        self.told.append(f"{net.now:.3f} {fault} {name}")
        match fault:
            case "kill" | "freeze" | "thaw":
                getattr(net, fault)(name)
            case "restart":
                net.start(name)
            case "lose":
                net.loss = rng.uniform(0.1, 0.7)
            case "delay":
                net.delay = rng.uniform(0, 2 * DEADLINE)
            case "one-way":
                net.blocked |= {(name, each) for each in net.topology.graph.neighbours[name] if each != other}
            case "split":
                net.split(set(names[: names.index(name) + 1]))
            case "heal":
                net.heal()
            case "jump":
                net.skew[name] += rng.normal(0, 1000)
            case "drop" if name in net.awake() and not self.real:
                net.post(name, dict.fromkeys(TARGETS))
            case "readings":
                for name, readings in self.measure().items():
                    if name in net.awake() and readings:
                        net.post(name, readings)

    def play(self):
        rng, net = self.rng, self.net
        for name in rng.permutation(self.names)[: len(self.names) - rng.integers(2)]:
            net.start(str(name))
            net.run(rng.exponential(DEADLINE / 4))
        for _ in range(rng.integers(2, 9)):
            self.inject()
            net.run(rng.exponential(DEADLINE) * rng.choice([0.1, 1, 2]))
        net.loss = net.delay = 0.0
        self.answers_keep_coming()
        net.heal()
        for name in self.names:
            net.thaw(name)
            if name not in net.nodes:
                net.start(name)
        net.run(3 * DEADLINE)  # the last of the late frames
        self.ends_whole()
        self.history_is_right()

    def answers_keep_coming(self):
        """With the dead still dead and the links still cut, and one more agent crashing over and over."""
        net, rng = self.net, self.rng
        if not net.awake():
            return
        asker, crasher = str(rng.choice(net.awake())), str(rng.choice(self.names))
        readings, seen = self.measure()[asker] or {"tag": 1.0}, len(net.published)
        net.post(asker, readings)
        target, value = next(iter(readings.items()))
        self.told.append(f"{net.now:.3f} {asker} asks about {target} while {crasher} crashes")
        for _ in range(60):
            if crasher != asker:
                (net.start if rng.random() < 0.6 else net.kill)(crasher)
            net.run(rng.exponential(DEADLINE))
            solves = (report.solve for _, name, report in net.published[seen:] if name == asker)
            if any(self.used.get((solve, asker)) == [value] for solve in solves):
                return
        raise AssertionError(f"no answer came: {self.told}")

    def ends_whole(self):
        nodes = self.net.nodes

        def whole():
            if any(node.busy or node.view.missing for node in nodes.values()):
                return False
            for target in TARGETS:
                held = {name: [r.value for r in node.readings.of(target)] for name, node in nodes.items()}
                for name, node in nodes.items():
                    solution = node.result().solutions.get(target)
                    if not (held[name] or (any(held.values()) and not self.nearby)):
                        if solution:
                            return False
                    elif not solution or any(self.used.get((solution.solve, n), []) != own for n, own in held.items()):
                        return False
            return True

        for _ in range(200):
            if whole():
                return
            self.net.run(DEADLINE / 2)
        raise AssertionError(f"it did not recover: {self.told}")

    def history_is_right(self):
        solves = {}
        for _, _, report in self.net.published:
            first = solves.setdefault(report.solve, report)
            assert first[:7] == report[:7], f"two solves are called {report.solve}: {self.told}"
        for report in solves.values():
            assert report.status != "stalled", f"{report.reason}: {self.told}"
            used = {name: self.used[report.solve, name] for name in report.members}
            if report.solutions and not self.paper:
                assert self.is_right(report.solutions[report.target], used), f"{report} is wrong: {self.told}"

    def is_right(self, solution, used):
        if not self.real:
            return solution.x == [sum(sum(values) for values in used.values())]
        rows = [self.names.index(name) for name, values in used.items() if values]
        ranges = np.array([values[0] for values in used.values() if values])
        layout = Layout(self.layout.positions[rows], ranges, self.layout.problem)
        return solution.status != "ok" or layout.is_optimum(solution.x)


def play(seed):
    """Raises AssertionError, with the story, if anything went wrong."""
    Story(seed).play()
