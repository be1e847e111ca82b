"""Who may talk to whom."""

from collections.abc import Iterable


class Graph:
    """An undirected graph. Names and neighbours are sorted, so the order of a file changes nothing."""

    def __init__(self, names: Iterable[str], links: Iterable[tuple[str, str]]) -> None:
        self.names = tuple(sorted(names))
        self.links = tuple(sorted({(min(a, b), max(a, b)) for a, b in links}))
        adjacent: dict[str, list[str]] = {name: [] for name in self.names}
        for a, b in self.links:
            adjacent[a].append(b)
            adjacent[b].append(a)
        self.neighbours = {name: tuple(sorted(others)) for name, others in adjacent.items()}

    def parents(self, start: str) -> dict[str, str]:
        """Each agent that `start` can reach, nearest first, with the neighbour that leads back towards it."""
        parents, queue = {start: start}, [start]
        for name in queue:
            for other in self.neighbours[name]:
                if other not in parents:
                    parents[other] = name
                    queue.append(other)
        return parents
