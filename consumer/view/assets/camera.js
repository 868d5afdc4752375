// Which part of a network its maps show, and the gestures that change it.
import { html, pointerIn } from "./dom.js";
import { clamp } from "./format.js";

const CLOSEST = 4096;
const SETTLE_MS = 160;
// A pointer that moves less than this many pixels has clicked.
const SLIP = 4;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/** `x` and `y` are the middle of the view, as shares of the whole picture from its top left. */
export class Camera {
  zoom = 1;
  x = 0.5;
  y = 0.5;
  /** While this is set, speed matters more than sharpness. */
  moving = false;
  onChange = () => {};
  #frame;
  #timer;

  look(zoom, x, y) {
    this.zoom = clamp(zoom, 1, CLOSEST);
    const edge = 0.5 / this.zoom;
    [this.x, this.y] = [x, y].map((share) => clamp(share, edge, 1 - edge));
    this.#announce(true);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#announce(false), SETTLE_MS);
  }

  #announce(moving) {
    this.moving = moving;
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => this.onChange());
  }

  /** Zoom about a place, and then drag. Both are in shares of the view. */
  move(factor, [atX, atY] = [0.5, 0.5], [byX, byY] = [0, 0]) {
    const zoom = clamp(this.zoom * factor, 1, CLOSEST);
    const moved = (middle, at, by) => middle + (at - 0.5) / this.zoom - (at + by - 0.5) / zoom;
    this.look(zoom, moved(this.x, atX, byX), moved(this.y, atY, byY));
  }

  reset() {
    this.look(1, 0.5, 0.5);
  }
}

/** Let a canvas steer the camera. `sizeOf()` is its view's size, and `click` hears of the rest. */
export function steer(canvas, camera, sizeOf, click) {
  const shares = ([x, y]) => [x / sizeOf().width, y / sizeOf().height];
  const on = (name, listener) => canvas.addEventListener(name, listener, { passive: false });
  const fingers = new Map();
  let travelled = 0;
  const grip = () => {
    const [a, b = a] = fingers.values();
    return [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2, Math.hypot(a[0] - b[0], a[1] - b[1]) || 1];
  };

  on("pointerdown", (event) => {
    if (event.button) return;
    if (!fingers.size) travelled = 0;
    fingers.set(event.pointerId, pointerIn(canvas, event));
    canvas.setPointerCapture(event.pointerId);
  });
  on("pointermove", (event) => {
    if (!fingers.has(event.pointerId)) return;
    const [x, y, apart] = grip();
    fingers.set(event.pointerId, pointerIn(canvas, event));
    const [toX, toY, nowApart] = grip();
    travelled += Math.hypot(toX - x, toY - y);
    camera.move(nowApart / apart, shares([x, y]), shares([toX - x, toY - y]));
  });
  for (const end of ["pointerup", "pointercancel"]) on(end, (e) => fingers.delete(e.pointerId));
  on("click", (event) => travelled < SLIP && click(...pointerIn(canvas, event)));
  on("dblclick", (event) =>
    camera.move(event.shiftKey ? 0.5 : 2, shares(pointerIn(canvas, event))),
  );
  on("wheel", (event) => {
    // The bare wheel is for the page. A pinch on a touchpad arrives with Ctrl.
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    camera.move(2 ** clamp(-event.deltaY / 60, -0.5, 0.5), shares(pointerIn(canvas, event)));
  });
  on("keydown", (event) => {
    const [by, factor] = [ARROWS[event.key], { "+": 2, "=": 2, "-": 0.5, 0: 0 }[event.key]];
    if (event.ctrlKey || event.metaKey || event.altKey || (!by && factor === undefined)) return;
    event.preventDefault();
    camera.move(
      factor ?? 1,
      undefined,
      by?.map((side) => side / 5),
    );
  });
}

export function zoomButtons(camera) {
  const button = (text, label, onclick) =>
    html("button", { "aria-label": label, title: label, onclick }, text);
  return html(
    "div.segments",
    button("+", "Zoom in", () => camera.move(2)),
    button("−", "Zoom out", () => camera.move(0.5)),
    button("All", "Show the whole network", () => camera.reset()),
  );
}
