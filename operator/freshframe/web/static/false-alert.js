// Turns a false alert into an ignored region, in one step.

import { get, put } from "./api.js";
import { html, show } from "./dom.js";
import { streamOf } from "./format.js";
import { MOST_OF_A_KIND, freeName, shapesOf, spotOf } from "./geometry.js";

const NAME = "false-alert";

/** Where the page cannot save, the region goes to `propose`, which opens the editor with it. */
export function falseAlertTools(alert, propose) {
  const key = streamOf(alert);
  const status = html("span", { role: "status" });
  const button = html("button", { class: "plain", onclick: ({ detail }) => detail < 2 && act() }, "False alert: ignore this spot");
  let added = null;

  async function ignore() {
    const stream = await get(`streams/${key}`);
    if (!stream) throw new Error("the camera has been removed");
    const size = (await get(`streams/${key}/result`).catch(() => null)) ?? stream.source;
    if (!size) throw new Error("the size of the camera's picture is not known until it is live");
    const points = spotOf(alert.objects[0].box, size);
    if (!stream.canBeSaved) return propose(key, { kind: "ignore", name: NAME, points });
    const base = stream.geometry;
    if (base.ignore.some(({ polygon }) => String(polygon) === String(points))) return show(status, "This spot is ignored already.");
    if (base.ignore.length >= MOST_OF_A_KIND) throw new Error(`a camera has at most ${MOST_OF_A_KIND} ignored regions`);
    const name = freeName(shapesOf(base), "ignore", NAME);
    const wanted = { ...base, ignore: [...base.ignore, { name, polygon: points }] };
    await put(`streams/${key}/geometry`, { base, wanted });
    added = { name, wanted };
    show(status, `Saved to ${stream.file} as ${name}. Nothing that stands on this spot is reported any more.`);
  }

  /** The run may not have taken up the saved region yet. */
  async function undo() {
    const present = (await get(`streams/${key}`))?.geometry;
    const base = present?.ignore.some(({ name }) => name === added.name) ? present : added.wanted;
    await put(`streams/${key}/geometry`, { base, wanted: { ...base, ignore: base.ignore.filter(({ name }) => name !== added.name) } });
    added = null;
    show(status, "The spot is watched again.");
  }

  async function act() {
    if (button.ariaBusy) return;
    button.ariaBusy = true;
    await (added ? undo() : ignore()).catch((error) => show(status, `Not saved: ${error.message}.`));
    button.ariaBusy = null;
    show(button, added ? "Undo" : "False alert: ignore this spot");
  }

  return html("div", { class: "tools" }, button, status);
}
