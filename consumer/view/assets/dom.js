// Elements. Text only ever enters a page as a text node, so a site's name cannot become markup.

function filled(node, classes, parts) {
  if (classes.length) node.setAttribute("class", classes.join(" "));
  for (const part of parts.flat(Infinity)) {
    if (part === null || part === undefined || part === false) continue;
    if (part instanceof Node || typeof part !== "object") {
      node.append(part);
      continue;
    }
    for (const [name, value] of Object.entries(part)) {
      if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
      else if (name === "style") for (const key in value) node.style.setProperty(key, value[key]);
      else node.setAttribute(name, value);
    }
  }
  return node;
}

function element(namespace, selector, parts) {
  const [tag, ...classes] = selector.split(".");
  return filled(document.createElementNS(`http://www.w3.org/${namespace}`, tag), classes, parts);
}

/** `html("p.note", { id: "first" }, "text", child)`. */
export const html = (selector, ...parts) => element("1999/xhtml", selector, parts);
export const svg = (selector, ...parts) => element("2000/svg", selector, parts);

/** Replace a node's children with parts such as `html` takes. */
export function refill(node, ...parts) {
  node.replaceChildren();
  return filled(node, [], parts);
}

/** Call `draw` with the node's width, once it has one and whenever it changes. */
export function onWidth(node, draw) {
  let drawn = 0;
  new ResizeObserver(() => {
    if (!node.clientWidth || node.clientWidth === drawn) return;
    drawn = node.clientWidth;
    // Drawing may change the node's height, which is an error while it is being observed.
    requestAnimationFrame(() => draw(drawn));
  }).observe(node);
}

/** Where the pointer is, from the node's top left corner. */
export function pointerIn(node, event) {
  const box = node.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

/** One element for each item. */
export const each = (selector, items) => items.map((item) => html(selector, item));

export const caption = (title, text, ...more) =>
  html("figcaption", html("h3", title), html("p", text), more);

/** A row of headline figures, each as [label, value, remark, whether it is bad]. */
export function figures(rows) {
  const figure = ([label, value, remark, bad]) =>
    html(bad ? "div.bad" : "div", html("dt", label), html("dd", value), html("dd.remark", remark));
  return html("dl.figures", rows.filter(Boolean).map(figure));
}

/** What the marks mean, each as [the class of its swatch or null, its label]. */
export function key(entries) {
  const entry = ([look, label]) => html("li", look && html(`span.swatch.${look}`), label);
  return html("ul.key", entries.filter(Boolean).map(entry));
}

/** A menu of labels. `choose` is given the index of the one that is picked. */
export function menu(label, options, choose) {
  const onchange = (event) => choose(event.target.selectedIndex);
  return html("label.menu", label, html("select", { onchange }, each("option", options)));
}

/** Buttons of which one is pressed. `choose` is given its index. */
export function segments(label, options, pressed, choose) {
  const press = (chosen) => {
    for (const [i, button] of buttons.entries()) button.setAttribute("aria-pressed", i === chosen);
    return chosen;
  };
  const buttons = options.map((text, i) =>
    html("button", { onclick: () => choose(press(i)) }, text),
  );
  press(pressed);
  return html("div.segments", { role: "group", "aria-label": label }, buttons);
}

/** `show(items)` draws the first `limit` in `node`. The button `more` draws `step` more. */
export function paged(node, draw, limit, step, label) {
  const more = html("button.more");
  function show(items) {
    refill(node, items.slice(0, limit).map(draw));
    more.hidden = limit >= items.length;
    more.textContent = label(Math.min(items.length - limit, step));
    more.onclick = () => {
      limit += step;
      show(items);
    };
  }
  return { show, more };
}
