"""Recent rounds, for observers. Appending keeps a reference; the work is done only when someone asks."""

from bisect import bisect_right
from collections import deque
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.limits import MAX_HISTORY_BYTES, MAX_HISTORY_ROUNDS, MAX_REPLY_CHAINS, MAX_REPLY_NUMBERS
from agent.methods.base import NOTHING, Estimate
from agent.results import AgentResult, Status

# Roughly what Python itself spends on a row, on an estimate, and on one number of a result.
ROW_BYTES, ESTIMATE_BYTES, NUMBER_BYTES = 150, 450, 80
RESULT_BYTES = MAX_HISTORY_BYTES // 4
NO_ESTIMATE = Estimate((), NOTHING, NOTHING, 0.0)


class Recent:
    def __init__(self) -> None:
        # round, solve, status, estimate, its chains if they have moved, bytes
        self._rows: deque[tuple[int, str, Status, Estimate | None, Array | None, int]] = deque()
        # the last `after` that gets it, the round in which it ended, the result, bytes
        self._results: deque[tuple[int, int, AgentResult, int]] = deque()
        self._bytes = self._result_bytes = 0
        self._given: Estimate | None = None
        self._kept: Estimate | None = None
        self._chains: Array | None = None

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def oldest(self) -> int | None:
        return self._rows[0][0] if self._rows else None

    def add_round(self, round_: int, solve: str, status: Status, estimate: Estimate | None) -> None:
        size, chains = ROW_BYTES, None
        if estimate is not self._given:
            self._given = self._kept = estimate
            if estimate is not None:
                size += ESTIMATE_BYTES + _footprint(estimate.x) + _footprint(estimate.cost)
                if estimate.chains is not None:
                    self._kept = estimate._replace(chains=None)
                    thinned = estimate.chains[:, :: max(-(-estimate.chains.shape[1] // MAX_REPLY_CHAINS), 1)]
                    if self._chains is None or not np.array_equal(thinned, self._chains):
                        chains = self._chains = thinned.copy()
                        size += chains.nbytes
        rows = self._rows
        rows.append((round_, solve, status, self._kept, chains, size))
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
        while self._result_bytes > RESULT_BYTES and len(self._results) > 1:
            self._result_bytes -= self._results.popleft()[-1]

    def after(self, after: int, limit: int, with_chains: bool) -> dict[str, Any]:
        """The fields `rows`, `results` and `more` of a `History`, as plain data, which is quicker than models."""
        start = bisect_right(self._rows, after, key=itemgetter(0))
        rows: list[dict[str, Any]] = []
        numbers = 0
        for round_, solve, status, estimate, chains, _ in islice(self._rows, start, start + limit):
            targets, x, cost, temperature, *_ = estimate or NO_ESTIMATE
            row = {
                "round": round_,
                "solve": solve,
                "status": status,
                "estimate": _by_target(targets, x),
                "cost": _by_target(targets, cost),
                "temperature": float(temperature),
                "chains": None,
            }
            numbers += x.size + cost.size
            if with_chains and chains is not None:
                row["chains"] = _by_target(targets, chains)
                numbers += chains.size
            rows.append(row)
            if numbers >= MAX_REPLY_NUMBERS:
                break
        more = start + len(rows) < len(self._rows)
        results = [
            result
            for until, ended, result, _ in self._results
            if after <= until and not (more and ended > rows[-1]["round"])
        ]
        return {"more": more, "rows": rows, "results": results}


def _footprint(array: Array) -> int:
    """A view keeps all of its base alive."""
    return array.nbytes if array.base is None else getattr(array.base, "nbytes", array.nbytes)


def _by_target(targets: tuple[str, ...], array: Array) -> dict[str, Any]:
    values = array.tolist()
    # One target is the case in which rounds are quickest, and `zip` would be felt.
    return {targets[0]: values[0]} if len(targets) == 1 else dict(zip(targets, values, strict=True))
