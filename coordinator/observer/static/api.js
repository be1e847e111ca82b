// Requests to the observer. The token travels in a header, and is kept only for as long as the tab is open.

const KEY = "annealnet-token";
// The observer sends an event every two seconds at least.
const LONGEST_SILENCE = 15000;

export class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

let token = null;
try {
  token = sessionStorage.getItem(KEY);
} catch {
  // Storage is switched off, so the token is asked for at each load.
}

export const hasToken = () => token !== null;

export function setToken(given) {
  token = given.trim();
  try {
    sessionStorage.setItem(KEY, token);
  } catch {
    // As above.
  }
}

export async function get(path, parameters = {}, signal = undefined) {
  const pairs = Object.entries(parameters).flatMap(([key, values]) =>
    [values ?? []].flat().map((value) => [key, value])
  );
  const headers = token === null ? {} : { Authorization: `Bearer ${token}` };
  const response = await fetch(`${path}?${new URLSearchParams(pairs)}`, { headers, signal, cache: "no-store" });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refused(response.status, body.detail ?? `HTTP status ${response.status}`);
}

/** Calls `onState` with the text of each `state` event until the stream ends. EventSource cannot send a header. */
export async function listen(onState, controller) {
  const response = await get("events", { results: false }, controller.signal);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let pending = "";;) {
    const overdue = setTimeout(() => controller.abort(), LONGEST_SILENCE);
    const { value, done } = await reader.read().finally(() => clearTimeout(overdue));
    if (done) return;
    const events = (pending + value).split("\n\n");
    pending = events.pop();
    const state = events.findLast((event) => event.startsWith("event: state\n"));
    if (state) onState(JSON.parse(state.slice(state.indexOf("{"))));
  }
}

export async function download(path, parameters, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await get(path, parameters)).blob());
  link.download = name;
  link.click();
  URL.revokeObjectURL(link.href);
}
