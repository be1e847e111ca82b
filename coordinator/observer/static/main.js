// Follows the observer's events, fetches the moment or the solve that is chosen, and has the panels draw it.

import { showAnswer } from "./answer.js";
import { download, get, hasToken, listen, setToken } from "./api.js";
import { colour } from "./canvas.js";
import { drawCharts, seekOnCharts } from "./charts.js";
import { $, count, EARLIEST_DATE, element, fill, offer, shorten } from "./dom.js";
import { MapPanel } from "./map.js";
import { assess, showNetwork } from "./network.js";
import { drawParallel } from "./parallel.js";
import { Player } from "./player.js";
import { Scene } from "./scene.js";
import { Timeline } from "./timeline.js";
import { showFix, showTargets } from "./tracks.js";

const TONES = {
  converged: "good",
  finished: "good",
  live: "good",
  "not recording": "bad",
  solving: "warn",
  stalled: "bad",
  offline: "bad",
  "agents down": "bad",
};
const RETRY = 2000;
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** What the user has chosen. Null follows the latest. */
const chosen = { run: null, solve: null, target: null, show: null, at: null, trail: $("trail").value };
let scene = null;
/** The last `state` event, or null while the observer cannot be reached. */
let state = null;
let [drawing, loading, outdated] = [false, false, false];
let stream = null;

const map = new MapPanel(redraw, (target) => choose({ target }));
const timeline = new Timeline((at) => {
  choose({ at });
  redraw();
});
const player = new Player((earlier) => {
  // A solve that is being looked into must not be replaced by the next.
  if (earlier) Object.assign(chosen, { solve: scene.solve.id, target: scene.target });
  redraw();
});

function redraw() {
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    if (scene && $("login").hidden) draw();
  });
}

function draw() {
  const following = chosen.run === null && chosen.solve === null && chosen.at === null;
  const sameRun = state?.run === scene.run && state.agents.length === scene.agents.length;
  const current = sameRun && (following || scene.tracking || state.solve?.id === scene.solve?.id);
  const health = assess(scene, current ? state.agents : null);
  $("board").hidden = $("choices").hidden = false;
  $("map").hidden = $("tools").hidden = !scene.hasMap;
  $("parallel").hidden = scene.hasMap;
  $("board").classList.toggle("tracking", scene.tracking);
  for (const id of ["timeline", "targets", "geojson"]) $(id).hidden = !scene.tracking;
  for (const id of ["player", "charts"]) $(id).hidden = scene.tracking;
  showHeader(health, following);
  player.show(scene.rounds);
  // By the observer's clock, which is nearer to the agents' than the reader's may be.
  const ageing = health.live && scene.last > EARLIEST_DATE;
  const now = scene.at ?? (ageing ? scene.now + (performance.now() - scene.received) / 1000 : scene.last);
  const legend = scene.hasMap ? map.draw(scene, player.frame, health, now) : drawParallel(scene, player.frame);
  fill($("legend"), [...legend, ...(map.floor.problem ? [["▦", "bad", map.floor.problem]] : [])].map(legendEntry));
  if (scene.tracking) {
    timeline.show(scene);
    showFix(scene, now);
    showTargets(scene, now);
  } else {
    showAnswer(scene, scene.hasMap ? map.camera.plane : null, player.frame);
    drawCharts(scene, player.frame);
  }
  showNetwork(scene, health);
}

function legendEntry([symbol, name, label]) {
  const key = element("b", null, symbol);
  key.style.color = colour(name);
  return element("li", null, key, label);
}

function showStatus(text) {
  Object.assign($("status"), { textContent: text, className: `pill ${TONES[text] ?? ""}` });
}

function showHeader(health, following) {
  const { settings, problem, solve } = scene;
  const down = health.live && health.nodes.every((node) => node.tone === "bad");
  // A solve is recorded from its first estimate on, which a slow objective takes a while to give.
  const begun = health.live && (solve || state.agents.some((agent) => agent.status === "solving"));
  const unfinished = begun ? "solving" : solve ? "unfinished" : "waiting";
  const status = scene.tracking ? (health.live ? "live" : "recording") : (solve?.status ?? unfinished);
  const failing = health.live && state.agents.some((agent) => agent.up && agent.problem);
  showStatus(!state ? "offline" : down ? "agents down" : failing ? "not recording" : status);
  const kind = scene.ranging ? `${problem.loss} loss` : shorten(problem.objective, 40);
  const parts = [
    count(scene.agents.length, "agent"),
    `${settings.method.name} method`,
    kind,
    !health.live && solve && "recording",
  ];
  $("summary").textContent = parts.filter(Boolean).join(" · ");

  const time = (seconds) =>
    new Date(seconds * 1000).toLocaleString(undefined, { dateStyle: "short", timeStyle: "short" });
  const runs = scene.runs.map((run) => [run.id, `Run ${run.id}, ${time(run.started)}`]);
  const solves = !solve || scene.solves.some((other) => other.id === solve.id)
    ? scene.solves
    : [...scene.solves, solve];
  offer($("run"), scene.run ? runs : [["", "This file"], ...runs], scene.run ?? "");
  offer($("solve"), solves.map((other) => [other.id, `Solve ${other.id}, ${other.status ?? "no result"}`]), solve?.id);
  // Among the tracks, a target is chosen from the list or on the map.
  const targets = scene.tracking ? [] : scene.targets;
  offer($("target"), targets.map((target) => [target, shorten(target, 30)]), scene.target);
  $("latest").ariaPressed = following;
  $("views").hidden = !scene.ranging;
  [$("show-tracks").ariaPressed, $("show-solve").ariaPressed] = [scene.tracking, !scene.tracking];
  $("show-solve").disabled = scene.tracking && scene.run && !scene.solved;
  $("rounds").hidden = scene.tracking || !scene.ranging;
  $("rounds").disabled = !solve;
  $("export").disabled = $("geojson").disabled = scene.ranging ? !scene.run : !solve;
  $("export").title = scene.ranging ? $("geojson").title : $("rounds").title;
}

