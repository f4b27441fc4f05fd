// Past events with their pictures, newest first, of all cameras or of one.

import { get, getBlob } from "./api.js";
import { arrange, html, paint, show } from "./dom.js";
import { cameraName, seconds, shortId, streamOf, when } from "./format.js";

const PAGE_EVENTS = 12;
const OLDER_EVENTS = 48;
const GATHER_MS = 400;
const PICTURES_MS = 600;
const POINTING_MS = 1500;
const SUMMARY_MS = 10000;
const TYPES = {
  ObjectEntered: "Appeared", ObjectLeft: "Left", ZoneEntered: "Entered a zone", ZoneLeft: "Left a zone",
  Dwelled: "Stayed in a zone", LineCrossed: "Crossed a line",
};

function sentence({ type, zone, line, direction, seconds: duration, interrupted }) {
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
  #timer = null;
  #summaryAt = 0;
  #choices = {};
  #filters = html("form", { class: "tools filters", onchange: () => this.#load(), onsubmit: (event) => event.preventDefault() });
  #trouble = html("div");
  #list = html("ul", { class: "timeline", onpointermove: () => (this.#pointedAt = performance.now()) });
  #empty = html("p", { class: "empty", hidden: "" });
  #more = html("button", { class: "plain", hidden: "", onclick: () => this.#load(this.#older) }, "Show older");
  #newest = html("button", { class: "plain", hidden: "", onclick: () => this.#load() }, "Back to the newest");
  element = html("div", {}, this.#filters, this.#trouble, this.#list, this.#empty,
    html("div", { class: "tools paging" }, this.#more, this.#newest));
  whenEmpty = null;

  constructor(key = null) {
    this.#key = key;
    const select = (name, all) => html("select", { name, "aria-label": all }, html("option", { value: "" }, all));
    this.#filters.append(...(key ? [] : [select("stream", "All cameras")]),
      select("class", "All classes"), select("zone", "All zones"), select("line", "All lines"), select("type", "All events"),
      html("label", {}, "Before", html("input", { type: "datetime-local", name: "until" })));
    this.#offer("type", Object.keys(TYPES), (type) => TYPES[type]);
  }

  /** It tells only that something has happened, whatever the filters but the camera. */
  get livePath() {
    const stream = this.#query().get("stream");
    return `events/live?${new URLSearchParams(stream ? { stream } : {})}`;
  }

  refreshSoon() {
    this.#timer ??= setTimeout(async () => {
      const held = this.#browsing || performance.now() - this.#pointedAt < POINTING_MS;
      await Promise.all([held || this.#load(), Date.now() - this.#summaryAt > SUMMARY_MS && this.#summarise()]);
      this.#timer = null;
    }, this.#turn ? GATHER_MS : 0);
  }

  #query() {
    const query = new URLSearchParams([...new FormData(this.#filters)].filter(([, value]) => value));
    if (this.#key) query.set("stream", this.#key);
    if (query.has("until")) query.set("until", new Date(query.get("until")).toISOString());
    return query;
  }

  async #load(before = null) {
    const turn = (this.#turn = {});
    this.#browsing = before !== null;
    const query = this.#query();
    const filtered = query.size > (this.#key ? 1 : 0);
    query.set("limit", before ? OLDER_EVENTS : PAGE_EVENTS);
    if (before) query.set("before", before);
    const page = await get(`events?${query}`).catch(console.warn);
    if (turn !== this.#turn || !page) return;
    const entries = await this.#entriesOf(page.events);
    if (turn !== this.#turn) return;
    this.#older = page.older;
    this.#show(new Map([...(before ? this.#entries : []), ...entries]));
    this.#more.hidden = !page.older;
    this.#newest.hidden = !this.#browsing;
    this.#empty.hidden = this.#entries.size > 0;
    show(this.#empty, filtered ? "No event matches." : this.whenEmpty ?? "No events yet.");
    const isNew = ({ object, zone, line }) => Object.entries({ class: object.label, zone, line })
      .some(([name, value]) => value && !this.#choices[name]?.includes(value));
    if (page.events.some(isNew)) await this.#summarise();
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
  }

  async #summarise() {
    this.#summaryAt = Date.now();
    const warn = (...texts) => show(this.#trouble, texts.map((text) => text && html("p", { class: "warning", role: "alert" }, text)));
    try {
      const summary = await get(`events/summary?${new URLSearchParams(this.#key ? { stream: this.#key } : {})}`);
      if (!this.#key) this.#offer("stream", summary.streams, cameraName);
      this.#offer("class", summary.classes);
      this.#offer("zone", summary.zones);
      this.#offer("line", summary.lines);
      warn(!summary.state.ok && `New events are not being stored: ${summary.state.message}.`,
        summary.missedEvents > 0 && `${summary.missedEvents} events were dropped by workers before they could be stored.`,
        summary.damagedFiles.length > 0 && `The history was damaged, and began afresh. The old one is kept as ${summary.damagedFiles.at(-1)}.`);
    } catch (error) {
      warn(`Events cannot be read: ${error.message}.`);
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
