// Everything about one camera, in a dialog over the grid.

import { Alerts } from "./alerts.js";
import { badge } from "./cameras.js";
import { timeChart } from "./charts.js";
import { Counts } from "./counts.js";
import { fact, html, show } from "./dom.js";
import { Editor } from "./editor.js";
import { bandwidth, cpu, percent, rate, seconds, titleOf } from "./format.js";
import { NO_GEOMETRY, Picture } from "./picture.js";
import { Timeline } from "./timeline.js";
import { whySection } from "./why.js";

const DRAW = "Draw zones and lines";
const TONES = { True: "good", False: "bad", Unknown: "calm" };

function facts({ status: { assignment, measured }, share, now, source }) {
  const usedOf = (format, field) =>
    [format(share?.[field]), measured && html("small", {}, `uses ${format(measured[field])}`)];
  return [
    fact("Model", assignment?.model ?? "–"),
    fact("Resolution", [assignment ? `${assignment.resolution} px` : "–",
      source && html("small", {}, `of ${source.width}×${source.height}`)]),
    fact("Node", assignment?.node ?? "–"),
    fact("Policy", assignment?.policy ?? "–"),
    fact("CPU", usedOf(cpu, "cpuMillis")),
    fact("Bandwidth", usedOf(bandwidth, "bandwidthBps")),
    fact("Results", [rate(now.fps), source?.fps && html("small", {}, `camera ${rate(source.fps)}`)]),
    fact("Estimated AoPI", [seconds(measured?.aopiSeconds),
      assignment && html("small", {}, `planned ${seconds(assignment.predictedAopiSeconds)}`)]),
  ];
}

const conditionRow = (condition) =>
  html("li", { class: TONES[condition.status] },
    html("b", {}, condition.type),
    html("span", { class: `badge ${TONES[condition.status]}` }, condition.status),
    html("span", {}, condition.reason, condition.message && html("small", {}, condition.message)));

const trend = (name, value, chart) =>
  html("figure", {}, html("figcaption", {}, name, html("b", {}, value)), chart);

export class Detail {
  key = null;
  picture = null;
  timeline = null;
  alerts = null;
  counts = null;
  #parts = null;
  #stream = null;
  #editor = null;

  constructor(dialog, onClose) {
    this.dialog = dialog;
    dialog.addEventListener("close", () => !dialog.open && onClose());
    dialog.addEventListener("click", (event) => event.target === dialog && !this.#editor && dialog.close());
    // Escape drops a shape that is half drawn, and never the rest of the drawing.
    dialog.addEventListener("keydown", (event) => {
      if (event.key !== "Escape" || !this.#editor || event.target.closest("dialog") !== dialog) return;
      event.preventDefault();
      this.#editor.cancel();
    });
  }

  /** Shows the stream with this key, or closes on null. */
  open(key) {
    if (key === this.key) return;
    this.key = key;
    if (!key) return this.dialog.close();
    this.picture = new Picture({ captions: true });
    this.timeline = new Timeline(key);
    this.alerts = new Alerts("h3", key);
    this.counts = new Counts("h3", key);
    this.#stream = this.#editor = null;
    const parts = (this.#parts = {
      draw: html("button", { class: "plain", onclick: () => this.#setEditing(!this.#editor) }, DRAW),
      events: html("section", {}, html("h3", {}, "Events"), this.timeline.element),
      name: html("h2", { id: "detail-name" }, key),
      facts: html("dl", { class: "facts" }),
      rest: html("div"),
    });
    const close = html("button", { class: "close", "aria-label": "Close", onclick: () => this.dialog.close() }, "×");
    const looks = html("label", {},
      html("input", { type: "checkbox", checked: "", onchange: ({ target }) => (this.picture.showsLooks = target.checked) }),
      "Show where the model looked");
    this.picture.showsLooks = true;
    this.dialog.replaceChildren(html("article", { tabindex: -1, autofocus: "" },
      html("header", {}, parts.name, close),
      html("div", { class: "lead" },
        html("div", { class: "stage" }, this.picture.element, html("div", { class: "tools" }, parts.draw, looks)),
        parts.facts),
      this.alerts.element,
      parts.events,
      this.counts.element,
      parts.rest));
    if (!this.dialog.open) this.dialog.showModal();
  }

  /** The drawing outlasts a look at the figures, for as long as the dialog is open. */
  #setEditing(editing) {
    if (!this.#stream) return;
    const parts = this.#parts;
    parts.editor ??= new Editor(this.key, this.#stream);
    const { overlay, element } = parts.editor;
    this.#editor = editing ? parts.editor : null;
    this.picture.element.append(overlay);
    parts.facts.after(element);
    overlay.toggleAttribute("hidden", !editing);
    element.hidden = !editing;
    parts.facts.hidden = editing;
    parts.facts.parentElement.classList.toggle("editing", editing);
    show(parts.draw, editing ? "Stop drawing" : DRAW);
    this.#showGeometry();
  }

  #showGeometry() {
    this.picture.geometry = this.#editor ? NO_GEOMETRY : this.#stream.geometry;
    this.picture.captions = !this.#editor;
    this.picture.draw();
  }

  update(stream, series, poolFloor) {
    const { name, facts: list, rest } = this.#parts;
    list.parentElement.hidden = !stream;
    if (!stream) return show(rest, html("p", { class: "empty" }, "There is no such camera."));
    this.#stream = stream;
    this.#showGeometry();
    this.timeline.whenEmpty = stream.tracksObjects ? null : "This stream's mode or task tracks no objects, so it has no events.";
    this.picture.setHealth(stream);
    show(name, titleOf(stream), badge(stream.health.phase));
    show(list, facts(stream));
    show(rest,
      series && html("div", { class: "trends" },
        trend("Age of the newest result", seconds(stream.now.ageSeconds),
          timeChart("Age over time", series.secondsAgo, series.ageSeconds, { format: seconds })),
        trend(`Accuracy, and the ${stream.minAccuracy == null ? "pool's" : "stream's"} floor`, percent(stream.now.accuracy),
          timeChart("Accuracy over time", series.secondsAgo, series.accuracy,
            { format: percent, top: 1, floor: stream.minAccuracy ?? poolFloor }))),
      html("section", { class: "why" }, html("h3", {}, "Why this configuration"), whySection(stream)),
      html("section", {}, html("h3", {}, "Conditions"),
        html("ul", { class: "conditions" }, stream.status.conditions.map(conditionRow))));
  }
}
