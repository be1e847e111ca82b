"""Who hears one target, as far as this agent knows. Claims pass between neighbours that both hear it."""

from agent.network.frames import Claim, Claims, Hearing
from agent.network.meeting import Meeting
from agent.network.neighbourhood import Neighbourhood

# Claims of agents that no longer hear the target. One that is forgotten too soon is put right by its owner.
MAX_FORMER = 32


class Hearers:
    def __init__(self, target: str, around: Neighbourhood, meeting: Meeting) -> None:
        self._target, self._around, self._meeting = target, around, meeting
        self.claims: Claims = {}
        self.hears = False
        self.news: Claims = {}
        """Not yet passed on."""
        self.strangers: set[str] = set()
        """Neighbours that have said hello, and are owed all the claims."""
        self.awaiting = False
        """The meeting point has not answered yet."""
        self._called = False
        self._lifted: Claims = {}

    def living(self) -> Claims:
        members = self._around.membership.view.members
        return {name: claim for name, claim in sorted(self.claims.items()) if claim.hears and name in members}

    def hello(self) -> Hearing:
        name = self._around.name
        return Hearing(self._target, {name: self.claims[name]}, self.hears)

    def claim(self, hears: bool, above: int = 0, after: int = 0) -> None:
        around = self._around
        before = self.claims[around.name].version if around.name in self.claims else 0
        # The round sets it above the claims of this agent's earlier spells, which it has forgotten.
        claim = Claim(max(before, above, around.clock.round) + 1, around.boot, hears, after)
        self.hears, self.claims = hears, self.claims | {around.name: claim}
        self.news[around.name] = claim
        self._called &= not hears

    def merge(self, claims: Claims) -> bool:
        """True if any of them is news."""
        known, own = self.claims, self._around.name
        news = {name: claim for name, claim in claims.items() if name not in known or claim > known[name]}
        if not news:
            return False
        if (mine := news.pop(own, None)) and (self.hears or mine.hears):
            self.claim(self.hears, mine.version)
        former = [name for name, claim in self.claims.items() if not claim.hears and name != own]
        self.claims = self.claims | news
        for name in former[:-MAX_FORMER]:
            if name not in news:
                del self.claims[name]
        self.news |= news
        return True

    def pass_on(self) -> bool:
        """True if there was news, so that more may be on its way."""
        around, claims, news = self._around, self.claims, self.news
        if around.name in news:
            around.spread(self.hello())
            del news[around.name]
        for name, link in around.links.items() if self.hears else ():
            if name in self.strangers:
                around.send(name, Hearing(self._target, claims))
            elif news and link.up and name in claims and claims[name].hears:
                around.send(name, Hearing(self._target, news))
        self.news, self.strangers = {}, set()
        return bool(news)

    def forget_call(self) -> None:
        self._called = False

    def call(self, living: Claims) -> bool:
        """Keep the meeting point informed, if this agent is the first hearer. True if that brought news."""
        name = self._around.name
        first = self.hears and next(iter(living)) == name and len(living) < len(self._around.membership.view.members)
        if first == self._called:
            self.awaiting &= first
            return False
        self._called = self.awaiting = first
        others = self._meeting.call(self._target, self.claims[name] if first else None)
        return others is not None and self.introduced(others)

    def introduced(self, others: Claims) -> bool:
        self.awaiting = False
        # A caller that has started again may have forgotten that it once left, and nothing but a plan would tell it.
        # So its claim is lifted above that one. If it has in truth left, it says so again, and is then believed.
        claims = others.copy()
        for name, claim in others.items():
            known = self.claims.get(name, claim)
            if known > claim and not known.hears and self._lifted.get(name) != claim:
                self._lifted[name], claims[name] = claim, claim._replace(version=known.version + 1)
        return self.merge(claims)
