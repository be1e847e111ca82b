"""The topology file's keys. The descriptions also feed the JSON Schema."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, PrivateAttr, Tag, model_validator

from agent.errors import InputError
from agent.files.documents import Where
from agent.limits import MAX_AGENTS, MAX_STARTS, MAX_TARGETS
from agent.precise import fine
from agent.readings import SURVEY, Kind, Reading
from agent.topology.graph import Graph
from agent.topology.links import Shape, shaped, within
from agent.topology.origin import Origin
from agent.topology.params import Param
from agent.topology.values import (
    AnyCase,
    AxisNumbers,
    Coordinate,
    Instant,
    Length,
    Name,
    NonNegative,
    Numeric,
    Objective,
    OrEmpty,
    Point,
    Positive,
    Region,
    Url,
    lower,
)

READINGS: tuple[Kind, ...] = ("ranges", "arrivals", "bearings", "rssi")
SENSOR_KEYS = ("position", *READINGS, "survey", "heading", "rssi_at_1m", "sigma")
PRIVATE_KEYS = (*SENSOR_KEYS, "params")
LIGHT = 299_792_458.0


def fold_keys(data: Any) -> Any:
    """The file's own keys may be in any letter case. Two that differ only in case are left for validation to refuse."""
    if not isinstance(data, dict):
        return data
    folded = {lower(key): value for key, value in data.items()}
    return folded if len(folded) == len(data) else data


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _lenient(cls, data: Any) -> Any:
        return {} if data is None else fold_keys(data)


Sigma = Annotated[
    Annotated[Length, Tag("number")] | Annotated[dict[Kind, Length], BeforeValidator(fold_keys), Tag("kinds")],
    Discriminator(lambda value: "kinds" if isinstance(value, dict) else "number"),
]


class AgentEntry(Section):
    position: list[Coordinate] | None = Field(
        default=None, min_length=2, max_length=3, description="Private. Where the sensor is: 2 or 3 coordinates."
    )
    ranges: Annotated[dict[Name, NonNegative], Field(max_length=MAX_TARGETS), OrEmpty] = Field(
        default={}, description="Private. The measured distance to each target that it hears."
    )
    arrivals: Annotated[dict[Name, Instant], Field(max_length=MAX_TARGETS), OrEmpty] = Field(
        default={}, description="Private. When each target's signal arrived, in seconds on a clock that sensors share."
    )
    bearings: Annotated[dict[Name, Coordinate], Field(max_length=MAX_TARGETS), OrEmpty] = Field(
        default={}, description="Private. The direction to each target, in degrees clockwise from the heading."
    )
    rssi: Annotated[dict[Name, Coordinate], Field(max_length=MAX_TARGETS), OrEmpty] = Field(
        default={}, description="Private. The strength of each target's signal, in dBm."
    )
    survey: Annotated[dict[Name, NonNegative] | None, OrEmpty] = Field(
        default=None,
        description="Private. The measured distance to other agents, from which those with no position find theirs.",
    )
    heading: Coordinate = Field(
        default=0.0, description="Private. Where a bearing of 0 points: degrees clockwise from +y, or from north."
    )
    rssi_at_1m: Coordinate | None = Field(
        default=None, description="Private. What it reads of a target 1 m away, in dBm. Learned when left out."
    )
    sigma: Sigma | None = Field(
        default=None,
        description="Private. The standard deviation of its ranges, or of each kind of reading in that kind's unit. "
        "A reading's term is divided by sigma^2.",
    )
    params: Annotated[dict[str, Param], OrEmpty] = Field(
        default={}, description="Private. Passed to a Python objective's factory."
    )
    data: str | None = Field(
        default=None, description="A file with the private keys, which only this agent needs to have."
    )
    url: Url | None = Field(default=None, description="Where the agent listens and its neighbours find it.")

    def sigma_of(self, kind: str) -> float | None:
        stated: Mapping[Any, float | None] = self.sigma if isinstance(self.sigma, dict) else {"ranges": self.sigma}
        return stated.get(kind)

    def readings(self) -> list[tuple[str, Reading]]:
        """Each with its target."""
        return [
            (target, Reading(kind, float(value), fine=fine(value)))
            for kind in READINGS
            for target, value in getattr(self, kind).items()
        ] + [(SURVEY, Reading("survey", value, other=other)) for other, value in (self.survey or {}).items()]

    _term: tuple[Any, Any] | None = PrivateAttr(default=None)

    @property
    def term(self) -> tuple[Any, Any] | None:
        """A function and its constraints that stand in for the objective's file. They are in no document."""
        return self._term

    def hold(self, term: tuple[Any, Any]) -> None:
        self._term = term

    def __eq__(self, other: object) -> bool:
        """Arrays in `params` have no truth value of their own."""
        return isinstance(other, AgentEntry) and self.model_dump(mode="json") == other.model_dump(mode="json")


