// One camera's picture, with what was found drawn over the very frame it was found in.

import { html, show } from "./dom.js";
import { PHASES, percent, seconds } from "./format.js";
import { paintMask } from "./mask.js";

const INKS = [
  [56, 217, 169], [255, 190, 60], [110, 180, 255], [255, 130, 170],
  [190, 160, 255], [170, 225, 80], [255, 145, 85], [90, 220, 240],
];
const FROZEN_SECONDS = 10;
const TAG_HEIGHT = 15;
const inks = new Map();

function inkFor(label) {
  if (!inks.has(label)) inks.set(label, INKS[inks.size % INKS.length]);
  return inks.get(label);
}

export class Picture {
  #canvas = html("canvas", { role: "img", "aria-label": "The frame that the model last saw" });
  #found = html("ul", { class: "found" });
  #notice = html("div", { class: "notice" });
  #shown = null;
  #newest = null;
  regions = { zones: {}, ignore: [] };
  element = html("div", { class: "picture" }, this.#canvas, this.#found, this.#notice);

  constructor({ captions }) {
    this.captions = captions;
  }

  /** A stream that is not live keeps its last picture, greyed, under the cause. */
  setHealth({ health, now }) {
    const live = health.phase === "Live";
    this.element.classList.toggle("halted", !live);
    // A live stream's picture can be old too: after a time out of view, or if the feed is cut.
    const waitedSeconds = (Date.now() - (this.#shown?.at ?? Date.now())) / 1000;
    this.element.classList.toggle("frozen", waitedSeconds > FROZEN_SECONDS + 3 * (now.ageSeconds ?? 0));
    show(this.#notice, !live && [
      html("strong", { class: PHASES[health.phase].tone }, PHASES[health.phase].text),
      html("span", {}, health.message || health.reason),
      now.ageSeconds != null && html("small", {}, `Last result ${seconds(now.ageSeconds)} ago`),
    ]);
  }

  async setFrame(event) {
    this.#newest = event;
    const bytes = Uint8Array.from(atob(event.jpeg), (character) => character.charCodeAt(0));
    const bitmap = await createImageBitmap(new Blob([bytes])).catch(() => null);
    if (!bitmap || event !== this.#newest) return bitmap?.close();
    this.#shown?.bitmap.close();
    this.#shown = { bitmap, result: event.result, at: Date.now() };
    this.element.classList.remove("frozen");
    this.draw();
    this.#list(event.result.objects);
    this.element.dataset.frame = event.result.frame;
  }

  draw() {
    const { clientWidth, clientHeight } = this.element;
    if (!this.#shown || !clientWidth) return;
    const { bitmap, result } = this.#shown;
    const scale = Math.min(clientWidth / result.width, clientHeight / result.height);
    const [width, height] = [result.width * scale, result.height * scale];
    this.#canvas.width = Math.round(width * devicePixelRatio);
    this.#canvas.height = Math.round(height * devicePixelRatio);
    const pen = this.#canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.imageSmoothingQuality = "high";
    pen.font = "600 11px system-ui, sans-serif";
    pen.drawImage(bitmap, 0, 0, width, height);
    drawMasks(pen, result.objects, width, height);
    for (const polygon of this.regions.ignore) {
      trace(pen, polygon, width, height);
      pen.fillStyle = "rgb(0 0 0 / 55%)";
      pen.fill();
    }
    const tags = Object.entries(this.regions.zones).map(([name, polygon]) => {
      outlineZone(pen, polygon, width, height);
      return { text: name, ink: "#fff", x: polygon[0][0] * width, y: polygon[0][1] * height };
    });
    for (const found of result.objects.toSorted((a, b) => b.score - a.score)) {
      const [left, top, right, bottom] = found.box.map((value) => value * scale);
      const ink = `rgb(${inkFor(found.label)})`;
      pen.strokeStyle = ink;
      pen.lineWidth = 1.5;
      if (!found.mask) pen.strokeRect(left, top, right - left, bottom - top);
      tags.push({ text: `${found.label} ${percent(found.score)}`, ink, x: left, y: top });
    }
    if (this.captions) drawTags(pen, tags, width);
  }

  #list(objects) {
    const counts = new Map();
    for (const { label } of objects) counts.set(label, (counts.get(label) ?? 0) + 1);
    show(this.#found, [...counts.keys()].sort().map((label) =>
      html("li", { style: { "--ink": `rgb(${inkFor(label)})` } }, `${counts.get(label)} ${label}`)));
  }
}

function drawMasks(pen, objects, width, height) {
  const masked = objects.filter((found) => found.mask);
  if (!masked.length) return;
  const [rows, columns] = masked[0].mask.size;
  const image = new ImageData(columns, rows);
  for (const found of masked) paintMask(image, found.mask.counts, [...inkFor(found.label), 130]);
  const layer = new OffscreenCanvas(columns, rows);
  layer.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(layer, 0, 0, width, height);
}

function trace(pen, polygon, width, height) {
  pen.beginPath();
  for (const [x, y] of polygon) pen.lineTo(x * width, y * height);
  pen.closePath();
}

function outlineZone(pen, polygon, width, height) {
  trace(pen, polygon, width, height);
  pen.strokeStyle = "#fff";
  pen.setLineDash([6, 4]);
  pen.stroke();
  pen.setLineDash([]);
}

/** A tag that would cover an earlier one is left out. */
function drawTags(pen, tags, pictureWidth) {
  const taken = [];
  for (const { text, ink, x, y } of tags) {
    const width = pen.measureText(text).width + 8;
    const left = Math.max(0, Math.min(x - 0.75, pictureWidth - width));
    const top = Math.max(0, y - TAG_HEIGHT);
    const covers = (other) =>
      Math.abs(other.top - top) < TAG_HEIGHT && other.left < left + width && left < other.right;
    if (taken.some(covers)) continue;
    taken.push({ left, top, right: left + width });
    pen.fillStyle = ink;
    pen.fillRect(left, top, width, TAG_HEIGHT);
    pen.fillStyle = "#0b1014";
    pen.fillText(text, left + 4, top + 11);
  }
}
