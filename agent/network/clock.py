"""The shared clock. Nobody hands out ticks: rounds follow the messages, and periods follow each agent's wall clock."""


class Clock:
    def __init__(self, period: float) -> None:
        self._period = period
        self.steps = 0
        """Taken by this agent."""
        self.round = 0
        """Rises with each step, and keeps up with the neighbours'."""
        self.latest = 0
        """The highest round of any neighbour."""
        self._slot: float | None = None

    def wait(self, wall: float) -> float:
        """Seconds until work that is ready may take its step: at the start of the next period, however clocks jump."""
        if not self._period:
            return 0.0
        slot = wall // self._period
        if self._slot is None:
            self._slot = slot
        return max(self._period - wall % self._period, 1e-6) if slot == self._slot else 0.0

    def step(self) -> None:
        self.steps += 1
        self.round = max(self.round + 1, self.latest)
        self._slot = None
