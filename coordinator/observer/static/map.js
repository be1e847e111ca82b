// The map: its camera, the backdrop that it asks the observer for, and its layers from the bottom up.

import { get } from "./api.js";
import { Camera } from "./camera.js";
import { drawScale, Pen, SQUARE, ticks } from "./canvas.js";
import { $, offer } from "./dom.js";
import { corners, Floor } from "./floor.js";
import { paint } from "./landscape.js";
import { drawSolve } from "./layers.js";
import { drawNetwork } from "./network.js";
import { drawTracks, targetAt } from "./tracks.js";

// Milliseconds for which the camera must rest before the backdrop is asked for.
const REST = 120;
// Beyond so many other targets, a solve is framed by itself.
const FEW = 12;
const SYMBOLS = { bearings: "╱", arrivals: ")", rssi: "◌" };

export class MapPanel {
  #canvas = $("map");
  #plane = 0;
  #subject = null;
  #steered = false;
  #fitted = null;
  #wanted = null;
  #backdrop = null;
  #scene = null;

  /** `onPick` is told of a target that is clicked. */
  constructor(redraw, onPick) {
    Object.assign(this, { redraw, floor: new Floor(redraw) });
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
    let pressed = null;
    this.#canvas.onpointerdown = (event) => this.#canvas.setPointerCapture((pressed = event).pointerId);
    this.#canvas.onclick = ({ offsetX, offsetY }) => {
      const dragged = Math.hypot(offsetX - pressed.offsetX, offsetY - pressed.offsetY) > 4;
      const name = dragged ? null : targetAt(this.camera.projection(), this.#scene, [offsetX, offsetY]);
      if (name !== null) onPick(name);
    };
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
  draw(scene, frame, health, now) {
    this.#scene = scene;
    const pen = new Pen(this.#canvas);
    this.#aim(scene, pen);
    this.#request(scene);
    const project = this.camera.projection();
    const legend = drawBackdrop(pen, project, this.camera, this.#backdrop);
    legend.push(...this.floor.draw(pen, this.camera, scene));
    drawAxes(pen, this.camera, scene);
    if (scene.problem.region) legend.push(drawRegion(pen, project, this.camera, scene));
    drawNetwork(pen, scene, health, scene.positions.map(project));
    legend.push(...drawSurvey(pen, project, this.camera, scene));
    const layers = scene.tracking
      ? drawTracks(pen, project, this.camera, scene, now)
      : drawSolve(pen, project, this.camera, scene, frame);
    return [...layers, ...legend];
  }

  /** Until the user steers, the camera keeps everything in sight, and otherwise holds still. */
  #aim(scene, { width, height }) {
    const planes = scene.geometry.planes(scene.axes.length);
    this.#plane = Math.min(this.#plane, planes.length - 1);
    offer($("plane"), planes.map((plane, n) => [n, plane.map((axis) => scene.axes[axis]).join(", ")]), this.#plane);
    const subject = JSON.stringify([scene.run, scene.tracking || scene.target, planes[this.#plane], scene.axes]);
    if (subject !== this.#subject) {
      this.camera = new Camera(scene, planes[this.#plane]);
      [this.#subject, this.#steered, this.#fitted, this.#backdrop, this.#wanted] = [subject, false, null, null, null];
    }
    const resized = width !== this.camera.width || height !== this.camera.height;
    Object.assign(this.camera, { width, height });
    if (this.#steered || (scene === this.#fitted && !resized)) return;
    const points = landmarks(scene);
    const settled = this.#fitted?.focus && Boolean(scene.solution) <= this.#fitted.answered;
    if (resized || !this.camera.shows(points) || !settled) this.camera.fit(points, scene.tracking);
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
    const { run, target } = scene;
    const query = { run, target, solve: scene.result && scene.solve.id, across, up, low, high };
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
  const plan = corners(scene, (sensors[0] ?? scene.focus)?.[2]);
  if (scene.tracking) {
    const good = scene.tags.filter((tag) => tag.status === "ok").map((tag) => tag.x);
    const seen = [...scene.sample, ...good];
    // A plan says what is of interest, and one wild fix should not shrink it to a dot.
    return [...sensors, ...(plan.length ? plan : seen.length ? seen : scene.tags.map((tag) => tag.x))].filter(Boolean);
  }
  const few = scene.others.length <= FEW;
  const near = scene.positions.filter((x, number) => x && (few || scene.members.has(scene.agents[number].id)));
  const minima = (scene.solution?.alternatives.slice(0, 3) ?? []).map((other) => other.x);
  const found = [scene.truth, scene.focus, ...minima, ...(few ? scene.others.map(([, x]) => x) : [])];
  // A search begins far and wide, so with no sensors to give the scale, the answers do.
  const answered = scene.solution || scene.fixes.length;
  if (near.length < 2 && answered) return [...found, ...scene.fixes, ...plan].filter(Boolean);
  const chains = near.length > 1 ? [] : (scene.chains[0]?.x ?? []);
  return [...near, ...found, ...chains, ...scene.paths.flatMap((path) => path.x)].filter(Boolean);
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
    const jumps = (n) => seam && points[n] && points[n - 1] && Math.abs(points[n][0] - points[n - 1][0]) > seam;
    const alpha = Math.max(0.8 / Math.sqrt(backdrop.circles.length), 0.1);
    const look = { stroke: "circle", alpha, dash: circle.kind === "rssi" ? [2, 5] : [] };
    pen.line(points.flatMap((point, n) => (jumps(n) ? [null, point] : [point])), look);
  }
  const kinds = new Set(backdrop?.circles.map((circle) => circle.kind));
  return [...[...kinds].map((kind) => [SYMBOLS[kind] ?? "○", "circle", kind]), ...legend];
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

function drawRegion(pen, project, camera, { problem, geometry }) {
  const [low, high] = [0, 1].map((end) => problem.region.map((ends) => ends[end]));
  if (geometry.geodetic && high[1] < low[1]) high[1] += 360;
  const [x, y] = project(low.map((value, axis) => (value + high[axis]) / 2));
  const [dx, dy] = camera.plane.map((axis) => (high[axis] - low[axis]) / camera.steps[axis] / 2);
  const corners = [[x - dx, y - dy], [x + dx, y - dy], [x + dx, y + dy], [x - dx, y + dy], [x - dx, y - dy]];
  pen.line(corners, { stroke: "muted", alpha: 0.8 });
  return ["□", "muted", "region"];
}

/** Where the survey put the sensors, and how far off each may be. */
function drawSurvey(pen, project, camera, { surveyed }) {
  for (const { x, r95, status } of surveyed.filter((one) => one.x)) {
    if (r95) pen.ring(project(x), r95 / camera.perPixel, "circle");
    pen.shape(project(x), SQUARE, 9, { stroke: status === "ok" ? "circle" : "warn", dash: [2, 3] });
  }
  return surveyed.length ? [["⬚", "circle", "surveyed, with r95"]] : [];
}
