// Whether the forecasts' intervals held as many readings as they promised.
import { chart, line, rule, timeChart } from "./chart.js";
import { caption, each, html, svg } from "./dom.js";
import { counted, percent } from "./format.js";
import { linearScale, quantiles } from "./scales.js";

function shareScale(low, high) {
  const scale = linearScale(low, high);
  return { ...scale, ticks: (most) => scale.ticks(most).map(([x]) => [x, percent(x, 1)]) };
}

const explained = (title, text, ...content) => html("figure", caption(title, text), content);

function histogramChart(shares) {
  const width = 1 / shares.length;
  const marks = (px, py) => [
    shares.map((share, i) =>
      svg("rect.bin", {
        x: px(i * width) + 0.5,
        width: px(width) - px(0) - 1,
        y: py(share),
        height: Math.max(py(0) - py(share), 0),
      }),
    ),
    rule("limit", px(0), px(1), py(width)),
  ];
  const describe = (x) => {
    const i = Math.floor(x / width);
    return [
      `Percentiles ${Math.round(100 * i * width)} to ${Math.round(100 * (i + 1) * width)}`,
      ["Readings", percent(shares[i], 1)],
      ["Expected", percent(width)],
    ];
  };
  const y = shareScale(0, Math.max(1.5 * width, ...shares));
  return chart({
    label: "Histogram of forecast percentiles",
    height: 180,
    describe,
    plan: () => ({ x: shareScale(0, 1), y, marks }),
  });
}

function coverageChart(state, coverage) {
  const { interval } = state.field;
  const lowest = Math.min(interval - 0.1, quantiles([coverage], [0.02])[0] - 0.02);
  const plan = () => ({
    y: shareScale(Math.max(0, lowest), 1),
    marks: (px, py, along) => [
      rule("limit", 0, px(state.count), py(interval)),
      line("trace", along(coverage)),
    ],
  });
  const describe = (period) => [["Recent coverage", percent(coverage[period], 1)]];
  return timeChart(state, { label: "Recent coverage", height: 180, plan, describe });
}

export function calibrationCard(state, { calibration, coverage: [coverage] }) {
  if (!calibration) return html("p.card", "No reading has had a forecast yet.");
  const heads = html("tr", each("th", ["Promised", "Held"]));
  const rows = calibration.levels.map(([level, held]) =>
    html("tr", each("td", [percent(level), `${(100 * held).toFixed(1)}%`])),
  );
  return html(
    "div.card",
    html(
      "div.multiples.wide",
      explained(
        "Where readings fell in their forecasts",
        "By percentile. Flat is right: a U is too sure, a hump too vague, and a slope biased.",
        histogramChart(calibration.histogram).node,
      ),
      explained(
        "Coverage over time",
        `Recent readings inside the ${percent(state.field.interval, 1)} band. It should stay near the dashed line.`,
        coverageChart(state, coverage).node,
      ),
      explained(
        "Promised and held",
        `Central intervals of ${counted(calibration.forecasts, "forecast")}. The two columns should agree.`,
        html("table.levels", html("thead", heads), html("tbody", rows)),
      ),
    ),
  );
}
