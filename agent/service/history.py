"""Recent rounds and answers, for observers. Appending copies a few bytes; the work is done only when someone asks."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from agent.limits import MAX_HISTORY_BYTES, MAX_HISTORY_ROUNDS, MAX_REPLY_CHAINS, MAX_REPLY_NUMBERS, MAX_RESULTS_BYTES
from agent.methods.base import Estimate
from agent.network.answers import joint_name
from agent.results import AgentResult, Fix, Status

# Roughly what Python itself spends on a row, on a snapshot, and on one number of a result.
ROW_BYTES, SNAPSHOT_BYTES, NUMBER_BYTES = 140, 160, 80

Snapshot = tuple[str, bool, tuple[str, ...], bytes, float, bytes | None]
"""A solve's name and whether it is under way, and its estimate: the targets, x and then the costs as doubles, the
temperature, and the chains if they have moved. That is half the size of arrays."""


class Recent:
    def __init__(self) -> None:
        # round, status, bytes, snapshots
        self._rows: deque[tuple[int, Status, int, tuple[Snapshot, ...]]] = deque()
        # the last `after` that gets it, the round in which it ended, the result, its new fixes, bytes
        self._results: deque[tuple[int, int, AgentResult, list[Fix], int]] = deque()
        self._bytes = self._result_bytes = 0
        self._chains: dict[tuple[str, ...], bytes] = {}

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def oldest(self) -> int | None:
        return self._rows[0][0] if self._rows else None

    def add_round(self, round_: int, status: Status, solves: Iterable[tuple[str, bool, Estimate | None]]) -> None:
        """Each solve comes with its name, and whether it was worked on in this round."""
        size, snapshots, seen = ROW_BYTES, list[Snapshot](), {}
        for name, working, estimate in solves:
            targets: tuple[str, ...] = ()
            numbers, temperature, moved = b"", 0.0, None
            if estimate is not None:
                targets, x, cost, temperature, chains = estimate[:5]
                numbers = x.tobytes() + cost.tobytes()
                if chains is not None:
                    seen[targets] = chains[:, :: -(-chains.shape[1] // MAX_REPLY_CHAINS)].tobytes()
                    if seen[targets] != self._chains.get(targets):
                        moved = seen[targets]
                        size += len(moved)
            snapshots.append((name, working, targets, numbers, temperature, moved))
            size += SNAPSHOT_BYTES + len(numbers)
        self._chains, rows = seen, self._rows
        rows.append((round_, status, size, tuple(snapshots)))
        self._bytes += size
        while len(rows) > MAX_HISTORY_ROUNDS or (self._bytes > MAX_HISTORY_BYTES and len(rows) > 1):
            self._bytes -= rows.popleft()[2]

    def add_result(self, round_: int, result: AgentResult, fixes: list[Fix], *, with_round: bool) -> None:
        """One that comes between rounds is also given to those who have already seen that round."""
        numbers = sum((len(fix.x or ()) + 8) * (5 + len(fix.alternatives) + len(fix.covariance or ())) for fix in fixes)
        size = NUMBER_BYTES * (numbers + 20 + 2 * len(result.solutions)) + 8 * len(result.agents + result.missing)
        self._results.append((round_ - with_round, round_, result, fixes, size))
        self._result_bytes += size
        while self._result_bytes > MAX_RESULTS_BYTES and len(self._results) > 1:
            self._result_bytes -= self._results.popleft()[-1]

    def after(self, after: int, limit: int, with_chains: bool) -> dict[str, Any]:
        """The fields `rows`, `results`, `fixes` and `more` of a `History`, as plain data, which is quicker."""
        start = bisect_right(self._rows, after, key=itemgetter(0))
        rows: list[dict[str, Any]] = []
        room = MAX_REPLY_NUMBERS
        for round_, status, _, snapshots in islice(self._rows, start, start + limit):
            x, cost, chains, solves = {}, {}, dict[str, Any](), {}
            for name, working, targets, data, _, moved in snapshots:
                numbers, count = memoryview(data).cast("d").tolist(), len(targets)
                d = len(numbers) // (count or 1) - 1
                for n, target in enumerate(targets):
                    x[target], cost[target] = numbers[n * d : n * d + d], numbers[n - count]
                    if working:
                        solves[target] = name
                room -= len(numbers)
                if with_chains and moved:
                    points = np.frombuffer(moved).reshape(count, -1, d)
                    chains |= dict(zip(targets, points.tolist(), strict=True))
                    room -= points.size
            rows.append(
                {
                    "round": round_,
                    "solve": joint_name([snapshot[0] for snapshot in snapshots]),
                    "solves": solves,
                    "status": status,
                    "estimate": x,
                    "cost": cost,
                    "temperature": float(max([snapshot[4] for snapshot in snapshots], default=0.0)),
                    "chains": chains or None,
                }
            )
            if room <= 0:
                break
        more = start + len(rows) < len(self._rows)
        ended = [entry for entry in self._results if after <= entry[0] and not (more and entry[1] > rows[-1]["round"])]
        fixes = [fix for entry in ended for fix in entry[3]]
        return {"more": more, "rows": rows, "results": [entry[2] for entry in ended], "fixes": fixes}
