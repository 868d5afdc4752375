// The parameters as the filter learnt them, and the evidence for the range.
import { band, chart, dots, line, timeChart } from "./chart.js";
import { caption, html, key, refill } from "./dom.js";
import { estimated, number, percent, range, when } from "./format.js";
import { fittingScale, linearScale, quantiles } from "./scales.js";

const PARAMETERS = {
  alpha: ["Persistence α", "share of a departure that lasts to the next period"],
  sigma2: ["Variance σ²", "of what is new in each period"],
  phi: ["Range φ", "how far sites move together"],
  nugget: ["Nugget", "share of the variance that is a site's own"],
  smoothness: ["Smoothness ν", "of the Matérn correlation"],
};
const DEEPEST = -12;

const distanceUnit = (field) => (field.onGlobe ? "km" : "the unit of x and y");

function traceFigure(state, { name, trace: [mean, lower, upper] }) {
  const { field } = state;
  const [title, meaning] = PARAMETERS[name] ?? [
    `β ${name.slice("beta:".length)}`,
    "coefficient, on the link scale",
  ];
  const unit = name === "phi" ? `, in ${distanceUnit(field)}` : "";
  const plan = () => {
    const { periods } = state;
    // The first intervals are the prior's, and would leave no room to see the later ones.
    const settled = periods.filter((period) => period >= Math.floor(Math.min(state.count / 7, 30)));
    const [low, high] = quantiles(
      [lower, upper].map((row) => (settled.length ? settled : periods).map((i) => row[i])),
      [0, 1],
    );
    const marks = (px, _, along) => [
      band(along(lower, upper), (px(1) - px(0)) / 2),
      line("trace", along(mean)),
    ];
    const pad = 0.1 * (high - low);
    return { y: linearScale(low >= 0 ? Math.max(low - pad, 0) : low - pad, high + pad), marks };
  };
  const [value, interval] = [html("b"), html("span")];
  const describe = (i) => [
    ["Mean", estimated(mean[i], lower[i], upper[i])],
    [`${percent(field.interval, 1)} interval`, range(lower[i], upper[i])],
  ];
  state.watch(["period"], () => {
    [value.textContent, interval.textContent] = describe(state.period).map(([, text]) => text);
  });
  return html(
    "figure",
    { "data-parameter": name },
    caption(title, meaning + unit, html("p.value", value, interval)),
    timeChart(state, { label: title, height: 140, left: 54, plan, describe }).node,
  );
}

export const tracesCard = (state, { parameters }) =>
  html(
    "div.card",
    html(
      "div.multiples.wide",
      parameters.map((parameter) => traceFigure(state, parameter)),
    ),
    key([
      ["trace", "posterior mean"],
      ["band", `${percent(state.field.interval, 1)} interval`],
      [null, "Early intervals may run off the chart."],
    ]),
  );

export function bayesFactorCard(state, { phi, log, best: [best] }) {
  const { field } = state;
  const earlier = () => [
    ...new Set([1 / 8, 1 / 4, 1 / 2].map((share) => Math.floor(share * state.period))),
  ];
  const plan = () => {
    const curve = (period, px, py) =>
      Array.from(phi[period], (value, i) => [px(value), py(log[period][i])]);
    const depth = Math.min(Math.max(quantiles([log[state.period]], [0])[0], DEEPEST), -3);
    const marks = (px, py) => [
      earlier().map((period) => line("earlier", curve(period, px, py))),
      line("trace", curve(state.period, px, py)),
      dots("outside", [[px(best[state.period]), py(0)]], 9),
    ];
    return {
      x: fittingScale(...quantiles([phi[state.period]], [0, 1])),
      y: linearScale(depth, -depth / 25),
      marks,
    };
  };
  const describe = (x) => {
    const grid = phi[state.period];
    const i = grid.reduce(
      (found, value, j) => (Math.abs(value - x) < Math.abs(grid[found] - x) ? j : found),
      0,
    );
    return [`φ = ${number(grid[i])}`, ["Log Bayes factor", number(log[state.period][i])]];
  };
  const curves = chart({ label: "Log Bayes factor of the range", height: 220, plan, describe });
  const [summary, meanings] = [html("p"), html("div")];
  state.watch(["period"], () => {
    summary.textContent =
      `Log Bayes factor of each range against the best, ${number(best[state.period])}. ` +
      `A sharper peak is stronger evidence.`;
    const dates = (periods) =>
      periods.map((period) => when(field, field.starts[period])).join(", ");
    refill(
      meanings,
      key([
        ["trace", dates([state.period])],
        ["outside", "best range"],
        ["earlier", `earlier: ${dates(earlier())}`],
      ]),
    );
    curves.draw();
  });
  return html(
    "figure.card",
    { id: "bayes-factor" },
    html("figcaption", html("h3", "Evidence for the range"), summary),
    curves.node,
    html("p.axis-title", `range φ, in ${distanceUnit(field)}`),
    meanings,
  );
}
