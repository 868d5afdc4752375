// A chart with two axes, and the marks that go on one.
import { html, onWidth, pointerIn, refill, svg } from "./dom.js";
import { clamp, when } from "./format.js";
import { onHover } from "./tooltip.js";

/**
 * `plan()` gives the scales `x` and `y`, and `marks(px, py)`, which draws with their pixels.
 * `describe` and `choose` are given the pointer's place on the x axis.
 */
export function chart({ label, height, plan, describe, choose, left = 46 }) {
  const picture = svg("svg", { height, role: "img", "aria-label": label });
  const node = html(choose ? "div.chart.choosing" : "div.chart", picture);
  const [top, bottom] = [6, height - 20];
  const cursor = svg("line.cursor", { y1: top, y2: bottom });
  let right, across, marked;
  const px = (value) => left + across.share(value) * (right - left);
  const valueAt = (pixel) => across.value(clamp((pixel - left) / (right - left), 0, 0.999999));

  function draw() {
    if (!right) return;
    const { x, y, marks } = plan();
    across = x;
    // Far outside the frame is as good as infinitely far, and keeps the paths short.
    const py = (value) => bottom - clamp(y.share(value), -1, 2) * (bottom - top);
    // An inner picture clips the marks, with room for the dots on a floor of zero.
    const frame = { x: left, y: top, width: right - left, height: bottom - top + (y.low ? 0 : 4) };
    refill(
      picture,
      y
        .ticks(Math.max(2, Math.round(frame.height / 30)))
        .map(([value, text]) => [
          svg("line.grid", { x1: left, x2: right, y1: py(value), y2: py(value) }),
          tick(left - 6, py(value) + 4, "end", text),
        ]),
      x
        .ticks(Math.max(2, Math.floor(frame.width / 58)))
        .map(([value, text]) => [
          svg("line.axis", { x1: px(value), x2: px(value), y1: bottom, y2: bottom + 4 }),
          tick(Math.min(px(value), right - 3 * text.length + 8), height - 4, "middle", text),
        ]),
      svg("line.axis", { x1: left, x2: right, y1: bottom, y2: bottom }),
      svg("svg", { ...frame, viewBox: Object.values(frame).join(" ") }, marks(px, py), cursor),
    );
    mark(marked);
  }

  /** Put the cursor at a value of x. */
  function mark(value) {
    marked = value;
    const place = across && value !== undefined ? px(value) : -10;
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, place);
  }

  onWidth(node, (width) => {
    right = width - 8;
    draw();
  });
  if (describe) onHover(node, (x) => across && describe(valueAt(x)));
  if (choose) node.addEventListener("click", (event) => choose(valueAt(pointerIn(node, event)[0])));
  return { node, draw, mark };
}

/**
 * A chart along the report's periods, which follows its slider and moves it when clicked.
 * Its `marks` are also given `along(...rows)`: for each period shown, its x and each row's y.
 */
export function timeChart(state, { plan, describe, ...options }) {
  const { field } = state;
  const made = chart({
    choose: (x) => state.set({ period: Math.round(x) }),
    ...options,
    plan() {
      const { y, marks } = plan();
      const along = (px, py, rows) =>
        state.periods.map((i) => [px(i), ...rows.map((row) => py(row[i]))]);
      return {
        x: state.span,
        y,
        marks: (px, py) => marks(px, py, (...rows) => along(px, py, rows)),
      };
    },
    describe: (x) => [when(field, field.starts[Math.round(x)]), ...describe(Math.round(x))],
  });
  state.watch(["span"], made.draw);
  state.watch(["period"], () => made.mark(state.period));
  return made;
}

const tick = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);
const spot = (x, y) => `${x.toFixed(1)},${y.toFixed(1)}`;

/** A path along the points, as pixels. `spell` gives the commands for each run with no gap in it. */
function path(look, points, spell, ...more) {
  const runs = [[]];
  for (const point of points) {
    if (point.every(Number.isFinite)) runs.at(-1).push(point);
    else runs.push([]);
  }
  return svg(
    `path.${look}`,
    { d: runs.map((run) => (run.length ? spell(run) : "")).join("") },
    more,
  );
}

export const line = (look, points) =>
  path(`line.${look}`, points, (run) => `M${run.map((point) => spot(...point)).join("L")}h0`);

/** Points are [x, lower, upper]. Each run is widened by `half` a period, so that a lone one shows. */
export const band = (points, half) =>
  path("band", points, (run) => {
    const [[x0, ...start], [x1, ...end]] = [run[0], run.at(-1)];
    const wide = [[x0 - half, ...start], ...run, [x1 + half, ...end]];
    const edge = (side) => wide.map((point) => spot(point[0], point[side]));
    return `M${[...edge(1), ...edge(2).reverse()].join("L")}Z`;
  });

export function dots(look, points, size) {
  const spell = (run) => run.map((point) => `M${spot(...point)}h0`).join("");
  return path(`dots.${look}`, points, spell, { "stroke-width": size });
}

export const rule = (look, x1, x2, y) => svg(`line.line.${look}`, { x1, x2, y1: y, y2: y });
