// The shapes over the picture, and the pointer and keys that draw and move their points.

import { show, svg } from "./dom.js";
import { KINDS, faultOf } from "./geometry.js";

const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const EDGE_PERCENT = 1.5;
const ARROW_PIXELS = 26;
const DRAG_PIXELS = 4;

/** A point near the edge goes onto it, where the boxes of objects that are cut off end. */
const snapped = (value) => (value < EDGE_PERCENT ? 0 : value > 100 - EDGE_PERCENT ? 100 : Math.round(value));
const middle = ([x0, y0], [x1, y1]) => [(x0 + x1) / 2, (y0 + y1) / 2];

export class Overlay {
  #drawing;
  #changed;
  /** The point that the arrows, Delete and a drag act on. */
  #chosen = null;
  #pressed = null;
  element = svg("svg", {
    class: "overlay",
    tabindex: -1,
    onpointerdown: (event) => this.#press(event),
    onpointermove: (event) => this.#drag(event),
    onlostpointercapture: () => (this.#pressed = null),
    onkeydown: (event) => this.#key(event),
  });

  constructor(drawing, onChange) {
    [this.#drawing, this.#changed] = [drawing, onChange];
    new ResizeObserver(() => this.draw()).observe(this.element);
  }

  get #owner() {
    return this.#drawing.shapes.find(({ points }) => points.includes(this.#chosen));
  }

  get canRemoveCorner() {
    const shape = this.#owner;
    return !this.#drawing.draft && shape !== undefined && shape.points.length > KINDS[shape.kind].least;
  }

  removeCorner() {
    if (!this.canRemoveCorner) return;
    const { points } = this.#owner;
    this.#drawing.remember();
    points.splice(points.indexOf(this.#chosen), 1);
    this.#chosen = null;
  }

  focus() {
    (this.element.querySelector(".chosen") ?? this.element).focus({ preventScroll: true });
  }

  #pointAt({ clientX, clientY }) {
    const { left, top, width, height } = this.element.getBoundingClientRect();
    return [(100 * (clientX - left)) / width, (100 * (clientY - top)) / height].map(snapped);
  }

  #choose({ shape, corner }) {
    if (corner !== undefined) this.#chosen = this.#drawing.shapes[shape]?.points[corner];
  }

  #press(event) {
    if (event.button !== 0) return;
    event.preventDefault(); // or the focus would go to a handle that is about to be redrawn
    const { shape, corner, between } = event.target.dataset;
    const drawing = this.#drawing;
    this.#chosen = null;
    if (drawing.draft) {
      const { points, kind } = drawing.draft;
      const onOwnCorner = corner !== undefined;
      if (!onOwnCorner || drawing.canFinish) drawing.remember();
      if (!onOwnCorner) points.push(this.#pointAt(event));
      if ((onOwnCorner && drawing.canFinish) || points.length === KINDS[kind].most) drawing.finish();
    } else if (shape !== undefined) {
      if (between) {
        drawing.remember();
        drawing.shapes[shape].points.splice(between, 0, this.#pointAt(event));
      }
      this.#choose({ shape, corner: between ?? corner });
      this.#pressed = { x: event.clientX, y: event.clientY, moved: between !== undefined };
      this.element.setPointerCapture(event.pointerId);
    }
    this.#changed();
    this.focus();
  }

  /** A finger that only chooses a corner does not shift it. */
  #drag(event) {
    const pressed = this.#pressed;
    if (!pressed || (!pressed.moved && Math.hypot(event.clientX - pressed.x, event.clientY - pressed.y) < DRAG_PIXELS)) return;
    if (!pressed.moved) this.#drawing.remember();
    pressed.moved = true;
    this.#chosen.splice(0, 2, ...this.#pointAt(event));
    this.#changed();
  }

  #key(event) {
    if (this.#drawing.draft || !(event.key in STEPS || ["Delete", "Backspace"].includes(event.key))) return;
    this.#choose(event.target.dataset);
    if (!this.#owner) return;
    event.preventDefault();
    if (event.key in STEPS) {
      this.#drawing.remember();
      STEPS[event.key].forEach((step, axis) => (this.#chosen[axis] = Math.max(0, Math.min(100, this.#chosen[axis] + step))));
    } else {
      this.removeCorner();
    }
    this.#changed();
    this.focus();
  }

  draw() {
    const { width, height } = this.element.getBoundingClientRect();
    const inPixels = ([x, y]) => [(x * width) / 100, (y * height) / 100];
    const { shapes, draft } = this.#drawing;
    this.element.classList.toggle("drawing", draft !== null);
    show(this.element, [...shapes, ...(draft ? [draft] : [])].map((shape, index) => {
      const points = shape.points.map(inPixels);
      const whole = shape !== draft;
      const closed = whole && shape.kind !== "lines";
      const faulty = whole && faultOf(shape, shapes);
      const name = `${faulty ? "⚠ " : ""}${shape.displayName ?? shape.name}`;
      const handle = ([cx, cy], attributes) => svg("circle", { cx, cy, "data-shape": index, ...attributes });
      return svg("g", { class: faulty ? `${shape.kind} faulty` : shape.kind },
        svg(closed ? "polygon" : "polyline", { points: points.join(" ") }),
        whole && !closed && arrow(points[0], points[1]),
        whole && svg("text", { x: Math.max(0, Math.min(points[0][0] + 10, width - 8 * name.length)), y: Math.max(points[0][1] - 10, 14) }, name),
        closed && !draft && points.length < KINDS[shape.kind].most && points.map((point, at) =>
          handle(middle(point, points[(at + 1) % points.length]), { r: 3.5, class: "between", "data-between": at + 1 })),
        (!draft || !whole) && points.map((point, at) => handle(point, {
          r: 6, tabindex: 0, class: shape.points[at] === this.#chosen ? "chosen" : null,
          "data-corner": at, "aria-label": `Point ${at + 1} of ${shape.name}`,
        })));
    }));
  }
}

/** Points the way of a crossing that counts as Forward. */
function arrow(from, to) {
  const [x, y] = middle(from, to);
  const degrees = (Math.atan2(to[1] - from[1], to[0] - from[0]) * 180) / Math.PI;
  return svg("path", { d: `M0 0V${-ARROW_PIXELS}m-6 7l6 -7l6 7`, transform: `translate(${x} ${y}) rotate(${degrees})` });
}
