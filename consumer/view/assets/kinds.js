// The kinds of alert. Each has a word and a sign as well as a colour.
import { html } from "./dom.js";

export const KINDS = {
  level: { sign: "■", label: "over threshold" },
  rise: { sign: "▲", label: "rise" },
  fall: { sign: "▼", label: "fall" },
  discord: { sign: "◆", label: "at odds" },
  silent: { sign: "○", label: "silent" },
};

export const kindBadge = (kind) =>
  html(
    `span.kind.${kind}`,
    html("i", { "aria-hidden": "true" }, KINDS[kind].sign),
    KINDS[kind].label,
  );

export const openAlerts = (field, period) =>
  field.alerts.filter(({ first, last }) => first <= period && period <= last);
