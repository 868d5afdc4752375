// The bar that stays at the top of a report, and chooses the period.
import { html, menu, svg } from "./dom.js";
import { standingOf, when } from "./format.js";

export function timeBar(state) {
  const { field, count } = state;
  const slider = html("input", {
    type: "range",
    min: 0,
    max: count - 1,
    "aria-label": "Period",
    oninput: () => state.set({ period: slider.valueAsNumber }),
  });
  const [label, standing] = [html("output"), html("span.standing")];
  state.watch(["period"], () => {
    slider.value = state.period;
    label.textContent = when(field, field.starts[state.period]);
    standing.textContent = standingOf(field, state.period);
    slider.setAttribute("aria-valuetext", label.textContent);
  });

  let timer;
  const button = html("button.play", { onclick: () => play(!timer) }, "Play");
  function play(going) {
    clearInterval(timer);
    button.textContent = going ? "Pause" : "Play";
    if (going && state.period === count - 1) state.set({ period: 0 });
    const advance = () =>
      state.period < count - 1 ? state.set({ period: state.period + 1 }) : play(false);
    timer = going && setInterval(advance, 120);
  }

  const raised = new Set(field.alerts.map(({ first }) => first));
  const notches = svg(
    "svg.notches",
    { viewBox: `0 0 ${count - 1 || 1} 1`, preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("path", { d: [...raised].map((period) => `M${period},0v1`).join("") }),
  );
  const zooms = [count, ...[365, 90, 30].filter((size) => size < 0.75 * count)];
  const zoomMenu =
    zooms.length > 1 &&
    menu(
      "Charts show",
      zooms.map((size) => (size === count ? "all periods" : `${size} periods`)),
      (index) => state.set({ zoom: zooms[index] }),
    );
  return html(
    "div.timebar",
    button,
    html("div.moment", label, field.starts.some((_, i) => standingOf(field, i)) && standing),
    html("div.track", { title: "A notch marks a period that raised an alert" }, notches, slider),
    zoomMenu,
  );
}
