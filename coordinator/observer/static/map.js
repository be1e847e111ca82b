// The map: its camera, the backdrop that it asks the observer for, and its layers from the bottom up.

import { get } from "./api.js";
import { Camera } from "./camera.js";
import { agentColour, CROSS, DIAMOND, Pen, ticks } from "./canvas.js";
import { $, offer, shorten } from "./dom.js";
import { ellipse } from "./geometry.js";
import { paint } from "./landscape.js";
import { drawNetwork } from "./network.js";

// Milliseconds for which the camera must rest before the backdrop is asked for.
const REST = 120;
const TRAIL = 12;

export class MapPanel {
  #canvas = $("map");
  #plane = 0;
  #subject = null;
  #steered = false;
  #fitted = null;
  #wanted = null;
  #backdrop = null;

  constructor(redraw) {
    this.redraw = redraw;
    const steer = (move) => (event) => {
      move(event);
      this.#steered = true;
      redraw();
    };
    const wheel = (event) => {
      event.preventDefault();
      this.camera.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), [event.offsetX, event.offsetY]);
    };
    const drag = steer((event) => this.camera.pan(event.movementX, event.movementY));
    this.#canvas.addEventListener("wheel", steer(wheel), { passive: false });
    this.#canvas.onpointerdown = (event) => this.#canvas.setPointerCapture(event.pointerId);
    this.#canvas.onpointermove = (event) => this.#canvas.hasPointerCapture(event.pointerId) && drag(event);
    this.#canvas.ondblclick = steer((event) => this.camera.zoom(3, [event.offsetX, event.offsetY]));
    $("closer").onclick = steer(() => this.camera.zoom(2));
    $("further").onclick = steer(() => this.camera.zoom(0.5));
    $("fit").onclick = $("plane").onchange = () => {
      [this.#plane, this.#subject] = [Number($("plane").value), null];
      redraw();
    };
  }

  /** Draws one frame, and gives the legend's entries as [symbol, colour, label]. */
  draw(scene, frame, health) {
    const pen = new Pen(this.#canvas);
    this.#aim(scene, pen);
    this.#request(scene);
    const project = this.camera.projection();
    const legend = drawBackdrop(pen, project, this.camera, this.#backdrop);
    drawAxes(pen, this.camera, scene);
    if (scene.problem.region) legend.push(drawRegion(pen, project, this.camera, scene));
    drawNetwork(pen, scene, health, scene.positions.map(project));
    const layers = [drawFixes, drawOtherTargets, drawChains, drawPaths].flatMap((layer) =>
      layer(pen, project, scene, frame)
    );
    return [...drawAnswer(pen, project, this.camera, scene, frame), ...layers, ...legend];
  }

  /** Until the user steers, the camera keeps everything in sight, and otherwise holds still. */
  #aim(scene, { width, height }) {
    const planes = scene.geometry.planes(scene.axes.length);
    this.#plane = Math.min(this.#plane, planes.length - 1);
    offer($("plane"), planes.map((plane, n) => [n, plane.map((axis) => scene.axes[axis]).join(", ")]), this.#plane);
    const subject = JSON.stringify([scene.run, scene.target, planes[this.#plane], scene.axes]);
    if (subject !== this.#subject) {
      this.camera = new Camera(scene, planes[this.#plane]);
      [this.#subject, this.#steered, this.#fitted, this.#backdrop, this.#wanted] = [subject, false, null, null, null];
    }
    const resized = width !== this.camera.width || height !== this.camera.height;
    Object.assign(this.camera, { width, height });
    if (this.#steered || (scene === this.#fitted && !resized)) return;
    const points = landmarks(scene);
    if (resized || !this.camera.shows(points) || !this.#fitted?.focus) this.camera.fit(points);
    this.#fitted = scene;
  }

  #request(scene) {
    const { camera } = this;
    if (scene.ranges !== "all" && scene.ranges !== "some") {
      this.#wanted = this.#backdrop = null;
      return;
    }
    const [low, high] = [[0, camera.height], [camera.width, 0]].map((pixel) => {
      // In 3-D the plane passes through the answer.
      return camera.locate(pixel).map((
        value,
        axis,
      ) => (camera.plane.includes(axis) ? value : (scene.focus?.[axis] ?? value)));
    });
    const [across, up] = camera.plane;
    const query = { target: scene.target, solve: scene.result && scene.solve.id, across, up, low, high };
    const wanted = JSON.stringify(query);
    if (wanted === this.#wanted) return;
    this.#wanted = wanted;
    setTimeout(async () => {
      if (wanted !== this.#wanted) return;
      try {
        const { circles, landscape } = await (await get("dashboard/backdrop", query)).json();
        if (wanted !== this.#wanted) return;
        const sharp = Math.min(devicePixelRatio, 1600 / camera.width);
        const image = landscape && paint(landscape, Math.ceil(camera.width * sharp), Math.ceil(camera.height * sharp));
        this.#backdrop = { circles, image, corners: [low, high] };
        this.redraw();
      } catch {
        // The page already says when the observer is lost. The next draw asks again.
        this.#wanted = null;
      }
    }, REST);
  }
}

function landmarks(scene) {
  if (!scene.ranging) return [0, 1].map((end) => scene.problem.region.map((ends) => ends[end]));
  const sensors = scene.positions.filter(Boolean);
  const others = [...(scene.solution?.alternatives.slice(0, 3) ?? []), ...scene.otherTargets.map(([, other]) => other)];
  const minima = others.map((other) => other.x);
  // With no sensors to give the scale, the chains do.
  const chains = sensors.length > 1 ? [] : (scene.chains[0]?.x ?? []);
  return [...sensors, scene.truth, scene.focus, ...minima, ...chains, ...scene.paths.flatMap((path) => path.x)].filter(
    Boolean,
  );
}

function drawBackdrop(pen, project, camera, backdrop) {
  const legend = [];
  // A circle that jumps by more than half the globe's width has gone round the back.
  const seam = camera.geometry.geodetic && 180 / camera.steps[1];
  if (backdrop?.image) {
    const [[left, bottom], [right, top]] = backdrop.corners.map(camera.projection(false));
    pen.context.drawImage(backdrop.image, left, top, right - left, bottom - top);
    legend.push(["■", "landscape", "low cost"]);
  }
  for (const circle of backdrop?.circles ?? []) {
    const points = circle.points.map(project);
    const jumps = (n) => seam && n && Math.abs(points[n][0] - points[n - 1][0]) > seam;
    const alpha = Math.max(0.8 / Math.sqrt(backdrop.circles.length), 0.1);
    pen.line(points.flatMap((point, n) => (jumps(n) ? [null, point] : [point])), { stroke: "circle", alpha });
  }
  return backdrop?.circles.length ? [["○", "circle", "ranges"], ...legend] : legend;
}

function drawAxes(pen, camera, { geometry }) {
  const project = camera.projection(false);
  const [low, high] = [camera.locate([0, pen.height]), camera.locate([pen.width, 0])];
  camera.plane.forEach((axis, vertical) => {
    const room = vertical ? pen.height / 5 : pen.width / (geometry.geodetic ? 9 : 6);
    const { step, values } = ticks(low[axis], high[axis], room / pen.em);
    for (const value of values.filter((value) => !geometry.geodetic || axis || Math.abs(value) <= 90)) {
      const [x, y] = project(camera.centre.with(axis, value));
      const label = geometry.coordinate(value, axis, step);
      pen.line(vertical ? [[0, y], [pen.width, y]] : [[x, 0], [x, pen.height]], { stroke: "text", alpha: 0.05 });
      if (vertical && y > pen.em && y < pen.height - 2 * pen.em) pen.text(label, [6, y], { align: "left", halo: true });
      if (!vertical && x > 2 * pen.em && x < pen.width - 2 * pen.em) {
        pen.text(label, [x, pen.height - 0.7 * pen.em], { halo: true });
      }
    }
  });
  if (geometry.geodetic) drawScale(pen, camera.perPixel, geometry, pen.height - 2 * pen.em);
}

export function drawScale(pen, perPixel, geometry, y) {
  const { step } = ticks(0, perPixel * pen.em * 2.5, 1);
  const [left, right] = [pen.width - pen.em - step / perPixel, pen.width - pen.em];
  pen.line([[left, y - 3], [left, y], [right, y], [right, y - 3]], { stroke: "muted" });
  pen.text(geometry.length(step), [(left + right) / 2, y - 0.75 * pen.em], { halo: true });
}

function drawRegion(pen, project, camera, { problem, geometry }) {
  const [low, high] = [0, 1].map((end) => problem.region.map((ends) => ends[end]));
  if (geometry.geodetic && high[1] < low[1]) high[1] += 360;
  const [x, y] = project(low.map((value, axis) => (value + high[axis]) / 2));
  const [dx, dy] = camera.plane.map((axis) => (high[axis] - low[axis]) / camera.steps[axis] / 2);
  const corners = [[x - dx, y - dy], [x + dx, y - dy], [x + dx, y + dy], [x - dx, y + dy], [x - dx, y - dy]];
  pen.line(corners, { stroke: "muted", alpha: 0.8 });
  return ["□", "muted", "region"];
}

/** Where a moving target has been. */
function drawFixes(pen, project, { fixes }) {
  if (fixes.length < 2) return [];
  pen.line(fixes.map(project), { stroke: "answer", alpha: 0.3 });
  fixes.forEach((x, n) => pen.dot(project(x), 1.8, { fill: "answer", alpha: 0.2 + (0.7 * n) / fixes.length }));
  return [["•", "answer", "earlier answers"]];
}

function drawOtherTargets(pen, project, { otherTargets }) {
  for (const [target, { x }] of otherTargets) {
    const at = project(x);
    pen.dot(at, 5, { stroke: "muted", width: 2 });
    pen.label(shorten(target, 14), [at[0], at[1] + 1.15 * pen.em], "muted");
  }
  return otherTargets.length ? [["○", "muted", "other targets"]] : [];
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

export function drawTruth(pen, at) {
  pen.shape(at, CROSS, 5, { stroke: "page", width: 4.5 });
  pen.shape(at, CROSS, 5, { stroke: "truth", width: 2 });
}

function drawAnswer(pen, project, camera, { solution, truth, lastFrame }, frame) {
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
