// What the observer sent of one solve, with all that the panels derive from it.

import { own } from "./dom.js";
import { Geometry } from "./geometry.js";

const isPoint = (x) => Array.isArray(x) && x.every(Number.isFinite);
const sum = (values) => values.reduce((total, value) => total + value, 0);

export class Scene {
  constructor(view) {
    Object.assign(this, view);
    this.problem = view.settings.problem;
    this.ranging = this.problem.kind === "ranging";
    this.geometry = new Geometry(this.problem);
    this.hasMap = this.ranging || this.axes.length === 2;
    this.numbers = new Map(view.agents.map((agent, number) => [agent.id, number]));
    this.solution = own(view.result?.solutions, view.target);
    this.otherTargets = Object.entries((view.result ?? view.previous)?.solutions ?? {}).filter(([name]) =>
      name !== view.target
    );
    this.lastFrame = Math.max(view.rounds.length - 1, 0);
    for (const path of this.paths) path.x = path.x.map((x) => (isPoint(x) ? x : null));
    this.members = new Set(view.result?.agents ?? view.paths.map((path) => path.agent));
    this.series = {
      disagreement: this.#byFrame("x", (points) => this.#disagreement(points)),
      cost: this.#byFrame("cost", (costs) => this.#cost(costs)),
      temperature: this.#byFrame("temperature", (values) => Math.max(...values)),
    };
  }

  /** The answer, or else where some agent has got to. */
  get focus() {
    return this.solution?.x ?? this.paths.map((path) => path.x.findLast(Boolean)).find(Boolean) ?? null;
  }

  /** The chains as they stood at each move, up to a frame. */
  cloudsUntil(frame) {
    return this.chains.filter((cloud) => cloud.round <= this.rounds[frame]).map((cloud) => cloud.x);
  }

  #byFrame(field, reduce) {
    return this.rounds.map((_, frame) => {
      const values = this.paths.map((path) => path[field][frame]).filter((value) => value !== null);
      return values.length ? reduce(values) : null;
    });
  }

  /** Measured from one of the points, so that equal points give exactly 0. */
  #disagreement(points) {
    const offsets = points.map((x) => this.geometry.offset(x, points[0]));
    const mean = offsets[0].map((_, axis) => sum(offsets.map((offset) => offset[axis])) / offsets.length);
    return Math.max(...offsets.map((offset) => Math.hypot(...offset.map((value, axis) => value - mean[axis]))));
  }

  /** Under the paper's method each agent knows only its own term, so the sum needs every one of them. */
  #cost(costs) {
    if (this.settings.method.name !== "paper") return Math.min(...costs);
    return costs.length === this.members.size ? sum(costs) : null;
  }
}
