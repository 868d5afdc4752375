// What the reader of a report has chosen: a period, a site, and the span of periods on the charts.
import { clamp } from "./format.js";
import { timeScale } from "./scales.js";

export class State {
  #watchers = [];

  constructor(field) {
    this.field = field;
    this.count = this.zoom = field.starts.length;
    this.period = this.count - 1;
    this.site = 0;
    this.rescale = false;
    /** Places that the maps have been asked to show. */
    this.places = null;
    this.span = timeScale(field.starts, 0, this.period);
  }

  /** The numbers of the periods in the span. */
  get periods() {
    return Array.from(
      { length: this.span.last - this.span.first + 1 },
      (_, i) => this.span.first + i,
    );
  }

  /** Call `update` now, and whenever one of the named choices changes. */
  watch(names, update) {
    this.#watchers.push([names, update]);
    update();
  }

  set(choices) {
    Object.assign(this, choices);
    const changed = Object.keys(choices);
    if ("zoom" in choices || this.period < this.span.first || this.period > this.span.last) {
      const first = clamp(this.period - (this.zoom >> 1), 0, this.count - this.zoom);
      this.span = timeScale(this.field.starts, first, first + this.zoom - 1);
      changed.push("span");
    }
    for (const [names, update] of this.#watchers) {
      if (names.some((name) => changed.includes(name))) update();
    }
  }
}
