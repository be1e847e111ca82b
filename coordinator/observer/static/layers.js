// One solve on the map, layer by layer from the bottom up. Each layer gives its entries for the legend.

import { agentColour, CROSS, DIAMOND } from "./canvas.js";
import { shorten } from "./dom.js";
import { ellipse } from "./geometry.js";

const TRAIL = 12;
const MOST_LABELS = 40;

export function drawSolve(pen, project, camera, scene, frame) {
  const layers = [drawFixes, drawOtherTargets, drawChains, drawPaths, drawBest].flatMap((layer) =>
    layer(pen, project, scene, frame)
  );
  return [...drawAnswer(pen, project, camera, scene, frame), ...layers];
}

/** Where a moving target has been. */
function drawFixes(pen, project, { fixes }) {
  if (fixes.length < 2) return [];
  pen.line(fixes.map(project), { stroke: "answer", alpha: 0.3 });
  fixes.forEach((x, n) => pen.dot(project(x), 1.8, { fill: "answer", alpha: 0.2 + (0.7 * n) / fixes.length }));
  return [["•", "answer", "earlier answers"]];
}

function drawOtherTargets(pen, project, { others }) {
  const crowded = others.length > MOST_LABELS;
  for (const [target, x] of others) {
    const at = project(x);
    pen.dot(at, crowded ? 2 : 5, { stroke: "muted", width: crowded ? 1 : 2 });
    if (!crowded) pen.label(shorten(target, 14), [at[0], at[1] + 1.15 * pen.em], "muted");
  }
  return others.length ? [["○", "muted", "other targets"]] : [];
}

function drawChains(pen, project, scene, frame) {
  // An objective's chains are dealt anew at each step, so only ranging's have trails.
  const clouds = scene.cloudsUntil(frame).slice(scene.ranging ? -TRAIL : -1);
  const heat = Math.sqrt(scene.series.temperature[frame] / Math.max(...scene.series.temperature)) || 0;
  clouds.at(-1)?.forEach((x, chain) => {
    const trail = clouds.map((cloud) => project(cloud[chain]));
    pen.line(trail, { stroke: "chain", alpha: 0.3 });
    for (const earlier of trail.filter(Boolean)) pen.dot(earlier, 1.3, { fill: "chain", alpha: 0.45 });
    if (heat) pen.dot(project(x), 3 + 7 * heat, { fill: "chain", alpha: 0.18 });
    pen.dot(project(x), 2.8, { fill: "chain" });
  });
  return scene.chains.length ? [["●", "chain", "chains"]] : [];
}

function drawPaths(pen, project, scene, frame) {
  const faint = scene.rounds.length > 200 && !scene.chains.length;
  for (const { agent, x } of scene.paths) {
    const stroke = agentColour(scene.numbers.get(agent));
    pen.line(x.slice(0, frame + 1).map(project), { stroke, width: faint ? 1 : 2, alpha: faint ? 0.45 : 0.85 });
  }
  for (const { agent, x } of scene.paths.filter((path) => path.x[frame])) {
    pen.dot(project(x[frame]), 4.5, { fill: agentColour(scene.numbers.get(agent)), stroke: "page" });
  }
  return scene.paths.length ? [["●", "path", "agents' paths"]] : [];
}

function drawBest(pen, project, scene, frame) {
  const best = scene.bestSoFar(frame);
  if (best) pen.dot(project(best.x), 11, { stroke: "answer", width: 2, dash: [3, 5] });
  return best ? [["◌", "answer", "best so far"]] : [];
}

export function drawTruth(pen, at) {
  pen.shape(at, CROSS, 5, { stroke: "page", width: 4.5 });
  pen.shape(at, CROSS, 5, { stroke: "truth", width: 2 });
}

function drawAnswer(pen, project, camera, { solution: held, truth, lastFrame }, frame) {
  const solution = held?.status === "too few sensors" ? null : held;
  if (solution && frame === lastFrame) {
    const [x, y] = project(solution.x);
    solution.alternatives.forEach((other, n) => {
      const at = project(other.x);
      pen.shape(at, DIAMOND, 9, { stroke: "alternative", width: 2 });
      pen.text(String(n + 2), [at[0] + pen.em, at[1] - 0.8 * pen.em], { fill: "alternative", size: 0.95, halo: true });
    });
    if (solution.covariance) {
      const scales = camera.geometry.scales(solution.x);
      const [across, up] = camera.plane.map((axis) => scales[axis] * camera.steps[axis]);
      const outline = ellipse(solution.covariance, camera.plane).outline.map(([u, v]) => [x + u / across, y - v / up]);
      pen.line(outline, { fill: "answer", alpha: 0.12 });
      pen.line(outline, { stroke: "answer", width: 1.2 });
    }
    if (solution.r95) pen.ring([x, y], solution.r95 / camera.perPixel, "answer");
    pen.dot([x, y], 11, { stroke: "page", width: 5, alpha: 0.5 });
    pen.dot([x, y], 11, { stroke: "answer", width: 2.5 });
  }
  if (truth) drawTruth(pen, project(truth));
  return [
    solution && ["○", "answer", "answer"],
    solution?.alternatives.length && ["◇", "alternative", "other minima"],
    truth && ["×", "truth", "truth"],
  ].filter(Boolean);
}
