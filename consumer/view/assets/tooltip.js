// The one box of values that follows the pointer.
import { html, pointerIn, refill } from "./dom.js";
import { clamp } from "./format.js";

const tip = html("div.tip", { role: "tooltip", hidden: "" });

export const hideTip = () => (tip.hidden = true);

/** `describe(x, y)` gives a title and rows of [label, value] for a place in the node, or nothing. */
export function onHover(node, describe) {
  const show = (event) => {
    const isDragging = event.type === "pointermove" && event.buttons;
    const [title, ...rows] = (isDragging ? null : describe(...pointerIn(node, event))) ?? [];
    tip.hidden = !title;
    if (!title) return;
    document.body.append(
      refill(
        tip,
        html("strong", title),
        rows
          .filter(Boolean)
          .map(([label, value]) => html("div", html("span", label), html("b", value))),
      ),
    );
    const { clientX: x, clientY: y } = event;
    const { offsetWidth: width, offsetHeight: height } = tip;
    const room = document.documentElement.clientWidth - width - 4;
    tip.style.left = `${clamp(x + 14 < room ? x + 14 : x - width - 14, 4, room)}px`;
    tip.style.top = `${y + height + 20 < innerHeight ? y + 16 : Math.max(4, y - height - 12)}px`;
  };
  node.addEventListener("pointermove", show);
  node.addEventListener("pointerdown", show);
  // A finger leaves as soon as it lifts, which is when its owner wants to read.
  node.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hideTip());
}

addEventListener("scroll", hideTip, { passive: true });
