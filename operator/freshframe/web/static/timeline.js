// Past events with their pictures, newest first, of all cameras or of one.

import { filtersInAddress, putFiltersInAddress } from "./address.js";
import { get, getBlob } from "./api.js";
import { arrange, html, paint, show } from "./dom.js";
import { cameraName, seconds, shapeName, shortId, streamOf, when } from "./format.js";

const PAGE_EVENTS = 12;
const OLDER_EVENTS = 48;
const PICTURES_MS = 600;
const POINTING_MS = 1500;
const SUMMARY_MS = 10000;
const TIMES = { since: "From", until: "Before" };
const TYPES = {
  ObjectEntered: "Appeared", ObjectLeft: "Left", ZoneEntered: "Entered a zone", ZoneLeft: "Left a zone",
  Dwelled: "Stayed in a zone", LineCrossed: "Crossed a line",
};

function sentence(event) {
  const { type, direction, seconds: duration, interrupted } = event;
  const [zone, line] = [shapeName(streamOf(event), "zones", event.zone), shapeName(streamOf(event), "lines", event.line)];
  const long = seconds(duration).replace(" ", "\u00a0");
  const after = duration == null ? "" : ` after ${long}`;
  const left = interrupted ? "was lost" : "left";
  return {
    ObjectEntered: "appeared",
    ObjectLeft: `${left}${after}`,
    ZoneEntered: `entered ${zone}`,
    ZoneLeft: `${left}${interrupted ? " in" : ""} ${zone}${after}`,
    Dwelled: `has stayed in ${zone} for ${long}`,
    LineCrossed: `crossed ${line} ${direction?.toLowerCase()}`,
  }[type] ?? type;
}

/** One event. Its picture goes onto a canvas, since an <img> cannot send the token. */
export class Entry {
  #canvas = html("canvas", { role: "img", "aria-label": "The object's best picture" });
  #version = null;

