// What the observer sent of one solve or one moment, with all that the panels derive from it.

import { own } from "./dom.js";
import { Geometry } from "./geometry.js";

const isPoint = (x) => Array.isArray(x) && x.every(Number.isFinite);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const mean = (values) => sum(values) / values.length;
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export class Scene {
  constructor(view) {
    const nothing = { rounds: [], paths: [], chains: [], gaps: [], fixes: [], others: [], solves: [], tags: [] };
    Object.assign(this, nothing, view);
    this.tracking = view.show === "tracks";
    this.received = performance.now();
    this.problem = view.settings.problem;
    this.ranging = this.problem.kind === "ranging";
    this.geometry = new Geometry(this.problem);
    this.hasMap = this.ranging || this.axes.length === 2;
    this.numbers = new Map(view.agents.map((agent, number) => [agent.id, number]));
    this.solution = own(view.result?.solutions, view.target);
    this.answered = Boolean(this.solution ?? own(view.previous?.solutions, view.target));
    this.paper = view.settings.method.name === "paper";
    this.lastFrame = Math.max(this.rounds.length - 1, 0);
    for (const path of this.paths) path.x = path.x.map((x) => (isPoint(x) ? x : null));
    const named = this.solution?.agents?.length ? this.solution.agents : view.result?.agents;
    this.members = new Set(named ?? this.paths.map((path) => path.agent));
    this.series = {
      // The ensemble's agents all hold the same point, so it is its chains that have yet to agree.
      disagreement: this.paper
        ? this.#byFrame("x", (points) => Math.max(...this.#distances(points, mean)))
        : this.#spreads(),
      cost: this.#byFrame("cost", (costs) => this.#cost(costs)),
      temperature: this.#byFrame("temperature", (values) => Math.max(...values)),
    };
  }

  /** The answer, or else where some agent has got to. */
  get focus() {
    if (this.tracking) return this.tags.find((tag) => tag.x)?.x ?? null;
    return this.solution?.x ?? this.paths.map((path) => path.x.findLast(Boolean)).find(Boolean) ?? null;
  }

  /** The cheapest point that the ensemble holds in a frame, unless the answer itself is on show. */
  bestSoFar(frame) {
    return this.paper || (this.solution && frame === this.lastFrame) ? null : this.#best(frame);
  }

  /** The chains as they stood at each move, up to a frame. */
  cloudsUntil(frame) {
    return this.chains.filter((cloud) => cloud.round <= this.rounds[frame]).map((cloud) => cloud.x);
  }

  #best(frame) {
    const held = this.paths.filter((path) => path.x[frame] && Number.isFinite(path.cost[frame]));
    const best = held.reduce((least, path) => (path.cost[frame] < least.cost[frame] ? path : least), held[0]);
    return best ? { x: best.x[frame], cost: best.cost[frame] } : null;
  }

  /** In each frame, the chains' median distance from their middle. A mean would follow one stray chain. */
  #spreads() {
    const spreads = this.chains.map(({ x }) => {
      return x.some(isPoint) ? median(this.#distances(x.filter(isPoint), median)) : null;
    });
    // The agent that gave the chains may have seen the first of them a round or two after the others.
    return this.rounds.map((round, frame) => {
      const latest = Math.max(this.chains.findLastIndex((cloud) => cloud.round <= round), 0);
      return this.paths.some((path) => path.x[frame]) ? (spreads[latest] ?? null) : null;
    });
  }

  #byFrame(field, reduce) {
    return this.rounds.map((_, frame) => {
      const values = this.paths.map((path) => path[field][frame]).filter((value) => value !== null);
      return values.length ? reduce(values) : null;
    });
  }

  /** From their centre. Measured from one of the points, so that equal points give exactly 0. */
  #distances(points, average) {
    const offsets = points.map((x) => this.geometry.offset(x, points[0]));
    const centre = offsets[0].map((_, axis) => average(offsets.map((offset) => offset[axis])));
    return offsets.map((offset) => Math.hypot(...offset.map((value, axis) => value - centre[axis])));
  }

  /** Under the paper's method each agent knows only its own term, so the sum needs every one of them. */
  #cost(costs) {
    if (!this.paper) return Math.min(...costs);
    return costs.length === this.members.size ? sum(costs) : null;
  }
}
