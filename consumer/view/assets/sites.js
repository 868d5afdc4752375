// Each site's readings against the band that was forecast for them.
import { band, dots, line, rule, timeChart } from "./chart.js";
import { html, key, menu, paged, svg } from "./dom.js";
import { clamp, counted, estimated, number, percent, range, standingOf } from "./format.js";
import { alertRows, alertsAt } from "./kinds.js";
import { indexOfMost, known, peaksOf, readingOf, siteLabel } from "./roster.js";
import { linearScale, quantiles } from "./scales.js";
import { siteSearch } from "./search.js";

const FIRST_FEW = innerWidth < 720 ? 4 : 12;
const MORE_CHARTS = 144;
const VAGUE_PERIODS = 8;

/** A scale for all the readings, and for their bands as far as that leaves the readings room. */
function readingScale(read, bands) {
  const [first, last] = quantiles([read], [0, 1]);
  const room = (last - first || Infinity) / 2;
  const ends = quantiles(bands, [0, 1]).map((end) => clamp(end, first - room, last + room));
  const [least, most] = quantiles([[first, last], ends], [0, 1]);
  const pad = 0.05 * (most - least);
  return least >= 0 && least <= most / 3
    ? linearScale(0, most + pad || 1)
    : linearScale(least - pad, most + pad);
}

function siteChart(state, forecasts, siteOf, options) {
  const { field } = state;
  const { y, exposure, thresholds } = field.sites;

  function plan() {
    const [site, periods] = [siteOf(), state.periods];
    // Per unit of exposure, or uneven sampling would look like a change in the field.
    const [read, mean, lower, upper] = [y, forecasts.mean, forecasts.lower, forecasts.upper].map(
      (rows) => Array.from(rows[site], (value, period) => value / exposure[site][period]),
    );
    const marks = (px, py, along) => {
      const half = (px(1) - px(0)) / 2;
      const size = clamp(2 * half, 2, options.height / 55);
      const where = (outside) =>
        along(read).filter((_, i) => (forecasts.outside[site][periods[i]] !== 0) === outside);
      const periodsRect = (look, first, last) =>
        svg(`rect.${look}`, {
          x: px(first) - half,
          width: 2 * half * (last - first + 1),
          y: 0,
          height: options.height - 20,
        });
      return [
        alertsAt(field, site).map(({ first, last, onsetPeriod }) => [
          periodsRect("episode", first, last),
          onsetPeriod < first && periodsRect("onset", onsetPeriod, first - 1),
        ]),
        periods.filter((i) => field.asOf[i]).map((i) => periodsRect("unfinished", i, i)),
        band(along(lower, upper), half),
        line("forecast", along(mean)),
        Number.isFinite(thresholds?.[site]) &&
          rule("limit", 0, px(state.count), py(thresholds[site])),
        dots("inside", where(false), size),
        dots("outside", where(true), size + 2),
      ];
    };
    const settledFrom = forecasts.mean[site].findIndex(Number.isFinite) + VAGUE_PERIODS;
    const from = (first, values) => values.slice(Math.max(first, periods[0]), periods.at(-1) + 1);
    const settled = [lower, upper].map((ends) => from(settledFrom, ends));
    return { y: readingScale(from(0, read), settled), marks };
  }

  function describe(period) {
    const site = siteOf();
    const [mean, lower, upper] = ["mean", "lower", "upper"].map(
      (name) => forecasts[name][site][period],
    );
    const effort = exposure[site][period];
    return [
      standingOf(field, period) && ["Estimate", standingOf(field, period)],
      ["Reading", readingOf(field, site, period)],
      !Number.isNaN(mean) && ["Forecast", estimated(mean, lower, upper)],
      !Number.isNaN(mean) && [`${percent(field.interval, 1)} band`, range(lower, upper)],
      effort > 0 && effort !== 1 && ["Reading per exposure", number(y[site][period] / effort, 4)],
      ...alertRows(field, period, site),
    ];
  }
  return timeChart(state, { label: "Readings and their forecasts", plan, describe, ...options });
}

/** The chosen site, large. */
export function chosenSite(state, { forecasts, calibration }) {
  const { field } = state;
  const large = siteChart(state, forecasts, () => state.site, { height: 260 });
  const title = html("h3");
  const summary = html("p");
  state.watch(["site"], () => {
    const [heard, present] = [field.sites.y, field.sites.layers.rate].map((rows) =>
      known(rows[state.site]),
    );
    const coverage = calibration?.sites[state.site];
    title.textContent = siteLabel(field, state.site);
    summary.textContent =
      `${field.unit} · reported in ${number(heard)} of ${counted(present, "period")}` +
      (Number.isFinite(coverage) ? ` · coverage ${percent(coverage)}` : "");
    large.draw();
  });
  return html(
    "figure.card",
    { id: "site" },
    html(
      "figcaption.row",
      html("div", title, summary),
      siteSearch(field, (site) => state.set({ site })),
    ),
    large.node,
    key([
      ["inside", "reading"],
      ["outside", "reading outside the band"],
      ["forecast", "forecast"],
      ["band", `${percent(field.interval, 1)} band`],
      field.sites.thresholds && ["limit", "threshold"],
      ["episode", "open alert"],
      field.alerts.some(({ onset }) => onset) && ["onset", "from its onset"],
      field.asOf.some(Boolean) && ["unfinished", "period still open"],
    ]),
  );
}

/** The site of the latest rise or else the highest peak: likelier to matter than the file's first. */
export function notableSite(field) {
  return field.alerts.findLast(({ kind }) => kind === "rise")?.site ?? indexOfMost(peaksOf(field));
}

/** Every site, small, with those most worth a look first. */
export function allSites(state, report) {
  const { field } = state;
  const sites = field.sites.ids.map((_, site) => site);
  const alerts = sites.map((site) => alertsAt(field, site).length);
  const peaks = peaksOf(field);
  const orders = {
    ...(field.alerts.length && { "most alerts": (site) => -alerts[site] }),
    "highest peak": (site) => -peaks[site],
    "lowest coverage": (site) => report.calibration?.sites[site] ?? 2,
    "sites file": (site) => site,
  };
  const made = [];
  const small = (site) =>
    (made[site] ??= html(
      "figure",
      html(
        "figcaption.row",
        html(
          "button.link",
          { onclick: () => reveal(state, { site }), title: siteLabel(field, site) },
          field.sites.names[site],
        ),
        html("p", alerts[site] ? counted(alerts[site], "alert") : ""),
      ),
      siteChart(state, report.forecasts, () => site, {
        height: 120,
        choose: (x) => reveal(state, { site, period: Math.round(x) }),
      }).node,
    ));

  const grid = html("div.multiples");
  const limit = sites.length > 2 * FIRST_FEW ? FIRST_FEW : Infinity;
  const label = (count) =>
    count + limit === sites.length
      ? `Show all ${number(sites.length)} sites`
      : `Show ${count} more`;
  const list = paged(grid, small, limit, MORE_CHARTS, label);
  const choose = (index) => {
    const rank = Object.values(orders)[index];
    list.show([...sites].sort((a, b) => rank(a) - rank(b)));
  };
  choose(0);
  const sorter = menu("Order by", Object.keys(orders), choose);
  return html("div.card", html("div.row", html("h3", "Every site"), sorter), grid, list.more);
}

/** Make these choices, and bring the maps into view if places are among them, or else the chart. */
export function reveal(state, choices) {
  state.set(choices);
  document.getElementById(choices.places ? "field" : "site").scrollIntoView({ block: "nearest" });
}
