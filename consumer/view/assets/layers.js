// What a map can be coloured by, and the scale of its colours.
import { number } from "./format.js";
import { indexOfMost, peaksOf } from "./roster.js";
import { fittingScale, linearScale, quantiles } from "./scales.js";

const CHANCES = { ...linearScale(0, 100), ticks: () => [0, 50, 100].map((x) => [x, `${x}%`]) };

export function layersOf({ link, unit, sites, surface }) {
  const limits = new Set([...(sites.thresholds ?? []), surface?.threshold].filter(Number.isFinite));
  const limit = limits.size === 1 ? number([...limits][0], 7) : "its threshold";
  return [
    { name: "rate", title: "Rate", unit },
    { name: "sd", title: "Uncertainty", unit: `standard deviation of the ${link}` },
    { name: "exceedance", title: "Exceedance", unit: `chance that the rate is above ${limit}` },
  ].filter(({ name }) => sites.layers[name] || surface?.layers[name]);
}

/** A scale that holds nearly all of the values, so that a vague first period cannot flatten it. */
export function colourScale(field, name, rows) {
  if (name === "exceedance") return CHANCES;
  const [low, high] = quantiles(rows, name === "sd" ? [0.005, 0.98] : [0.002, 0.998]);
  if (name === "sd") return fittingScale(low, high);
  if (field.link === "mean") return linearScale(low, high);
  // Where little has been measured, the mean of a vague log rate can be astronomical.
  const peak = peaksOf(field)[indexOfMost(peaksOf(field))];
  const top = peak > low ? Math.min(high, 3 * peak) : high;
  return fittingScale(Math.max(low, top / 1e4), top);
}
