// Elements and numbers. Text only ever enters the page as text nodes, so no name can become markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Leaves the children alone if they would be the same, so that a selection or an open menu survives an update. */
export function fill(parent, children) {
  const wanted = children.filter(Boolean);
  const same = wanted.length === parent.children.length &&
    wanted.every((child, n) => child.isEqualNode(parent.children[n]));
  if (!same) parent.replaceChildren(...wanted);
}

/** `options` are [value, label] pairs. A menu with nothing to choose between is hidden. */
export function offer(select, options, chosen) {
  if (select.matches(":focus") && CSS.supports("selector(:open)") && select.matches(":open")) return;
  fill(select, options.map(([value, label]) => new Option(label, value)));
  select.value = chosen;
  select.hidden = options.length < 2;
}

/** A name may be "constructor". */
export const own = (object, key) => (object && Object.hasOwn(object, key) ? object[key] : null);

export const count = (number, noun) => `${number.toLocaleString("en-GB")} ${noun}${number === 1 ? "" : "s"}`;

export const shorten = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

export function figure(value, digits = 3) {
  if (!Number.isFinite(value)) return "–";
  const whole = Math.abs(value) >= 10 ** digits && Math.abs(value) < 1e6 && digits > 2;
  const rounded = whole ? Math.round(value) : Number(value.toPrecision(digits));
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 10 ** Math.max(digits, 6));
  return (plain ? String(rounded) : rounded.toExponential().replace("e+", "e")).replaceAll("-", "−");
}

/** With just enough decimals to tell apart values that differ by `step`. */
export function toStep(value, step) {
  const decimals = Math.max(Math.ceil(-Math.log10(step) - 1e-9), 0);
  if (!Number.isFinite(value) || decimals > 9 || Math.abs(value) > 1e12) {
    const digits = Math.ceil(Math.log10(Math.abs(value) / step)) + 1;
    return digits > 0 ? figure(value, Math.min(digits, 15)) : figure(value * 0);
  }
  return value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}

// Times before this, in 1973, are a log's own seconds.
export const EARLIEST_DATE = 1e8;

/** A date in the reader's time zone. */
export function moment(seconds) {
  const date = new Date(seconds * 1000);
  if (seconds < EARLIEST_DATE || Number.isNaN(date.getTime())) return `${toStep(seconds, 0.1)} s`;
  return date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
}

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit}`;
}
