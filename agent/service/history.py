"""Recent rounds, for observers. Appending copies a few bytes; the work is done only when someone asks."""

from bisect import bisect_right
from collections import deque
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from agent.limits import MAX_HISTORY_BYTES, MAX_HISTORY_ROUNDS, MAX_REPLY_CHAINS, MAX_REPLY_NUMBERS, MAX_RESULTS_BYTES
from agent.methods.base import Estimate
from agent.results import AgentResult, Status

# Roughly what Python itself spends on a row, on a snapshot, and on one number of a result.
ROW_BYTES, SNAPSHOT_BYTES, NUMBER_BYTES = 140, 160, 80

Snapshot = tuple[tuple[str, ...], bytes, float]
"""An estimate's targets, its x and then its costs as doubles, and its temperature: half the size of arrays."""
BLANK: Snapshot = (), b"", 0.0


class Recent:
    def __init__(self) -> None:
        # round, solve, status, estimate, its chains if they have moved, bytes
        self._rows: deque[tuple[int, str, Status, Snapshot, bytes | None, int]] = deque()
        # the last `after` that gets it, the round in which it ended, the result, bytes
        self._results: deque[tuple[int, int, AgentResult, int]] = deque()
        self._bytes = self._result_bytes = 0
        self._estimate: Estimate | None = None
        self._snapshot, self._chains = BLANK, b""

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def oldest(self) -> int | None:
        return self._rows[0][0] if self._rows else None

    def add_round(self, round_: int, solve: str, status: Status, estimate: Estimate | None) -> None:
        size, moved = ROW_BYTES, None
        if estimate is not self._estimate:
            self._estimate, self._snapshot = estimate, BLANK
            if estimate is not None:
                numbers = estimate.x.tobytes() + estimate.cost.tobytes()
                self._snapshot = estimate.targets, numbers, estimate.temperature
                size += SNAPSHOT_BYTES + len(numbers)
                if estimate.chains is not None:
                    chains = estimate.chains[:, :: -(-estimate.chains.shape[1] // MAX_REPLY_CHAINS)].tobytes()
                    if chains != self._chains:
                        moved = self._chains = chains
                        size += len(chains)
        rows = self._rows
        rows.append((round_, solve, status, self._snapshot, moved, size))
        self._bytes += size
        while len(rows) > MAX_HISTORY_ROUNDS or (self._bytes > MAX_HISTORY_BYTES and len(rows) > 1):
            self._bytes -= rows.popleft()[-1]

    def add_result(self, round_: int, result: AgentResult, *, with_round: bool) -> None:
        """One that comes between rounds is also given to those who have already seen that round."""
        numbers = sum(
            (len(solution.x) + 8) * (2 + len(solution.alternatives) + len(solution.covariance or ()))
            for solution in result.solutions.values()
        )
        size = NUMBER_BYTES * (numbers + 20) + 8 * (len(result.agents) + len(result.missing))
        self._results.append((round_ - with_round, round_, result, size))
        self._result_bytes += size
        while self._result_bytes > MAX_RESULTS_BYTES and len(self._results) > 1:
            self._result_bytes -= self._results.popleft()[-1]

    def after(self, after: int, limit: int, with_chains: bool) -> dict[str, Any]:
        """The fields `rows`, `results` and `more` of a `History`, as plain data, which is quicker than models."""
        start = bisect_right(self._rows, after, key=itemgetter(0))
        rows: list[dict[str, Any]] = []
        room = MAX_REPLY_NUMBERS
        for round_, solve, status, (targets, data, temperature), moved, _ in islice(self._rows, start, start + limit):
            numbers, count = memoryview(data).cast("d").tolist(), len(targets)
            d, x, cost, chains = len(numbers) // (count or 1) - 1, {}, {}, None
            for n, target in enumerate(targets):
                x[target], cost[target] = numbers[n * d : n * d + d], numbers[n - count]
            room -= len(numbers)
            if with_chains and moved:
                points = np.frombuffer(moved).reshape(count, -1, d)
                chains = dict(zip(targets, points.tolist(), strict=True))
                room -= points.size
            rows.append(
                {
                    "round": round_,
                    "solve": solve,
                    "status": status,
                    "estimate": x,
                    "cost": cost,
                    "temperature": float(temperature),
                    "chains": chains,
                }
            )
            if room <= 0:
                break
        more = start + len(rows) < len(self._rows)
        results = [
            result
            for until, ended, result, _ in self._results
            if after <= until and not (more and ended > rows[-1]["round"])
        ]
        return {"more": more, "rows": rows, "results": results}