function showTrouble(text) {
  Object.assign($("trouble"), { textContent: text ?? "", hidden: !text });
}

/** One request at a time, with a rest in proportion, so that a large network does not swamp the observer. */
async function load() {
  outdated = true;
  if (loading) return;
  loading = true;
  while (outdated) {
    outdated = false;
    // While the tracks play, the time has always moved on, and the reply is still worth showing.
    const subject = () => JSON.stringify({ ...chosen, at: chosen.at === null });
    const [began, asked, exactly] = [performance.now(), subject(), JSON.stringify(chosen)];
    try {
      const view = await (await get("dashboard/view", chosen)).json();
      outdated ||= asked !== subject();
      if (asked !== subject()) continue;
      showTrouble(view.settings ? null : "This recording is empty.");
      if (view.settings) scene = new Scene(view);
      else showStatus("empty");
      redraw();
    } catch (error) {
      // What was chosen has been dropped from the recording.
      if (error.status === 404 && (chosen.run || chosen.solve)) choose({ run: null, solve: null });
      else if (state) showTrouble(`The recording could not be fetched: ${error.message}`);
    }
    const took = performance.now() - began;
    for (let rests = 0; rests < 3 && (!rests || exactly === JSON.stringify(chosen)); rests++) await sleep(took);
  }
  loading = false;
}

function choose(changes) {
  if ("solve" in changes) {
    player.toEnd();
    timeline.toEnd();
    chosen.at = null;
  }
  Object.assign(chosen, changes);
  load();
}

function onState(next) {
  const gist = (of) =>
    JSON.stringify([of?.run, of?.solve, of?.fix, of?.agents.map((agent) => [agent.up, agent.round, agent.status])]);
  if (!$("trouble").hidden || gist(next) !== gist(state)) load();
  state = next;
  redraw();
}

/** A browser allows few connections to one host, so a tab that is out of sight gives its own up. */
async function follow() {
  stream?.abort();
  const mine = (stream = new AbortController());
  if (document.hidden) return;
  const error = await listen(onState, mine).catch((error) => error);
  if (stream !== mine) return;
  state = null;
  if (error?.status === 401) return askForToken();
  showStatus("offline");
  showTrouble(
    error?.status ? `The observer refused: ${error.message}` : "The observer cannot be reached. Trying again.",
  );
  redraw();
  await sleep(RETRY);
  if (stream === mine) follow();
}

function askForToken() {
  $("board").hidden = $("choices").hidden = true;
  [$("login").hidden, $("refused").hidden] = [false, !hasToken()];
  showStatus("locked");
  showTrouble(null);
  $("token").focus();
}

$("login").onsubmit = (event) => {
  event.preventDefault();
  setToken($("token").value);
  [$("login").hidden, $("token").value] = [true, ""];
  follow();
};
$("run").onchange = () => choose({ run: Number($("run").value) || null, solve: null });
$("solve").onchange = () => choose({ solve: Number($("solve").value) });
$("target").onchange = () => choose({ target: $("target").value, solve: null });
// Not on a click, which is lost if the rows are renewed between press and release.
$("tags").onpointerdown = ({ target }) => {
  const name = target.closest("li")?.querySelector("bdi");
  if (name) choose({ target: name.textContent });
};
$("find").oninput = redraw;
$("trail").onchange = () => choose({ trail: $("trail").value });
for (const show of ["tracks", "solve"]) $(`show-${show}`).onclick = () => choose({ show, solve: null });
$("latest").onclick = () => choose({ run: null, solve: null });
const save = (...what) => download(...what).catch((error) => showTrouble(`Not saved: ${error.message}`));
const saveFixes = (form) => save(`fixes.${form}`, { run: scene.run }, `annealnet-fixes-${scene.run}.${form}`);
const saveRounds = () => save("export.csv", { solve: scene.solve.id }, `annealnet-solve-${scene.solve.id}.csv`);
$("export").onclick = () => (scene.ranging ? saveFixes("csv") : saveRounds());
$("geojson").onclick = () => saveFixes("geojson");
$("rounds").onclick = saveRounds;
seekOnCharts((fraction) => player.seek(fraction));
for (const canvas of document.querySelectorAll("canvas")) new ResizeObserver(redraw).observe(canvas);
document.addEventListener("visibilitychange", () => $("login").hidden && follow());
follow();
