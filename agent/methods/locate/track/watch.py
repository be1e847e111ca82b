"""When to check a track with a global search: soon if its readings begin to disagree, and now and then regardless."""

from typing import NamedTuple

# All in moments. A track is checked when it is this old, and from then on at the second interval.
FIRST_CHECK, ROUTINE = 8.0, 256.0
# The wait after a search that found nothing doubles up to this. It is an eighth as long when most readings are wild.
LONGEST_PAUSE = 128.0
# What a wild reading adds to the misfit.
WILD_MISFIT = 12.0
# A few bad readings can spoil one search, so it takes this many in a row to call a track inconsistent.
CONVINCING = 3.0


class Watch(NamedTuple):
    searched: float = 0.0
    """The track's age at the last search."""
    pause: float = 2.0
    usual: float = 1.0
    """The usual misfit of a reading."""
    strained: float = 0.0
    """For how many moments in a row it has been far above that."""
    strain: float = 0.0
    """In the open moment."""
    contradicted: float = 0.0
    """How many searches in a row have found no point that fits."""
    undecided: float = 0.0
    """1 if the track met a rival as likely as itself, as at the sensors' line, and may have left on the wrong side."""

    def closed(self) -> "Watch":
        """The moment is over."""
        strained = self.strained + 1 if self.alarmed else 0.0
        pause = self.pause if strained else max(self.pause * 0.98, 2.0)
        usual = self.usual + (self.strain - self.usual) / 50
        return Watch(self.searched, pause, usual, strained, self.strain, self.contradicted, self.undecided)

    @property
    def alarmed(self) -> bool:
        return self.strain > 2 * self.usual + 0.5

    def due(self, age: float, lost: bool) -> bool:
        waited = age - self.searched
        if waited < 1:
            return False
        if self.contradicted:
            return waited >= min(2 ** (self.contradicted - CONVINCING + 1), LONGEST_PAUSE)
        if lost:
            return waited >= self.pause / 8
        if (self.strained and self.alarmed) or self.undecided:
            return waited >= self.pause
        return waited >= (ROUTINE if self.searched else FIRST_CHECK)

    def after_search(self, age: float, contradicted: bool) -> "Watch":
        longest = 8.0 if self.undecided else LONGEST_PAUSE
        count = min(self.contradicted + 1, 16.0) if contradicted else 0.0
        return self._replace(searched=age, pause=min(2 * self.pause, longest), contradicted=count)
