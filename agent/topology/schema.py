"""The topology file's keys. The descriptions also feed the JSON Schema."""

from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from agent.topology.graph import Graph

Region = list[tuple[float, float]]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class AgentEntry(Section):
    position: list[float] | None = Field(None, description="Private. Where the sensor is: 2 or 3 coordinates.")
    ranges: dict[str, float] = Field({}, description="Private. The measured distance to each target that it hears.")
    sigma: float | None = Field(
        None, gt=0, description="Private. The standard deviation of its ranges; its term is divided by sigma^2."
    )
    params: dict[str, Any] = Field({}, description="Private. Passed to a Python objective's factory.")
    data: str | None = Field(None, description="A file with the private keys, which only this agent needs to have.")
    url: str | None = Field(None, description="Where the agent listens and its neighbours find it.")


class Ranging(Section):
    kind: Literal["ranging"] = "ranging"
    loss: Literal["squared", "huber", "cauchy", "paper"] = Field("squared", description="The cost of a range error e.")
    loss_scale: float | None = Field(
        None,
        gt=0,
        description="c in the huber and cauchy losses, in the unit of the ranges. "
        "By default each sensor takes twice its sigma, or 2% of its range if it states no sigma.",
    )
    region: Region | None = Field(
        None, description="[low, high] for each axis. The ensemble's answer stays inside; equal ends pin an axis."
    )
    frame: Literal["cartesian", "wgs84"] = Field(
        "cartesian", description="wgs84: [lat, lon] or [lat, lon, height], with ranges in metres."
    )
    learn_offset: bool = Field(False, description="Estimate the ranges' systematic offset from past solves.")
    max_age: float | None = Field(None, gt=0, description="Seconds after which a reading expires. By default, never.")


class PythonObjective(Section):
    kind: Literal["python"]
    objective: str = Field(description="FILE.py:NAME of a function that takes params and returns f.")
    region: Region = Field(description="[low, high] for each axis. The ensemble's answer stays inside.")
    vectorized: bool = Field(False, description="f takes K points at once, as an array of shape (K, d).")


class Ensemble(Section):
    name: Literal["ensemble"] = "ensemble"
    effort: float = Field(1.0, ge=0.1, le=100, description="How much to search, as a multiple of the default.")
    noise: float = Field(1.0, ge=0, le=10, description="Scales the annealing noise. 0 leaves plain multi-start.")


class Paper(Section):
    name: Literal["paper"]
    c_alpha: float = Field(8.0, gt=0, description="The innovation weight is alpha_t = c_alpha / t.")
    c_beta: float = Field(0.3, ge=0, description="The consensus weight is beta_t = c_beta / t^tau_beta.")
    tau_beta: float = Field(0.25, ge=0, description="See c_beta. The theorem needs 0 < tau_beta < 1/2.")
    c_gamma: float = Field(1.0, ge=0, description="The annealing weight is gamma_t = c_gamma / sqrt(t log log t).")
    gradient_noise: float = Field(0.0, ge=0, description="The standard deviation of zeta, added to each gradient.")
    first_round: int | None = Field(
        None, ge=3, description="t of the first step. By default, the first t at which the steps are stable."
    )
    rounds: int = Field(10_000, ge=1, description="How many steps to take.")
    start: list[float] | dict[str, list[float]] | None = Field(
        None, description="Where every agent starts: one point, or one for each target. By default, the box's centre."
    )


class Clock(Section):
    period: float = Field(0.0, ge=0, description="Seconds between steps, on the wall clock. 0 runs free.")
    deadline: float = Field(1.0, gt=0, description="Seconds of silence after which a neighbour is left out.")


class Radius(Section):
    radius: float = Field(gt=0, description="Link every two sensors that are at most this far apart.")


class Topology(Section):
    seed: int = Field(0, ge=0, description="Keys every random draw.")
    agents: dict[str, AgentEntry]
    links: Literal["ring", "line", "star", "complete"] | Radius | list[tuple[str, str]] = "ring"
    link_failure: float = Field(0.0, ge=0, lt=1, description="The chance that a link is down in a round.")
    truth: dict[str, list[float]] = Field({}, description="For scoring and plots. Methods never see it.")
    problem: Annotated[Ranging | PythonObjective, Field(discriminator="kind")] = Ranging()
    method: Annotated[Ensemble | Paper, Field(discriminator="name")] = Ensemble()
    clock: Clock = Clock()

    @cached_property
    def graph(self) -> Graph:
        names = list(self.agents)
        if self.links == "ring":
            return Graph(names, [(a, b) for a, b in zip(names, names[1:] + names[:1], strict=True) if a != b])
        assert isinstance(self.links, list)
        return Graph(names, self.links)
