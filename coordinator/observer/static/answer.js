// The answer, and how far to trust it.

import { drawScale, Pen } from "./canvas.js";
import { $, count, element, figure, fill, own } from "./dom.js";
import { ellipse } from "./geometry.js";
import { drawTruth } from "./layers.js";

const GAP_CAUSES = {
  late: "they came before the observer first saw it",
  overrun: "the observer was away for too long",
  restart: "it was started again",
  pruned: "they were dropped to keep the recording small",
};

export const toneOf = (status) => ({ ok: "good", ambiguous: "warn" })[status] ?? "bad";
export const notice = (tone, text) => element("p", `notice ${tone}`, text);
const some = (names) => names.slice(0, 5).join(", ") + (names.length > 5 ? ` and ${names.length - 5} more` : "");

export function showAnswer(scene, plane, frame) {
  // A target's last answer says more than the first steps towards its next, which an objective's does not.
  const earlier = scene.ranging && !scene.result && own(scene.previous?.solutions, scene.target);
  const best = !earlier && scene.result?.status !== "stalled" && scene.bestSoFar(frame);
  const [result, solution] = earlier ? [scene.previous, earlier] : [scene.result, best ? null : scene.solution];
  const subject = scene.ranging && scene.target !== null ? ` for ${scene.target}` : "";
  $("answer-title").textContent = `${earlier ? "Previous answer" : best ? "Best so far" : "Answer"}${subject}`;
  const status = solution?.status ?? "ok";
  showVerdict(status === "ok" && solution?.ambiguous ? "ambiguous" : scene.ranging && solution?.status);
  const unfinished = best ? [point(scene, best), facts([["Cost", figure(best.cost, 4)]])] : [absence(scene)];
  fill($("answer"), solution ? describe(scene, result, solution, plane) : unfinished);
  fill($("alternatives"), [solution?.alternatives.length && alternatives(scene, solution)]);
  fill($("notes"), [...notes(scene), ...surveyNotes(scene)]);
  $("close-up").hidden = !(solution?.covariance && plane);
  if (!$("close-up").hidden) drawCloseUp(scene, solution, plane);
}

export function showVerdict(status) {
  Object.assign($("verdict"), { hidden: !status, textContent: status || "", className: `pill ${toneOf(status)}` });
}

/** Of [term, value] pairs, among which anything false is left out. */
export function facts(pairs) {
  const cells = ([term, value]) => [element("dt", null, term), element("dd", null, value)];
  return element("dl", null, ...pairs.filter(Boolean).flatMap(cells));
}

export function point(scene, solution) {
  if (!solution.x || solution.status === "too few sensors") {
    return element("p", "muted", "The readings give no position.");
  }
  const text = coordinates(scene, solution, solution.x);
  return element("p", text.length > 24 ? "point long" : "point", text);
}

export function surveyNotes({ surveyed }) {
  const doubtful = surveyed.filter((one) => one.status !== "ok").map((one) => `${one.agent} (${one.status})`);
  const warnings = [...new Set(surveyed.flatMap((one) => one.warnings ?? []))];
  return [
    doubtful.length && notice("warn", `The survey is unsure of ${some(doubtful)}.`),
    ...warnings.slice(0, 3).map((warning) => notice("", warning)),
  ];
}

function absence({ result, solve }) {
  if (result?.status === "stalled") return notice("bad", `The solve stalled: ${result.reason}`);
  const text = result
    ? "No agent has a reading."
    : solve
    ? "None was recorded for this solve yet."
    : "Waiting for the agents.";
  return element("p", "muted", text);
}

