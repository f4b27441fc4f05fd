// Everything about one camera, in a dialog over the grid.

import { Alerts } from "./alerts.js";
import { badges } from "./cameras.js";
import { timeChart } from "./charts.js";
import { Counts } from "./counts.js";
import { fact, html, show } from "./dom.js";
import { Editor } from "./editor.js";
import { bandwidth, cameraName, cpu, percent, rate, seconds, titleOf } from "./format.js";
import { NO_GEOMETRY, Picture, lastFrames } from "./picture.js";
import { warningsOf } from "./problems.js";
import { Timeline } from "./timeline.js";
import { whySection } from "./why.js";

const DRAW = "Draw zones and lines";
const TONES = { True: "good", False: "bad", Unknown: "calm" };

const small = (text) => text && html("small", {}, text);
const isServing = ({ health }) => health.phase === "Live" || health.phase === "Blind";

/** A camera that gives no results has no figures, whatever the plan assumes of it. */
function facts(stream) {
  const { status, share, source } = stream;
  const [now, measured, assignment] = isServing(stream) ? [stream.now, status.measured, status.assignment] : [{}];
  const usedOf = (format, field) => [format(measured?.[field]), small(measured && share && `its share is ${format(share[field])}`)];
  return [
    fact("Delay", [seconds(now.ageSeconds), small("age of the newest result")]),
    fact("Checked", [rate(now.fps), small(source?.fps && `the camera sends ${rate(source.fps)}`)]),
    fact("Accuracy", [percent(now.accuracy), small("against its best model")]),
    fact("Model", [assignment?.model ?? "–", small(assignment && source && `at ${assignment.resolution} px of ${source.width}×${source.height}`)]),
    fact("CPU used", usedOf(cpu, "cpuMillis")),
    fact("Bandwidth used", usedOf(bandwidth, "bandwidthBps")),
  ];
}

const planFacts = ({ status: { assignment, measured } }) => html("dl", { class: "facts plan" },
  fact("Node", assignment.node), fact("Policy", assignment.policy),
  fact("Estimated AoPI", seconds(measured?.aopiSeconds)), fact("Planned AoPI", seconds(assignment.predictedAopiSeconds)));

const conditionRow = (condition) =>
  html("li", { class: TONES[condition.status] },
    html("b", {}, condition.type),
    html("span", { class: `badge ${TONES[condition.status]}` }, condition.status),
    html("span", {}, condition.reason, small(condition.message)));

const trend = (name, value, chart) =>
  html("figure", {}, html("figcaption", {}, name, html("b", {}, value)), chart);

export class Detail {
  key = null;
  picture = null;
  timeline = null;
  alerts = null;
  counts = null;
  outage = html("p", { class: "outage-banner", role: "alert", hidden: "" });
  #parts = null;
  #stream = null;
  #site = null;
  #editing = false;
  #proposed = null;

