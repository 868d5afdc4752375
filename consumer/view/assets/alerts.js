// The report's alerts: how many were open in each period, and a table of them all.
import { timeChart } from "./chart.js";
import { each, html, menu, paged, refill, svg } from "./dom.js";
import { counted, number, when } from "./format.js";
import { changeLabel, incidentsOf, KINDS, kindBadge } from "./kinds.js";
import { indexOfMost, placesOf } from "./roster.js";
import { linearScale } from "./scales.js";
import { reveal } from "./sites.js";

const FIRST_ROWS = 10;
const MORE_ROWS = 200;

function alertChart(state, kinds) {
  const open = kinds.map(() => new Array(state.count).fill(0));
  for (const { kind, first, last } of state.field.alerts) {
    for (let period = first; period <= last; period++) open[kinds.indexOf(kind)][period]++;
  }
  const under = (level, period) => open.slice(0, level).reduce((sum, row) => sum + row[period], 0);
  const plan = () => {
    const totals = state.periods.map((period) => under(kinds.length, period));
    const most = totals.reduce((found, total) => Math.max(found, total), 3);
    const marks = (px, py) =>
      kinds.map((kind, level) =>
        svg("path", {
          fill: KINDS[kind].colour,
          d: state.periods
            .filter((period) => open[level][period])
            .map(
              (period) =>
                `M${px(period - 0.5)},${py(under(level, period))}H${px(period + 0.5)}` +
                `V${py(under(level + 1, period))}H${px(period - 0.5)}Z`,
            )
            .join(""),
        }),
      );
    return { y: linearScale(0, most), marks };
  };
  const describe = (period) => kinds.map((kind, level) => [KINDS[kind].label, open[level][period]]);
  return timeChart(state, { label: "Open alerts in each period", height: 130, plan, describe })
    .node;
}

function memberList(state, members) {
  const { field } = state;
  const item = ({ site, first, since, asOf, change }) =>
    html(
      "li",
      html(
        "button.link",
        { onclick: () => reveal(state, { site, period: first }) },
        field.sites.names[site],
      ),
      ` ${when(field, asOf ?? since)}${change ? ` · ${changeLabel(change)}` : ""}`,
    );
  const list = html("ul");
  const ontoggle = () => refill(list, members.map(item));
  return html("details", { ontoggle }, html("summary", counted(members.length, "alert")), list);
}

function incidentRow(state, incident) {
  const { site, sites, members, kind, since, asOf, onset, first, last, open } = incident;
  const { field } = state;
  const began = since === field.starts[first] ? "" : "over ";
  const isShared = sites.length > 1;
  const show = {
    title: isShared ? "Show this cluster on the map" : "Show this site and period",
    onclick: () =>
      isShared
        ? reveal(state, { site, period: fullest(members), places: placesOf(field, sites) })
        : reveal(state, { site, period: first }),
  };
  return html(
    "tr",
    html(
      "td",
      html("button.link", show, when(field, asOf ?? since)),
      asOf && html("p", "before its period ended"),
      incident.revision && html("p", "by late readings"),
      onset && onset !== since && html("p", `began ${when(field, onset)}`),
    ),
    html("td", kindBadge(kind)),
    html("td.name", isShared ? counted(sites.length, "site") : field.sites.names[site]),
    html("td", open ? html("strong", "still open") : began + counted(last - first + 1, "period")),
    html(
      "td.sentence",
      incident.raised,
      !open && incident.cleared && html("p", `Cleared: ${incident.cleared}`),
      members.length > 1 && memberList(state, members),
    ),
  );
}

/** The period in which the most of these alerts were open. */
function fullest(alerts) {
  const open = new Array(alerts.reduce((end, { last }) => Math.max(end, last + 1), 0)).fill(0);
  for (const { first, last } of alerts) for (let i = first; i <= last; i++) open[i]++;
  return indexOfMost(open);
}

export function alertsCard(state) {
  const incidents = incidentsOf(state.field);
  if (!incidents.length) return html("p.card", "No alert was open in these periods.");
  const ofKind = (kind) => incidents.filter((incident) => incident.kind === kind);
  const kinds = Object.keys(KINDS).filter((kind) => ofKind(kind).length);
  const shared = incidents.filter(({ sites }) => sites.length > 1);
  const groups = [
    ["all kinds", incidents],
    ...(shared.length ? [["clusters", shared]] : []),
    ...kinds.map((kind) => [KINDS[kind].label, ofKind(kind)]),
  ];

  const rows = html("tbody");
  const label = (count) => `Show ${number(count)} more`;
  const list = paged(rows, (each) => incidentRow(state, each), FIRST_ROWS, MORE_ROWS, label);
  const breadth = ({ open, sites }) => (open ? sites.length : 0);
  const choose = (index) =>
    list.show([...groups[index][1]].sort((a, b) => breadth(b) - breadth(a) || b.first - a.first));
  choose(0);
  const options = groups.map(([name, found]) => `${name} (${number(found.length)})`);
  const story = incidents.some(({ raised }) => raised) ? "What happened" : "";
  const heads = each("th", ["Raised", "Kind", "Site", "Lasted", story]);
  return html(
    "div.card",
    html("div.row", html("h3", "Open in each period"), html("div.kinds", kinds.map(kindBadge))),
    alertChart(state, kinds),
    html(
      "div.row",
      html("h3", "The widest open ones first, then the newest"),
      menu("List", options, choose),
    ),
    html("table.alerts", html("thead", html("tr", heads)), rows),
    list.more,
  );
}
