// Scales from values to shares of an axis or a legend, and where their ticks go.
import { number, partsOf } from "./format.js";

/** Quantiles of the finite values in some rows, from a sample where there are very many. */
export function quantiles(rows, shares) {
  const total = rows.reduce((sum, row) => sum + row.length, 0);
  // An odd stride, so that it does not fall into step with a grid's columns.
  const stride = Math.ceil(total / 50000) | 1;
  const sample = [];
  let next = 0;
  for (const row of rows) {
    for (; next < row.length; next += stride)
      if (Number.isFinite(row[next])) sample.push(row[next]);
    next -= row.length;
  }
  const sorted = Float64Array.from(sample).sort();
  return shares.map((share) => sorted[Math.round(share * (sorted.length - 1))]);
}

/** The least of 1, 2 and 5 times a power of ten that is at least `size`. */
export function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= size * 0.9999);
}

export function linearScale(from, to) {
  const pad = to > from ? 0 : Math.abs(from) / 10 || 1;
  const [low, high] = Number.isFinite(from + to) ? [from - pad, to + pad] : [0, 1];
  const ticks = (most) => {
    const step = roundStep((high - low) / most);
    const first = Math.ceil(low / step - 1e-9);
    const length = Math.min(Math.floor(high / step + 1e-9) - first + 1, most + 1);
    // One tick alone does not say how large the scale is.
    if (length < 2 && most < 20) return ticks(most + 1);
    const digits = Math.ceil(Math.log10(Math.max(-low, high) / step)) + 1;
    const values = Array.from({ length }, (_, i) => (first + i) * step);
    return values.map((value) => [value, number(value, Math.max(digits, 1))]);
  };
  return {
    low,
    high,
    ticks,
    share: (value) => (value - low) / (high - low),
    value: (share) => low + share * (high - low),
  };
}

function logScale(low, high) {
  const ticks = (most) => {
    const powers = [];
    for (let p = Math.floor(Math.log10(low)); p <= Math.log10(high); p++) powers.push(p);
    const choices = [
      [[1, 2, 5], 1],
      [[1, 3], 1],
      [[1], 1],
      [[1], 2],
      [[1], 5],
      [[1], 20],
    ];
    const sets = choices.map(([factors, every]) =>
      powers
        .filter((power) => power % every === 0)
        .flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`)))
        .filter((value) => value >= low && value <= high),
    );
    return (sets.find((set) => set.length <= most + 1) ?? []).map((x) => [x, number(x)]);
  };
  const share = (value) => Math.log(Math.max(value, 1e-300) / low) / Math.log(high / low);
  return { low, high, ticks, share, value: (at) => low * (high / low) ** at };
}

/** Logarithmic where positive values differ by a large factor, and otherwise linear. */
export const fittingScale = (low, high) =>
  low > 0 && high > 8 * low ? logScale(low, high) : linearScale(low, high);

/** A scale of period numbers, with ticks where the year, month, day or hour turns. */
export function timeScale(starts, first, last) {
  const shown = Array.from({ length: last - first + 1 }, (_, i) => first + i);
  const turns = (length) =>
    shown.filter((i) => i > 0 && starts[i].slice(0, length) !== starts[i - 1].slice(0, length));
  const ticks = (most) => {
    const label = ({ year, month, day, clock }, length) => {
      if (length <= 7) return month === "Jan" ? `${year}` : month;
      return length === 10 || clock === "00:00" ? `${day} ${month}` : clock;
    };
    const length = [4, 7, 10, 13].find((size) => turns(size).length >= Math.min(most, 3));
    const found = length ? turns(length) : shown;
    const wanted = Math.ceil(found.length / most);
    // Months and hours go in steps that divide a year and a day, counted from where those turn.
    const cyclic = length === 7 || length === 13;
    const every = (cyclic && [1, 2, 3, 4, 6, 12].find((step) => step >= wanted)) || wanted;
    const origin = cyclic ? Math.max(0, found.indexOf(turns(length - 3)[0])) : 0;
    const daily = starts.every((start) => start.slice(11, 19) === "00:00:00");
    return found
      .filter((_, i) => (i - origin) % every === 0)
      .map((i) => [i, label(partsOf(starts[i]), length ?? (daily ? 10 : 19))]);
  };
  return { ...linearScale(first - 0.5, last + 0.5), ticks, first, last };
}
