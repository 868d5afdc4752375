// The land and the water under a map, and the borders over it.
import { html } from "./dom.js";
import { clamp } from "./format.js";

const EARTH_TONES = {
  light: { land: "#e2e0da", sea: "#f0f5f9", line: "#2a3340" },
  dark: { land: "#272e39", sea: "#121821", line: "#7c8796" },
};

/**
 * Painters of what goes `under` the values of a view and `over` them, or null.
 * For a network on land, the second hides the values on the water, but for `paintSpared`.
 */
export function earthIn({ earth }, view, density, tone) {
  // The outlines fade out where their errors would span dozens of pixels.
  const trust = earth?.points && clamp(2 - (earth.quantum * view.scale) / 12, 0, 1);
  if (!trust) return null;
  const tones = EARTH_TONES[tone];
  const [shores, states] = [new Path2D(), new Path2D()];
  const [eastings, northings] = earth.points;
  let next = 0;
  earth.lengths.forEach((length, index) => {
    const path = earth.closed[index] ? shores : states;
    for (let i = 0; i < length; i++, next++) {
      const [x, y] = view.plot(eastings[next] * earth.quantum, northings[next] * earth.quantum);
      i ? path.lineTo(x, y) : path.moveTo(x, y);
    }
  });
  const water = new Path2D(shores);
  water.rect(0, 0, view.width, view.height);

  const layer = (paint) => {
    const canvas = html("canvas", { width: view.width * density, height: view.height * density });
    const pen = canvas.getContext("2d");
    pen.scale(density, density);
    [pen.fillStyle, pen.strokeStyle, pen.lineJoin] = [tones.sea, tones.line, "bevel"];
    paint(pen);
    return canvas;
  };
  const sea = layer((pen) => pen.fill(water, "evenodd"));
  const lines = layer((pen) => {
    for (const path of [states, shores]) {
      [pen.globalAlpha, pen.lineWidth] = path === states ? [0.5, 0.7] : [0.75, 0.8];
      pen.stroke(path);
    }
  });
  const stamp = (pen, picture, opacity) => {
    pen.globalAlpha = opacity * trust;
    pen.drawImage(picture, 0, 0, view.width, view.height);
    pen.globalAlpha = 1;
  };
  return {
    under(pen) {
      pen.fillStyle = tones.land;
      pen.fillRect(0, 0, view.width, view.height);
      stamp(pen, sea, 1);
    },
    over(pen, paintSpared) {
      if (earth.veiled) {
        stamp(pen, sea, 1);
        paintSpared();
      }
      stamp(pen, lines, 1);
    },
  };
}

export function paintCountries(pen, { labels }, view) {
  pen.save();
  [pen.textAlign, pen.letterSpacing, pen.lineJoin] = ["center", "1.5px", "round"];
  [pen.strokeStyle, pen.fillStyle, pen.lineWidth] = ["#ffffffb0", "#2a3340", 2.5];
  for (const { name, place } of labels) {
    const [text, [x, y]] = [name.toUpperCase(), view.plot(...place)];
    const half = pen.measureText(text).width / 2;
    if (x < half || x > view.width - half) continue;
    pen.strokeText(text, x, y + 4);
    pen.fillText(text, x, y + 4);
  }
  pen.restore();
}
