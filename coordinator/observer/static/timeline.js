// The time slider, and playing the tracks.

import { $, moment } from "./dom.js";

export class Timeline {
  /** The time on show, or null for the latest, which then moves on. */
  #at = null;
  #first = null;
  #last = null;
  #playing = null;

  /** `onMove` is told the time that is wanted. */
  constructor(onMove) {
    this.onMove = onMove;
    const slider = $("time");
    // The slider rounds, so its very end is not quite the last fix.
    slider.oninput = () =>
      this.#go(slider.valueAsNumber < slider.max * (1 - 1e-9) ? this.#first + slider.valueAsNumber : Infinity);
    // Over a day, one pixel is minutes.
    slider.onkeydown = (event) => {
      const way = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!way) return;
      event.preventDefault();
      this.#go((this.#at ?? this.#last) + way * $("speed").value);
    };
    $("resume").onclick = () => (this.#playing ? this.#go(this.#at) : this.#play());
  }

  toEnd() {
    this.#at = this.#playing = null;
  }

  show({ first, last }) {
    [this.#first, this.#last] = [first, last];
    const [slider, at] = [$("time"), this.#at ?? last];
    Object.assign(slider, { max: last - first, value: at - first });
    slider.disabled = $("resume").disabled = !(last > first);
    $("clock").value = slider.ariaValueText = last === null ? "" : moment(at);
    $("resume").textContent = this.#playing ? "Pause" : this.#at === null ? "Replay" : "Play";
  }

  #go(at, playing = null) {
    [this.#at, this.#playing] = at < this.#last ? [Math.max(at, this.#first), playing] : [null, null];
    this.onMove(this.#at);
  }

  #play() {
    const playing = { then: performance.now() };
    const advance = () => {
      if (this.#playing !== playing) return;
      const [then, now] = [playing.then, performance.now()];
      playing.then = now;
      this.#go((this.#at ?? this.#first) + ((now - then) / 1000) * $("speed").value, playing);
      requestAnimationFrame(advance);
    };
    this.#playing = playing;
    advance();
  }
}
