// A network's maps: the rate, its uncertainty, and the chance that it is too high.
import { Camera, steer, zoomButtons } from "./camera.js";
import { legend, RAMPS } from "./colours.js";
import { caption, html, key, onWidth, refill, segments } from "./dom.js";
import { chance, estimated, number, percent, range } from "./format.js";
import { homeView, zoomedView } from "./geometry.js";
import { alertRows, openAlerts, openClusters } from "./kinds.js";
import { colourScale, layersOf } from "./layers.js";
import { CROWD, mapLayout, paintMap, pick, WIDEST_PATCH } from "./map.js";
import { arrangementIn, placeLabel, placesIn, placesOf, readingOf, siteLabel } from "./roster.js";
import { siteSearch } from "./search.js";
import { onHover } from "./tooltip.js";

// A site that is sought is shown among about this many others.
const COMPANY = 150;
const DARK = matchMedia("(prefers-color-scheme: dark)");

/** The rows of a tooltip, for a site or for one of the published map's points. */
function valuesAt(field, period, frame, { site, target }) {
  const { sites, surface } = field;
  const isSite = site !== undefined;
  const value = (name) =>
    isSite ? sites.layers[name]?.[site][period] : surface.layers[name]?.[frame][target];
  const [rate, lower, upper, exceedance] = ["rate", "lower", "upper", "exceedance"].map(value);
  const limit = isSite ? sites.thresholds?.[site] : surface.threshold;
  return [
    isSite ? siteLabel(field, site) : placeLabel(field, ...surface.places.map((at) => at[target])),
    ["Rate", estimated(rate, lower, upper)],
    [`${percent(field.interval, 1)} interval`, range(lower, upper)],
    ["Uncertainty", number(value("sd"), 2)],
    exceedance >= 0 && [
      `Above ${Number.isFinite(limit) ? number(limit, 7) : "threshold"}`,
      chance(exceedance),
    ],
    isSite && [field.asOf[period] ? "Reading so far" : "Reading", readingOf(field, site, period)],
    ...alertRows(field, period, site),
  ];
}

function mapKey({ surface, cells, revisions }, period, scene) {
  const drawn = surface?.places[0].length;
  const picked = (action) => scene.picks.some((each) => each.action === action);
  return key([
    ["site", "site"],
    ["cross", "no reading"],
    ["alerted", "open alert"],
    scene.falling.size > 0 && ["falling", "fall"],
    scene.clusters.some(({ sites }) => sites.length > 1) && ["cluster", "cluster"],
    scene.changes.length > 0 && ["square", "just joined or moved"],
    scene.selected !== undefined && ["ring", "chosen site"],
    picked("add") && ["add", "add a sensor"],
    picked("drop") && ["drop", "could be spared"],
    !scene.mapped && !cells && [null, "Each patch has its site's value."],
    scene.mapped && revisions[period] > 0 && [null, "The map is from before the revision."],
    scene.mapped &&
      drawn < surface.published && [
        null,
        `Drawn from ${number(drawn)} of ${number(surface.published)} points.`,
      ],
  ]);
}

/** What the reader has done to a network's maps. It may outlive them. */
export const newOutlook = () => ({ camera: new Camera(), layer: 0 });

/**
 * `show({ period, site, rescale })` draws a period, and `visit(places)` brings places into view.
 * `choose` hears of a site that is clicked or found. `tool` goes beside the search.
 */
