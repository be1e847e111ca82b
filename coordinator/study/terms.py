"""Every agent's term in one place, for the offline tools of someone who holds all the data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from agent.arrays import Array
from agent.assemble import make_method
from agent.errors import SolveError
from agent.methods.base import Share, Task
from agent.methods.paper import Landscape, Plan, Recursion, Term
from agent.network.exchange import combine
from agent.problems.outer import WithOuterPiece
from agent.problems.ranging import RangeTerm
from agent.readings import Reading
from agent.topology import Topology


def plans(topology: Topology) -> list[Plan]:
    """What the agents agree before the first step of the paper's method, in the order of the graph's names."""
    names = topology.graph.names
    agents = []
    for name in names:
        own = tuple(Reading("ranges", value, other=target) for target, value in topology.agents[name].ranges.items())
        agents.append(cast(Recursion, make_method(topology, name)).plan(Task(names, readings=own)))
    total = None
    agreed: list[Plan | None] = []
    while not agreed:
        shares = []
        for agent in agents:
            try:
                shares.append(cast(Share, agent.send(total)))
            except StopIteration as stop:
                agreed.append(stop.value)
        total = combine(shares) if shares else None
    if agreed[0] is None:
        raise topology.error(("agents",), "no agent has a reading")
    return cast(list[Plan], agreed)


def landscapes(topology: Topology) -> list[Landscape]:
    """Each U_n as the paper's method sees it, whichever method the file names."""
    try:
        return [plan.landscape for plan in plans(topology.changed({"method": {"name": "paper", "first_round": 3}}))]
    except SolveError as error:
        raise topology.error((), str(error)) from error


def stacked(terms: Sequence[Term]) -> Term:
    """All the terms as one, for x of the shape (agents, points, targets, d)."""
    first = terms[0]
    if isinstance(first, WithOuterPiece):
        return replace(first, inner=stacked([cast(WithOuterPiece, term).inner for term in terms]))
    if isinstance(first, RangeTerm):
        fields = "position", "ranges", "weights", "scales"
        return RangeTerm(first.loss, *(np.array([[getattr(term, field)] for term in terms]) for field in fields))

    def each(x: Array) -> tuple[Array, Array]:
        costs, gradients = zip(*(term(own) for term, own in zip(terms, x, strict=True)), strict=True)
        return np.array(costs), np.array(gradients)

    return each


def summed(terms: Sequence[Term]) -> Term:
    """U."""

    def total(x: Array) -> tuple[Array, Array]:
        cost, gradient = np.zeros(x.shape[:-1]), np.zeros(x.shape)
        for own_cost, own_gradient in (term(x) for term in terms):
            cost, gradient = cost + own_cost, gradient + own_gradient
        return cost, gradient

    return total
