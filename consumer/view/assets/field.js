// A network's maps side by side: the rate, its uncertainty, and the chance that it is too high.
import { legend, RAMPS } from "./colours.js";
import { caption, html, key, onWidth, pointerIn, refill } from "./dom.js";
import { chance, estimated, number, percent, range } from "./format.js";
import { alertRows, openAlerts } from "./kinds.js";
import { mapLayout, paintMap, pick } from "./map.js";
import { fittingScale, linearScale, quantiles } from "./scales.js";
import { onHover } from "./tooltip.js";

const CHANCES = { ...linearScale(0, 100), ticks: () => [0, 50, 100].map((x) => [x, `${x}%`]) };

export function siteLabel({ sites: { ids, names } }, site) {
  return names[site] === ids[site] ? ids[site] : `${names[site]} (${ids[site]})`;
}

export function readingOf({ sites }, site, period) {
  const [y, exposure] = [sites.y[site][period], sites.exposure[site][period]];
  if (Number.isNaN(y)) return "none";
  return number(y, 7) + (exposure === 1 ? "" : ` in exposure ${number(exposure, 4)}`);
}

function layersOf({ link, unit, sites, surface }) {
  const limits = new Set([...(sites.thresholds ?? []), surface?.threshold].filter(Number.isFinite));
  const limit = limits.size === 1 ? number([...limits][0], 7) : "its threshold";
  return [
    { name: "rate", title: "Rate", unit },
    {
      name: "sd",
      title: "Uncertainty",
      unit: `standard deviation of the ${link}`,
    },
    { name: "exceedance", title: "Exceedance", unit: `chance that the rate is above ${limit}` },
  ].filter(({ name }) => sites.layers[name] || surface?.layers[name]);
}

/** Each site's highest reading, per unit of exposure. */
export const peaksOf = ({ sites: { y, exposure } }) =>
  y.map((row, site) =>
    row
      .map((value, period) => value / exposure[site][period])
      .reduce(
        (most, rate) => (Number.isNaN(rate) ? most : Math.max(most, rate)),
        -Number.MAX_VALUE,
      ),
  );

/** A scale that holds nearly all of the values, so that a vague first period cannot flatten it. */
function colourScale(name, link, peak, rows) {
  if (name === "exceedance") return CHANCES;
  const [low, high] = quantiles(rows, name === "sd" ? [0.005, 0.98] : [0.002, 0.998]);
  if (name === "sd") return fittingScale(low, high);
  if (link === "mean") return linearScale(low, high);
  // Where little has been measured, the mean of a vague log rate can be astronomical.
  const top = peak > low ? Math.min(high, 3 * peak) : high;
  return fittingScale(Math.max(low, top / 1e4), top);
}

/** `show({ period, site, rescale })` draws a period; `choose` hears of a click on a site. */
export function fieldMaps(field, { tallest, choose }) {
  const { sites, surface, link } = field;
  const frames = new Map(surface?.periods.map((period, frame) => [period, frame]));
  const peak = Math.max(...peaksOf(field));
  let layout, shown;
  const atSites = (name) =>
    sites.ids.map((_, site) => sites.layers[name]?.[site][shown.period] ?? NaN);
  const atTargets = (name) => surface?.layers[name]?.[frames.get(shown.period)];
  const found = (x, y) =>
    layout ? pick(layout, surface?.grid, frames.has(shown.period), x, y) : {};

  function describe(x, y) {
    const { site, target } = found(x, y);
    if (site === undefined && target === undefined) return null;
    const value = (name) => (site === undefined ? atTargets(name)?.[target] : atSites(name)[site]);
    const [rate, lower, upper, exceedance] = ["rate", "lower", "upper", "exceedance"].map(value);
    const limit = site === undefined ? surface.threshold : sites.thresholds?.[site];
    return [
      site === undefined ? placeLabel(target) : siteLabel(field, site),
      ["Rate", estimated(rate, lower, upper)],
      [`${percent(field.interval, 1)} interval`, range(lower, upper)],
      ["Uncertainty", number(value("sd"), 2)],
      exceedance >= 0 && [
        `Above ${limit === undefined ? "threshold" : number(limit, 7)}`,
        chance(exceedance),
      ],
      site !== undefined && ["Reading", readingOf(field, site, shown.period)],
      ...alertRows(field, shown.period, site),
    ];
  }

  function placeLabel(target) {
    const [east, north] = surface.places.map((axis) => axis[target]);
    if (!field.onGlobe) return `x ${number(east, 5)}, y ${number(north, 5)}`;
    const angle = (degrees, sides) => `${Math.abs(degrees).toFixed(3)}° ${sides[+(degrees < 0)]}`;
    return `${angle(north, "NS")}, ${angle(east > 180 ? east - 360 : east, "EW")}`;
  }

  const panels = layersOf(field).map(({ name, title, unit }) => {
    const canvas = html("canvas", {
      role: "img",
      "aria-label": `${title} map`,
      "data-layer": name,
    });
    onHover(canvas, describe);
    canvas.addEventListener("click", (event) => {
      const { site } = found(...pointerIn(canvas, event));
      if (site !== undefined) choose?.(site);
    });
    const bar = legend(RAMPS[name]);
    const rows = [sites, surface].flatMap((at) => at?.layers[name] ?? []);
    const whole = colourScale(name, link, peak, rows);
    const node = html("figure", caption(title, unit), canvas, bar.node);
    return { name, canvas, bar, whole, node };
  });

  const marks = html("div");
  function draw() {
    if (!layout || !shown) return;
    const mapped = frames.has(shown.period);
    const alerted = new Set(openAlerts(field, shown.period).map(({ site }) => site));
    const silent = sites.y.map((row) => Number.isNaN(row[shown.period]));
    for (const { name, canvas, bar, whole } of panels) {
      const [here, between] = [atSites(name), atTargets(name)];
      const scale = shown.rescale ? colourScale(name, link, peak, [here, between ?? []]) : whole;
      bar.show(scale);
      paintMap(canvas, layout, {
        colours: RAMPS[name],
        grid: surface?.grid,
        silent,
        alerted,
        selected: shown.site,
        // On one map only, as they hide what is under them.
        names: name === panels.at(-1).name && sites.names,
        sites: here.map(scale.share),
        targets: between?.map(scale.share),
      });
    }
    const drawn = surface?.places[0].length;
    refill(
      marks,
      key([
        ["site", "site"],
        ["cross", "no reading"],
        ["alerted", "open alert"],
        choose && ["ring", "chosen site"],
        !mapped && [null, "Each patch has its site's value."],
        mapped &&
          drawn < surface.published && [
            null,
            `Drawn from ${number(drawn)} of ${number(surface.published)} points.`,
          ],
      ]),
    );
  }

  onWidth(panels[0].node, (width) => {
    layout = mapLayout(field, width, Math.min(tallest, 1.3 * width));
    for (const { bar } of panels) bar.node.style.width = `${layout.used}px`;
    draw();
  });
  const show = (state) => {
    shown = state;
    draw();
  };
  const nodes = panels.map(({ node }) => node);
  return { node: html("div", html("div.maps", nodes), marks), show, draw };
}
