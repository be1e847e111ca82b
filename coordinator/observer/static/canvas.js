// Drawing in CSS pixels, with the style sheet's colours.

const style = getComputedStyle(document.documentElement);
const colours = new Map();

export function colour(name) {
  if (!colours.has(name)) colours.set(name, style.getPropertyValue(`--${name}`).trim() || name);
  return colours.get(name);
}

/** Successive hues are a golden angle apart, so neighbours in the file differ however many there are. */
export const agentColour = (number) => `hsl(${(205 + 137.508 * number) % 360} 90% 74%)`;

/** Round values between `low` and `high`, about `wanted` of them, and the step between them. */
export function ticks(low, high, wanted, least = 0) {
  const rough = Math.max((high - low) / Math.max(wanted, 1), least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, 100) || 0;
  return { step, values: Array.from({ length }, (_, n) => (first + n) * step) };
}

/** Clears a canvas and draws on it. Points are [x, y]. */
export class Pen {
  #labels = [];

  constructor(canvas) {
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    this.em = parseFloat(style.fontSize);
    canvas.width = Math.round(this.width * devicePixelRatio);
    canvas.height = Math.round(this.height * devicePixelRatio);
    this.context = canvas.getContext("2d");
    this.context.scale(devicePixelRatio, devicePixelRatio);
    this.context.lineJoin = this.context.lineCap = "round";
  }

  /** A null among the points lifts the pen. Widths and radii grow with the page's text. */
  line(points, look) {
    this.context.beginPath();
    points.forEach((point, n) => point && this.context[points[n - 1] ? "lineTo" : "moveTo"](...point));
    this.#paint(look);
  }

  dot([x, y], radius, look) {
    this.context.beginPath();
    this.context.arc(x, y, (radius * this.em) / 14, 0, 2 * Math.PI);
    this.#paint(look);
  }

  /** A disc whose radius is in pixels, for how far off a point may be. */
  ring([x, y], radius, paint) {
    this.context.beginPath();
    this.context.arc(x, y, Math.min(radius, 1e5), 0, 2 * Math.PI);
    this.#paint({ fill: paint, alpha: radius < this.height / 4 ? 0.14 : 0.03 });
    this.#paint({ stroke: paint, alpha: 0.5 });
  }

  /** `outline` is in units of `radius`, about the point. */
  shape([x, y], outline, radius, look) {
    const size = (radius * this.em) / 14;
    this.line(outline.map((corner) => corner && [x + size * corner[0], y + size * corner[1]]), look);
  }

  text(text, [x, y], { fill = "muted", align = "center", size = 0.8, halo = false } = {}) {
    const { context } = this;
    context.font = `${size * this.em}px ${style.fontFamily}`;
    Object.assign(context, { textAlign: align, textBaseline: "middle", fillStyle: colour(fill), globalAlpha: 0.6 });
    if (halo) {
      Object.assign(context, { strokeStyle: colour("page"), lineWidth: 3 }).setLineDash([]);
      context.strokeText(text, x, y);
    }
    context.globalAlpha = 1;
    context.fillText(text, x, y);
  }

  /** A name, moved down a line or two if it would lie on another, or else left out. */
  label(text, [x, y], fill) {
    const half = 0.27 * this.em * [...text].length;
    const free = (at) =>
      this.#labels.every(([u, v, other]) => Math.abs(u - x) > half + other || Math.abs(v - at) > 0.9 * this.em);
    const at = [y, y + this.em, y + 2 * this.em].find(free);
    if (at === undefined) return;
    this.#labels.push([x, at, half]);
    this.text(text, [x, at], { fill, size: 0.9, halo: true });
  }

  #paint({ stroke, fill, width = 1, alpha = 1, dash = [] }) {
    const { context } = this;
    context.globalAlpha = alpha;
    if (fill) Object.assign(context, { fillStyle: colour(fill) }).fill();
    if (stroke) {
      Object.assign(context, { strokeStyle: colour(stroke), lineWidth: (width * this.em) / 14 }).setLineDash(dash);
      context.stroke();
    }
    context.globalAlpha = 1;
  }
}

export const CROSS = [[-1, -1], [1, 1], null, [-1, 1], [1, -1]];
export const DIAMOND = [[0, -1], [1, 0], [0, 1], [-1, 0], [0, -1]];
export const SQUARE = [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]];

export function drawScale(pen, perPixel, geometry, y) {
  const { step } = ticks(0, perPixel * pen.em * 2.5, 1);
  const [left, right] = [pen.width - pen.em - step / perPixel, pen.width - pen.em];
  pen.line([[left, y - 3], [left, y], [right, y], [right, y - 3]], { stroke: "muted" });
  pen.text(geometry.length(step), [(left + right) / 2, y - 0.75 * pen.em], { halo: true });
}
