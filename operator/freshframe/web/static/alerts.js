// Alerts, one row each, which open to their clip and events. Above them are the rules.

import { get, getBlob, put } from "./api.js";
import { arrange, html, paint, show } from "./dom.js";
import { falseAlertTools } from "./false-alert.js";
import { cameraName, keyOf, seconds, streamOf, titleOf, when } from "./format.js";
import { Entry } from "./timeline.js";

const PAGE_ALERTS = 5;
const OLDER_ALERTS = 20;
const MOST_ALERTS = 500;
const SHOWN_EVENTS = 24;
const LEAD_MS = 8000;

/** Pictures go onto canvases and the clip into a blob, since neither tag can send the token. */
class Row {
  #alert;
  #has = {};
  #thumbnail = html("canvas", { role: "img", "aria-label": "The alert's picture" });
  #text = html("div");
  #picture = html("canvas", { hidden: "" });
  #video = html("video", { controls: "", playsinline: "", hidden: "" });
  #events = html("ul", { class: "timeline" });
  #entries = new Map();
  #note = html("p", { class: "note" });
  #tools = html("div");
  #details = html("details", { ontoggle: () => (this.#details.open ? this.#fill() : this.release()) },
    html("summary", {}, html("span", { class: "frame" }, this.#thumbnail), this.#text),
    html("div", { class: "opened" }, this.#tools, html("div", { class: "evidence" }, this.#video, this.#picture), this.#note, this.#events));
  element = html("li", { class: "alert panel" }, this.#details);

  constructor(alert, propose) {
    if (alert.objects.length > 0) this.#tools.append(falseAlertTools(alert, propose));
  }

  get isOpen() {
    return this.#details.open;
  }

  update(alert, namesCamera) {
    const changed = JSON.stringify(alert) !== JSON.stringify(this.#alert);
    this.#alert = alert;
    const lasted = alert.endedAt && seconds((new Date(alert.endedAt) - new Date(alert.time)) / 1000);
    const facts = [when(alert.time), alert.rule, lasted, alert.objects.length > 1 && `${alert.objects.length} objects`];
    show(this.#text,
      html("p", {}, namesCamera && html("b", {}, `${cameraName(streamOf(alert))}: `), alert.message),
      html("small", {}, facts.filter(Boolean).join(" · ")),
      alert.state === "Started" && html("span", { class: "badge bad" }, "Going on"));
    this.#fetch("picture", async (blob) => paint(this.#thumbnail, await createImageBitmap(blob, { resizeWidth: 320 })).close());
    if (this.isOpen && (changed || alert.state === "Started")) this.#fill();
  }

  release() {
    URL.revokeObjectURL(this.#video.src);
    this.#video.removeAttribute("src");
    this.#video.load();
    this.#picture.width = 0;
    this.#has = { picture: this.#has.picture };
  }

  /** Once for each `use`, unless it fails. */
  async #fetch(kind, take, use = kind) {
    if (!this.#alert[kind] || this.#has[use]) return;
    this.#has[use] = true;
    try {
      await take(await getBlob(`alerts/${encodeURIComponent(this.#alert.id)}/${kind}`));
    } catch {
      this.#has[use] = false;
    }
  }

  async #fill() {
    const alert = this.#alert;
    this.#fetch("picture", async (blob) => {
      paint(this.#picture, await createImageBitmap(blob)).close();
      this.#picture.hidden = false;
    }, "large");
    this.#fetch("clip", (blob) => {
      if (!this.isOpen) return;
      Object.assign(this.#video, { src: URL.createObjectURL(blob), hidden: false, muted: true, autoplay: true });
    });
    const query = new URLSearchParams({ stream: streamOf(alert), limit: 500 });
    query.set("since", new Date(new Date(alert.time) - LEAD_MS).toISOString());
    if (alert.endedAt) query.set("until", new Date(+new Date(alert.endedAt) + 1).toISOString());
    const page = alert.objects.length > 0 && await get(`events?${query}`).catch(console.warn);
    const ids = new Set(alert.objects.map(({ id }) => id));
    const own = (page?.events ?? []).filter(({ object }) => !alert.endedAt || ids.has(object.id)).reverse();
    const events = own.slice(0, SHOWN_EVENTS);
    this.#entries = new Map(events.map((event) => [event.id, this.#entries.get(event.id) ?? new Entry(event, false)]));
    for (const event of events) this.#entries.get(event.id).update(event);
    arrange(this.#events, [...this.#entries.values()].map(({ element }) => element));
    show(this.#note, [
      !alert.clip && alert.trigger === "Object" && (alert.state === "Started" ? "There is no clip yet." : "There is no clip."),
      alert.interrupted && "It was not seen to end.",
      (own.length > SHOWN_EVENTS || page?.older) && "These are only some of its events.",
    ].filter(Boolean).join(" "));
  }
}

function ruleChip(rule) {
  const { conditions, armed, matched } = rule.status;
  const fault = conditions.find(({ status, reason }) => status === "False" && reason !== "Starting");
  const state = !matched ? "on no camera" : !armed ? "not armed" : armed < matched ? `armed on ${armed} of ${matched}` : "armed";
  return html("li", {},
    html("span", { class: `badge ${fault ? "warn" : armed ? "good" : "calm"}` }, `${titleOf(rule)}: ${state}`),
    rule.canBeSet && html("button", { class: "plain", name: keyOf(rule), value: !rule.armed }, rule.armed ? "Disarm" : "Arm"),
    fault && html("small", { role: "alert" }, fault.message));
}

/** It stays hidden where there is no rule and no alert. */
export class Alerts {
  #key;
  #rows = new Map();
  #limit = PAGE_ALERTS;
  #loading = false;
  #propose;
  #rules = html("ul", { class: "rules", onclick: ({ target }) => target.name && this.#arm(target.name, target.value === "true") });
  #refusal = html("div");
  #list = html("ul", { class: "alerts" });
  #empty = html("p", { class: "empty" });
  #more = html("button", { class: "plain", onclick: () => this.refreshSoon(OLDER_ALERTS) }, "Show older alerts");

  /** `propose` opens the editor of a camera with a shape that could not be saved at once. */
  constructor(heading, key, propose) {
    [this.#key, this.#propose] = [key, propose];
    this.element = html("section", { hidden: "" },
      html(heading, {}, "Alerts"), this.#rules, this.#refusal, this.#list, this.#empty, html("div", { class: "tools paging" }, this.#more));
  }

  async #arm(key, armed) {
    const error = await put(`rules/${key}/armed`, armed).then(() => null, (error) => error);
    show(this.#refusal, error && html("p", { class: "warning", role: "alert" }, `The rule was not changed: ${error.message}.`));
  }

  async refreshSoon(more = 0) {
    this.#limit = Math.min(this.#limit + more, MOST_ALERTS);
    if (this.#loading) return;
    this.#loading = true;
    try {
      const query = new URLSearchParams({ limit: this.#limit, ...(this.#key && { stream: this.#key }) });
      const [page, rules] = await Promise.all([get(`alerts?${query}`), this.#key ? [] : get("rules")]);
      this.#show(page, rules);
    } catch (error) {
      this.#empty.hidden = false;
      show(this.#empty, `Alerts cannot be read: ${error.message}.`);
    } finally {
      this.#loading = false;
    }
  }

  /** A row that is open stays, though newer ones have pushed it off the page. */
  #show({ alerts, older }, rules) {
    const rows = new Map(alerts.map((alert) => [alert.id, this.#rows.get(alert.id) ?? new Row(alert, this.#propose)]));
    for (const alert of alerts) rows.get(alert.id).update(alert, !this.#key);
    for (const [id, row] of this.#rows) if (row.isOpen) rows.set(id, row);
    this.#rows = rows;
    arrange(this.#list, [...rows.values()].map(({ element }) => element));
    show(this.#rules, rules.map(ruleChip));
    show(this.#empty, "No alerts yet.");
    this.element.hidden = rows.size + rules.length === 0;
    this.#empty.hidden = rows.size > 0;
    this.#more.hidden = !older || this.#limit === MOST_ALERTS;
  }
}
