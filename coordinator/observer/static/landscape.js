// The observer's grid of heights as a picture: bright valleys, dark hills, and contours.

const RAMP = [[96, 205, 186], [42, 148, 152], [27, 98, 128], [24, 58, 96], [18, 32, 60], [11, 16, 31]];
const CONTOURS = 14;
const NOWHERE = 65535;

export function paint({ side, heights }, width, height) {
  const bytes = new DataView(Uint8Array.from(atob(heights), (letter) => letter.charCodeAt(0)).buffer);
  const grid = Float32Array.from({ length: side * side }, (_, n) => {
    const level = bytes.getUint16(2 * n, true);
    return level === NOWHERE ? NaN : level / NOWHERE;
  });
  const image = new ImageData(width, height);
  const [perColumn, perRow] = [(side - 1) / width, (side - 1) / height];
  for (let y = 0, at = 0; y < height; y++) {
    const row = Math.floor((y + 0.5) * perRow);
    const down = (y + 0.5) * perRow - row;
    for (let x = 0; x < width; x++, at += 4) {
      const column = Math.floor((x + 0.5) * perColumn);
      const right = (x + 0.5) * perColumn - column;
      const cell = row * side + column;
      const [topSlope, bottomSlope] = [grid[cell + 1] - grid[cell], grid[cell + side + 1] - grid[cell + side]];
      const [top, bottom] = [grid[cell] + right * topSlope, grid[cell + side] + right * bottomSlope];
      const level = top + down * (bottom - top);
      if (Number.isNaN(level)) continue;
      // The distance to the nearest contour in pixels, from the slope, so that lines are smooth and equally thin.
      const slope = Math.hypot((topSlope + down * (bottomSlope - topSlope)) * perColumn, (bottom - top) * perRow);
      const distance = Math.abs(((level * CONTOURS) % 1) - 0.5) / (CONTOURS * slope + 1e-9);
      const shine = 17 * Math.max(1 - distance, 0);
      const stop = Math.floor(level * (RAMP.length - 1));
      const blend = level * (RAMP.length - 1) - stop;
      for (let channel = 0; channel < 3; channel++) {
        image.data[at + channel] = RAMP[stop][channel] * (1 - blend) + RAMP[stop + 1][channel] * blend + shine;
      }
      image.data[at + 3] = 255;
    }
  }
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}
