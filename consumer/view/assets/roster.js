// A network's sites: what each is called, what it read, and where it stood in each period.
import { number } from "./format.js";

export function siteLabel({ sites: { ids, names } }, site) {
  return names[site] === ids[site] ? ids[site] : `${names[site]} (${ids[site]})`;
}

export function placeLabel({ onGlobe }, east, north) {
  if (!onGlobe) return `x ${number(east, 5)}, y ${number(north, 5)}`;
  const angle = (degrees, sides) => `${Math.abs(degrees).toFixed(3)}° ${sides[+(degrees < 0)]}`;
  return `${angle(north, "NS")}, ${angle(east > 180 ? east - 360 : east, "EW")}`;
}

export function readingOf({ sites }, site, period) {
  const [y, exposure] = [sites.y[site][period], sites.exposure[site][period]];
  if (Number.isNaN(y)) return "none";
  const limit = sites.below?.[site][period] ? "under " : "";
  return limit + number(y, 7) + (exposure === 1 ? "" : ` in exposure ${number(exposure, 4)}`);
}

/** How many of a row's values there are. */
export function known(row) {
  let count = 0;
  for (let i = 0; i < row.length; i++) if (!Number.isNaN(row[i])) count++;
  return count;
}

/** Each site's highest reading, per unit of exposure. */
export function peaksOf({ sites }) {
  sites.peaks ??= sites.y.map((row, site) => {
    let most = -Number.MAX_VALUE;
    for (let i = 0; i < row.length; i++) {
      const rate = row[i] / sites.exposure[site][i];
      if (rate > most) most = rate;
    }
    return most;
  });
  return sites.peaks;
}

export const indexOfMost = (values) =>
  values.reduce((best, value, i) => (value > values[best] ? i : best), 0);

/** The sites' places in a period, with NaN for those that were not in the network. */
export function placesIn({ sites, changes }, period) {
  const [eastings, northings] = sites.places.map((axis) => Float64Array.from(axis));
  for (const change of changes.filter((each) => each.left && each.period > period).reverse()) {
    [eastings[change.site], northings[change.site]] = change.left;
  }
  sites.layers.rate.forEach((row, site) => {
    if (Number.isNaN(row[period])) eastings[site] = northings[site] = NaN;
  });
  return [eastings, northings];
}

/** A number that two periods share only if the sites stood in the same places in both. */
export const arrangementIn = ({ changes }, period) =>
  changes.findLastIndex((change) => change.period <= period);

/** The last place of each of these sites, as [east, north]. */
export const placesOf = ({ sites }, chosen) =>
  chosen.map((site) => sites.places.map((axis) => axis[site]));
