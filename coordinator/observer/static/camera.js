// Which part of which plane the map shows. Equal lengths are equal on the screen, in both directions.

const [MARGIN, TIGHT_MARGIN] = [1.45, 1.16];

export class Camera {
  constructor(scene, plane) {
    Object.assign(this, { plane, geometry: scene.geometry, centre: scene.axes.map(() => 0), perPixel: 1 });
    // An objective's axes need not share a unit, so each is measured by its region.
    this.stretch = scene.ranging ? null : scene.problem.region.map(([low, high]) => 1 / (high - low || 1));
  }

  /** Coordinates to a pixel, along each axis. */
  get steps() {
    return (this.stretch ?? this.geometry.scales(this.centre)).map((scale) => this.perPixel / scale);
  }

  /** A function from coordinates to pixels. Unless `wrapped`, longitudes run on past the back of the globe. */
  projection(wrapped = true) {
    const [[across, up], steps] = [this.plane, this.steps];
    return (x) => {
      if (!x) return null;
      const away = wrapped
        ? this.geometry.difference(x, this.centre)
        : x.map((value, axis) => value - this.centre[axis]);
      return [this.width / 2 + away[across] / steps[across], this.height / 2 - away[up] / steps[up]];
    };
  }

  locate([x, y]) {
    const [[across, up], steps, point] = [this.plane, this.steps, [...this.centre]];
    point[across] += (x - this.width / 2) * steps[across];
    point[up] -= (y - this.height / 2) * steps[up];
    return point;
  }

  shows(points) {
    const inside = ([x, y]) => x > 0 && y > 0 && x < this.width && y < this.height;
    return points.map(this.projection()).every(inside);
  }

  fit(points, tight) {
    if (!points.length) return;
    const away = points.map((x) => this.geometry.difference(x, points[0]));
    const [low, high] = [Math.min, Math.max].map((end) =>
      points[0].map((_, axis) => away.reduce((most, x) => end(most, x[axis]), 0))
    );
    this.centre = points[0].map((value, axis) => value + (low[axis] + high[axis]) / 2);
    this.perPixel = 1;
    const needed = this.plane.map((axis, n) =>
      (high[axis] - low[axis]) / this.steps[axis] / [this.width, this.height][n]
    );
    this.perPixel = (tight ? TIGHT_MARGIN : MARGIN) * (Math.max(...needed) || 10 / this.height);
  }

  pan(dx, dy) {
    this.centre = this.locate([this.width / 2 - dx, this.height / 2 - dy]);
    if (this.geometry.geodetic) this.centre[0] = Math.max(-90, Math.min(this.centre[0], 90));
  }

  /** The point under `pixel` stays there. It stops where floats, or the globe, run out. */
  zoom(factor, pixel = [this.width / 2, this.height / 2]) {
    const tooFine = this.plane.some((axis) => this.steps[axis] < 1e-13 * Math.abs(this.centre[axis]) + 1e-40);
    if (factor > 1 ? tooFine : this.perPixel * this.width > (this.geometry.geodetic ? 3e7 : 1e30)) return;
    const [dx, dy] = [pixel[0] - this.width / 2, pixel[1] - this.height / 2];
    this.pan(-dx, -dy);
    this.perPixel /= factor;
    this.pan(dx, dy);
  }
}
