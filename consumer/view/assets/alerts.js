// The report's alerts: how many were open in each period, and a table of them all.
import { timeChart } from "./chart.js";
import { html, menu, refill, svg } from "./dom.js";
import { counted, number, when } from "./format.js";
import { kindBadge, KINDS } from "./kinds.js";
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
    const most = state.periods.reduce(
      (found, period) => Math.max(found, under(kinds.length, period)),
      3,
    );
    const marks = (px, py) =>
      kinds.map((kind, level) =>
        svg(`path.bars.${kind}`, {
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

  let [group, limit] = [alerts, FIRST_ROWS];
  const rows = html("tbody");
  const more = html("button.more", { onclick: () => draw((limit += MORE_ROWS)) });
  function draw() {
    const isOpen = ({ last }) => last === state.count - 1;
    const ordered = [...group].sort((a, b) => isOpen(b) - isOpen(a) || b.first - a.first);
    refill(
      rows,
      ordered.slice(0, limit).map((alert) => alertRow(state, alert)),
    );
    more.hidden = limit >= group.length;
    more.textContent = `Show ${number(Math.min(group.length - limit, MORE_ROWS))} more`;
  }
  draw();
  const filter = menu(
    "List",
    groups.map(([label, found]) => `${label} (${number(found.length)})`),
    (index) => draw((group = groups[index][1])),
  );
  const heads = [
    "Raised",
    "Kind",
    "Site",
    "Lasted",
    alerts.some(({ raised }) => raised) ? "What happened" : "",
  ];
  return html(
    "div.card",
    html("div.row", html("h3", "Open in each period"), html("div.kinds", kinds.map(kindBadge))),
    alertChart(state, kinds),
    html("div.row", html("h3", "Open ones first, then the newest"), filter),
    html(
      "table.alerts",
      html(
        "thead",
        html(
          "tr",
          heads.map((head) => html("th", head)),
        ),
      ),
      rows,
    ),
    more,
  );
}
