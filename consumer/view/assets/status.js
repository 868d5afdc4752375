// The status page, which keeps itself fresh by fetching its own address.
import { each, figures, html, paged, refill, segments } from "./dom.js";
import { fieldMaps, newOutlook } from "./field.js";
import { counted, duration, number, percent, standingOf, when } from "./format.js";
import { incidentsOf, kindBadge } from "./kinds.js";
import { placesOf } from "./roster.js";
import { hideTip } from "./tooltip.js";
import { dataIn, unpack } from "./unpack.js";

const REFRESH_SECONDS = 10;
const MOST_LISTED = 50;
const TONES = { running: "good", standby: "idle", restoring: "wary", waiting: "wary" };

const pill = (tone, text) => html(`span.pill.${tone}`, text);
const statePill = (state) => pill(TONES[state] ?? "bad", state);
const isOpen = ({ open }) => open;
const isWell = ({ state }) => state === "running" || state === "standby";

/** One entry for each cluster, and for each alert that is in none. */
function alertList(field, visit) {
  const item = ({ sites, kind, since, asOf, onset, raised }) =>
    html(
      "li",
      html(
        "div.row",
        html(
          "button.link",
          { title: "Show on the map", onclick: () => visit(sites) },
          kindBadge(kind),
        ),
        html("p", `since ${when(field, onset ?? asOf ?? since)}`),
      ),
      raised ?? field.sites.names[sites[0]],
    );
  const newer = (a, b) => Date.parse(b.since) - Date.parse(a.since);
  const items = html("ul");
  const list = paged(items, item, MOST_LISTED, 4 * MOST_LISTED, (count) => `Show ${count} more`);
  const open = incidentsOf({ ...field, alerts: field.alerts.filter(isOpen) });
  list.show(open.sort((a, b) => b.sites.length - a.sites.length || newer(a, b)));
  const count = field.alerts.filter(isOpen).length;
  const title = html("h3", count ? counted(count, "open alert") : "No open alerts");
  return html("div.open", title, items, count > MOST_LISTED && list.more);
}

/** The maps and the alerts. `outlook` keeps the reader's choices from one refresh to the next. */
function latestOf(field, outlook) {
  const show = (choices) => {
    const { id, period = 1 } = Object.assign(outlook, choices);
    const site = field.sites.ids.indexOf(id);
    maps.show({ period: field.asOf[1] ? period : 0, site: site < 0 ? undefined : site });
  };
  const choose = (site) => show({ id: field.sites.ids[site] });
  const labels = field.starts.map((start, period) =>
    [when(field, start), standingOf(field, period)].filter(Boolean).join(", "),
  );
  const tool =
    field.asOf[1] && segments("Period", labels, outlook.period ?? 1, (period) => show({ period }));
  const maps = fieldMaps(field, { tallest: 360, choose, outlook, tool });
  show({});
  const visit = (sites) => {
    choose(sites[0]);
    maps.visit(placesOf(field, sites));
  };
  return [maps.node, alertList(field, visit)];
}

/** A network's card. Its maps are drawn again only when they have changed. */
function networkCard() {
  const [head, body] = [html("div"), html("div.latest")];
  const node = html("section.card", head, body);
  const outlook = newOutlook();
  let drawn;
  async function update({ name, state, detail, field, findings, warnings = [], ...now }) {
    const why =
      state === "standby"
        ? "This replica is not serving the network. Its owner's page has the map."
        : "Nothing has been published yet.";
    node.id = name;
    refill(
      head,
      html("div.title", html("h2", name), statePill(state)),
      each("p.notice", [detail, ...findings, ...warnings].filter(Boolean)),
      !field && !detail && html("p", why),
      figures([
        field && [
          "Latest period",
          when(field, field.starts[0]),
          standingOf(field, 0) || `published ${duration(now.age)} ago`,
        ],
        field && ["Sites reporting", number(now.reporting), `of ${number(now.sites)}`],
        field && [
          "Recent coverage",
          percent(now.coverage),
          `${percent(field.interval, 1)} promised`,
        ],
        now.lag !== null && ["Lag", number(now.lag), "records unread"],
        now.rejected !== null && [
          "Rejected",
          percent(now.rejected, 1),
          "of recent readings",
          now.flooded,
        ],
      ]),
    );
    // New maps would take the search from under the fingers of someone who is typing in it.
    const isTyping = body.querySelector("input:focus")?.value;
    if (isTyping || drawn === JSON.stringify(field)) return;
    drawn = JSON.stringify(field);
    hideTip();
    if (!field) return refill(body);
    const latest = latestOf(await unpack(field), outlook);
    // The old maps hold the height until the new ones are drawn, so that the page does not jump.
    body.style.minHeight = `${body.offsetHeight}px`;
    refill(body, latest);
    setTimeout(() => (body.style.minHeight = ""), 1000);
  }
  return { node, update };
}

const banner = html("header");
const contents = html("nav", { "aria-label": "Networks" });
const list = html("div");
const cards = new Map();
let heardAt;

function showBanner(verdict, problems) {
  refill(
    banner,
    html("p.brand", "fieldwatch status"),
    html("div.title", html("h1", "This replica"), verdict),
    html("p", `As of ${heardAt.toLocaleTimeString()}. Refreshes every ${REFRESH_SECONDS} seconds.`),
    each("p.notice", problems),
  );
}

async function showStatus({ healthy, problems, networks }) {
  heardAt = new Date();
  const troubled = networks.filter((network) => !isWell(network));
  const readiness = problems.length ? pill("wary", "not ready") : pill("good", "ready");
  const trouble =
    troubled.length > 0 && pill("bad", `${counted(troubled.length, "network")} not running`);
  showBanner([healthy ? readiness : pill("bad", "unhealthy"), trouble], problems);
  // Trouble first, then what this replica serves.
  const rank = (network) => isWell(network) + (network.state === "standby");
  const ordered = [...networks].sort((a, b) => rank(a) - rank(b));
  refill(
    contents,
    networks.length > 2 &&
      ordered.map(({ name, state, field }) =>
        html(
          "a",
          { href: `#${encodeURIComponent(name)}` },
          name,
          statePill(state),
          field?.alerts.some(isOpen) && counted(field.alerts.filter(isOpen).length, "alert"),
        ),
      ),
  );
  for (const { name } of networks) if (!cards.has(name)) cards.set(name, networkCard());
  const nodes = ordered.map(({ name }) => cards.get(name).node);
  if (nodes.length !== list.children.length || nodes.some((node, i) => node !== list.children[i]))
    refill(list, nodes);
  await Promise.all(networks.map((network) => cards.get(network.name).update(network)));
}

async function refresh() {
  try {
    // A tab that nobody is looking at should cost the service nothing.
    if (document.hidden) return;
    const answer = await fetch(location.href, {
      signal: AbortSignal.timeout(1000 * REFRESH_SECONDS),
    });
    await showStatus(dataIn(new DOMParser().parseFromString(await answer.text(), "text/html")));
    list.className = contents.className = "";
  } catch {
    showBanner(pill("bad", "not answering"), ["What follows is the last that was heard."]);
    list.className = contents.className = "stale";
  }
}

document.body.append(html("main", banner, contents, list));
await showStatus(dataIn(document));
setInterval(refresh, 1000 * REFRESH_SECONDS);
document.addEventListener("visibilitychange", refresh);
