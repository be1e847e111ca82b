import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.errors import SolveError
from agent.methods.base import Outcome, Share, summed
from agent.network.exchange import combine
from agent.network.membership import Membership
from agent.node import Node
from agent.readings import Readings
from agent.results import Result
from agent.topology import Graph, build
from benchmarks.memory import MemoryNetwork


class Adder:
    """A method that takes one sum."""

    def __init__(self, terms, at=0.0):
        self.terms, self.at = terms, at

    def solve(self, task):
        self.total = yield from summed(self.terms, np.array([self.at]))
        return Outcome("converged")


def add_up(adders, links, **keys):
    topology = build({"agents": {name: {"position": [0, 0]} for name in adders}, "links": links} | keys)

    def make(topology, name, **keys):
        return Node(name, topology, adders[name], Readings({"tag": 1.0}, None, 0), **keys)

    net = MemoryNetwork(topology, make=make)
    net.run(10, until=lambda: len({name for _, name, _ in net.published}) == len(adders))
    return Result.of([node.result() for node in net.nodes.values()])


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(1, 14), st.integers(0, 10), st.sampled_from([0, 0.5]), st.integers(0, 2**32))
def test_every_agent_gets_the_same_total_to_the_last_bit(agents, chords, link_failure, seed):
    rng = np.random.default_rng(seed)
    pairs = [(n, rng.integers(n)) for n in range(1, agents)] + list(rng.integers(agents, size=(chords, 2)))
    links = sorted({(f"a{min(pair)}", f"a{max(pair)}") for pair in pairs if pair[0] != pair[1]})
    adders = {f"a{n}": Adder(rng.normal(size=20) * 10.0 ** rng.integers(-3, 4)) for n in range(agents)}
    assert add_up(adders, links, link_failure=link_failure, seed=seed).status == "converged"
    assert len({adder.total.tobytes() for adder in adders.values()}) == 1
    assert adders["a0"].total == pytest.approx(sum(adder.terms for adder in adders.values()))


@pytest.mark.parametrize(("links", "length"), [("line", 6), ("ring", 6), ("star", 2), ("complete", 2)])
def test_a_sum_takes_as_many_rounds_as_the_tree_is_long(links, length):
    assert add_up({f"a{n}": Adder(np.ones(1)) for n in range(7)}, links).rounds == 1 + length


@pytest.mark.parametrize("odd", [Adder(np.ones(2), at=0.01), Adder(np.ones(3))], ids=["other points", "other shape"])
def test_agents_that_are_out_of_step_stall(odd):
    result = add_up({"a": Adder(np.ones(2)), "b": Adder(np.ones(2)), "c": odd}, "line")
    assert result.status == "stalled"
    assert "out of step" in result.reason


def test_an_agent_that_stops_before_the_others_does_not_leave_them_waiting_for_ever():
    class Twice(Adder):
        def solve(self, task):
            yield from super().solve(task)
            return (yield from super().solve(task))

    result = add_up({"a": Twice(np.ones(1)), "b": Twice(np.ones(1)), "c": Adder(np.ones(1))}, "line")
    assert "out of step" in result.reason


def test_a_term_that_is_not_finite_never_leaves_its_agent():
    result = add_up({"a": Adder(np.ones(1)), "b": Adder(np.array([np.nan]))}, "line")
    assert (result.status, result.reason) == ("stalled", "b: its term of the sum is not finite")


def test_named_rows_are_matched_by_name():
    one = Share(np.array([[1.0], [2.0]]), np.array([[5.0], [6.0]]), ("a", "c"))
    other = Share(np.array([[10.0], [20.0]]), np.array([[7.0], [3.0]]), ("b", "c"))
    total = combine([one, other])
    assert (total.names, total.sums.tolist(), total.least.tolist()) == (
        ("a", "b", "c"),
        [[1], [10], [22]],
        [[5], [7], [3]],
    )


def test_a_total_that_overflows_is_an_error():
    with pytest.raises(SolveError, match="overflows"):
        combine([Share(np.array([1e308]))] * 2)


def test_an_agent_outbids_the_record_that_it_left_before_a_restart():
    graph = Graph("abc", [("a", "b"), ("b", "c")])
    before, after = Membership("b", graph), Membership("b", graph)
    before.announce(("c",))
    assert before.view.missing == ("c",)
    after.merge(before.records)
    assert after.view.missing == ()
    assert after.own > before.own
