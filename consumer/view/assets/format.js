// Numbers and times as people write them.

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const formats = [];

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function number(value, digits = 3) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  const whole = Math.floor(Math.log10(size)) + 1;
  const extreme = size >= 1e9 || (size > 0 && size < 1e-4);
  // A count of 12,345 should not look as if it were 12,300.
  const kept = clamp(whole, digits, 21);
  formats[kept] ??= new Intl.NumberFormat("en", { maximumSignificantDigits: kept });
  const text = extreme ? value.toExponential(digits - 1) : formats[kept].format(value || 0);
  return text.replace(/\.0+e/, "e").replace("e+", "e").replaceAll("-", "−");
}

/** A value that was rounded for the page, with no more figures than its interval calls for. */
export function estimated(value, lower, upper) {
  const narrowness = Math.abs(value) / (upper - lower);
  const digits = narrowness < Infinity ? clamp(Math.floor(Math.log10(narrowness)) + 2, 3, 15) : 3;
  return number(Number(value.toPrecision(digits)), digits);
}

export const range = (lower, upper) =>
  `${estimated(lower, lower, upper)} to ${estimated(upper, lower, upper)}`;

export const percent = (share, decimals = 0) =>
  Number.isFinite(share) ? `${Number((100 * share).toFixed(decimals))}%` : "–";

/** A probability in whole per cent, which never claims to be certain. */
export const chance = (value) => (value < 1 ? "under 1%" : value > 99 ? "over 99%" : `${value}%`);

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

/** The parts of an RFC 3339 time, on the network's clock and not the reader's. */
export function partsOf(time) {
  const [year, month, day] = time.slice(0, 10).split("-").map(Number);
  const clock = time.slice(11, time.slice(17, 19) === "00" ? 16 : 19);
  return { year, month: MONTHS[month - 1], day, clock };
}

/** When a period of the field starts, with the time of day only where periods need one. */
export function when(field, time) {
  const { year, month, day, clock } = partsOf(time);
  const daily = /^\d+(d|w|mo)$/.test(field.period) && clock === "00:00";
  return `${day} ${month} ${year}${daily ? "" : ` ${clock}`}`;
}

/** What sets a period's estimate apart from a first and final one, or else nothing. */
export function standingOf(field, period) {
  const [asOf, revision] = [field.asOf[period], field.revisions[period]];
  if (!asOf) return revision ? `revision ${revision}` : "";
  const isSameDay = asOf.slice(0, 10) === field.starts[period].slice(0, 10);
  return `provisional, to ${isSameDay ? partsOf(asOf).clock : when(field, asOf)}`;
}

export function duration(seconds) {
  const units = [
    [86400, "day"],
    [3600, "hour"],
    [60, "minute"],
  ];
  const [length, noun] = units.find(([size]) => seconds >= 2 * size) ?? [1, "second"];
  return counted(Math.max(0, Math.round(seconds / length)), noun);
}
