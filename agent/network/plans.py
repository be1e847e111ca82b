"""Who works on a target. Nobody is in charge: each hearer opens the plan that follows from what it knows.

A plan travels along its own tree with all that its maker knew, so the hearers soon know the same and open the same
plan, which then runs. Whoever drops a plan, or loses one of its links, closes it for all. Those who had begun a solve
finish it among themselves: members only leave, so no pattern of crashes can starve it, and a newcomer waits its turn.
"""

from collections import deque

from agent.draws import digest
from agent.network.exchange import Exchange
from agent.network.frames import Claims, Close, Kept, Open, Plan
from agent.network.hearers import Hearers
from agent.network.neighbourhood import Neighbourhood
from agent.network.trees import tree

BLANK = Kept((0, 0), {})
# Closed plans that are remembered, so that messages which cross do not open them again.
MAX_CLOSED = 64


class Plans:
    def __init__(self, target: str, around: Neighbourhood, hearers: Hearers) -> None:
        self._target, self._around, self._hearers = target, around, hearers
        self.open: dict[int, Exchange] = {}
        """All that pass through this agent."""
        self.own: Exchange | None = None
        """The one that it has chosen."""
        self.kept = BLANK
        self._turn = 0
        self._closed: deque[int] = deque(maxlen=MAX_CLOSED)

    def consider(self, sender: str, message: Open) -> None:
        """Take part in another's plan, or say that it cannot be. Its claims must have been merged."""
        plan, claims, links = message.plan, self._hearers.claims, self._around.links
        self._turn = max(self._turn, plan.turn)
        if plan.id in self.open or self._around.name not in plan.parents:
            return
        exchange = Exchange(plan, message.kept, self._around)
        outdated = any(claims.get(name, claim) != claim for name, claim in plan.hearers.items())
        if outdated or plan.id in self._closed or any(b not in links or links[b].left_out for b in exchange.branches):
            self._around.send(sender, Close(self._target, plan.id, claims))
        else:
            self._start(exchange, but=sender)

    def close(self, plan: int, but: str | None = None) -> None:
        if exchange := self.open.pop(plan, None):
            self._closed.append(plan)
            for branch in exchange.branches:
                if branch != but:
                    self._around.send(branch, Close(self._target, plan, self._hearers.claims))
            if exchange is self.own:
                self.own = None

    def withdraw(self) -> None:
        """Close every plan that counts on this agent, also those that it had not chosen yet."""
        self.kept = BLANK
        for plan in [plan for plan, exchange in self.open.items() if self._around.name in exchange.plan.hearers]:
            self.close(plan)

    def cut(self, neighbour: str) -> None:
        for plan in [plan for plan, exchange in self.open.items() if neighbour in exchange.branches]:
            self.close(plan, but=neighbour)

    def stands(self, living: Claims) -> bool:
        """Whether the chosen plan has been taken up by all its members, and they are still the right ones."""
        return self.own is not None and self.own.number > 0 and self.own.plan.hearers == self._members(living)

    def choose(self, living: Claims) -> None:
        name = self._around.name
        for exchange in self.open.values():
            offer = exchange.kept
            if offer.rank > self.kept.rank and (not offer.unfinished or offer.members.get(name) == living[name]):
                self.kept = offer
        hearers = self._members(living)
        parents = tree(self._around.membership.view.live, tuple(hearers))
        content = digest(self._target, self.kept.rank, hearers, parents)
        while (chosen := digest(content, self._turn)) in self._closed:
            self._turn += 1
        if self.own and self.own.plan.id != chosen:
            self.close(self.own.plan.id)
        if chosen not in self.open:
            self._start(Exchange(Plan(self._target, chosen, self._turn, hearers, parents), self.kept, self._around))
        self.own = self.open[chosen]

    def _members(self, living: Claims) -> Claims:
        kept, name = self.kept, self._around.name
        if kept.unfinished and kept.members.get(name) == living[name]:
            return {name: claim for name, claim in living.items() if kept.members.get(name) == claim}
        return living

    def _start(self, exchange: Exchange, but: str | None = None) -> None:
        self.open[exchange.plan.id] = exchange
        for branch in exchange.branches:
            if branch != but:
                self._around.send(branch, Open(exchange.plan, exchange.kept, self._hearers.claims))
