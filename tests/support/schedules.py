"""One seeded story of faults: inject them, heal, and require every agent at the central optimum."""

import numpy as np

from tests.support.central import KINDS, measure, random_layout
from tests.support.memory import MemoryNetwork

DEADLINE = 0.2
FAULTS = ("kill", "restart", "freeze", "thaw", "lose", "delay", "one-way", "split", "heal", "jump", "readings")


def play(seed):
    """Raises AssertionError, with the story, if the network does not recover."""
    rng = np.random.default_rng(seed)
    kind = str(rng.choice(list(KINDS)))
    layout = random_layout(kind, rng)
    names = layout.names
    topology = layout.topology(
        seed=seed,
        links=str(rng.choice(["ring", "ring", "line", "star", "complete"])),
        link_failure=float(rng.choice([0, 0, 0.3])),
        clock={"deadline": DEADLINE, "period": float(rng.choice([0, 0.005]))},
    )
    net, story, posted = MemoryNetwork(topology, seed, start=False), [], {}

    def start(name):
        net.start(name)
        posted.pop(name, None)  # a process starts from its file

    for name in rng.permutation(names)[: len(names) - rng.integers(2)]:
        start(str(name))
        net.run(rng.exponential(DEADLINE / 4))
    moved = measure(layout.positions, rng.uniform(*KINDS[kind][2]), rng)
    for _ in range(rng.integers(2, 9)):
        fault, (name, other) = str(rng.choice(FAULTS)), map(str, rng.choice(names, 2, replace=False))
        story.append(f"{net.now:.3f} {fault} {name}")
        match fault:
            case "kill" | "freeze" | "thaw":
                getattr(net, fault)(name)
            case "restart":
                start(name)
            case "lose":
                net.loss = rng.uniform(0.1, 0.7)
            case "delay":
                net.delay = rng.uniform(0, 2 * DEADLINE)
            case "one-way":
                net.blocked |= {
                    (name, neighbour) for neighbour in topology.graph.neighbours[name] if neighbour != other
                }
            case "split":
                net.split(set(names[: names.index(name) + 1]))
            case "heal":
                net.heal()
            case "jump":
                net.skew[name] += rng.normal(0, 1000)
            case "readings":
                for name in list(net.nodes):
                    posted[name] = moved[names.index(name)]
                    net.post(name, {"tag": posted[name]})
        net.run(rng.exponential(DEADLINE) * rng.choice([0.1, 1, 2]))

    net.heal()
    for name in names:
        net.thaw(name)
        if name not in net.nodes:
            start(name)
    layout.ranges = np.array([posted.get(name, held) for name, held in zip(names, layout.ranges, strict=True)])
    net.run(3 * DEADLINE)  # the last of the late frames
    results, best = net.settle(), layout.optimum()
    assert all(result.solutions == results[0].solutions for result in results), story
    assert all(layout.is_optimum(result.estimate["tag"], best) for result in results), story
