"""The JSON of an agent's routes, apart from `/result`."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from agent.limits import MAX_REPLY_ROWS, MAX_TARGETS
from agent.results import AgentResult, Fix, Status
from agent.timing import Flaw
from agent.topology.values import Coordinate, Name, NonNegative

Health = Literal["expected", "alive", "one-way", "silent"]
Values = Annotated[dict[Name, Coordinate | None], Field(max_length=MAX_TARGETS)]


class Neighbour(BaseModel):
    health: Health = Field(description="expected: not heard from yet. one-way: it is heard, but left out.")
    round: int | None = Field(description="Its latest round.")
    silence: float | None = Field(description="Seconds since it was last heard.")
    problem: str | None = Field(None, description="Why nothing usable comes from it, if that is known.")
    sent: int = Field(0, description="Messages to it, since the link last came up.")
    received: int = Field(0, description="Messages from it, since then.")


class State(BaseModel):
    id: str
    boot: str = Field(description="Changes when the agent's process starts again.")
    round: int = Field(description="Counts on from solve to solve.")
    status: Status
    reason: str | None = Field(description="Why the status is `stalled`.")
    solve: str | None = Field(description="Names the current solve; the same at every agent that takes part.")
    estimate: dict[str, list[float]] = Field(description="The current point for each target.")
    progress: float = Field(description="Of the current solve, from 0 to 1.")
    neighbours: dict[str, Neighbour]
    missing: list[str] = Field([], description="The agents of the topology that cannot be reached now.")
    busy: bool = Field(False, description="It has something to solve or to send.")
    broker: str | None = Field(default=None, description="With --mqtt: `connected`, or why not.")


class Submission(BaseModel):
    """New readings for one agent, of at least one kind. null withdraws one."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    ranges: dict[Name, NonNegative | None] = Field(
        {}, max_length=MAX_TARGETS, description="The distance to each target.", examples=[{"tag": 4.2}]
    )
    arrivals: Values = Field({}, description="When its signal came, in seconds on a clock that the sensors share.")
    bearings: Values = Field({}, description="Degrees to each target, clockwise from the sensor's heading.")
    rssi: Values = Field({}, description="The strength of its signal, in dBm.")
    survey: dict[Name, NonNegative | None] = Field({}, description="The measured distance to other agents.")
    time: Coordinate | None = Field(None, description="When they were taken, in seconds since 1970. By default, now.")
    recorded: bool = Field(False, description="They come from a recording: take them and their time as they are.")
    replace: bool = Field(False, description="Withdraw every target that is not named.")
    solve: bool = Field(True, description="If false, they wait for a solve that something else starts.")


class Receipt(BaseModel):
    id: str
    status: Status
    targets: list[str] = Field(description="Those for which the agent now holds a reading.")
    flaws: dict[Flaw, int] = Field({}, description="How many of these readings had each, if any had.")


class Problem(BaseModel):
    """Why a request was refused."""

    detail: str


class HistoryQuery(BaseModel):
    after: int = Field(-1, description="Give the rounds after this one.")
    limit: int = Field(MAX_REPLY_ROWS, ge=1, description=f"Rows; {MAX_REPLY_ROWS} at most.")
    chains: bool = Field(False, description="Include the ensemble's chains.")
    own: bool = Field(False, description="Leave out the results and fixes that this agent was only told of.")


class StreamQuery(BaseModel):
    peer: str | None = Field(None, description="The neighbour whose frames to give.")


class FixesQuery(BaseModel):
    target: str | None = Field(None, description="Give only this target's fixes.")
    after: int | None = Field(None, description="The id of the last event seen, as in the header Last-Event-ID.")


class Row(BaseModel):
    """An agent after one round."""

    round: int
    solve: str | None
    solves: dict[str, str] = Field({}, description="The solve of each target that was worked on in this round.")
    status: Status
    estimate: dict[str, list[float]]
    cost: dict[str, float] = Field(description="The network's under `ensemble`; this agent's own term under `paper`.")
    temperature: float
    chains: dict[str, list[list[float]]] | None = Field(None, description="On request, in rounds when they moved.")
    evaluations: int | None = Field(None, description="Of a Python objective, so far.")


class History(BaseModel):
    id: str
    boot: str
    digest: str = Field(description="Of the public settings.")
    round: int = Field(description="The agent's round now.")
    oldest: int | None = Field(description="The first round still in the buffer.")
    more: bool = Field(description="The reply was cut short: ask again after its last row.")
    rows: list[Row]
    results: list[AgentResult] = Field(
        description="Of the solves that ended in these rows. One that ended between two rounds, as a stall can, "
        "also comes when `after` is the round before it, so it may come again."
    )
    fixes: list[Fix] = Field([], description="The solutions that are new in those results.")
