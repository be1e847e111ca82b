"""A short tree over the agents that hear a target, with the few others that it takes to link them."""

from functools import lru_cache

from agent.topology.graph import Graph


@lru_cache(maxsize=16)
def tree(live: Graph, hearers: tuple[str, ...]) -> dict[str, str]:
    """Each agent's parent. The middle is its own parent, or is two agents that are each other's.

    The work follows the number of hearers and the distance between them, not the size of the graph.
    """
    inside = _linked(live, hearers)
    links = ((name, other) for name in inside for other in live.neighbours[name] if name < other and other in inside)
    near = Graph(inside, links)
    spanning = near.parents(_middle(near))
    needed = set(hearers)
    for name in reversed(spanning):
        if name in needed:
            needed.add(spanning[name])
    branches = Graph(needed, ((name, parent) for name, parent in spanning.items() if name in needed and name != parent))
    # The longest way through the tree runs between two hearers, and sums meet half way along it.
    back = branches.parents(_furthest(branches, hearers))
    depth = _hops(back)
    way = [max(hearers, key=depth.__getitem__)]
    while back[way[-1]] != way[-1]:
        way.append(back[way[-1]])
    one, other = way[(len(way) - 1) // 2], way[len(way) // 2]
    parents = branches.parents(one) | {one: other}
    needed = {*hearers, one, other}
    for name in reversed(parents):
        if name in needed:
            needed.add(parents[name])
    return {name: parent for name, parent in parents.items() if name in needed}


def height(parents: dict[str, str]) -> int:
    """The links from the middle of a tree to its furthest agent."""
    hops: dict[str, int] = {}
    for name, parent in parents.items():
        hops[name] = 0 if parents[parent] == name else hops[parent] + 1
    return max(hops.values())


def _linked(live: Graph, hearers: tuple[str, ...]) -> set[str]:
    """The hearers, and the agents on the shortest ways from each cluster of them to the nearest other."""
    inside, apart, edge = {hearers[0]}, set(hearers[1:]), [hearers[0]]
    while True:
        for name in edge:
            found = [other for other in live.neighbours[name] if other in apart]
            apart.difference_update(found)
            inside.update(found)
            edge += found
        if not apart:
            return inside
        queue = sorted(inside)
        parents = {name: name for name in queue}
        for name in queue:
            if name in apart:
                break
            found = [other for other in live.neighbours[name] if other not in parents]
            parents |= dict.fromkeys(found, name)
            queue += found
        edge = [name]
        apart.remove(name)
        while name not in inside:
            inside.add(name)
            name = parents[name]


def _middle(graph: Graph) -> str:
    """An agent that is near all the others: the best of a few tries, each against the outliers found so far."""
    furthest = dict.fromkeys(graph.parents(graph.names[0]), 0)
    outlier, tried = next(reversed(furthest)), {}
    for _ in range(4):
        furthest = {name: max(furthest[name], hops) for name, hops in _hops(graph.parents(outlier)).items()}
        middle = min(furthest, key=lambda name: (furthest[name], name))
        outlier, tried[middle] = next(reversed(_hops(graph.parents(middle)).items()))
    return min(tried, key=lambda name: (tried[name], name))


def _furthest(graph: Graph, hearers: tuple[str, ...]) -> str:
    return max(hearers, key=_hops(graph.parents(hearers[0])).__getitem__)


def _hops(parents: dict[str, str]) -> dict[str, int]:
    hops: dict[str, int] = {}
    for name, parent in parents.items():
        hops[name] = hops.get(parent, -1) + 1
    return hops
