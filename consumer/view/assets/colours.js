// Colour ramps and their legends. Lightness runs one way along each, so none needs colour vision.
import { html, onWidth, refill } from "./dom.js";
import { clamp } from "./format.js";

function ramp(colours) {
  const stops = colours.split(" ");
  const channels = stops.map((stop) => stop.match(/\w\w/g).map((hex) => parseInt(hex, 16)));
  const table = Array.from({ length: 256 }, (_, i) => {
    const place = (i / 255) * (stops.length - 1);
    const below = Math.min(Math.floor(place), stops.length - 2);
    return channels[below].map((c, k) =>
      Math.round(c + (place - below) * (channels[below + 1][k] - c)),
    );
  });
  const step = (share) => Math.round(255 * clamp(share, 0, 1));
  const css = (share) => (Number.isNaN(share) ? "transparent" : `rgb(${table[step(share)]})`);
  const bytes = Uint8Array.from(table.flatMap((colour) => [...colour, 255]));
  const pixels = new Uint32Array(bytes.buffer);
  const pixel = (share) => (Number.isNaN(share) ? 0 : pixels[step(share)]);
  return { pixel, css, gradient: `linear-gradient(to right, ${stops})` };
}

export const RAMPS = {
  // Points along viridis, by Smith, van der Walt and Firing (CC0).
  rate: ramp("#440154 #472d7b #3b528b #2c728e #21918c #28ae80 #5ec962 #addc30 #fde725"),
  sd: ramp("#eef3fa #bcd0ea #86a5d6 #5b73b8 #40438c #271c54"),
  exceedance: ramp("#faf3e8 #fbd49c #f5a04c #dc6426 #a5301f #5f1216"),
};

/** A bar of the ramp. `show` gives it a scale. */
export function legend(colours) {
  const ticks = html("div.ticks");
  const node = html(
    "div.legend",
    html("div.ramp", { style: { background: colours.gradient } }),
    ticks,
  );
  let scale;
  const draw = () =>
    refill(
      ticks,
      scale?.ticks(clamp(Math.floor(node.clientWidth / 58), 2, 6)).map(([value, label]) => {
        const share = scale.share(value);
        const anchor = share < 0.04 ? "0%" : share > 0.96 ? "100%" : "50%";
        return html("span", { style: { left: `${100 * share}%`, "--at": anchor } }, label);
      }),
    );
  onWidth(node, draw);
  const show = (next) => {
    if (next === scale) return;
    scale = next;
    draw();
  };
  return { node, show };
}
