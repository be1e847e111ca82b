import tracemalloc

import numpy as np

from agent.limits import MAX_HISTORY_BYTES, MAX_HISTORY_ROUNDS, MAX_REPLY_CHAINS, MAX_RESULTS_BYTES, MAX_TARGETS
from agent.methods.base import Estimate
from agent.results import AgentResult, Fix, Solution
from agent.service.history import Recent


def estimate(value=0.0, targets=1, chains=None):
    names = tuple(f"t{n}" for n in range(targets))
    return Estimate(names, np.full((targets, 2), value), np.zeros(targets), 0.5, chains)


def rounds(reply):
    return [row["round"] for row in reply["rows"]]


def test_a_whole_run_of_the_paper_fits_and_pages_without_gaps():
    recent, seen, more = Recent(), [], True
    for round_ in range(1, 10_051):
        recent.add_round(round_, "solving", [("s", True, estimate(float(round_)))])
    while more:
        reply = recent.after(seen[-1]["round"] if seen else -1, 999, False)
        seen, more = seen + reply["rows"], reply["more"]
    assert [(row["round"], row["estimate"]["t0"][0]) for row in seen] == [(n, n) for n in range(1, 10_051)]


def test_a_row_gives_each_target_its_own_point_cost_and_chains():
    recent, chains = Recent(), np.arange(12.0).reshape(2, 2, 3)
    x = np.asfortranarray([[1.0, 2, 3], [4, 5, 6]])
    recent.add_round(1, "solving", [("s", True, Estimate(("a", "b"), x, np.array([7.0, 8]), 0.5, chains))])
    recent.add_round(2, "stalled", [("s", True, None)])
    first, second = recent.after(0, 9, True)["rows"]
    assert (first["estimate"], first["cost"]) == ({"a": [1, 2, 3], "b": [4, 5, 6]}, {"a": 7, "b": 8})
    assert (first["temperature"], first["chains"]["b"]) == (0.5, [[6, 7, 8], [9, 10, 11]])
    assert (second["estimate"], second["cost"], second["chains"]) == ({}, {}, None)


def test_the_oldest_rounds_make_way():
    recent = Recent()
    for round_ in range(1, MAX_HISTORY_ROUNDS + 11):
        recent.add_round(round_, "solving", [("s", True, None)])
    assert (len(recent), recent.oldest) == (MAX_HISTORY_ROUNDS, 11)


def test_memory_is_bounded_with_many_targets_chains_and_results():
    recent, names = Recent(), estimate(targets=MAX_TARGETS).targets
    tracemalloc.start()
    for round_ in range(1, 120):
        recent.add_round(
            round_, "solving", [("s", True, estimate(0.0, MAX_TARGETS, np.full((MAX_TARGETS, 96, 2), 1.0 * round_)))]
        )
        if round_ % 4 == 0:
            solutions = {name: Solution(x=[1.0 * round_, 2.0], cost=0.0) for name in names}
            result = AgentResult(id="a", status="converged", solutions=solutions)
            recent.add_result(round_, result, [Fix.of(*item) for item in solutions.items()], with_round=True)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 1.25 * (MAX_HISTORY_BYTES + 2 * MAX_RESULTS_BYTES)
    reply = recent.after(-1, 2000, True)
    assert reply["more"] and len(reply["rows"]) < 10


def test_chains_come_on_request_thinned_and_only_where_they_moved():
    recent = Recent()
    for round_, value in enumerate([1.0, 1.0, 2.0], 1):
        recent.add_round(round_, "solving", [("s", True, estimate(chains=np.full((1, 100, 2), value)))])
    first, second, third = (row["chains"] for row in recent.after(0, 9, True)["rows"])
    assert MAX_REPLY_CHAINS / 2 < len(first["t0"]) <= MAX_REPLY_CHAINS
    assert (second, third["t0"][0]) == (None, [2.0, 2.0])
    assert not any(row["chains"] for row in recent.after(0, 9, False)["rows"])


def test_a_result_comes_with_its_round_and_a_stall_between_rounds_is_not_missed():
    recent = Recent()
    answer, stall = AgentResult(id="a", status="converged"), AgentResult(id="a", status="stalled")
    for round_ in (1, 2, 7):
        recent.add_round(round_, "solving", [("s", True, None)])
    recent.add_result(7, answer, [], with_round=True)
    assert (rounds(cut := recent.after(0, 2, False)), cut["results"]) == ([1, 2], [])
    assert (rounds(rest := recent.after(2, 2, False)), rest["results"]) == ([7], [answer.model_dump()])
    assert recent.after(7, 2, False)["results"] == []
    recent.add_result(7, stall, [], with_round=False)
    assert recent.after(7, 2, False) == {"more": False, "rows": [], "results": [stall.model_dump()], "fixes": []}
