// A box that finds a site by any part of its name or id.
import { html, refill } from "./dom.js";
import { number } from "./format.js";
import { siteLabel } from "./roster.js";

const MOST_FOUND = 30;
let boxes = 0;

/** So that "malmo" finds Malmö. */
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** The sites that have every word, with whole and then leading matches first. */
function matching({ sites }, query) {
  sites.folded ??= sites.ids.map((id, site) => [folded(id), folded(sites.names[site])]);
  const wanted = folded(query).trim();
  const words = wanted.split(/\s+/);
  const ranks = [[], [], []];
  sites.folded.forEach((texts, site) => {
    if (!words.every((word) => texts.some((text) => text.includes(word)))) return;
    const leads = texts.some((text) => text.startsWith(wanted));
    ranks[texts.includes(wanted) ? 0 : leads ? 1 : 2].push(site);
  });
  return ranks.flat();
}

export function siteSearch(field, choose) {
  const id = `found-${boxes++}`;
  const list = html("ul.found", { id, role: "listbox", hidden: "" });
  let [found, active] = [[], 0];

  function show(isOpen) {
    list.hidden = !isOpen;
    input.setAttribute("aria-expanded", isOpen);
    if (!isOpen) return;
    const option = (site, i) =>
      html(
        "li",
        { id: `${id}-${i}`, role: "option", "aria-selected": i === active },
        { onclick: () => take(site) },
        siteLabel(field, site),
      );
    const rest = found.length - MOST_FOUND;
    const remark = rest > 0 ? `and ${number(rest)} more` : !found.length && "No site matches";
    refill(list, found.slice(0, MOST_FOUND).map(option), remark && html("li.remark", remark));
    input.setAttribute("aria-activedescendant", `${id}-${active}`);
    if (active) list.children[active].scrollIntoView({ block: "nearest" });
  }
  function search() {
    [found, active] = [matching(field, input.value), 0];
    show(true);
  }
  function take(site) {
    input.value = "";
    show(false);
    choose(site);
  }
  function press(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const count = Math.min(found.length, MOST_FOUND);
    if (step) event.preventDefault();
    if (event.key === "Escape") show(false);
    else if (list.hidden) step && search();
    else if (event.key === "Enter" && count) take(found[active]);
    else if (step && count) {
      active = (active + step + count) % count;
      show(true);
    }
  }

  const input = html("input", {
    type: "search",
    role: "combobox",
    placeholder: "Find a site",
    "aria-label": "Find a site",
    "aria-controls": id,
    "aria-expanded": false,
    oninput: search,
    onclick: search,
    onkeydown: press,
    onblur: () => show(false),
  });
  // Or the box would lose the focus, and close the list, before the click.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  return html("div.search", input, list);
}
