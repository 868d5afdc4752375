// The report's alerts: how many were open in each period, and a table of them all.
import { timeChart } from "./chart.js";
import { each, html, menu, paged, svg } from "./dom.js";
import { counted, number, when } from "./format.js";
import { KINDS, kindBadge } from "./kinds.js";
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

function alertRow(state, { site, kind, since, first, last, raised, cleared }) {
  const { field } = state;
  const isOpen = last === state.count - 1;
  const began = since === field.starts[first] ? "" : "over ";
  const show = {
    title: "Show this site and period",
    onclick: () => reveal(state, { site, period: first }),
  };
  return html(
    "tr",
    html("td", html("button.link", show, when(field, since))),
    html("td", kindBadge(kind)),
    html("td.name", field.sites.names[site]),
    html("td", isOpen ? html("strong", "still open") : began + counted(last - first + 1, "period")),
    html("td.sentence", raised, !isOpen && cleared && html("p", `Cleared: ${cleared}`)),
  );
}

export function alertsCard(state) {
  const { alerts } = state.field;
  if (!alerts.length) return html("p.card", "No alert was open in these periods.");
  const ofKind = (kind) => alerts.filter((alert) => alert.kind === kind);
  const kinds = Object.keys(KINDS).filter((kind) => ofKind(kind).length);
  const groups = [["all kinds", alerts], ...kinds.map((kind) => [KINDS[kind].label, ofKind(kind)])];

  const rows = html("tbody");
  const label = (count) => `Show ${number(count)} more`;
  const list = paged(rows, (alert) => alertRow(state, alert), FIRST_ROWS, MORE_ROWS, label);
  const isOpen = ({ last }) => last === state.count - 1;
  const choose = (index) =>
    list.show([...groups[index][1]].sort((a, b) => isOpen(b) - isOpen(a) || b.first - a.first));
  choose(0);
  const options = groups.map(([name, found]) => `${name} (${number(found.length)})`);
  const story = alerts.some(({ raised }) => raised) ? "What happened" : "";
  const heads = each("th", ["Raised", "Kind", "Site", "Lasted", story]);
  return html(
    "div.card",
    html("div.row", html("h3", "Open in each period"), html("div.kinds", kinds.map(kindBadge))),
    alertChart(state, kinds),
    html("div.row", html("h3", "Open ones first, then the newest"), menu("List", options, choose)),
    html("table.alerts", html("thead", html("tr", heads)), rows),
    list.more,
  );
}
