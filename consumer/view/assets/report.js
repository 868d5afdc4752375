// The report: its sections, in order.
import { alertsCard } from "./alerts.js";
import { calibrationCard } from "./calibration.js";
import { changesCard, picksCard } from "./changes.js";
import { each, figures, html, menu } from "./dom.js";
import { fieldMaps } from "./field.js";
import { counted, number, percent, when } from "./format.js";
import { bayesFactorCard, tracesCard } from "./parameters.js";
import { known } from "./roster.js";
import { allSites, chosenSite, notableSite } from "./sites.js";
import { timeBar } from "./slider.js";
import { State } from "./state.js";
import { dataIn, unpack } from "./unpack.js";

function heading({ field, engine, calibration, notes, warnings }) {
  const { starts, sites } = field;
  const [heard, present] = [sites.y, sites.layers.rate].map((rows) =>
    rows.reduce((sum, row) => sum + known(row), 0),
  );
  const stillOpen = field.alerts.filter(({ open }) => open).length;
  const countries = field.earth?.countries ?? [];
  const where = countries.length > 3 ? [`${countries.length} countries`] : countries;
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
        html("p", [...where, `${field.family} family`, `${engine} engine`].join(" · ")),
      ),
      figures([
        ["Sites", number(sites.ids.length), `${percent(heard / present)} reporting`],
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

function fieldSection(state, picks) {
  const choose = (site) => state.set({ site });
  const maps = fieldMaps(state.field, { tallest: 480, choose, picks });
  state.watch(["period", "site", "rescale"], () => maps.show(state));
  state.watch(["places"], () => state.places && maps.visit(state.places));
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
        html("p", "Click a site to chart it below. Drag to pan; pinch or Ctrl and scroll to zoom."),
      ),
      scaling,
    ),
    html("div.card", maps.node),
  );
}

const section = (id, title, text, ...cards) =>
  cards.some(Boolean) && html("section", { id }, html("h2", title), html("p", text), cards);

const report = await unpack(dataIn(document));
const chosen = new State(report.field);
chosen.site = notableSite(report.field);
document.body.append(
  html(
    "main",
    heading(report),
    timeBar(chosen),
    fieldSection(chosen, report.picks),
    section(
      "picks",
      "Where to put a sensor",
      "Each pick is the best one, given those before it.",
      picksCard(chosen, report.picks),
    ),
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
      "changes",
      "Changes",
      "Sites that joined, moved or retired, and periods that were estimated again.",
      changesCard(chosen),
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
