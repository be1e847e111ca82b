// Lengths and directions, in cartesian coordinates or in WGS 84's latitude, longitude and height.

import { figure, toStep } from "./dom.js";

const RADIANS = Math.PI / 180;
const EQUATOR = 6378137;
const ECCENTRICITY_SQUARED = 6.69437999014e-3;
// 95% of a normal distribution in two dimensions lies within this many standard deviations: sqrt(-2 log 0.05).
const NINETY_FIVE = 2.447746830680816;

export const wrap = (degrees) => degrees - 360 * Math.round(degrees / 360);

export class Geometry {
  constructor(problem) {
    this.geodetic = problem.frame === "wgs84";
  }

  /** The length of one unit along each axis near x: metres north, east and up on the globe. */
  scales(x) {
    if (!this.geodetic) return x.map(() => 1);
    const latitude = Math.max(-89.99, Math.min(x[0], 89.99)) * RADIANS;
    const w = 1 - ECCENTRICITY_SQUARED * Math.sin(latitude) ** 2;
    const degree = (EQUATOR / Math.sqrt(w)) * RADIANS;
    return [(degree * (1 - ECCENTRICITY_SQUARED)) / w, degree * Math.cos(latitude), 1].slice(0, x.length);
  }

  /** x - origin, the short way round the globe. */
  difference(x, origin) {
    return x.map((value, axis) => (this.geodetic && axis === 1 ? wrap(value - origin[1]) : value - origin[axis]));
  }

  /** The same as lengths. On the globe they are close for points up to hundreds of kilometres apart. */
  offset(x, origin) {
    const scales = this.scales(x.map((value, axis) => (value + origin[axis]) / 2));
    return this.difference(x, origin).map((value, axis) => value * scales[axis]);
  }

  length(value, digits = 2) {
    if (!this.geodetic || !Number.isFinite(value)) return figure(value, digits);
    return value >= 1000 ? `${figure(value / 1000, digits)} km` : `${figure(value, digits)} m`;
  }

  coordinate(value, axis, step) {
    if (!this.geodetic) return toStep(value, step);
    if (axis === 2) return `${toStep(value, step)} m`;
    const angle = axis ? wrap(value) : value;
    return `${toStep(Math.abs(angle), step)}°${["NS", "EW"][axis][Number(angle < 0)]}`;
  }

  /** The pairs of axes that a map can show, as [across, up]. */
  planes(dimension) {
    const all = this.geodetic ? [[1, 0], [1, 2], [0, 2]] : [[0, 1], [0, 2], [1, 2]];
    return all.slice(0, dimension === 3 ? 3 : 1);
  }
}

/** The 95% ellipse of a covariance in one plane: its half axes, and its outline as lengths from the centre. */
export function ellipse(covariance, [across, up]) {
  const [a, b, c] = [covariance[across][across], covariance[across][up], covariance[up][up]];
  const [mean, spread, tilt] = [(a + c) / 2, Math.hypot((a - c) / 2, b), Math.atan2(2 * b, a - c) / 2];
  const [major, minor] = [mean + spread, mean - spread].map((variance) =>
    NINETY_FIVE * Math.sqrt(Math.max(variance, 0))
  );
  const outline = Array.from({ length: 73 }, (_, n) => {
    const [u, v] = [major * Math.cos(5 * n * RADIANS), minor * Math.sin(5 * n * RADIANS)];
    return [u * Math.cos(tilt) - v * Math.sin(tilt), u * Math.sin(tilt) + v * Math.cos(tilt)];
  });
  return { major, minor, outline };
}
