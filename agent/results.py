"""What a solve gives. These models are the JSON of `--json` and `GET /result`, and the Python API's results."""

import math
from typing import Literal

from pydantic import BaseModel, Field

Status = Literal["waiting", "solving", "converged", "finished", "stalled"]
FixStatus = Literal["ok", "ambiguous", "inconsistent", "too few sensors"]
ANSWERED: tuple[Status, ...] = ("converged", "finished")


class Alternative(BaseModel):
    """Another local minimum."""

    x: list[float]
    cost: float


class Motion(BaseModel):
    """What a smoother needs to know of a tracked fix."""

    since: float = Field(description="When the track began. Fixes with the same value follow from one another.")
    covariance: list[list[float]] = Field(description="Of x and the velocity, from the errors that average out.")
    agility: list[float] = Field(description="The variance that the velocity gains in a second, along each axis.")


class Solution(BaseModel):
    """The answer for one target, and how far to trust it."""

    x: list[float]
    cost: float = Field(description="The sum of the agents' terms at x.")
    ambiguous: bool = Field(default=False, description="Another point fits as well, within the noise.")
    alternatives: list[Alternative] = Field(default=[], description="The other minima that were found, cheapest first.")
    covariance: list[list[float]] | None = Field(
        default=None,
        description="Of x, or null where it is singular or unknown. For wgs84, in metres north, east and up.",
    )
    warnings: list[str] = []
    sensors: int | None = Field(default=None, description="Ranging: how many sensors' readings were used.")
    set_aside: int = Field(default=0, description="Ranging: how many readings were left out as absurd.")
    offset: float | None = Field(default=None, description="With learn_offset: what was taken off every range.")
    status: FixStatus = Field(default="ok", description="Act on x only if this is `ok`.")
    r95: float | None = Field(default=None, description="The truth is within this distance of x 95 times in 100.")
    time: float | None = Field(default=None, description="The moment that x describes, in seconds since 1970.")
    velocity: list[float] | None = Field(default=None, description="Of a tracked target, in lengths a second.")
    motion: Motion | None = None
    discarded: dict[str, int] | None = Field(
        default=None, description="Of a tracked target's readings so far: how many were repeated, late or off_clock."
    )
    solve: str | None = Field(default=None, description="Names the solve of this target. No other has the name.")
    agents: list[str] = Field(default=[], description="The agents over whose terms x is the optimum.")
    rounds: int | None = Field(default=None, description="How many rounds that solve took.")
    feasible: bool | None = Field(default=None, description="Whether x meets every constraint; null if there are none.")
    violation: float | None = Field(default=None, description="The most that x misses a constraint by, in its unit.")

    @property
    def deviations(self) -> list[float]:
        """The standard deviation along each axis, if there is a covariance. Rounding can leave a variance below 0."""
        return [math.sqrt(max(row[axis], 0.0)) for axis, row in enumerate(self.covariance or ())]


class Fix(Solution):
    """A solution as it is sent out: with its target, and with no point unless the readings can give one."""

    target: str
    x: list[float] | None  # type: ignore[assignment]

    @classmethod
    def of(cls, target: str, solution: Solution) -> "Fix":
        blank: dict[str, object] = {"x": None, "r95": None, "covariance": None, "velocity": None, "alternatives": []}
        withheld = blank if solution.status == "too few sensors" else {}
        return cls.model_construct(None, **vars(solution) | withheld, target=target)


class AgentResult(BaseModel):
    """One agent's latest answer. While `status` is `solving`, the other fields describe the solve before."""

    id: str
    status: Status
    reason: str | None = Field(default=None, description="Why the status is `stalled`.")
    solve: str | None = Field(default=None, description="Names the solve; the same at every agent that took part.")
    rounds: int = Field(default=0, description="How many rounds the solve took.")
    seconds: float = Field(default=0.0, description="From the solve's first round to its last.")
    solutions: dict[str, Solution] = {}
    estimate: dict[str, list[float]] = Field(default={}, description="This agent's own final point for each target.")
    agents: list[str] = Field(default=[], description="The agents that took part.")
    missing: list[str] = Field(default=[], description="The agents of the topology that did not.")
    partial: bool = Field(default=False, description="Some agents did not take part.")
    positions: dict[str, Solution] = Field(default={}, description="Of the agents that were surveyed.")
    evaluations: int | None = Field(default=None, description="Of this agent's Python objective, in the last solve.")
    solving: bool = Field(default=False, description="This agent is at work on a newer answer.")
    time: float | None = Field(default=None, description="When the newest part of this answer came, since 1970.")


class Result(BaseModel):
    """A whole network's answer."""

    status: Status | Literal["interrupted"]
    rounds: int
    seconds: float
    solutions: dict[str, Solution]
    agents: dict[str, dict[str, list[float]]] = Field(description="Each agent's own answer.")
    missing: list[str] = Field(default=[], description="Agents that did not take part.")
    reason: str | None = Field(default=None, description="Why there is no answer.")
    positions: dict[str, Solution] = Field(default={}, description="Of the agents that were surveyed.")
    evaluations: int | None = Field(default=None, description="Of a Python objective, by the agent that made most.")

    @classmethod
    def of(cls, replies: list[AgentResult]) -> "Result":
        """Report the agents' answers side by side. Agents that hold a target's solution hold the same one."""
        failed = [reply for reply in replies if reply.status not in (*ANSWERED, "waiting")]
        speaker = failed[0] if failed else max(replies, key=lambda reply: len(reply.agents))
        solutions: dict[str, Solution] = {}
        for reply in (*replies, speaker):
            solutions |= reply.solutions
        idle = "no agent has a reading" if speaker.status == "waiting" else None
        return cls(
            status=speaker.status,
            rounds=max(reply.rounds for reply in replies),
            # The others began by waiting for the last agent to start.
            seconds=min([reply.seconds for reply in replies if reply.agents], default=0.0),
            solutions=dict(sorted(solutions.items())),
            agents={reply.id: reply.estimate for reply in replies},
            missing=speaker.missing,
            reason=speaker.reason or idle,
            positions=speaker.positions,
            evaluations=max((reply.evaluations for reply in replies if reply.evaluations is not None), default=None),
        )
