// Paints one layer of one period: the published surface if there is one, and the sites.
import { html } from "./dom.js";
import { clamp } from "./format.js";
import { nearest, patches, projection, spacing, spread } from "./geometry.js";

const RULER_HEIGHT = 22;
const MOST_NAMES = 6;

/** Where everything goes at one width. The layers of a field share it. */
export function mapLayout({ sites, surface, onGlobe }, width, tallest) {
  const sets = surface ? [sites.places, surface.places] : [sites.places];
  const arrange = (margin) => {
    const view = projection(sets, onGlobe, width, tallest, margin);
    const dot = clamp(Math.sqrt((width * view.height) / sites.ids.length) / 11, 2, 5.5);
    const marks = spread(view.points(sites.places), 2 * dot + (surface ? 2 : 5));
    const reach = clamp(1.05 * spacing(marks), 11, 22);
    const clearance = Math.min(
      ...marks.map(([x, y]) => Math.min(x, y, width - x, view.height - y)),
    );
    return { view, dot, marks, reach, margin, overflow: (surface?.grid ? dot : reach) - clearance };
  };
  // Sites that were pushed apart at an edge need a wider margin.
  const trial = arrange(surface?.grid ? 0 : 24);
  const { view, dot, marks, reach } =
    trial.overflow > 0 ? arrange(trial.margin + Math.min(trial.overflow + 2, 30)) : trial;
  const targets = surface ? view.points(surface.places) : [];
  const targetReach = surface && clamp(surface.grid ? Infinity : 1.3 * spacing(targets), 3, 24);
  return {
    ...view,
    dot,
    marks,
    reach,
    targets,
    targetReach,
    height: view.height + RULER_HEIGHT,
    sitePatches: patches(marks, reach),
    targetPatches: surface?.grid ? [] : patches(targets, targetReach),
  };
}

/** What lies at a place: { site }, { target } or nothing. */
export function pick(layout, grid, mapped, x, y) {
  const [site, distance] = nearest(layout.marks, x, y);
  if (distance <= (mapped ? layout.dot + 4 : layout.reach)) return { site };
  if (!mapped) return {};
  const [target, away] = nearest(layout.targets, x, y);
  const [[left, bottom], [right, top]] = [layout.targets[0], layout.targets.at(-1)];
  const inside = grid
    ? x >= left && x <= right && y >= top && y <= bottom
    : away <= layout.targetReach;
  return inside ? { target } : {};
}

/** `scene` has the colours, the values as shares of their scale, and each site's condition. */
export function paintMap(canvas, layout, scene) {
  const density = Math.max(devicePixelRatio, 1);
  [canvas.width, canvas.height] = [layout.width * density, layout.height * density];
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  pen.scale(density, density);
  if (!scene.targets)
    paintPatches(pen, layout.sitePatches, scene.sites, scene.colours, style.borderTopColor);
  else if (scene.grid) paintGrid(pen, layout.targets, scene);
  else paintPatches(pen, layout.targetPatches, scene.targets, scene.colours);
  paintSites(pen, layout, scene);
  pen.font = `11px ${style.fontFamily}`;
  if (scene.names) paintNames(pen, layout, scene);
  if (layout.ruler) {
    const y = layout.height - 9;
    pen.fillStyle = style.color;
    pen.fillRect(0, y - 1, layout.ruler.pixels, 2);
    pen.fillText(layout.ruler.label, layout.ruler.pixels + 6, y + 4);
  }
}

function paintPatches(pen, paths, shares, colours, border) {
  paths.forEach((path, i) => {
    pen.fillStyle = colours.css(shares[i]);
    pen.strokeStyle = border ?? pen.fillStyle;
    pen.lineWidth = 0.8;
    pen.fill(path);
    pen.stroke(path);
  });
}

function paintGrid(pen, points, { grid: [columns, rows], targets, colours }) {
  const image = new ImageData(columns, rows);
  targets.forEach((share, i) => {
    if (Number.isNaN(share)) return;
    const pixel = (rows - 1 - Math.floor(i / columns)) * columns + (i % columns);
    image.data.set([...colours.rgb(share), 255], 4 * pixel);
  });
  const small = html("canvas", { width: columns, height: rows });
  small.getContext("2d").putImageData(image, 0, 0);
  const [[left, bottom], [right, top]] = [points[0], points.at(-1)];
  // From the middle of one corner pixel to that of the other, since those are the grid's points.
  pen.drawImage(small, 0.5, 0.5, columns - 1, rows - 1, left, top, right - left, bottom - top);
}

/** Names the chosen site and those with alerts, where a name would hide none of the others. */
function paintNames(pen, { marks, dot, used }, { names, alerted, selected }) {
  const named = [...new Set([selected, ...(alerted.size <= MOST_NAMES ? alerted : [])])].filter(
    (site) => marks[site],
  );
  const taken = named.map((site) => [marks[site][0] - dot, marks[site][1] - 7, 2 * dot]);
  for (const site of named) {
    const name = names[site].length > 24 ? `${names[site].slice(0, 23)}…` : names[site];
    const [[x, y], width] = [marks[site], pen.measureText(name).width + 8];
    const left = clamp(x - width / 2, 0, used - width);
    const hides = (top) =>
      taken.some(([l, t, w]) => left < l + w && l < left + width && Math.abs(top - t) < 15);
    const top = [y - dot - 23, y + dot + 8].find((place) => place >= 0 && !hides(place));
    if (top === undefined) continue;
    taken.push([left, top, width]);
    pen.fillStyle = "#14181fcc";
    pen.fillRect(left, top, width, 15);
    pen.fillStyle = "#fff";
    pen.fillText(name, left + 4, top + 11.5);
  }
}

/** Marks are black and white, which show on every colour of every ramp. */
function paintSites(pen, { marks, dot }, { targets, silent, alerted, selected }) {
  const outlined = (trace, fill, width = 1) => {
    pen.beginPath();
    trace();
    [pen.strokeStyle, pen.lineWidth] = ["#fff", width + 1.6];
    pen.stroke();
    if (fill) {
      pen.fillStyle = fill;
      pen.fill();
    }
    [pen.strokeStyle, pen.lineWidth] = ["#14181f", width];
    pen.stroke();
  };
  const size = targets ? 0.6 * dot : 0.35 * dot;
  pen.lineJoin = pen.lineCap = "round";
  marks.forEach(([x, y], site) => {
    if (alerted.has(site)) return;
    if (!silent[site]) {
      pen.globalAlpha = targets ? 1 : 0.55;
      outlined(() => pen.arc(x, y, size, 0, 7), "#14181f", 0.01);
      pen.globalAlpha = 1;
      return;
    }
    const arm = Math.max(size, 2.2);
    const cross = () => {
      for (const side of [-arm, arm]) {
        pen.moveTo(x - arm, y - side);
        pen.lineTo(x + arm, y + side);
      }
    };
    outlined(cross, null, 1.2);
  });
  for (const site of alerted) {
    const [[x, y], arm] = [marks[site], dot + 1];
    outlined(() => {
      pen.moveTo(x, y - 1.1 * arm);
      for (const side of [arm, -arm]) pen.lineTo(x + side, y + 0.75 * arm);
      pen.closePath();
    }, "#ff5d47");
  }
  if (marks[selected]) outlined(() => pen.arc(...marks[selected], dot + 5.5, 0, 7), null, 1.4);
}
