// The user's floor plan. It is fetched like any other data, since an image's own request could not carry the token.

import { get } from "./api.js";

export class Floor {
  #name = null;
  #image = null;
  /** Why it cannot be shown. */
  problem = null;

  constructor(redraw) {
    this.redraw = redraw;
  }

  /** Gives the legend's entries. */
  draw(pen, camera, scene) {
    const name = scene.plan?.name ?? null;
    if (name !== this.#name) {
      [this.#name, this.#image, this.problem] = [name, null, null];
      if (name) this.#load(name, scene.run);
    }
    if (!this.#image || camera.plane.includes(2)) return [];
    const [[left, bottom], [right, top]] = corners(scene).map(camera.projection());
    const { context } = pen;
    context.save();
    context.transform(right - left, 0, 0, bottom - top, left, top);
    Object.assign(context, { globalAlpha: 0.6, imageSmoothingQuality: "high" }).drawImage(this.#image, 0, 0, 1, 1);
    context.restore();
    return [["▦", "muted", "floor plan"]];
  }

  async #load(name, run) {
    let address = null;
    try {
      address = URL.createObjectURL(await (await get("dashboard/plan", { run })).blob());
      const image = Object.assign(new Image(), { src: address });
      await image.decode();
      if (name === this.#name) this.#image = darkened(image);
      this.redraw();
    } catch {
      // A request that failed is made again at the next draw.
      if (!address) return void (this.#name = null);
      this.problem = "The floor plan's image is damaged, or of a kind that this browser cannot show.";
      this.redraw();
    } finally {
      if (address) URL.revokeObjectURL(address);
    }
  }
}

/** The image's bottom left and top right. */
export function corners({ plan, axes }, depth = 0) {
  return plan ? [0, 1].map((end) => axes.map((_, axis) => plan.extent[axis]?.[end] ?? depth)) : [];
}

/** Most plans are ink on white paper, on which the page's colours would be lost. Those are turned light on dark. */
function darkened(image) {
  const paper = (width, height, filter = "none") => {
    const canvas = Object.assign(document.createElement("canvas"), { width, height });
    const context = Object.assign(canvas.getContext("2d"), { filter, fillStyle: "white" });
    context.fillRect(0, 0, width, height);
    context.drawImage(image, 0, 0, width, height);
    return canvas;
  };
  let light = true;
  try {
    const { data } = paper(16, 16).getContext("2d").getImageData(0, 0, 16, 16);
    light = data.reduce((sum, value, n) => sum + (n % 4 < 3 ? value : 0), 0) > 16 * 16 * 3 * 170;
  } catch {
    // Some browsers will not let an SVG's pixels be read.
  }
  // A drawing may state any size, however small, and a scan may be larger than a canvas can be.
  const [width, height] = [image.naturalWidth || 1, image.naturalHeight || 1];
  const longest = Math.max(width, height);
  const scale = Math.min(Math.max(longest, 2400), 4096) / longest;
  const size = [width, height].map((side) => Math.ceil(side * scale));
  return paper(...size, light ? "invert(0.93) hue-rotate(180deg)" : "none");
}
