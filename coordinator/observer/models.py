"""The JSON that the observer takes from agents, and that its routes give."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from agent.results import AgentResult, FixStatus, Status
from agent.service.models import Neighbour

LAST_ROUND = 2**62
Round = Annotated[int, Field(ge=0, le=LAST_ROUND)]
# An agent writes null for a number that has overflowed. That round must not hold up the recording of the others.
Number = float | None


class PulledRow(BaseModel):
    round: Round
    solve: str | None
    status: Status
    estimate: dict[str, list[Number]]
    cost: dict[str, Number]
    temperature: Number
    chains: dict[str, list[list[Number]]] | None = None
    solves: dict[str, str] = {}


class PulledResult(BaseModel):
    """Kept whole, with any fields that a newer agent adds."""

    model_config = ConfigDict(extra="allow")

    solve: str
    status: Status
    solutions: dict[str, dict[str, Any]] = {}
    estimate: dict[str, list[Number]] = {}
    positions: dict[str, dict[str, Any]] = {}


class PulledFix(BaseModel):
    """These fields have columns. The others are its details."""

    model_config = ConfigDict(extra="allow")

    target: str
    time: Annotated[float, Field(allow_inf_nan=False)] | None = None
    x: list[Number] | None
    r95: Number = None
    status: str
    sensors: Round | None = None
    solve: str | None = None


class Pulled(BaseModel):
    """What the observer needs of an agent's `/history`."""

    id: str
    boot: str
    digest: str
    round: Round
    oldest: Round | None
    more: bool
    rows: list[PulledRow]
    results: list[PulledResult]
    fixes: list[PulledFix] = []


class AgentView(BaseModel):
    id: str
    up: bool | None = Field(default=None, description="Whether it answers now; null if the observer is not asking it.")
    problem: str | None = Field(default=None, description="Why it is not being recorded.")
    round: int | None = Field(default=None, description="The latest that was seen.")
    status: Status | None = Field(default=None, description="Null unless it is up.")
    neighbours: dict[str, Neighbour] = {}


class Run(BaseModel):
    id: int
    started: float = Field(description="When it was first seen, in seconds since 1970.")
    digest: str
    solves: int = Field(description="How many are in the recording.")
    dimension: int | None
    settings: dict[str, Any] = Field(description="The public ones.")


class Solve(BaseModel):
    id: int = Field(description="What the parameter `solve` takes.")
    run: int
    name: str = Field(description="What the agents call it.")
    seen: float = Field(description="When it was first seen, in seconds since 1970.")
    first: int = Field(description="Its first recorded round.")
    last: int
    agents: int = Field(description="How many were recorded taking part.")
    status: Status | None = Field(description="Null if no result was recorded: it is under way, or was abandoned.")


class RecordedResult(BaseModel):
    id: int
    run: int
    solve: int
    result: AgentResult


class RecordedFix(BaseModel):
    """The latest also have the other fields of an agent's fix, such as `covariance`, `velocity` and `warnings`."""

    model_config = ConfigDict(extra="allow")

    id: int
    run: int
    target: str
    time: float = Field(description="The moment that x describes, in seconds since 1970.")
    x: list[float] | None = Field(description="Null if the readings give no point.")
    r95: Number = Field(description="The truth is within this distance of x 95 times in 100.")
    status: FixStatus
    sensors: int | None
    solve: str | None = Field(description="What the agents call its solve.")


class Target(BaseModel):
    target: str
    fixes: int = Field(description="How many are in the recording.")
    first: float = Field(description="The time of the first of them.")
    last: float
    latest: RecordedFix


class Gap(BaseModel):
    """Rounds of one agent that are not in the recording."""

    agent: str
    first: int
    last: int
    cause: Literal["late", "overrun", "restart", "pruned"]


class Point(BaseModel):
    round: int
    agent: str
    target: str
    x: list[Number]
    cost: Number
    temperature: Number
    status: Status


class Trajectories(BaseModel):
    run: int | None
    solve: int | None
    gaps: list[Gap]
    points: list[Point] = Field(description="In the order of the rounds.")
    next: int | None = Field(description="If `limit` cut the reply short, the `after` of the next page.")
