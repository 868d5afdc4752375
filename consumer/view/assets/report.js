// The report: its sections, in order.
import { alertsCard } from "./alerts.js";
import { calibrationCard } from "./calibration.js";
import { each, figures, html, menu } from "./dom.js";
import { fieldMaps } from "./field.js";
import { counted, number, percent, when } from "./format.js";
import { openAlerts } from "./kinds.js";
import { bayesFactorCard, tracesCard } from "./parameters.js";
import { allSites, chosenSite, notableSite } from "./sites.js";
import { timeBar } from "./slider.js";
import { State } from "./state.js";
import { dataIn, unpack } from "./unpack.js";

function heading({ field, engine, calibration, notes, warnings }) {
  const { starts, sites } = field;
  const heard = sites.y.reduce((sum, row) => sum + row.filter((y) => !Number.isNaN(y)).length, 0);
  const stillOpen = openAlerts(field, starts.length - 1).length;
  const warned = warnings.map(
    ({ text, periods, last }) =>
      `The filter warned in ${counted(periods, "period")}, last on ${when(field, starts[last])}: ${text}`,
  );
  return html(
    "header",
    html(
      "div.masthead",
      html(
        "div",
        html("p.brand", "fieldwatch report"),
        html("h1", field.name),
        html("p", `${when(field, starts[0])} to ${when(field, starts.at(-1))} · ${field.timezone}`),
        html("p", `${field.family} family · ${engine} engine`),
      ),
      figures([
        [
          "Sites",
          number(sites.ids.length),
          `${percent(heard / sites.ids.length / starts.length)} reporting`,
        ],
        ["Periods", number(starts.length), `${field.period} each`],
        ["Alerts", number(field.alerts.length), `${number(stillOpen)} still open`],
        calibration && [
          "Coverage",
          percent(calibration.coverage, 1),
          `${percent(field.interval, 1)} promised`,
        ],
      ]),
    ),
    each("p.notice", [...notes, ...warned]),
  );
}

function fieldSection(state) {
  const maps = fieldMaps(state.field, { tallest: 480, choose: (site) => state.set({ site }) });
  state.watch(["period", "site", "rescale"], () => maps.show(state));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", maps.draw);
  const scaling = menu("Colours fit", ["all periods", "this period"], (index) =>
    state.set({ rescale: index > 0 }),
  );
  return html(
    "section",
    { id: "field" },
    html(
      "div.row",
      html(
        "div",
        html("h2", "The field"),
        html("p", "As estimated at the end of the period. Click a site to chart it below."),
      ),
      scaling,
    ),
    html("div.card", maps.node),
  );
}

const section = (id, title, text, ...cards) =>
  html("section", { id }, html("h2", title), html("p", text), cards);

const report = await unpack(dataIn(document));
const chosen = new State(report.field);
chosen.site = notableSite(report.field);
document.body.append(
  html(
    "main",
    heading(report),
    timeBar(chosen),
    fieldSection(chosen),
    section(
      "sites",
      "Readings and forecasts",
      "Each forecast was made before its reading, from earlier periods only.",
      chosenSite(chosen, report),
      allSites(chosen, report),
    ),
    section(
      "alerts",
      "Alerts",
      "Thresholds passed, surprising readings, and sensors that are silent or at odds.",
      alertsCard(chosen),
    ),
    section(
      "parameters",
      "Parameters",
      "What the filter had learnt by each period.",
      tracesCard(chosen, report),
      bayesFactorCard(chosen, report.bayesFactor),
    ),
    section(
      "calibration",
      "Calibration",
      "Alerts are only as good as the forecasts behind them.",
      calibrationCard(chosen, report),
    ),
  ),
);
