// Where things go on a map. Places are [eastings, northings]; points are [x, y] in pixels.
import { clamp, number } from "./format.js";
import { quantiles, roundStep } from "./scales.js";

const KM_A_DEGREE = 111.2;

const extent = (values) =>
  values.reduce(
    ([low, high], value) => [Math.min(low, value), Math.max(high, value)],
    [Infinity, -Infinity],
  );

/** Fits sets of places into a picture, with a distance as long across as it is up. */
export function projection(sets, onGlobe, width, tallest, margin) {
  const all = (axis) => sets.flatMap((places) => Array.from(places[axis]));
  const span = (values) => extent(values).reduce((low, high) => high - low);
  const around = (east) => (east + 360) % 360;
  // Only a network that is plainly narrower across the date line is drawn across it.
  const turn = onGlobe && span(all(0).map(around)) < span(all(0)) / 2 ? around : (east) => east;
  const [[west, east], [south, north]] = [extent(all(0).map(turn)), extent(all(1))];
  const squeeze = onGlobe ? Math.max(Math.cos(((south + north) * Math.PI) / 360), 0.05) : 1;
  const [across, up] = [(east - west) * squeeze, north - south];
  const fit = Math.min((width - 2 * margin) / across, (tallest - 2 * margin) / up);
  const zoom = Number.isFinite(fit) ? fit : 1;
  const height = Math.round(clamp(up * zoom + 2 * margin, Math.min(160, tallest), tallest));
  const used = clamp(across * zoom + 2 * margin, Math.min(200, width), width);
  const points = ([eastings, northings]) =>
    Array.from(eastings, (easting, i) => [
      used / 2 + (turn(easting) - (west + east) / 2) * squeeze * zoom,
      height / 2 - (northings[i] - (south + north) / 2) * zoom,
    ]);
  const perUnit = onGlobe ? zoom / KM_A_DEGREE : zoom;
  const length = roundStep(width / 10 / perUnit);
  const label = `${number(length)} ${onGlobe ? "km" : "units"}`;
  // Across much of the globe, no one length is true.
  const isTrue = Number.isFinite(fit) && !(onGlobe && Math.max(east - west, up) > 60);
  return {
    width,
    used,
    height,
    points,
    ruler: isTrue && { pixels: length * perUnit, label },
  };
}

/** The index of the point nearest to a place, and how far it is. */
export function nearest(points, x, y, except = -1) {
  let [best, least] = [-1, Infinity];
  points.forEach(([px, py], i) => {
    const squared = (px - x) ** 2 + (py - y) ** 2;
    if (squared < least && i !== except) [best, least] = [i, squared];
  });
  return [best, Math.sqrt(least)];
}

/** A distance within which most points have a neighbour. */
export const spacing = (points) =>
  quantiles([points.map(([x, y], i) => nearest(points, x, y, i)[1])], [0.75])[0] ?? 0;

/** The points, with those that would hide each other pushed `gap` apart. */
export function spread(original, gap) {
  // A different nudge for each parts the points that coincide.
  const points = original.map(([x, y], i) => [
    x + Math.cos(2.4 * i) / 50,
    y + Math.sin(2.4 * i) / 50,
  ]);
  const rounds = Math.min(60, 1e7 / points.length ** 2);
  for (let round = 0, moved = true; moved && round < rounds; round++) {
    moved = false;
    points.forEach((a, i) => {
      for (let j = 0; j < i; j++) {
        const b = points[j];
        const [dx, dy] = [a[0] - b[0], a[1] - b[1]];
        if (dx * dx + dy * dy >= 0.95 * gap * gap) continue;
        const push = (gap / Math.hypot(dx, dy) - 1) / 2;
        [a[0], a[1]] = [a[0] + push * dx, a[1] + push * dy];
        [b[0], b[1]] = [b[0] - push * dx, b[1] - push * dy];
        moved = true;
      }
    });
  }
  return points;
}

/** For each point, the part of a disc about it that is nearer to it than to any other. */
export function patches(points, radius) {
  const disc = Array.from({ length: 32 }, (_, i) => [
    radius * Math.cos((i * Math.PI) / 16),
    radius * Math.sin((i * Math.PI) / 16),
  ]);
  return points.map(([x, y]) => {
    let corners = disc;
    for (const other of points) {
      const [dx, dy] = [other[0] - x, other[1] - y];
      const squared = dx * dx + dy * dy;
      if (squared > 0 && squared < 4 * radius * radius) {
        corners = cut(corners, ([u, v]) => u * dx + v * dy - squared / 2);
      }
    }
    const path = new Path2D();
    for (const [u, v] of corners) path.lineTo(x + u, y + v);
    path.closePath();
    return path;
  });
}

/** The part of a convex polygon where a linear function is not positive. */
function cut(corners, beyond) {
  return corners.flatMap((a, i) => {
    const b = corners[(i + 1) % corners.length];
    const [here, there] = [beyond(a), beyond(b)];
    const share = here / (here - there);
    const crossing = [a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])];
    return [...(here <= 0 ? [a] : []), ...(here * there < 0 ? [crossing] : [])];
  });
}
