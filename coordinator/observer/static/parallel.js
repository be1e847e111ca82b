// For objectives that have no map: one upright axis for each coordinate, and each point as a line across them.

import { agentColour, Pen } from "./canvas.js";
import { $, figure } from "./dom.js";

/** Draws one frame, and gives the legend's entries. */
export function drawParallel(scene, frame) {
  const pen = new Pen($("parallel"));
  const { region } = scene.problem;
  const [left, top, bottom] = [pen.em, 2.2 * pen.em, pen.height - 3.2 * pen.em];
  const spacing = (pen.width - 2 * left) / region.length;
  const place = (value, axis) => {
    const [low, high] = region[axis];
    return [left + spacing * (axis + 0.5), bottom + (top - bottom) * (high > low ? (value - low) / (high - low) : 0.5)];
  };
  // A single coordinate has no neighbour to draw a line to, so it gets a bar.
  const line = (
    x,
  ) => (x.length > 1 ? x.map(place) : [-1, 1].map((side) => [pen.width * (0.5 + side / 5), place(x[0], 0)[1]]));

  const every = Math.ceil((3.5 * pen.em) / spacing);
  region.forEach(([low, high], axis) => {
    if (axis % every) return;
    const [x] = place(low, axis);
    pen.line([[x, top], [x, bottom]], { stroke: "line", width: 1.5 });
    pen.text(figure(high), [x, top - pen.em]);
    pen.text(figure(low), [x, bottom + pen.em]);
    pen.text(scene.axes[axis], [x, bottom + 2.3 * pen.em], { fill: "text", size: 0.9 });
  });

  for (const x of scene.cloudsUntil(frame).at(-1) ?? []) pen.line(line(x), { stroke: "chain", alpha: 0.35 });
  const solution = frame === scene.lastFrame ? scene.solution : null;
  for (const other of solution?.alternatives ?? []) {
    pen.line(line(other.x), { stroke: "alternative", alpha: 0.6, width: 1.3 });
  }
  for (const { agent, x } of scene.paths.filter((path) => path.x[frame])) {
    pen.line(line(x[frame]), { stroke: agentColour(scene.numbers.get(agent)), width: 2, alpha: 0.85 });
  }
  const best = scene.bestSoFar(frame);
  if (best) pen.line(line(best.x), { stroke: "answer", width: 2.5, dash: [3, 6] });
  if (solution) pen.line(line(solution.x), { stroke: "answer", width: 3.5 });
  if (scene.truth) pen.line(line(scene.truth), { stroke: "truth", width: 2, dash: [5, 7] });
  return [
    scene.solution && ["━", "answer", "answer"],
    scene.solution?.alternatives.length && ["━", "alternative", "other minima"],
    best && ["╍", "answer", "best so far"],
    scene.truth && ["╍", "truth", "truth"],
    scene.chains.length && ["━", "chain", "chains"],
    ["━", "path", "agents' estimates"],
  ].filter(Boolean);
}