class Ranging(Section):
    kind: Literal["ranging"] = "ranging"
    loss: Annotated[Literal["squared", "huber", "cauchy", "paper"], AnyCase] = Field(
        default="squared", description="The cost of a reading's error e."
    )
    loss_scale: Length | None = Field(
        default=None,
        description="c in the huber and cauchy losses, for ranges and arrivals, as a length. "
        "By default each reading takes twice its sigma, or with no sigma a scale that is found from all the readings.",
    )
    region: Region | None = Field(
        default=None,
        description="[low, high] for each axis. The ensemble's answer stays inside; equal ends pin an axis.",
    )
    frame: Annotated[Literal["cartesian", "wgs84"], AnyCase] = Field(
        default="cartesian", description="wgs84: [lat, lon] or [lat, lon, height], with ranges in metres."
    )
    speed: Positive = Field(default=LIGHT, description="Of the signal whose arrivals are timed, in lengths a second.")
    path_loss: Annotated[float, Field(ge=0.1, le=20), Numeric] | None = Field(
        default=None, description="rssi falls by 10 path_loss dB at ten times the distance. Learned when left out."
    )
    dimensions: Annotated[int, Field(ge=2, le=3), Numeric] | None = Field(
        default=None, description="For a survey in which nobody has a position: 2, the default, or 3."
    )
    learn_offset: bool = Field(default=False, description="Estimate the ranges' systematic offset from past solves.")
    max_age: Positive | None = Field(
        default=None, description="Seconds after which a reading expires. By default, never."
    )
    track: bool = Field(default=False, description="Targets move smoothly: carry each one's state from fix to fix.")
    answers: Annotated[Literal["everywhere", "nearby"], AnyCase] = Field(
        default="everywhere", description="Every agent holds every answer, or only those of the targets that it hears."
    )


class PythonObjective(Section):
    kind: Literal["python"]
    objective: Objective = Field(description="FILE.py:NAME of a function that takes params and returns f.")
    region: Region = Field(description="[low, high] for each axis. The ensemble's answer stays inside.")
    vectorized: bool = Field(default=False, description="f takes K points at once, as an array of shape (K, d).")
    log: AxisNumbers = Field(default=[], description="Axes, numbered from 0, to search on a logarithmic scale.")
    integer: AxisNumbers = Field(default=[], description="Axes, numbered from 0, that take only whole numbers.")


def _starts_form(value: Any) -> str:
    return "points" if isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple) else "point"


Starts = Annotated[
    Annotated[Point, Tag("point")] | Annotated[list[Point], Field(max_length=MAX_STARTS), Tag("points")],
    Discriminator(_starts_form),
]


class Ensemble(Section):
    name: Literal["ensemble"] = "ensemble"
    effort: Annotated[float, Field(ge=0.1, le=100), Numeric] = Field(
        default=1.0, description="How much to search, as a multiple of the default."
    )
    noise: Annotated[float, Field(ge=0, le=10), Numeric] = Field(
        default=1.0, description="Scales the annealing noise. 0 leaves plain multi-start."
    )
    budget: Annotated[int, Field(ge=10, le=10**15), Numeric] | None = Field(
        default=None, description="Of a Python objective: the most points at which an agent evaluates f in a solve."
    )
    start: Starts | None = Field(default=None, description="Of a Python objective: a point to begin from, or several.")

    @property
    def starts(self) -> list[list[float]]:
        points: list[Any] = self.start or []
        return [points] if points and not isinstance(points[0], list) else points


Start = Annotated[
    Annotated[Point, Tag("point")] | Annotated[dict[Name, Point], Tag("points")],
    Discriminator(lambda value: "points" if isinstance(value, dict) else "point"),
]


