// Line crossings by hour or day in the browser's time zone, of all cameras or of one.

import { get } from "./api.js";
import { barChart } from "./charts.js";
import { html, show } from "./dom.js";
import { cameraName, colour, shapeName, streamOf } from "./format.js";

const REFRESH_MS = 10000;
const HOUR_MS = 3600000;
const DIRECTIONS = ["Forward", "Backward"];
const SPANS = {
  hour: { text: "Last 24 hours", count: 24, format: new Intl.DateTimeFormat(undefined, { timeStyle: "short" }) },
  day: { text: "Last 30 days", count: 30, format: new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" }) },
};

/** The starts of the last periods, oldest first. */
function startsOf(by) {
  const now = new Date();
  const hour = now.getTime() - (now.getMinutes() * 60 + now.getSeconds()) * 1000 - now.getMilliseconds();
  return Array.from({ length: SPANS[by].count }, (_, ago) =>
    (by === "hour" ? new Date(hour - ago * HOUR_MS) : new Date(now.getFullYear(), now.getMonth(), now.getDate() - ago))).reverse();
}

async function rowsOf(query) {
  const { counts, later } = await get(`counts?${new URLSearchParams(query)}`);
  return later ? counts.concat(await rowsOf({ ...query, since: later })) : counts;
}

/** It stays hidden until something has been counted. */
export class Counts {
  #key;
  #rows = [];
  #starts = [];
  #shownBy = "hour";
  #askedAt = -Infinity;
  #turn = null;
  #line = html("select", { "aria-label": "Line", onchange: () => this.#draw() });
  #class = html("select", { "aria-label": "Class", onchange: () => this.#draw() });
  #by = html("select", { "aria-label": "Period", onchange: () => this.#load() },
    Object.entries(SPANS).map(([value, { text }]) => html("option", { value }, text)));
  #figure = html("div", { class: "panel" });

  constructor(heading, key = null) {
    this.#key = key;
    this.element = html("section", { class: "counts", hidden: "" },
      html(heading, {}, "Counts"), html("div", { class: "tools filters" }, this.#by, this.#line, this.#class), this.#figure);
  }

  refreshSoon() {
    if (performance.now() - this.#askedAt > REFRESH_MS) this.#load();
  }

  async #load() {
    const turn = (this.#turn = {});
    const by = this.#by.value;
    const starts = startsOf(by);
    const wanted = { timeZone: Intl.DateTimeFormat().resolvedOptions().timeZone, ...(this.#key && { stream: this.#key }) };
    const since = (start) => ({ ...wanted, since: start.toISOString() });
    this.#askedAt = performance.now();
    try {
      const rows = await rowsOf({ ...since(starts[0]), by });
      const any = !this.element.hidden || rows.length > 0 || (await rowsOf({ ...since(startsOf("day")[0]), by: "day" })).length > 0;
      if (turn !== this.#turn) return;
      [this.#rows, this.#starts, this.#shownBy, this.element.hidden] = [rows, starts, by, !any];
      this.#draw();
    } catch (error) {
      show(this.#figure, html("p", { class: "warning", role: "alert" }, `Counts cannot be read: ${error.message}.`));
    }
  }

  #draw() {
    const lineOf = (row) => `${this.#key ? "" : `${cameraName(streamOf(row))} · `}${shapeName(streamOf(row), "lines", row.line)}`;
    const line = offer(this.#line, "All lines", this.#rows.map(lineOf));
    const label = offer(this.#class, "All classes", this.#rows.map((row) => row.class));
    const sums = this.#starts.map(() => DIRECTIONS.map(() => 0));
    for (const row of this.#rows) {
      const time = new Date(row.start);
      const index = this.#starts.findLastIndex((start) => start <= time);
      if (index >= 0 && (!line || line === lineOf(row)) && (!label || label === row.class)) {
        sums[index][DIRECTIONS.indexOf(row.direction)] += row.count;
      }
    }
    const periods = sums.map((values, index) => {
      const name = SPANS[this.#shownBy].format.format(this.#starts[index]);
      return { name, values, title: `${name}: ${values[0]} forward, ${values[1]} backward` };
    });
    show(this.#figure,
      html("ul", { class: "legend" }, DIRECTIONS.map((direction, series) =>
        html("li", { style: { "--ink": colour(series) } }, direction, html("b", {}, String(sums.reduce((sum, values) => sum + values[series], 0)))))),
      barChart(`Crossings in each ${this.#shownBy}`, periods));
  }
}

/** Returns the chosen value, which stays on offer. */
function offer(select, all, values) {
  const chosen = select.value;
  const offered = [...new Set([...values, chosen])].filter(Boolean).sort();
  show(select, html("option", { value: "" }, all), offered.map((value) => html("option", { value }, value)));
  select.value = chosen;
  return chosen;
}
