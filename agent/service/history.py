"""Recent rounds and answers, for observers. Appending copies a few bytes; the work is done only when someone asks."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from agent.limits import MAX_HISTORY_BYTES, MAX_HISTORY_ROUNDS, MAX_REPLY_CHAINS, MAX_REPLY_NUMBERS, MAX_RESULTS_BYTES
from agent.methods.base import Estimate
from agent.network.answers import joint_name
from agent.results import AgentResult, Fix, Status

# Roughly what Python itself spends on a row, and on a snapshot.
ROW_BYTES, SNAPSHOT_BYTES = 140, 160

Snapshot = tuple[str, bool, tuple[str, ...], bytes, float, bytes | None, int | None]
"""A solve's name and whether it is under way, and its estimate: the targets, x and then the costs as doubles, the
temperature, the chains if they have moved, and the evaluations. That is half the size of arrays."""


class _Endings:
    """Results or fixes, held as JSON, which is a tenth of the size of their objects."""

    def __init__(self) -> None:
        # the last `after` that gets it, the round in which it ended, its text, whether this agent only heard of it
        self._held: deque[tuple[int, int, bytes, bool]] = deque()
        self._bytes = 0

    def add(self, round_: int, with_round: bool, ending: AgentResult | Fix, told: bool) -> None:
        self._held.append((round_ - with_round, round_, to_json(ending, inf_nan_mode="null"), told))
        self._bytes += ROW_BYTES + len(self._held[-1][2])
        while self._bytes > MAX_RESULTS_BYTES and len(self._held) > 1:
            self._bytes -= ROW_BYTES + len(self._held.popleft()[2])

    def between(self, after: int, upto: int | None, own: bool) -> list[Any]:
        return [
            from_json(text)
            for last, at, text, told in self._held
            if after <= last and (upto is None or at <= upto) and not (own and told)
        ]


class Recent:
    def __init__(self) -> None:
        # round, status, bytes, snapshots
        self._rows: deque[tuple[int, Status, int, tuple[Snapshot, ...]]] = deque()
        self._results, self._fixes, self._bytes = _Endings(), _Endings(), 0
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
            snapshots.append(
                (name, working, targets, numbers, temperature, moved, estimate.evaluations if estimate else None)
            )
            size += SNAPSHOT_BYTES + len(numbers)
        self._chains, rows = seen, self._rows
        rows.append((round_, status, size, tuple(snapshots)))
        self._bytes += size
        while len(rows) > MAX_HISTORY_ROUNDS or (self._bytes > MAX_HISTORY_BYTES and len(rows) > 1):
            self._bytes -= rows.popleft()[2]

    def add_result(self, round_: int, result: AgentResult, fixes: list[Fix], *, with_round: bool) -> None:
        """One that comes between rounds is also given to those who have already seen that round."""
        told = bool(fixes) and not any(result.id in fix.agents for fix in fixes)
        self._results.add(round_, with_round, result, told)
        for fix in fixes:
            self._fixes.add(round_, with_round, fix, told)

    def after(self, after: int, limit: int, with_chains: bool, own: bool = False) -> dict[str, Any]:
        """The fields `rows`, `results`, `fixes` and `more` of a `History`, as plain data, which is quicker."""
        start = bisect_right(self._rows, after, key=itemgetter(0))
        rows: list[dict[str, Any]] = []
        room = MAX_REPLY_NUMBERS
        for round_, status, _, snapshots in islice(self._rows, start, start + limit):
            x, cost, chains, solves = {}, {}, dict[str, Any](), {}
            for name, working, targets, data, _, moved, _ in snapshots:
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
                    "evaluations": snapshots[0][6] if snapshots else None,
                }
            )
            if room <= 0:
                break
        more = start + len(rows) < len(self._rows)
        upto = rows[-1]["round"] if more else None
        results, fixes = self._results.between(after, upto, own), self._fixes.between(after, upto, own)
        return {"more": more, "rows": rows, "results": results, "fixes": fixes}
