// Disagreement or spread, cost and temperature by round. Pointing at a chart moves the slider.

import { Pen, ticks } from "./canvas.js";
import { $, figure, toStep } from "./dom.js";

const COLOURS = { disagreement: "path", cost: "landscape", temperature: "chain" };
// In ems, for the labels.
const LEFT = 3.3;
const RIGHT = 0.6;

export function seekOnCharts(seek) {
  for (const canvas of Object.keys(COLOURS).map($)) {
    canvas.onpointerdown = canvas.onpointermove = (event) => {
      const em = parseFloat(getComputedStyle(canvas).fontSize);
      if (event.buttons) seek((event.offsetX - LEFT * em) / (canvas.clientWidth - (LEFT + RIGHT) * em));
    };
  }
}

export function drawCharts(scene, frame) {
  const [textContent, title] = scene.paper
    ? ["Disagreement", "The furthest that any agent is from the agents' mean"]
    : ["Spread of the chains", "The median distance of the chains from their middle"];
  Object.assign($("disagreement-name"), { textContent, title });
  $("disagreement").ariaLabel = `${textContent} by round`;
  for (const [name, values] of Object.entries(scene.series)) {
    const now = values[frame] ?? NaN;
    $(`${name}-now`).textContent = name === "disagreement" ? scene.geometry.length(now, 3) : figure(now, 4);
    drawChart(new Pen($(name)), scene, values, frame, COLOURS[name]);
  }
}

function drawChart(pen, { rounds, gaps }, values, frame, stroke) {
  const known = values.filter(Number.isFinite);
  // A tracked fix has no chains, and of many targets' chains only some are recorded.
  if (!known.length) return pen.text(rounds.length ? "none recorded" : "", [pen.width / 2, pen.height / 2], {});
  const [left, right, top, bottom] = [
    LEFT * pen.em,
    pen.width - RIGHT * pen.em,
    0.5 * pen.em,
    pen.height - 1.4 * pen.em,
  ];
  const [first, last] = [rounds[0], rounds.at(-1)];
  const x = (round) => left + (right - left) * Math.max(Math.min((round - first) / (last - first || 1), 1), 0);
  const { fraction, marks } = scale(known);
  const y = (value) => bottom + (top - bottom) * fraction(value);

  for (const [value, label] of marks) {
    pen.line([[left, y(value)], [right, y(value)]], { stroke: "line" });
    pen.text(label, [left - 6, y(value)], { align: "right" });
  }
  for (const round of ticks(first, last, (right - left) / (pen.em * (2 + String(last).length / 2)), 1).values) {
    pen.text(String(round), [x(round), bottom + 0.9 * pen.em], {
      align: x(round) > right - pen.em ? "right" : "center",
    });
  }
  const bands = gaps.flatMap((
    gap,
  ) => [[x(gap.first), top], [x(gap.last), top], [x(gap.last), bottom], [x(gap.first), bottom], null]);
  pen.line(bands, { fill: "warn", alpha: 0.12 });
  // A value holds until the next one.
  const steps = values.flatMap((value, n) => {
    return Number.isFinite(value) ? [[x(rounds[n]), y(value)], [x(rounds[n + 1] ?? last), y(value)]] : [null, null];
  });
  pen.line(steps, { stroke, width: 1.6, alpha: 0.3 });
  pen.line(steps.slice(0, 2 * frame + 1), { stroke, width: 1.6 });
  pen.line([[x(rounds[frame]), top], [x(rounds[frame]), bottom]], { stroke: "text", alpha: 0.3 });
  if (steps[2 * frame]) pen.dot(steps[2 * frame], 3.5, { fill: stroke, stroke: "card" });
}

/** Logarithmic where the values span decades, with a place of its own for exactly 0. Otherwise linear. */
function scale(values) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const smallest = Math.min(...values.filter((value) => value > 0));
  if (least >= 0 && most > 50 * smallest) {
    const [low, high, floor] = [Math.floor(Math.log10(smallest)), Math.log10(most), least ? 0 : 0.22];
    const marks = ticks(low, high, 3, 1).values.map((power) => [10 ** power, figure(10 ** power, 1)]);
    return {
      fraction: (value) => value && floor + ((1 - floor) * (Math.log10(value) - low)) / (high - low),
      marks: [
        ...(least ? [] : [[0, "0"]]),
        ...marks.map(([value, label]) => [value, value < 1e5 ? label : `1e${Math.round(Math.log10(value))}`]),
      ],
    };
  }
  const low = Math.min(least, 0);
  const high = most > low ? Math.max(most, 0) : low + (Math.abs(low) || 1);
  const { step, values: marks } = ticks(low, high, 4);
  const label = (value) => (step < 1e-3 || step > 1e4 ? figure(value, 2) : toStep(value, step));
  return { fraction: (value) => (value - low) / (high - low), marks: marks.map((value) => [value, label(value)]) };
}
