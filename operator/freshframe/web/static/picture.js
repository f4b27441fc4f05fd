// One camera's picture, with what was found drawn over the very frame it was found in.

import { html, show } from "./dom.js";
import { PHASES, seconds, shortId } from "./format.js";
import { paintMask } from "./mask.js";
import { TAG_HEIGHT, placeTags } from "./tags.js";
import { Trails } from "./trails.js";

const INKS = [
  [56, 217, 169], [255, 190, 60], [110, 180, 255], [255, 130, 170],
  [190, 160, 255], [170, 225, 80], [255, 145, 85], [90, 220, 240],
];
const FROZEN_SECONDS = 10;
const LOOK_SHOWN_MS = 1000;
const inks = new Map();
export const NO_GEOMETRY = { zones: [], lines: [], ignore: [] };
/** The last picture that came of each camera, by its key. */
export const lastFrames = new Map();

function inkFor(label) {
  if (!inks.has(label)) inks.set(label, INKS[inks.size % INKS.length]);
  return inks.get(label);
}

export class Picture {
  #canvas = html("canvas", { role: "img", "aria-label": "The camera's picture, with what was found in it" });
  #found = html("ul", { class: "found" });
  #notice = html("div", { class: "notice" });
  #shown = null;
  #newest = null;
  #decoding = false;
  #tagPlaces = new Map();
  #trails = new Trails();
  #look = { frame: null, regions: [], at: 0 };
  geometry = NO_GEOMETRY;
  showsLooks = false;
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
      health.phase !== "Starting" && html("span", {}, health.message || health.reason),
      health.phase !== "Blind" && now.ageSeconds != null && html("small", {}, `Last result ${seconds(now.ageSeconds)} ago`),
    ]);
  }

  /** One is decoded at a time, and of those that come meanwhile only the newest is kept. */
  async setFrame(event) {
    if (event === this.#newest) return;
    this.#newest = event;
    if (this.#decoding) return;
    this.#decoding = true;
    try {
      for (let done = null; done !== this.#newest; ) await this.#decode((done = this.#newest));
    } finally {
      this.#decoding = false;
    }
  }

  async #decode(event) {
    const bytes = Uint8Array.from(atob(event.jpeg), (character) => character.charCodeAt(0));
    const bitmap = await createImageBitmap(new Blob([bytes])).catch(() => null);
    if (!bitmap) return;
    this.#shown?.bitmap.close();
    this.#shown = { bitmap, result: event.result, at: Date.now() };
    this.#trails.add(event.result);
    const { regions, inferredFrame } = event.result;
    if (regions && inferredFrame !== this.#look.frame) this.#look = { frame: inferredFrame, regions, at: Date.now() };
    this.element.classList.remove("frozen");
    // Boxes are in the source's pixels, which need not be square. The picture has the true shape.
    this.element.style.setProperty("--shape", bitmap.width / bitmap.height);
    this.draw();
    this.#list(event.result.objects);
    this.element.dataset.frame = event.result.frame;
  }

  draw() {
    const { clientWidth, clientHeight } = this.element;
    if (!this.#shown || !clientWidth) return;
    const { bitmap, result } = this.#shown;
    const scale = Math.min(clientWidth / bitmap.width, clientHeight / bitmap.height);
    const [width, height] = [bitmap.width * scale, bitmap.height * scale];
    const placed = (box) => box.map((value, i) => value * (i % 2 ? height / result.height : width / result.width));
    this.#canvas.width = Math.round(width * devicePixelRatio);
    this.#canvas.height = Math.round(height * devicePixelRatio);
    const pen = this.#canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.imageSmoothingQuality = "high";
    pen.font = "600 10px system-ui, sans-serif";
    pen.drawImage(bitmap, 0, 0, width, height);
    drawMasks(pen, result.objects, width, height);
    const tags = drawGeometry(pen, this.geometry, width, height);
    if (this.showsLooks && Date.now() - this.#look.at < LOOK_SHOWN_MS) drawLook(pen, this.#look.regions.map(placed));
    for (const found of result.objects) {
      const [left, top, right, bottom] = placed(found.box);
      const ink = `rgb(${inkFor(found.label)})`;
      pen.strokeStyle = ink;
      pen.lineWidth = 1.5;
      if (!found.mask) pen.strokeRect(left, top, right - left, bottom - top);
      drawTrail(pen, this.#trails.of(found.id).map(placed));
      tags.push({ id: found.id, text: found.id ? shortId(found.id) : found.label, ink, box: [left, top, right, bottom] });
    }
    if (!this.captions) return;
    const sized = tags.map((tag) => ({ ...tag, width: Math.ceil(pen.measureText(tag.text).width) + 6, place: this.#tagPlaces.get(tag.id) }));
    const placedTags = placeTags(sized, width, height);
    this.#tagPlaces = new Map(placedTags.filter(({ id }) => id).map(({ id, place }) => [id, place]));
    drawTags(pen, placedTags);
  }

  #list(objects) {
    const counts = new Map();
    for (const { label } of objects) counts.set(label, (counts.get(label) ?? 0) + 1);
    show(this.#found, [...counts.keys()].sort().map((label) =>
      html("li", { style: { "--ink": `rgb(${inkFor(label)})` } }, `${label} × ${counts.get(label)}`)));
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

/** Draws the stream's zones, lines and ignored regions, and gives their tags. */
function drawGeometry(pen, { zones, lines, ignore }, width, height) {
  const trace = (points) => {
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo((x * width) / 100, (y * height) / 100);
  };
  pen.fillStyle = "rgb(0 0 0 / 55%)";
  for (const { polygon } of ignore) {
    trace(polygon);
    pen.fill();
  }
  pen.strokeStyle = "#fff";
  const tags = [...zones, ...lines].map(({ name, displayName = name, polygon, points = polygon }) => {
    trace(points);
    if (polygon) pen.closePath();
    pen.setLineDash(polygon ? [6, 4] : []);
    pen.lineWidth = polygon ? 1 : 2;
    pen.stroke();
    const corner = [(points[0][0] * width) / 100, (points[0][1] * height) / 100];
    return { text: displayName, ink: "#fff", box: [...corner, ...corner] };
  });
  pen.setLineDash([]);
  return tags;
}

function drawLook(pen, boxes) {
  pen.fillStyle = "rgb(70 150 255 / 16%)";
  pen.strokeStyle = "rgb(70 150 255)";
  pen.lineWidth = 1;
  for (const [left, top, right, bottom] of boxes) {
    pen.fillRect(left, top, right - left, bottom - top);
    pen.strokeRect(left, top, right - left, bottom - top);
  }
}

/** Older steps are fainter. */
function drawTrail(pen, points) {
  pen.lineWidth = 2;
  for (let step = 1; step < points.length; step++) {
    pen.globalAlpha = (step + 1) / points.length;
    pen.beginPath();
    pen.moveTo(...points[step - 1]);
    pen.lineTo(...points[step]);
    pen.stroke();
  }
  pen.globalAlpha = 1;
}

/** A thin line leads from each tag to its box, which shows if it had to stand off. */
function drawTags(pen, tags) {
  const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
  pen.lineWidth = 1;
  for (const { ink, left, top, width, box } of tags) {
    const [x, y] = [left + width / 2, top + TAG_HEIGHT / 2];
    pen.strokeStyle = ink;
    pen.beginPath();
    pen.moveTo(x, y);
    pen.lineTo(clamp(x, box[0], box[2]), clamp(y, box[1], box[3]));
    pen.stroke();
  }
  for (const { text, ink, left, top, width } of tags) {
    pen.fillStyle = ink;
    pen.fillRect(left, top, width, TAG_HEIGHT);
    pen.fillStyle = "#0b1014";
    pen.fillText(text, left + 3, top + 10.5);
  }
}
