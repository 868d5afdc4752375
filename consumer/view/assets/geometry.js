// Where things go on a map. Places are [eastings, northings]; points are [x, y] in pixels.
import { clamp, number } from "./format.js";
import { roundStep } from "./scales.js";

const KM_A_DEGREE = 111.2;

/** The whole network in a picture, with a distance as long across as it is up. */
export function homeView({ frame, onGlobe }, width, tallest, margin) {
  const [[west, east], [south, north]] = frame.box;
  const [across, up] = [(east - west) * frame.squeeze, north - south];
  const fit = Math.min((width - 2 * margin) / across, (tallest - 2 * margin) / up);
  const scale = Number.isFinite(fit) ? fit : 1;
  return {
    ...frame,
    onGlobe,
    width,
    height: Math.round(clamp(up * scale + 2 * margin, Math.min(160, tallest), tallest)),
    scale,
    middle: [(west + east) / 2, (south + north) / 2],
    hasExtent: Number.isFinite(fit),
    area: Math.max(across * scale, 2 * margin) * Math.max(up * scale, 2 * margin),
  };
}

/** The part of the home view that a camera shows. `scale` is in pixels per unit of northing. */
export function zoomedView(home, { zoom, x, y }) {
  const { width, height, middle, squeeze } = home;
  const scale = home.scale * zoom;
  const origin = [width * (0.5 + (0.5 - x) * zoom), height * (0.5 + (0.5 - y) * zoom)];
  const plot = (east, north) => [
    origin[0] + (east - middle[0]) * squeeze * scale,
    origin[1] - (north - middle[1]) * scale,
  ];
  const point = (east, north) => plot(home.turned ? (east + 360) % 360 : east, north);
  const points = ([eastings, northings]) =>
    Array.from(eastings, (east, i) => point(east, northings[i]));
  return { ...home, zoom, scale, origin, plot, point, points };
}

/** A round distance and its length in pixels, unless the view spans too much of the globe. */
export function rulerOf({ width, height, scale, onGlobe, hasExtent }) {
  if (!hasExtent || (onGlobe && height / scale > 45)) return null;
  const perUnit = onGlobe ? scale / KM_A_DEGREE : scale;
  const length = roundStep(Math.min(width / 10, 60) / perUnit);
  return { pixels: length * perUnit, label: `${number(length)} ${onGlobe ? "km" : "units"}` };
}

/** The index of the point nearest to a place, and how far it is. */
export function nearest(points, x, y) {
  let [best, least] = [-1, Infinity];
  points.forEach(([px, py], i) => {
    const squared = (px - x) ** 2 + (py - y) ** 2;
    if (squared < least) [best, least] = [i, squared];
  });
  return [best, Math.sqrt(least)];
}

/** The points, with those that coincide set out in a spiral, about `gap` apart. */
export function fanned(points, gap) {
  const seen = new Map();
  return points.map(([x, y]) => {
    // Twins have the same sum, and others all but never do.
    const key = x + y * 9973;
    const turn = seen.get(key) ?? 0;
    seen.set(key, turn + 1);
    const radius = 0.7 * gap * Math.sqrt(turn);
    return [x + radius * Math.cos(2.4 * turn), y + radius * Math.sin(2.4 * turn)];
  });
}

/** A few points, with those that would hide each other pushed `gap` apart. */
export function spread(original, gap) {
  const points = fanned(original, gap / 50);
  for (let round = 0, moved = true; moved && round < 60; round++) {
    moved = false;
    points.forEach((a, i) => {
      for (let j = 0; j < i; j++) {
        const b = points[j];
        const dx = a[0] - b[0];
        const dy = a[1] - b[1];
        if (!(dx * dx + dy * dy < 0.95 * gap * gap)) continue;
        const push = (gap / Math.hypot(dx, dy) - 1) / 2;
        [a[0], a[1]] = [a[0] + push * dx, a[1] + push * dy];
        [b[0], b[1]] = [b[0] - push * dx, b[1] - push * dy];
        moved = true;
      }
    });
  }
  return points;
}

/** The corners of the points' convex hull, clockwise on the screen (Andrew's monotone chain). */
export function hull(points) {
  const sorted = [...points].sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  const turnsRight = ([ax, ay], [bx, by], [x, y]) => (bx - ax) * (y - ay) > (by - ay) * (x - ax);
  const side = (run) => {
    const corners = [];
    for (const point of run) {
      while (corners.length > 1 && !turnsRight(corners.at(-2), corners.at(-1), point))
        corners.pop();
      corners.push(point);
    }
    return corners.slice(0, -1);
  };
  return sorted.length > 1 ? [...side(sorted), ...side(sorted.reverse())] : sorted;
}