class Paper(Section):
    name: Literal["paper"]
    c_alpha: Positive = Field(default=8.0, description="The innovation weight is alpha_t = c_alpha / t.")
    c_beta: NonNegative = Field(default=0.3, description="The consensus weight is beta_t = c_beta / t^tau_beta.")
    tau_beta: NonNegative = Field(default=0.25, description="See c_beta. The theorem needs 0 < tau_beta < 1/2.")
    c_gamma: NonNegative = Field(
        default=1.0, description="The annealing weight is gamma_t = c_gamma / sqrt(t log log t)."
    )
    gradient_noise: NonNegative = Field(
        default=0.0, description="The standard deviation of zeta, added to each gradient."
    )
    first_round: Annotated[int, Field(ge=3, le=10**12), Numeric] | None = Field(
        default=None, description="t of the first step. By default, the first t at which the steps are stable."
    )
    rounds: Annotated[int, Field(ge=1, le=10**12), Numeric] = Field(
        default=10_000, description="How many steps to take."
    )
    start: Start | None = Field(
        default=None,
        description="Where every agent starts: one point, or one for each target. By default, the box's centre.",
    )


class Clock(Section):
    period: NonNegative = Field(default=0.0, description="Seconds between steps, on the wall clock. 0 runs free.")
    deadline: Positive = Field(default=1.0, description="Seconds of silence after which a neighbour is left out.")


class Radius(Section):
    radius: Length = Field(description="Link every two sensors that are at most this far apart.")


class FloorPlan(Section):
    image: str = Field(description="A PNG, JPEG, SVG, WebP, GIF or BMP file, or a data: URL of one.")
    extent: list[tuple[Coordinate, Coordinate]] | None = Field(
        default=None,
        min_length=2,
        max_length=2,
        description="The x of its left and right edges, then the y of its bottom and top. For wgs84, the latitudes of "
        "its bottom and top, then the longitudes of its left and right. By default, the problem's region.",
    )


def _chosen_by(key: str, default: str) -> BeforeValidator:
    """Let a section leave out the key that says which kind it is, or be only that word."""

    def complete(data: Any) -> Any:
        data = {} if data is None else {key: data} if isinstance(data, str) else fold_keys(data)
        return data | {key: lower(data.get(key, default))} if isinstance(data, dict) else data

    return BeforeValidator(complete)


def _links_form(value: Any) -> str:
    return "radius" if isinstance(value, dict | Radius) else "pairs" if isinstance(value, list | tuple) else "shape"


Links = Annotated[
    Annotated[Shape, AnyCase, Tag("shape")]
    | Annotated[Radius, Tag("radius")]
    | Annotated[list[tuple[Name, Name]], Tag("pairs")],
    Discriminator(_links_form),
]