  constructor(event, namesCamera) {
    const { label, id } = event.object;
    const title = () => [html("b", {}, label), " ", sentence(event)];
    const about = () => [namesCamera && `${cameraName(streamOf(event))} · `, html("time", { datetime: event.time }, when(event.time))];
    this.element = html("li", { class: "event panel", "data-type": event.type },
      html("button", { class: "shot", "aria-label": "Enlarge the picture", disabled: "", onclick: () => this.#enlarge(title(), about()) },
        this.#canvas, id && html("span", { title: id }, shortId(id))),
      html("p", {}, title()),
      html("small", {}, about()));
  }

  async update(event) {
    if (event.picture == null || event.picture === this.#version) return;
    this.#version = event.picture;
    try {
      const path = `streams/${streamOf(event)}/objects/${encodeURIComponent(event.object.id)}/picture`;
      paint(this.#canvas, await createImageBitmap(await getBlob(path))).close();
      this.#canvas.parentElement.disabled = false;
    } catch {
      this.#version = null;
    }
  }

  #enlarge(title, about) {
    const canvas = html("canvas");
    paint(canvas, this.#canvas);
    const box = html("dialog", { class: "enlarged", onclick: () => box.close(), onclose: () => box.remove() },
      canvas, html("p", {}, title), html("small", {}, about));
    document.body.append(box);
    box.showModal();
  }
}

export class Timeline {
  #key;
  #entries = new Map();
  #older = null;
  /** The list holds still while older pages are shown, and under a moving pointer. */
  #browsing = false;
  #pointedAt = -Infinity;
  #turn = null;
  #refreshing = false;
  #summaryAt = 0;
  #choices = {};
  #filters = html("form", { class: "tools filters", onchange: ({ target }) => this.#filter(target), onsubmit: (event) => event.preventDefault() });
  #trouble = html("div");
  #failure = html("p", { class: "warning", role: "alert", hidden: "" });
  #olderFailure = html("p", { class: "warning", role: "alert", hidden: "" });
  /** The filters that the list is of. */
  #shownQuery = null;
  #list = html("ul", { class: "timeline", onpointermove: () => (this.#pointedAt = performance.now()) });
  #empty = html("p", { class: "empty", hidden: "" });
  #more = html("button", { class: "plain", hidden: "", onclick: () => this.#load(this.#older) }, "Show older");
  #newest = html("button", { class: "plain", hidden: "", onclick: () => this.#load() }, "Back to the newest");
  element = html("div", {}, this.#filters, html("div", { class: "troubles" }, this.#trouble, this.#failure), this.#list, this.#empty, this.#olderFailure,
    html("div", { class: "tools paging" }, this.#more, this.#newest));
  whenEmpty = null;

  constructor(key = null) {
    this.#key = key;
    const select = (name, all) => html("select", { name, "aria-label": all }, html("option", { value: "" }, all));
    this.#filters.append(...(key ? [] : [select("stream", "All cameras")]),
      select("class", "All classes"), select("zone", "All zones"), select("line", "All lines"), select("type", "All events"),
      ...Object.entries(TIMES).map(([name, text]) =>
        html("label", {}, text, html("input", { type: "datetime-local", name, max: "9999-12-31T23:59" }))));
    for (const [name, value] of filtersInAddress(key)) {
      const field = this.#filters.elements.namedItem(name);
      if (field?.tagName === "SELECT") field.append(html("option", { value }, value));
      if (field) field.value = value;
    }
    this.#offer("type", Object.keys(TYPES), (type) => TYPES[type] ?? type);
  }

  async refreshSoon() {
    if (this.#refreshing) return;
    this.#refreshing = true;
    const held = this.#browsing || performance.now() - this.#pointedAt < POINTING_MS;
    await Promise.all([held || this.#load(), Date.now() - this.#summaryAt > SUMMARY_MS && this.#summarise()]);
    this.#refreshing = false;
  }

  get #chosen() {
    return new URLSearchParams([...new FormData(this.#filters)].filter(([, value]) => value));
  }

  get #camera() {
    return this.#key ?? this.#chosen.get("stream");
  }

  #filter(field) {
    if (field.name === "stream") {
      for (const name of ["zone", "line"]) this.#filters.elements[name].value = ""; // they were another camera's
      this.#summarise();
    }
    putFiltersInAddress(this.#key, this.#chosen);
    this.#load();
  }

  #query() {
    const query = this.#chosen;
    if (this.#key) query.set("stream", this.#key);
    for (const [name, text] of Object.entries(TIMES)) {
      if (!query.has(name)) continue;
      const time = new Date(query.get(name));
      if (!(time.getUTCFullYear() >= 1 && time.getUTCFullYear() <= 9999)) throw new Error(`“${text}” needs a year of four digits`);
      query.set(name, time.toISOString());
    }
    return query;
  }

  /** If it fails, the list says so, and the next refresh tries again. */
  async #load(before = null) {
    const turn = (this.#turn = {});
    const [chosen, wasBrowsing] = [String(this.#chosen), this.#browsing];
    this.#browsing = before !== null;
    try {
      const query = this.#query();
      query.set("limit", before ? OLDER_EVENTS : PAGE_EVENTS);
      query.set(...(before ? ["before", before] : ["polling", true]));
      const page = await get(`events?${query}`);
      const entries = turn === this.#turn && await this.#entriesOf(page.events);
      if (turn !== this.#turn) return;
      if (before || chosen !== this.#shownQuery) this.#olderFailure.hidden = true;
      [this.#older, this.#shownQuery, this.#failure.hidden] = [page.older, chosen, true];
      this.#show(new Map([...(before ? this.#entries : []), ...entries]));
      this.#empty.hidden = this.#entries.size > 0;
      show(this.#empty, chosen ? "No event matches." : this.whenEmpty ?? "No events yet.");
      const isNew = ({ object, zone, line }) => Object.entries({ class: object.label, zone, line })
        .some(([name, value]) => value && !this.#choices[name]?.includes(value));
      if (page.events.some(isNew)) await this.#summarise();
    } catch (error) {
      if (turn !== this.#turn) return;
      this.#browsing &&= wasBrowsing;
      const notice = before ? this.#olderFailure : this.#failure;
      notice.hidden = false;
      show(notice, `${before ? "Older events" : "Events"} cannot be shown: ${error.message}.`);
      if (chosen === this.#shownQuery) return;
      [this.#older, this.#shownQuery, this.#empty.hidden] = [null, null, true];
      this.#show(new Map());
    }
  }

  /** By key, with their pictures unless those are slow to come. */
  async #entriesOf(events) {
    const entries = new Map();
    const painted = events.map((event) => {
      const key = `${streamOf(event)}/${event.id}`;
      entries.set(key, this.#entries.get(key) ?? new Entry(event, !this.#key));
      return entries.get(key).update(event);
    });
    await Promise.race([Promise.all(painted), new Promise((resolve) => setTimeout(resolve, PICTURES_MS))]);
    return entries;
  }

  #show(entries) {
    this.#entries = entries;
    arrange(this.#list, [...entries.values()].map(({ element }) => element));
    this.#more.hidden = !this.#older;
    this.#newest.hidden = !this.#browsing;
  }

  async #summarise() {
    this.#summaryAt = Date.now();
    const warn = (...texts) => show(this.#trouble, texts.map((text) => text && html("p", { class: "warning", role: "alert" }, text)));
    try {
      const camera = this.#camera;
      const about = (key) => get(`events/summary?${new URLSearchParams(key ? { stream: key } : {})}`);
      const [summary, all] = await Promise.all([about(camera), camera !== this.#key && about(null)]);
      if (camera !== this.#camera) return;
      if (!this.#key) this.#offer("stream", (all || summary).streams, cameraName);
      this.#offer("class", summary.classes);
      this.#offer("zone", summary.zones, (name) => shapeName(camera, "zones", name));
      this.#offer("line", summary.lines, (name) => shapeName(camera, "lines", name));
      warn(!summary.state.ok && `New events are not being stored: ${summary.state.message}.`,
        summary.missedEvents > 0 && `${summary.missedEvents} events were dropped by workers before they could be stored.`,
        summary.damagedFiles.length > 0 && `The history was damaged, and began afresh. The old one is kept as ${summary.damagedFiles.at(-1)}.`);
    } catch (error) {
      this.#summaryAt = 0;
      warn(`The filters cannot be offered: ${error.message}.`);
    }
  }

  /** What is chosen stays on offer, though its last event may have expired. */
  #offer(name, values, text = (value) => value) {
    const select = this.#filters.elements[name];
    const chosen = select.value;
    const offered = (this.#choices[name] = chosen && !values.includes(chosen) ? [...values, chosen] : values);
    show(select, select.firstChild.cloneNode(true), offered.map((value) => html("option", { value }, text(value))));
    select.value = chosen;
    select.hidden = offered.length === 0;
  }
}