  /** `leave` is called when the user closes it. */
  constructor(dialog, leave) {
    this.dialog = dialog;
    this.close = () => this.mayLeave() && leave();
    dialog.addEventListener("cancel", (event) => {
      if (!event.cancelable) return;
      event.preventDefault();
      this.close();
    });
    // A phone's Back gesture can close it with no `cancel` that may be refused.
    dialog.addEventListener("close", () => this.key && !dialog.open && (this.mayLeave() ? leave() : dialog.showModal()));
    dialog.addEventListener("click", (event) => event.target === dialog && !this.#editing && this.close());
    dialog.addEventListener("keydown", (event) => this.#key(event));
  }

  get hasUnsaved() {
    return this.key !== null && this.#parts.editor?.hasUnsaved === true;
  }

  mayLeave() {
    return !this.hasUnsaved || confirm("Your drawing has not been saved. Throw it away?");
  }

  #key(event) {
    const editor = this.#editing ? this.#parts.editor : null;
    if (event.key === "Escape") {
      event.preventDefault();
      if (editor?.isDrafting) editor.cancel();
      else this.close();
    } else if (editor && event.key === "z" && (event.ctrlKey || event.metaKey) && !event.target.matches("input")) {
      event.preventDefault();
      editor.undo();
    }
  }

  /** Shows the stream with this key, or closes on null. */
  open(key) {
    if (key === this.key) return;
    this.key = key;
    if (!key) return this.dialog.close();
    this.picture = new Picture({ captions: true });
    this.timeline = new Timeline(key);
    this.alerts = new Alerts("h3", key, (_, shape) => this.propose(shape));
    this.counts = new Counts("h3", key);
    [this.#stream, this.#proposed, this.#editing] = [null, null, false];
    const parts = (this.#parts = {
      draw: html("button", { class: "plain", disabled: "", onclick: () => this.#setEditing(!this.#editing) }, DRAW),
      name: html("h2", { id: "detail-name" }, cameraName(key)),
      warnings: html("div", { class: "warnings" }),
      facts: html("dl", { class: "facts" }),
      trends: html("div", { class: "trends" }),
      why: html("div"),
    });
    const close = html("button", { class: "close", "aria-label": "Close", onclick: this.close }, "×");
    const looks = html("label", {},
      html("input", { type: "checkbox", checked: "", onchange: ({ target }) => (this.picture.showsLooks = target.checked) }),
      "Show where the model looked");
    this.picture.showsLooks = true;
    this.dialog.replaceChildren(html("article", { tabindex: -1, autofocus: "" },
      html("header", {}, parts.name, close, this.outage),
      parts.warnings,
      html("div", { class: "lead" },
        html("div", { class: "stage" }, this.picture.element, html("div", { class: "tools" }, parts.draw, looks)),
        parts.facts),
      this.alerts.element,
      html("section", {}, html("h3", {}, "Events"), this.timeline.element),
      this.counts.element,
      parts.trends,
      html("section", {}, html("details", { class: "why" }, html("summary", {}, "Why this configuration"), parts.why))));
    if (!this.dialog.open) this.dialog.showModal();
    if (lastFrames.has(key)) this.picture.setFrame(lastFrames.get(key));
  }

  /** Opens the editor with this shape added, once the camera is known. */
  propose(shape) {
    this.#proposed = this.#stream ? null : shape;
    if (!this.#stream) return;
    this.#setEditing(true);
    this.#parts.editor.propose(shape);
    this.dialog.scrollTo(0, 0);
  }

  /** The drawing outlasts a look at the figures, for as long as the dialog is open. */
  #setEditing(editing) {
    const parts = this.#parts;
    parts.editor ??= new Editor(this.key, this.#stream, this.#site);
    const { overlay, element } = parts.editor;
    this.#editing = editing;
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
    this.picture.geometry = this.#editing ? NO_GEOMETRY : this.#stream.geometry;
    this.picture.captions = !this.#editing;
    this.picture.draw();
  }

  update(stream, site, series, poolFloor) {
    const { name, warnings, facts: list, trends, why, draw, editor } = this.#parts;
    list.parentElement.hidden = !stream && !this.hasUnsaved;
    trends.hidden = why.closest("section").hidden = !stream;
    if (!stream) {
      show(name, cameraName(this.key));
      return show(warnings, html("p", { class: "empty" }, "There is no such camera."));
    }
    [this.#stream, this.#site] = [stream, site];
    draw.disabled = false;
    editor?.update(stream, site);
    if (this.#proposed) this.propose(this.#proposed);
    this.#showGeometry();
    this.timeline.whenEmpty = stream.tracksObjects ? null : "This camera's mode or task tracks no objects, so it has no events.";
    this.picture.setHealth(stream);
    show(name, html("span", {}, titleOf(stream)), badges(stream).at(0));
    show(warnings, [...(site.fault ? [{ text: "The last change of the files is not in force", message: site.fault }] : []), ...warningsOf(stream)]
      .map(({ text, message }) => html("p", { class: "warning" }, html("b", {}, `${text}: `), message)));
    show(list, facts(stream));
    const serving = isServing(stream);
    show(trends, series?.ageSeconds.some((age) => age != null) && [
      trend("Delay", seconds(stream.now.ageSeconds),
        timeChart("Delay over time", series.secondsAgo, series.ageSeconds, { format: seconds })),
      trend("Accuracy, and the least that is wanted", percent(serving ? stream.now.accuracy : null),
        timeChart("Accuracy over time", series.secondsAgo, series.accuracy,
          { format: percent, top: 1, floor: stream.minAccuracy ?? poolFloor })),
    ]);
    show(why,
      serving && stream.why && stream.status.assignment ? [planFacts(stream), ...whySection(stream)]
        : html("p", { class: "note" }, "There is nothing to weigh until this camera gives results."),
      html("h3", {}, "Conditions"),
      html("ul", { class: "conditions" }, stream.status.conditions.map(conditionRow)));
  }
}
