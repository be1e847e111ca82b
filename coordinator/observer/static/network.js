// The agents and their links, coloured by health: on the map, as a graph of their own, and as a list.

import { agentColour, CROSS, Pen, SQUARE } from "./canvas.js";
import { $, count, element, fill, own, shorten } from "./dom.js";

const WORST_FIRST = ["bad", "warn", "idle", "good"];
const MOST_LABELS = 30;
const LINK_TONES = { alive: "good", expected: "idle", "one-way": "warn", silent: "bad" };

/** Each agent's and link's tone: as they are now, if `agents` are being asked, or else as they were in the solve. */
export function assess(scene, agents) {
  const live = agents?.some((agent) => agent.up !== null) ?? false;
  const missing = new Set(scene.result?.missing);
  const nodes = scene.agents.map(({ id }, number) => {
    if (live) return condition(agents[number]);
    if (scene.tracking) return { tone: "idle", text: "" };
    if (!scene.solve) return { tone: "idle", text: "not seen yet" };
    if (scene.members.has(id)) return { tone: "good", text: "took part" };
    // One that does not hear the target is not needed.
    return { tone: missing.has(id) ? "bad" : "idle", text: "took no part" };
  });
  const links = scene.settings.links.map((names) => {
    const ends = names.map((name) => scene.numbers.get(name));
    const reports = ends.map((end, n) => live && own(agents[end].neighbours, names[1 - n])).filter(Boolean);
    const tones = reports.length
      ? reports.map((report) => LINK_TONES[report.health])
      : ends.map((end) => nodes[end].tone);
    return { ends, tone: WORST_FIRST.find((tone) => tones.includes(tone)) };
  });
  return { live, nodes, links };
}

function condition({ up, problem, status, neighbours }) {
  if (problem) return { tone: up ? "warn" : "bad", text: up ? problem : `down: ${problem}` };
  if (!up) return { tone: "idle", text: "not seen yet" };
  const lost = Object.keys(neighbours).filter((name) => ["one-way", "silent"].includes(neighbours[name].health));
  const without = lost.length ? `, without ${lost.length > 2 ? `${lost.length} neighbours` : lost.join(" and ")}` : "";
  return { tone: status === "stalled" ? "warn" : "good", text: status + without };
}

/** `places` are pixels, or null for an agent whose position is not known. */
export function drawNetwork(pen, scene, { nodes, links }, places, labelAt = ([x, y]) => [x, y + 1.15 * pen.em]) {
  const crowded = nodes.length > MOST_LABELS;
  for (const tone of WORST_FIRST.toReversed()) {
    const segments = links.filter((link) => link.tone === tone).flatMap((
      { ends },
    ) => [...ends.map((end) => places[end]), null]);
    // Among tracks, only a link that is in trouble is worth its ink.
    const calm = tone === "good" || tone === "idle";
    if (calm && scene.tracking) continue;
    const alpha = calm ? Math.max(Math.min(2.5 / Math.sqrt(links.length), 0.6), 0.3) : 0.9;
    pen.line(segments, { stroke: tone, alpha, width: crowded ? 1 : 1.6, dash: tone === "good" ? [] : [3, 5] });
  }
  places.forEach((at, number) => {
    if (!at) return;
    const [{ tone }, radius] = [nodes[number], crowded ? 2.5 : 5];
    if (tone === "bad") pen.shape(at, CROSS, radius + 1, { stroke: tone, width: crowded ? 2 : 3 });
    else pen.shape(at, SQUARE, radius, { fill: tone, stroke: "page" });
    if (!crowded) pen.label(shorten(scene.agents[number].id, 14), labelAt(at), "text");
  });
}

export function showNetwork(scene, health) {
  const { live, nodes } = health;
  const well = nodes.filter((node) => node.tone === "good" || node.tone === "warn").length;
  $("census").textContent = !live && scene.tracking
    ? count(nodes.length, "agent")
    : `${well} of ${nodes.length} ${live ? "up" : "took part"}`;
  const order = [...nodes.keys()].sort((a, b) =>
    WORST_FIRST.indexOf(nodes[a].tone) - WORST_FIRST.indexOf(nodes[b].tone)
  );
  const surveyed = new Map(scene.surveyed.map((one) => [one.agent, one]));
  const rows = order.map((number) => {
    const [{ id }, { tone, text }] = [scene.agents[number], nodes[number]];
    // The mark tells health alone. The colour of the agent's path is under its name.
    const name = element("bdi", null, id);
    if (scene.paper) name.style.textDecoration = `underline 2px ${agentColour(number)}`;
    const { r95 } = surveyed.get(id) ?? {};
    const survey = surveyed.has(id) && `surveyed${Number.isFinite(r95) ? ` ±${scene.geometry.length(r95)}` : ""}`;
    const about = tone === "bad" ? "" : [...(scene.kinds[number] ?? []), survey].filter(Boolean).join(", ");
    const mark = element("b", null, tone === "bad" ? "✕" : "●");
    const detail = Object.assign(element("i", null, about), { title: about });
    return element("li", tone, mark, name, detail, element("span", null, text));
  });
  fill($("agents"), rows);
  if (($("graph").hidden = scene.tracking)) return;

  const pen = new Pen($("graph"));
  const [x, y] = [pen.width / 2, pen.height / 2];
  const high = Math.min(y - (nodes.length > MOST_LABELS ? 0.5 : 1.6) * pen.em, x - 4 * pen.em);
  const wide = Math.min(x - 4 * pen.em, 2.2 * high);
  const places = nodes.map((_, n) => {
    const angle = (2 * Math.PI * n) / nodes.length;
    return nodes.length > 1 ? [x + wide * Math.sin(angle), y - high * Math.cos(angle)] : [x, y];
  });
  drawNetwork(pen, scene, health, places, ([u, v]) => [u, v + (v < y ? -1 : 1) * pen.em]);
}
