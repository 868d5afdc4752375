// The kinds of alert. Each has a word and a sign as well as a colour.
import { html } from "./dom.js";
import { number, when } from "./format.js";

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

/** Each cluster that is open in a period: its sites then, its colour, and a label with its onset. */
export function openClusters(field, period) {
  const open = Map.groupBy(openAlerts(field, period), ({ cluster }) => cluster);
  return field.clusters
    .filter(({ id }) => open.has(id))
    .map(({ id, onset }) => {
      const { label, colour } = KINDS[open.get(id)[0].kind];
      const sites = open.get(id).map(({ site }) => site);
      return { sites, colour, label: `${label} since ${when(field, onset)}` };
    });
}

export function alertsAt(field, site) {
  field.alertsBySite ??= Map.groupBy(field.alerts, (alert) => alert.site);
  return field.alertsBySite.get(site) ?? [];
}

/** The size of a rise or a fall, with its interval. */
export function changeLabel([scale, size, lower, upper]) {
  const unit = { ratio: " times", "odds ratio": " times the odds", difference: "" }[scale];
  const sign = !unit && size > 0 ? "+" : "";
  return `${sign}${number(size, 2)}${unit} (${number(lower, 2)} to ${number(upper, 2)})`;
}

/** A tooltip's rows for the alerts that are open at a site. */
export const alertRows = (field, period, site) =>
  alertsAt(field, site)
    .filter(({ first, last }) => first <= period && period <= last)
    .flatMap(({ kind, onset, change }) => [
      ["Alert", KINDS[kind].label],
      onset && ["Began", when(field, onset)],
      change && ["Size when raised", changeLabel(change)],
    ]);

/** The alerts in groups: one for each cluster, and one for each alert that is in none. */
export function incidentsOf({ alerts, clusters }) {
  const told = new Map(clusters.map((cluster) => [cluster.id, cluster]));
  const groups = Map.groupBy(alerts, (alert) => told.get(alert.cluster) ?? alert);
  return [...groups].map(([cluster, members]) => {
    const raisedAt = ({ asOf, since }) => Date.parse(asOf ?? since);
    members.sort((a, b) => a.first - b.first || raisedAt(a) - raisedAt(b));
    const sites = [...new Set(members.map(({ site }) => site))];
    return {
      ...members[0],
      ...(members.length > 1 && { onset: cluster.onset, raised: cluster.message, cleared: null }),
      last: members.reduce((latest, { last }) => Math.max(latest, last), 0),
      open: members.some(({ open }) => open),
      members,
      sites,
    };
  });
}