export function fieldMaps(field, { tallest, choose, picks = [], tool, outlook = newOutlook() }) {
  const { sites, surface } = field;
  const { camera } = outlook;
  const frames = new Map(surface?.periods.map((period, frame) => [period, frame]));
  const isCrowded = sites.ids.length > CROWD;
  let home, layout, laidOut, shown;
  const found = (x, y) =>
    layout ? pick(layout, surface?.grid, frames.has(shown.period), x, y) : {};

  const panels = layersOf(field).map(({ name, title, unit }) => {
    const label = { role: "img", "aria-label": `${title} map`, "data-layer": name };
    const canvas = html("canvas", label, { tabindex: 0 });
    onHover(canvas, (x, y) => {
      const there = found(x, y);
      if ((there.site ?? there.target) === undefined) return null;
      return valuesAt(field, shown.period, frames.get(shown.period), there);
    });
    const click = (x, y) => {
      const { site } = found(x, y);
      if (site !== undefined) choose(site);
    };
    steer(canvas, camera, () => home, click);
    const bar = legend(RAMPS[name]);
    const rows = [sites, surface].flatMap((at) => at?.layers[name] ?? []);
    const node = html("figure", caption(title, unit), canvas, bar.node);
    return { name, title, canvas, bar, whole: colourScale(field, name, rows), node };
  });
  const onShow = () => (isCrowded ? [panels[outlook.layer] ?? panels[0]] : panels);
  const [row, marks] = [html("div.maps"), html("div")];
  const mount = () =>
    refill(
      row,
      onShow().map(({ node }) => node),
    );

  function draw() {
    if (!home || !shown) return;
    const { period } = shown;
    const manner = { rough: camera.moving, tone: DARK.matches ? "dark" : "light" };
    const wanted = JSON.stringify([home.width, camera, manner, arrangementIn(field, period)]);
    if (wanted !== laidOut)
      layout = mapLayout(field, zoomedView(home, camera), placesIn(field, period), manner);
    laidOut = wanted;
    row.classList.toggle("zoomed", camera.zoom > 1);

    const open = openAlerts(field, period);
    const scene = {
      mapped: frames.has(period),
      silent: sites.y.map((readings) => Number.isNaN(readings[period])),
      alerted: new Set(open.map(({ site }) => site)),
      falling: new Set(open.filter(({ kind }) => kind === "fall").map(({ site }) => site)),
      clusters: openClusters(field, period),
      // Cells come and go all the time.
      changes: field.changes.filter(
        (each) => !field.cells && each.period === period && each.what !== "retired",
      ),
      selected: shown.site,
      picks,
    };
    for (const { name, canvas, bar, whole } of onShow()) {
      const here = sites.ids.map((_, site) => sites.layers[name]?.[site][period] ?? NaN);
      const between = surface?.layers[name]?.[frames.get(period)];
      const scale = shown.rescale ? colourScale(field, name, [here, between ?? []]) : whole;
      bar.show(scale);
      paintMap(canvas, field, layout, {
        ...scene,
        colours: RAMPS[name],
        // On one map only, as they hide what is under them.
        names: name === onShow().at(-1).name && sites.names,
        sites: here.map(scale.share),
        targets: between?.map(scale.share),
      });
    }
    refill(marks, mapKey(field, period, scene));
  }

  function visit(places) {
    if (!home) return;
    const whole = zoomedView(home, new Camera());
    const points = places.map((place) => whole.point(...place));
    const [[left, right], [top, bottom]] = [home.width, home.height].map((side, axis) => {
      const shares = points.map((point) => point[axis] / side).sort((a, b) => a - b);
      return [shares[0], shares.at(-1)];
    });
    const close = Math.max(camera.zoom, Math.sqrt(sites.ids.length / COMPANY));
    const zoom = Math.min(close, 0.7 / Math.max(right - left, bottom - top));
    camera.look(zoom, (left + right) / 2, (top + bottom) / 2);
  }

  const search = siteSearch(field, (site) => {
    choose(site);
    visit(placesOf(field, [site]));
  });
  const showLayer = (index) => {
    outlook.layer = index;
    mount();
    draw();
  };
  const titles = panels.map(({ title }) => title);
  const switcher = isCrowded && segments("Layer", titles, outlook.layer, showLayer);
  mount();
  onWidth(row, () => {
    const width = onShow()[0].node.clientWidth;
    const margin = surface?.grid ? 0 : WIDEST_PATCH;
    home = homeView(field, width, Math.min(tallest * (isCrowded ? 1.3 : 1), 1.3 * width), margin);
    draw();
  });
  camera.onChange = DARK.onchange = draw;
  const show = (state) => {
    shown = state;
    draw();
  };
  const tools = html("div.tools", search, tool, switcher, zoomButtons(camera));
  return { node: html("div", tools, row, marks), show, visit };
}
