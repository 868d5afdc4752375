// The kinds of alert. Each has a word and a sign as well as a colour.
import { html } from "./dom.js";

// Okabe and Ito's colours, which stay apart in each common kind of colour blindness.
export const KINDS = {
  level: { sign: "■", label: "over threshold", colour: "#e69f00" },
  rise: { sign: "▲", label: "rise", colour: "#d55e00" },
  fall: { sign: "▼", label: "fall", colour: "#0072b2" },
  discord: { sign: "◆", label: "at odds", colour: "#cc79a7" },
  silent: { sign: "○", label: "silent", colour: "#8b94a3" },
};

export const kindBadge = (kind) =>
  html(
    `span.kind.${kind}`,
    html("i", { "aria-hidden": "true", style: { color: KINDS[kind].colour } }, KINDS[kind].sign),
    KINDS[kind].label,
  );

export const openAlerts = (field, period) =>
  field.alerts.filter(({ first, last }) => first <= period && period <= last);

/** A tooltip's rows for the alerts that are open at a site. */
export const alertRows = (field, period, site) =>
  openAlerts(field, period)
    .filter((alert) => alert.site === site)
    .map(({ kind }) => ["Alert", KINDS[kind].label]);