function describe(scene, result, solution, plane) {
  const { geometry, truth } = scene;
  const spread = solution.covariance && plane && ellipse(solution.covariance, plane);
  const known = [
    Number.isFinite(solution.r95) && ["95% within", geometry.length(solution.r95)],
    ["Cost", figure(solution.cost, 4)],
    spread && ["95% ellipse", `±${geometry.length(spread.major)} by ±${geometry.length(spread.minor)}`],
    truth && ["From the truth", geometry.length(Math.hypot(...geometry.offset(solution.x, truth)))],
    Number.isFinite(solution.offset) && ["Range offset", geometry.length(solution.offset)],
    ["Took", `${count(solution.rounds ?? result.rounds, "round")}, ${figure(result.seconds, 2)} s`],
  ];
  return [
    point(scene, solution),
    ...solution.warnings.map((warning) => notice("warn", warning)),
    result.partial && notice("warn", `Without ${some(result.missing)}.`),
    facts(known),
  ];
}

/** Each coordinate to a tenth of its standard error, or else to what the map or the region can tell apart. */
function coordinates(scene, { covariance, r95, x: best }, x, coarser = 1) {
  const { geometry, problem } = scene;
  const scales = geometry.scales(x);
  const size = geometry.geodetic ? 100 : Math.max(...[best, x].flat().map(Math.abs)) || 1;
  const steps = x.map((_, axis) => {
    const fallback = (scene.ranging ? size : problem.region[axis][1] - problem.region[axis][0] || size) / 1e4;
    const step = Math.sqrt(covariance?.[axis][axis] ?? 0) / 10 || r95 / 25 || fallback;
    return (coarser * Math.min(step, (geometry.geodetic ? 1000 : 10) * fallback)) / scales[axis];
  });
  return x.map((value, axis) => geometry.coordinate(value, axis, steps[axis])).join(", ");
}

function alternatives(scene, solution) {
  const rows = solution.alternatives.map((other, n) => {
    const text = coordinates(scene, solution, other.x, 10);
    const where = Object.assign(element("td", null, element("b", null, `◇ ${n + 2}`), text), { title: text });
    return element("tr", null, where, element("td", null, figure(other.cost, 4)));
  });
  return element(
    "table",
    null,
    element("tr", null, element("th", null, "Other minima"), element("th", null, "Cost")),
    ...rows,
  );
}

function notes({ gaps, ranges }) {
  const lines = Object.entries(GAP_CAUSES).map(([cause, why]) => {
    const these = gaps.filter((gap) => gap.cause === cause);
    const [first, last] = [Math.min(...these.map((gap) => gap.first)), Math.max(...these.map((gap) => gap.last))];
    const agents = some([...new Set(these.map((gap) => gap.agent))]);
    return these.length && notice("warn", `Rounds between ${first} and ${last} are missing for ${agents}: ${why}.`);
  });
  const stale = "The readings have changed from those in the observer's file, so they are not drawn.";
  return [...lines, ranges === "stale" && element("p", "muted", stale)];
}

/** On the map, a good answer's ellipse is smaller than its marker. */
function drawCloseUp({ geometry, truth, axes }, solution, plane) {
  const pen = new Pen($("close-up"));
  const { outline } = ellipse(solution.covariance, plane);
  const reach = [0, 1].map((side) => Math.max(...outline.map((corner) => corner[side])));
  const perPixel = 2.7 * Math.max(reach[0] / pen.width, reach[1] / pen.height) || 1;
  const place = ([u, v]) => [pen.width / 2 + u / perPixel, pen.height / 2 - v / perPixel];
  pen.line(outline.map(place), { fill: "landscape", alpha: 0.25 });
  pen.line(outline.map(place), { stroke: "answer", width: 1.2 });
  pen.dot(place([0, 0]), 3, { fill: "answer" });
  if (truth) drawTruth(pen, place(plane.map((axis) => geometry.offset(truth, solution.x)[axis])));
  pen.text(`95%, ${plane.map((axis) => axes[axis]).join(" and ")}`, [0.6 * pen.em, pen.em], {
    align: "left",
    halo: true,
  });
  drawScale(pen, perPixel, geometry, pen.height - 0.7 * pen.em);
}
