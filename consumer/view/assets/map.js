// Paints one layer of one period: the published surface if there is one, and the sites.
import { earthIn, paintCountries } from "./earth.js";
import { clamp } from "./format.js";
import { fanned, nearest, rulerOf, spread } from "./geometry.js";
import { paintClusters, paintNames, paintPicks, paintSites, paintSpots } from "./marks.js";
import { cellRadius, paintCells, paintGrid, paintPatches, patchesOf } from "./patches.js";
import { quantiles } from "./scales.js";

const RULER_HEIGHT = 22;
// Where patches reach fewer pixels than this, dots and seams would hide the values.
const ROOM_FOR_MARKS = 30;
/** A network of more sites than this gets one large map, and no site is moved from its place. */
export const CROWD = 250;
/** The furthest that a patch reaches in the home view, and the margin that leaves room for it. */
export const WIDEST_PATCH = 24;

function once(make) {
  let made;
  return () => {
    made ??= [make()];
    return made[0];
  };
}

/** Where everything goes in a view, for sites at these places. The layers of a field share it. */
export function mapLayout(field, view, places, { rough, tone }) {
  const { sites, surface } = field;
  const count = sites.ids.length;
  const dot = clamp((view.zoom * Math.sqrt(view.area / count)) / 9, 2, 5.5);
  const gap = 2 * dot + (surface ? 2 : 5);
  const isMovable = count <= CROWD && !field.cells;
  const marks = (isMovable ? spread : fanned)(view.points(places), gap);
  const widest = WIDEST_PATCH * view.zoom;
  const pixels = ({ reach }) => Array.from(reach[0], (distance) => distance * view.scale);
  const isRoomy = isMovable || quantiles(sites.reach, [0.5])[0] * view.scale > ROOM_FOR_MARKS;
  const reaches = field.cells
    ? new Array(count).fill(cellRadius(field.cells, view))
    : pixels(sites).map((reach) => clamp(reach, isMovable ? 11 : 2, widest));
  const targets = surface ? view.points(surface.places) : [];
  const targetReaches = surface && pixels(surface).map((reach) => clamp(reach, 3, widest));
  // Patches have hard edges, which drawing them at twice the size smooths.
  const fine = rough ? 1 : 2;
  const density = Math.max(devicePixelRatio, 1);
  const inView = ([x, y] = []) => x > -9 && y > -9 && x < view.width + 9 && y < view.height + 9;
  return {
    ...{ view, density, dot, marks, isRoomy, reaches, targets, targetReaches, inView },
    earth: once(() => earthIn(field, view, density, tone)),
    sitePatches: once(() => patchesOf(marks, reaches, view, fine, isRoomy)),
    targetPatches: once(() => patchesOf(targets, targetReaches, view, fine, false)),
  };
}

/** What lies at a point: { site }, { target } or nothing. */
export function pick(layout, grid, mapped, x, y) {
  if (y > layout.view.height) return {};
  const [site, distance] = nearest(layout.marks, x, y);
  if (distance <= Math.max(layout.dot + 4, mapped ? 0 : layout.reaches[site])) return { site };
  if (!mapped) return {};
  const [target, away] = nearest(layout.targets, x, y);
  const [[left, bottom], [right, top]] = [layout.targets[0], layout.targets.at(-1)];
  const inside = grid
    ? x >= left && x <= right && y >= top && y <= bottom
    : away <= layout.targetReaches[target];
  return inside ? { target } : {};
}

/** `scene` has the colours, the values as shares of their scale, and each site's condition. */
export function paintMap(canvas, field, layout, scene) {
  const { view, density } = layout;
  [canvas.width, canvas.height] = [view.width * density, (view.height + RULER_HEIGHT) * density];
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  const earth = layout.earth();
  pen.scale(density, density);
  pen.font = `10px ${style.fontFamily}`;
  earth?.under(pen);
  if (!earth) {
    pen.fillStyle = style.borderTopColor;
    pen.fillRect(0, 0, view.width, view.height);
  }
  paintValues(pen, field, layout, scene);
  earth?.over(pen, () => {
    const atRisk = layout.isRoomy ? [...layout.marks.keys()] : field.earth.afloat;
    if (!scene.targets) paintSpots(pen, layout, atRisk, scene.sites, scene.colours);
  });
  if (earth) paintCountries(pen, field.earth, view);
  pen.font = `11px ${style.fontFamily}`;
  paintClusters(pen, layout, scene.clusters);
  paintSites(pen, layout, scene);
  paintPicks(pen, layout, scene.picks);
  if (scene.names) paintNames(pen, layout, scene);
  paintFoot(pen, view, style.color, earth && "Natural Earth");
}

function paintValues(pen, { surface, cells }, layout, { sites, targets, colours }) {
  if (targets && surface.grid) paintGrid(pen, layout.targets, surface.grid, targets, colours);
  else if (targets) paintPatches(pen, layout.targetPatches(), targets, colours);
  else if (cells) paintCells(pen, layout.view, cells, sites, colours);
  else paintPatches(pen, layout.sitePatches(), sites, colours);
}

function paintFoot(pen, view, colour, credit) {
  const [ruler, y] = [rulerOf(view), view.height + RULER_HEIGHT - 9];
  pen.clearRect(0, view.height, view.width, RULER_HEIGHT);
  pen.fillStyle = colour;
  if (ruler) {
    pen.fillRect(0, y - 1, ruler.pixels, 2);
    pen.fillText(ruler.label, ruler.pixels + 6, y + 4);
  }
  pen.textAlign = "right";
  if (credit) pen.fillText(credit, view.width, y + 4);
}
