// Every target at one moment, with its trail: on the map, as a list, and the chosen one in full.

import { facts, notice, point, showVerdict, surveyNotes, toneOf } from "./answer.js";
import { agentColour } from "./canvas.js";
import { $, count, duration, element, fill, moment, shorten } from "./dom.js";

const MOST_LABELS = 40;
const MOST_ROWS = 200;
// A trail fades in so many steps. It is broken where fixes are more than so many of their usual intervals apart.
const SHADES = 4;
const BREAK = 8;
// Seconds. A target that has had no fix for so long, and for as long as would break its trail, is greyed.
const SILENCE = 10;

const tagColour = (tag) => agentColour(tag.number - 1);

function longestInterval({ trail }) {
  const intervals = trail.slice(1).map(([time], n) => time - trail[n][0]).sort((a, b) => a - b);
  const quantile = (share) => intervals[Math.floor(share * (intervals.length - 1))] ?? 0;
  // Readings that reach the sensors one by one give a burst of fixes, and most intervals then lie within a burst.
  return Math.max(BREAK * quantile(0.5), 2 * quantile(0.9));
}

const isSilent = (tag, now) => now - tag.time > Math.max(SILENCE, longestInterval(tag));

/** Gives the legend's entries. */
export function drawTracks(pen, project, camera, scene, now) {
  const placed = scene.tags.filter((tag) => tag.x);
  const chosen = placed.find((tag) => tag.name === scene.target);
  const crowded = placed.length > MOST_LABELS;
  const inOrder = [...placed.filter((tag) => tag !== chosen), ...(chosen ? [chosen] : [])];
  for (const tag of inOrder) drawTrail(pen, project, tag, tag === chosen ? 2.6 : crowded ? 1 : 1.8);
  const visible = inOrder.filter((tag) => camera.shows([tag.x]));
  for (const tag of visible) {
    const [at, paint] = [project(tag.x), isSilent(tag, now) ? "idle" : tagColour(tag)];
    if (tag.r95) pen.ring(at, tag.r95 / camera.perPixel, paint);
    const look = tag.status === "ok" ? { fill: paint, stroke: "page" } : { stroke: toneOf(tag.status), width: 2 };
    pen.dot(at, crowded && tag !== chosen ? 2.8 : 5.5, look);
    if (tag === chosen) pen.dot(at, 10, { stroke: "answer", width: 1.5 });
  }
  for (const tag of visible.toReversed().filter((tag) => visible.length <= MOST_LABELS || tag === chosen)) {
    const [x, y] = project(tag.x);
    pen.label(shorten(tag.name, 14), [x, y + 1.35 * pen.em], tagColour(tag));
  }
  const doubted = (tag) => tag.status !== "ok" || tag.trail.some(([, x, ok]) => x && !ok);
  return [
    placed.length && ["●", "path", `${count(placed.length, "target")}, with r95 and trail`],
    placed.some(doubted) && ["○", "warn", "not ok"],
    placed.some((tag) => isSilent(tag, now)) && ["●", "idle", "last seen here"],
  ].filter(Boolean);
}

/** Only fixes that are ok are joined, so a mirror image makes no stroke across the map. */
function drawTrail(pen, project, tag, width) {
  const [stroke, longest] = [tagColour(tag), longestInterval(tag)];
  const good = tag.trail.filter(([, x, ok]) => x && ok);
  const points = good.flatMap(([time, x], n) => (n && time - good[n - 1][0] > longest ? [null, x] : [x])).map(project);
  const shades = points.length > 4 * SHADES ? SHADES : 1;
  for (let shade = 0; shade < shades; shade++) {
    const [from, to] = [shade, shade + 1].map((end) => Math.floor((end * points.length) / shades));
    pen.line(points.slice(from, to + 1), { stroke, width, alpha: 0.15 + (0.75 * (shade + 1)) / shades });
  }
  for (const [, x, ok] of tag.trail) if (x && !ok) pen.dot(project(x), 2, { stroke: "warn", alpha: 0.6 });
}

/** The name of the target nearest to a pixel, if any is near. */
export function targetAt(project, { tags }, [u, v]) {
  let [nearest, least] = [null, 16];
  for (const tag of tags.filter((tag) => tag.x)) {
    const [x, y] = project(tag.x);
    if (Math.hypot(x - u, y - v) < least) [nearest, least] = [tag.name, Math.hypot(x - u, y - v)];
  }
  return nearest;
}

export function showFix(scene, now) {
  const { fix, geometry, target } = scene;
  $("answer-title").textContent = target === null ? "Fix" : `Fix for ${target}`;
  showVerdict(fix?.status);
  const absent = scene.first === null ? "No fix has been recorded yet." : "It has no fix by this time.";
  fill($("answer"), !fix ? [element("p", "muted", absent)] : [
    point(scene, fix),
    ...(fix.warnings ?? []).map((warning) => notice("warn", warning)),
    facts([
      Number.isFinite(fix.r95) && ["95% within", geometry.length(fix.r95)],
      ["Time", moment(fix.time)],
      now - fix.time >= SILENCE && ["Age", duration(now - fix.time)],
      fix.velocity && ["Speed", `${geometry.length(Math.hypot(...fix.velocity))}${geometry.geodetic ? "" : " "}/s`],
      fix.sensors !== null && ["Sensors", String(fix.sensors)],
    ]),
  ]);
  $("close-up").hidden = true;
  fill($("alternatives"), []);
  fill($("notes"), surveyNotes(scene));
}

export function showTargets(scene, now) {
  const sought = $("find").value.trim().toLowerCase();
  const found = scene.tags.filter((tag) => tag.name.toLowerCase().includes(sought));
  const doubtful = scene.tags.filter((tag) => tag.status !== "ok").length;
  $("tally").textContent = scene.tags.length.toLocaleString("en-GB") + (doubtful ? `, ${doubtful} not ok` : "");
  $("find").hidden = scene.targets.length <= 8;
  const rows = found.slice(0, MOST_ROWS).map((tag) => {
    const swatch = element("b", null, "●");
    swatch.style.color = isSilent(tag, now) ? "" : tagColour(tag);
    const state = [
      isSilent(tag, now) && `${duration(now - tag.time)} ago`,
      tag.status !== "ok" ? tag.status : tag.r95 !== null && `±${scene.geometry.length(tag.r95)}`,
    ];
    const text = element("span", null, state.filter(Boolean).join(", "));
    const tone = tag.status === "ok" ? null : toneOf(tag.status);
    const row = element("li", tone, swatch, element("bdi", null, tag.name), text);
    return Object.assign(row, { ariaCurrent: tag.name === scene.target });
  });
  const rest = found.length - rows.length;
  fill($("tags"), [...rows, rest && element("li", "muted", `and ${rest.toLocaleString("en-GB")} more`)]);
}