class Document(Section):
    """The keys of a topology, and what follows from them. Reading checks it, and makes it a `Topology`."""

    seed: Annotated[int, Field(ge=0, lt=2**128), Numeric] = Field(default=0, description="Keys every random draw.")
    agents: dict[Name, AgentEntry] = Field(
        min_length=1,
        max_length=MAX_AGENTS,
        description="Each agent by its name, or the path of a CSV with the columns sensor,x,y[,z].",
    )
    links: Links = Field(
        default="ring", description="Who talks to whom: a shape, {radius: R}, or a list of pairs of names."
    )
    link_failure: Annotated[float, Field(ge=0, lt=1), Numeric] = Field(
        default=0.0, description="The chance that a link is down in a round."
    )
    truth: Annotated[dict[Name, Point], OrEmpty] = Field(
        default={}, description="For scoring and plots. Methods never see it."
    )
    floor_plan: Annotated[
        FloorPlan | None, BeforeValidator(lambda value: {"image": value} if isinstance(value, str) else value)
    ] = Field(default=None, description="The image on which the dashboard draws tracks. Agents never see it.")
    problem: Annotated[Ranging | PythonObjective, Field(discriminator="kind"), _chosen_by("kind", "ranging")] = Field(
        default=Ranging(), description="What is minimised."
    )
    method: Annotated[Ensemble | Paper, Field(discriminator="name"), _chosen_by("name", "ensemble")] = Field(
        default=Ensemble(), description="How it is minimised."
    )
    clock: Clock = Field(default=Clock(), description="The pace of the rounds.")

    _origin: Origin = PrivateAttr(default_factory=lambda: Origin(Path.cwd()))

    @property
    def folder(self) -> Path:
        """Where relative paths start."""
        return self._origin.folder

    @property
    def source(self) -> Path | None:
        return self._origin.source

    @property
    def sensors_table(self) -> Path | None:
        """The CSV file that the agents came from, if they did."""
        return next((file for file, _ in self._origin.rows.values()), None)

    @property
    def geodetic(self) -> bool:
        return isinstance(self.problem, Ranging) and self.problem.frame == "wgs84"

    @property
    def dimension(self) -> int | None:
        return next((len(entry.position) for entry in self.agents.values() if entry.position), self.stated_dimension)

    @property
    def stated_dimension(self) -> int | None:
        """As far as the public settings show it."""
        stated = self.problem.dimensions if isinstance(self.problem, Ranging) else None
        return stated or len(self.problem.region or ()) or None

    @cached_property
    def graph(self) -> Graph:
        if isinstance(self.links, Radius):
            positions = {name: entry.position for name, entry in self.agents.items() if entry.position}
            if absent := [name for name in self.agents if name not in positions]:
                cause = f"a radius needs every agent's position, and that of {absent[0]!r} is not known here"
                if any(entry.survey is not None for entry in self.agents.values()):
                    raise self.error(
                        ("links",), f"{cause}: agents must talk to survey, so list the links or name a shape"
                    )
                raise self.error(("links",), f"{cause}: list the links, as `run` and `deploy` do for each agent")
        try:
            if isinstance(self.links, Radius):
                return Graph(self.agents, within(positions, self.links.radius, self.geodetic))
            return Graph(
                self.agents, shaped(self.links, list(self.agents)) if isinstance(self.links, str) else self.links
            )
        except InputError as error:
            raise self.error(("links",), error.cause) from None

    def error(self, where: Where, cause: str) -> InputError:
        """An error that names the file and line of the value at `where`, such as ("agents", "a", "url")."""
        return self._origin.error(where, cause)

    def part(self, name: str | None) -> Self:
        """What one agent needs: the links as a list, no truth, and nobody else's private keys. None is no agent."""
        if name is not None and name not in self.agents:
            raise self._origin.unknown_agent(name, self.agents)
        blank = AgentEntry()
        agents = {
            other: entry if other == name else blank.model_copy(update={"url": entry.url}) if entry.url else blank
            for other, entry in self.agents.items()
        }
        if name and self._surveys(name):
            agents[name] = agents[name].model_copy(update={"survey": {}})
        part = self.model_copy(
            update={"agents": agents, "links": list(self.graph.links), "truth": {}, "floor_plan": None}
        )
        part.__dict__["graph"] = self.graph
        part._origin = replace(self._origin, private="none", only=name)
        return part

    def _surveys(self, name: str) -> bool:
        """Whether only the other agents' distances place this one, so that its part has to say that it is surveyed."""
        entry = self.agents[name]
        return isinstance(self.problem, Ranging) and not (entry.position or entry.data) and entry.survey is None

    def document(self) -> dict[str, Any]:
        """The topology as JSON data. `build` and `load` read it back; give them `only` for a part."""
        agents = {name: entry.model_dump(mode="json", exclude_defaults=True) for name, entry in self.agents.items()}
        document = self.model_dump(mode="json", exclude={"agents"}, exclude_none=True)
        if self.floor_plan and not self.floor_plan.image.startswith("data:"):
            # The observer of `run --observe` reads the document from another folder.
            document["floor_plan"]["image"] = str(self.folder / self.floor_plan.image)
        return {"agents": agents} | document

    def public(self) -> dict[str, Any]:
        """The settings that anyone in the network may know, as JSON data."""
        settings = self.part(None).document()
        del settings["truth"]
        if isinstance(self.problem, PythonObjective):
            file, _, function = self.problem.objective.rpartition(":")
            settings["problem"]["objective"] = f"{PureWindowsPath(file).name}:{function}"
        return settings

    def digest(self) -> str:
        """Of what neighbours must agree on. Addresses and folders may differ from one machine to the next."""
        return self._digest

    @cached_property
    def _digest(self) -> str:
        agreed = self.public() | {"agents": self.graph.names}
        return hashlib.sha256(json.dumps(agreed, sort_keys=True).encode()).hexdigest()

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        for cached in ("graph", "_digest"):
            copy.__dict__.pop(cached, None)
        return copy

    def __eq__(self, other: object) -> bool:
        """Where a topology came from does not count. The order of its agents does, since a ring follows it."""
        return (
            isinstance(other, Document)
            and list(self.agents) == list(other.agents)
            and all(getattr(self, key) == getattr(other, key) for key in Document.model_fields)
        )
