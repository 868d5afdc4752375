// The report's tables of the network itself: how its sites have changed, and how they might.
import { each, html, paged } from "./dom.js";
import { counted, number, percent, when } from "./format.js";
import { placeLabel, placesOf, siteLabel } from "./roster.js";
import { reveal } from "./sites.js";

function listCard(heads, items, cellsOf) {
  const rows = html("tbody");
  const draw = (item) => html("tr", each("td", cellsOf(item)));
  const list = paged(rows, draw, 10, 200, (count) => `Show ${number(count)} more`);
  list.show(items);
  const head = html("thead", html("tr", each("th", heads)));
  return html("div.card", html("table.listing", head, rows), list.more);
}

const visitLink = (state, choices, text) =>
  html("button.link", { onclick: () => reveal(state, choices) }, text);

/** Sites that joined, moved or retired, and runs of revised periods, with the newest first. */
export function changesCard(state) {
  const { field } = state;
  const revised = [];
  field.revisions.forEach((revision, period) => {
    if (revision && field.revisions[period - 1]) revised.at(-1).count++;
    else if (revision) revised.push({ period, count: 1 });
  });
  const cellsOf = ({ period, site, what, left, count }) => {
    const date = when(field, field.starts[period]);
    if (count) {
      const text = `Late readings revised ${counted(count, "period")}`;
      return [visitLink(state, { period }, date), "", text];
    }
    const places = [...placesOf(field, [site]), ...(left ? [left] : [])];
    const texts = { joined: "Joined", retired: "Retired" };
    return [
      visitLink(state, { site, period: period - (what === "retired"), places }, date),
      siteLabel(field, site),
      texts[what] ?? `Moved from ${placeLabel(field, ...left)}`,
    ];
  };
  const all = [...field.changes, ...revised].sort((a, b) => b.period - a.period);
  return all.length > 0 && listCard(["Period", "Site", "What happened"], all, cellsOf);
}

export function picksCard(state, picks) {
  const cellsOf = ({ action, rank, site, place, change, measure }) => [
    `${action === "add" ? "Add" : "Spare"} ${rank}`,
    visitLink(state, { places: [place] }, site ?? placeLabel(state.field, ...place)),
    `${change < 0 ? "−" : "+"}${percent(Math.abs(change), 2)} in the map's ${measure}`,
  ];
  return picks.length > 0 && listCard(["Pick", "Where", "With those above it"], picks, cellsOf);
}
