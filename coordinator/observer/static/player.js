// The slider, and replaying a solve.

import { $ } from "./dom.js";

// Milliseconds that a replay takes, whatever the number of rounds.
const DURATION = 8000;

export class Player {
  /** The round on show, or null for the last, which then moves on with the solve. */
  #round = null;
  #rounds = [];
  #playing = null;

  /** `onMove` is told whether an earlier round than the last is now on show. */
  constructor(onMove) {
    this.onMove = onMove;
    $("slider").oninput = () => this.#go($("slider").valueAsNumber);
    $("play").onclick = () => (this.#playing ? this.#go(this.frame) : this.#play());
  }

  get frame() {
    const found = this.#round === null ? -1 : this.#rounds.findIndex((round) => round >= this.#round);
    return found < 0 ? Math.max(this.#rounds.length - 1, 0) : found;
  }

  /** To a fraction of the way through the rounds. */
  seek(fraction) {
    const wanted = this.#rounds[0] + fraction * (this.#rounds.at(-1) - this.#rounds[0]);
    this.#go(Math.max(this.#rounds.findLastIndex((round) => round <= wanted + 0.5), 0));
  }

  toEnd() {
    this.#round = this.#playing = null;
  }

  show(rounds) {
    this.#rounds = rounds;
    const [slider, { frame }] = [$("slider"), this];
    Object.assign(slider, { max: Math.max(rounds.length - 1, 0), value: frame });
    slider.disabled = $("play").disabled = rounds.length < 2;
    $("round").value = slider.ariaValueText = rounds.length ? `round ${rounds[frame].toLocaleString("en-GB")}` : "";
    $("play").textContent = this.#playing ? "Pause" : this.#round === null ? "Replay" : "Play";
  }

  #go(frame, playing = null) {
    const earlier = frame < this.#rounds.length - 1;
    [this.#round, this.#playing] = earlier ? [this.#rounds[frame], playing] : [null, null];
    this.onMove(earlier);
  }

  #play() {
    const playing = { began: performance.now(), from: this.#round === null ? 0 : this.frame };
    const advance = () => {
      if (this.#playing !== playing) return;
      this.#go(
        playing.from + Math.floor(((performance.now() - playing.began) / DURATION) * this.#rounds.length),
        playing,
      );
      requestAnimationFrame(advance);
    };
    this.#playing = playing;
    advance();
  }
}
