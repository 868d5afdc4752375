// What stands on a map: sites, alerts, clusters, picks and names. Their black and white show on
// every colour of every ramp.
import { clamp } from "./format.js";
import { hull } from "./geometry.js";

const INK = "#14181f";
const MOST_NAMES = 6;

/** Draw one path of many shapes, with a white edge. */
function outlined(pen, items, trace, { fill, stroke = INK, width = 1, edge = 1.6 }) {
  pen.beginPath();
  for (const item of items) trace(item);
  [pen.strokeStyle, pen.lineWidth] = ["#fff", width + edge];
  pen.stroke();
  if (fill) {
    pen.fillStyle = fill;
    pen.fill();
  }
  [pen.strokeStyle, pen.lineWidth] = [stroke, width];
  pen.stroke();
}

function disc(pen, [x, y], radius) {
  pen.moveTo(x + radius, y);
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

/** A spot of each site's colour, for those whose patches the water may have hidden. */
export function paintSpots(pen, { marks, dot, inView }, sites, shares, colours) {
  for (const site of sites.filter((each) => inView(marks[each]))) {
    pen.beginPath();
    disc(pen, marks[site], dot + 1);
    pen.fillStyle = colours.css(shares[site]);
    pen.fill();
  }
}

export function paintSites(pen, { marks, dot, isRoomy, inView, view }, scene) {
  const { targets, silent, alerted, falling, selected, changes } = scene;
  const size = targets ? 0.6 * dot : Math.max(0.35 * dot, 1);
  const plain = [...marks.keys()].filter(
    (site) => isRoomy && inView(marks[site]) && !alerted.has(site),
  );
  const at = (sites) => sites.map((site) => marks[site]).filter(inView);
  pen.lineJoin = pen.lineCap = "round";
  pen.globalAlpha = targets ? 1 : 0.55;
  const heard = at(plain.filter((site) => !silent[site]));
  outlined(pen, heard, (point) => disc(pen, point, size), { fill: INK, width: 0.01 });
  pen.globalAlpha = 1;

  const cross = ([x, y], arm = Math.max(size, 2.2)) => {
    for (const side of [-arm, arm]) {
      pen.moveTo(x - arm, y - side);
      pen.lineTo(x + arm, y + side);
    }
  };
  outlined(pen, at(plain.filter((site) => silent[site])), cross, { width: 1.2 });

  const moves = changes.filter(({ what }) => what === "moved");
  const trail = ({ site, left }) => {
    pen.moveTo(...view.point(...left));
    pen.lineTo(...marks[site]);
  };
  outlined(pen, moves, trail, { width: 1.2 });
  const square = ([x, y], arm = dot + 2.5) => pen.rect(x - arm, y - arm, 2 * arm, 2 * arm);
  outlined(pen, at(changes.map(({ site }) => site)), square, { width: 1.2 });

  const slight = dot < 3 && { width: 0.5, edge: 1 };
  for (const isFall of [true, false]) {
    const arm = (dot + 1) * (isFall ? -1 : 1);
    const triangle = ([x, y]) => {
      pen.moveTo(x, y - 1.1 * arm);
      for (const side of [arm, -arm]) pen.lineTo(x + side, y + 0.75 * arm);
      pen.closePath();
    };
    const sites = [...alerted].filter((site) => falling.has(site) === isFall);
    outlined(pen, at(sites), triangle, { fill: isFall ? "#56b4e9" : "#ff5d47", ...slight });
  }
  outlined(pen, at([selected]), (point) => disc(pen, point, dot + 5.5), { width: 1.4 });
}

/** A line round each cluster's sites. */
export function paintClusters(pen, { marks, dot }, clusters) {
  for (const { sites, colour } of clusters) {
    const corners = hull(sites.map((site) => marks[site]).filter(([x]) => !Number.isNaN(x)));
    const outward = (from, to) => Math.atan2(to[1] - from[1], to[0] - from[0]) - Math.PI / 2;
    const bend = (i) => {
      const [before, corner, after] = [-1, 0, 1].map((by) => corners.at((i + by) % corners.length));
      pen.arc(...corner, dot + 8, outward(before, corner), outward(corner, after));
      if (i === corners.length - 1) pen.closePath();
    };
    if (corners.length > 1) outlined(pen, corners.keys(), bend, { stroke: colour, width: 1.8 });
  }
}

/** Each pick has its rank: in a blue disc to add a sensor, and in a black one to spare it. */
export function paintPicks(pen, { view }, picks) {
  pen.save();
  pen.textAlign = "center";
  for (const { action, rank, place } of [...picks].reverse()) {
    const [x, y] = view.point(...place);
    const fill = action === "add" ? "#1765ad" : INK;
    outlined(pen, [[x, y]], (point) => disc(pen, point, 8.5), { fill, width: 0.8 });
    pen.fillStyle = "#fff";
    pen.fillText(rank, x, y + 4, 14);
  }
  pen.restore();
}

/** Names the chosen site, the largest clusters and the alerts, if it would hide no other name. */
export function paintNames(pen, { marks, dot, inView, view }, scene) {
  const { names, alerted, selected, clusters } = scene;
  const visible = (sites) => sites.filter((site) => inView(marks[site]));
  const highest = (sites) => sites.reduce((a, b) => (marks[b][1] < marks[a][1] ? b : a));
  const ofSite = (site) => {
    const name = names[site];
    return [marks[site], name.length > 24 ? `${name.slice(0, 23)}…` : name, "#14181fcc", 0];
  };
  const ofClusters = clusters
    .filter(({ sites }) => sites.length > 1 && visible(sites).length)
    .sort((a, b) => b.sites.length - a.sites.length)
    .map(({ sites, label, colour }) => [marks[highest(visible(sites))], label, colour, 4]);
  const others = visible([...alerted]).filter((site) => site !== selected);
  const labels = [
    ...ofClusters.slice(0, MOST_NAMES),
    ...visible([selected]).map(ofSite),
    ...(others.length <= MOST_NAMES ? others.map(ofSite) : []),
  ];
  const taken = labels.map(([[x, y]]) => [x - dot, y - 7, 2 * dot]);
  for (const [[x, y], text, colour, lift] of labels) {
    const width = pen.measureText(text).width + 8;
    const left = clamp(x - width / 2, 0, view.width - width);
    const hides = (top) =>
      taken.some(([l, t, w]) => left < l + w && l < left + width && Math.abs(top - t) < 15);
    const top = [y - dot - 23 - lift, y + dot + 8].find((place) => place >= 0 && !hides(place));
    if (top === undefined) continue;
    taken.push([left, top, width]);
    pen.fillStyle = colour;
    pen.fillRect(left, top, width, 15);
    pen.fillStyle = "#fff";
    pen.fillText(text, left + 4, top + 11.5);
  }
}
