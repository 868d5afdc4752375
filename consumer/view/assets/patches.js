// Values as coloured areas. The work grows with the pixels and the points, never with their product.
import { html } from "./dom.js";

/**
 * For each pixel, one more than the index of the nearest point that reaches it, or else 0.
 * There are `density` pixels to one of the view's.
 */
export function patchesOf(points, reaches, view, density, seams) {
  const [width, height] = [view.width, view.height].map((side) => Math.ceil(side * density));
  const owners = new Int32Array(width * height);
  const least = new Float32Array(width * height).fill(Infinity);
  points.forEach((point, index) => {
    const [x, y, reach] = [point[0] * density, point[1] * density, reaches[index] * density];
    const bottom = Math.min(y + reach, height - 1);
    for (let row = Math.max(Math.ceil(y - reach), 0); row <= bottom; row++) {
      const down = (row - y) * (row - y);
      const half = Math.sqrt(reach * reach - down);
      const right = Math.min(x + half, width - 1);
      for (let column = Math.max(Math.ceil(x - half), 0); column <= right; column++) {
        const pixel = row * width + column;
        const squared = down + (column - x) * (column - x);
        if (squared < least[pixel]) {
          least[pixel] = squared;
          owners[pixel] = index + 1;
        }
      }
    }
  });
  for (let pixel = 0; seams && pixel < owners.length - width; pixel++) {
    const owner = owners[pixel];
    if (owner !== owners[pixel + 1] || owner !== owners[pixel + width]) owners[pixel] = 0;
  }
  return { owners, width, height, density };
}

function pictureOf(width, height, fill) {
  const image = new ImageData(width, height);
  fill(new Uint32Array(image.data.buffer));
  const canvas = html("canvas", { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** `shares` are the points' places on the ramp `colours`. */
export function paintPatches(pen, { owners, width, height, density }, shares, colours) {
  const palette = Uint32Array.from([NaN, ...shares], colours.pixel);
  const picture = pictureOf(width, height, (pixels) => {
    for (let i = 0; i < pixels.length; i++) pixels[i] = palette[owners[i]];
  });
  pen.drawImage(picture, 0, 0, width / density, height / density);
}

export function paintGrid(pen, points, [columns, rows], shares, colours) {
  const picture = pictureOf(columns, rows, (pixels) => {
    shares.forEach((share, i) => {
      pixels[(rows - 1 - Math.floor(i / columns)) * columns + (i % columns)] = colours.pixel(share);
    });
  });
  const [[left, bottom], [right, top]] = [points[0], points.at(-1)];
  // From the middle of one corner pixel to that of the other, since those are the grid's points.
  pen.drawImage(picture, 0.5, 0.5, columns - 1, rows - 1, left, top, right - left, bottom - top);
}

/** `cells.corners` has a row of eastings and then a row of northings for each site. */
export function paintCells(pen, view, { corners }, shares, colours) {
  pen.lineWidth = 0.5;
  shares.forEach((share, site) => {
    if (Number.isNaN(share)) return;
    pen.beginPath();
    for (const corner of view.points(corners.slice(2 * site, 2 * site + 2))) pen.lineTo(...corner);
    pen.closePath();
    pen.fillStyle = pen.strokeStyle = colours.css(share);
    pen.fill();
    pen.stroke();
  });
}

/** How many pixels a cell's corners are from its middle. */
export function cellRadius({ corners }, view) {
  const [first, ...others] = view.points(corners.slice(0, 2));
  return Math.max(...others.map(([x, y]) => Math.hypot(x - first[0], y - first[1]))) / 2;
}
