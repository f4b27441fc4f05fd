// Draws zones, lines and ignored regions on a camera's picture. It changes nothing: the user applies what comes out.

import { html, show, svg } from "./dom.js";
import { KINDS, MOST_OF_A_KIND, asPatch, asYaml, faultOf, freeName, geometryOf, shapesOf } from "./geometry.js";

const BUTTONS = { zones: "Add a zone", lines: "Add a line", ignore: "Ignore a region" };
const FORMATS = ["YAML", "kubectl patch"];
const UNSAVED = "Nothing is saved here. Merge these lines into the camera's file, or run the patch.";
const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const EDGE_PERCENT = 1.5;
const ARROW_PIXELS = 26;

/** A point near the edge goes onto it, where the boxes of objects that are cut off end. */
const snapped = (value) => (value < EDGE_PERCENT ? 0 : value > 100 - EDGE_PERCENT ? 100 : Math.round(value));

export class Editor {
  #key;
  #shapes;
  #buttons;
  #draft = null;
  #dragged = null;
  #format = FORMATS[0];
  #tools = html("div", { class: "tools", onclick: ({ target }) => this.#useTool(target.value) });
  #hint = html("p", { class: "note", role: "status" });
  #list = html("ul", { class: "shapes" });
  #formats = html("div", { class: "tools", onclick: ({ target }) => this.#useOutput(target) });
  #output = html("pre", { tabindex: 0 });
  overlay = svg("svg", {
    class: "overlay",
    tabindex: -1,
    onpointerdown: (event) => this.#press(event),
    onpointermove: (event) => this.#drag(event),
    onlostpointercapture: () => (this.#dragged = null),
    onkeydown: (event) => this.#nudge(event),
  });
  element = html("div", { class: "editor" }, this.#tools, this.#hint, this.#list, this.#formats, this.#output,
    html("small", { class: "note" }, UNSAVED));

  constructor(key, { geometry, tracksObjects }) {
    this.#buttons = Object.entries(BUTTONS).filter(([kind]) => tracksObjects || kind !== "lines");
    this.#key = key;
    this.#shapes = shapesOf(geometry);
    new ResizeObserver(() => this.#drawShapes()).observe(this.overlay);
    this.#listShapes();
  }

  /** Drops a shape that is half drawn. */
  cancel() {
    this.#useTool("cancel");
  }

  #useTool(tool) {
    if (tool in KINDS) this.#draft = { kind: tool, name: freeName(this.#shapes, tool), points: [], rest: {} };
    if (tool === "undo") this.#draft.points.pop();
    if (tool === "finish") this.#shapes.push(this.#draft);
    if (tool === "finish" || tool === "cancel") this.#draft = null;
    this.#listShapes();
    this.overlay.focus({ preventScroll: true }); // the button has gone, and keys must still reach the dialog
  }

  #pointAt({ clientX, clientY }) {
    const { left, top, width, height } = this.overlay.getBoundingClientRect();
    return [(100 * (clientX - left)) / width, (100 * (clientY - top)) / height].map(snapped);
  }

  #press(event) {
    const { shape, corner, between } = event.target.dataset;
    if (this.#draft) {
      const { points, kind } = this.#draft;
      const onOwnCorner = corner !== undefined;
      if (!onOwnCorner) points.push(this.#pointAt(event));
      const closed = onOwnCorner && points.length >= KINDS[kind].least;
      return closed || points.length === KINDS[kind].most ? this.#useTool("finish") : this.#refresh();
    }
    if (shape === undefined) return;
    const { points } = this.#shapes[shape];
    if (between) points.splice(between, 0, this.#pointAt(event));
    this.#dragged = points[between ?? corner];
    this.overlay.setPointerCapture(event.pointerId);
    this.#refresh();
  }

  #drag(event) {
    if (!this.#dragged) return;
    this.#dragged.splice(0, 2, ...this.#pointAt(event));
    this.#refresh();
  }

  #nudge(event) {
    const { shape, corner } = event.target.dataset;
    if (this.#draft || corner === undefined) return;
    const { points, kind } = this.#shapes[shape];
    if (event.key in STEPS) {
      points[corner] = points[corner].map((value, axis) => Math.max(0, Math.min(100, value + STEPS[event.key][axis])));
    } else if (event.key === "Delete" && points.length > KINDS[kind].least) {
      points.splice(corner, 1);
    } else {
      return;
    }
    event.preventDefault();
    this.#refresh();
    this.overlay.querySelector(`[data-shape="${shape}"][data-corner="${corner}"]`)?.focus();
  }

  async #useOutput(button) {
    if (FORMATS.includes(button.value)) this.#format = button.value;
    this.#refresh();
    if (button.value !== "copy") return;
    getSelection().selectAllChildren(this.#output);
    // Over plain HTTP there is no clipboard, and the text is left selected.
    const copied = await navigator.clipboard?.writeText(this.#output.textContent).then(() => true, () => false);
    if (copied) button.textContent = "Copied";
  }

  #listShapes() {
    const act = (text, shape, change) => html("button", {
      class: "plain", "aria-label": `${text} ${shape.name}`, onclick: () => (change(), this.#listShapes()),
    }, text);
    this.#list.replaceChildren(...this.#shapes.map((shape, index) =>
      html("li", { class: shape.kind },
        html("span", {}, KINDS[shape.kind].text),
        html("input", {
          value: shape.name, "aria-label": `${KINDS[shape.kind].text}'s name`, autocapitalize: "none", spellcheck: "false",
          oninput: ({ target }) => ((shape.name = target.value), this.#refresh()),
        }),
        shape.kind === "lines" && act("Turn", shape, () => shape.points.reverse()),
        act("Remove", shape, () => this.#shapes.splice(index, 1)),
        html("small", { role: "alert" }))));
    this.#refresh();
  }

  #refresh() {
    const [shapes, draft] = [this.#shapes, this.#draft];
    const button = (value, text, enabled = true, pressed = null) =>
      html("button", { class: "plain", value, disabled: enabled ? null : "", "aria-pressed": pressed }, text);
    const geometry = geometryOf(shapes);
    show(this.#tools, draft
      ? [button("finish", "Finish", draft.points.length >= KINDS[draft.kind].least),
        button("undo", "Undo", draft.points.length > 0), button("cancel", "Cancel")]
      : this.#buttons.map(([kind, text]) => button(kind, text, geometry[kind].length < MOST_OF_A_KIND)));
    show(this.#hint, hint(draft, geometry));
    const faults = shapes.map((shape) => faultOf(shape, shapes));
    faults.forEach((fault, index) => show(this.#list.children[index].lastChild, fault));
    const sound = !faults.some(Boolean);
    show(this.#formats, FORMATS.map((name) => button(name, name, true, name === this.#format)), button("copy", "Copy", sound));
    const text = this.#format === FORMATS[0] ? asYaml(geometry) : asPatch(this.#key, geometry);
    this.#output.classList.toggle("wrapped", this.#format !== FORMATS[0]);
    show(this.#output, sound ? text : "Mend what is marked above.");
    this.#drawShapes();
  }

  #drawShapes() {
    const { width, height } = this.overlay.getBoundingClientRect();
    const inPixels = ([x, y]) => [(x * width) / 100, (y * height) / 100];
    const draft = this.#draft;
    this.overlay.classList.toggle("drawing", draft !== null);
    show(this.overlay, [...this.#shapes, ...(draft ? [draft] : [])].map((shape, index) => {
      const points = shape.points.map(inPixels);
      const whole = shape !== draft;
      const closed = whole && shape.kind !== "lines";
      const handle = ([cx, cy], attributes) => svg("circle", { cx, cy, "data-shape": index, ...attributes });
      return svg("g", { class: shape.kind },
        svg(closed ? "polygon" : "polyline", { points: points.join(" ") }),
        whole && !closed && arrow(points[0], points[1]),
        whole && svg("text", { x: Math.min(points[0][0] + 10, width - 8 * shape.name.length), y: Math.max(points[0][1] - 10, 14) }, shape.name),
        closed && !draft && points.length < KINDS[shape.kind].most && points.map((point, at) =>
          handle(middle(point, points[(at + 1) % points.length]), { r: 3.5, class: "between", "data-between": at + 1 })),
        (!draft || !whole) && points.map((point, at) =>
          handle(point, { r: 6, tabindex: 0, "data-corner": at, "aria-label": `Point ${at + 1} of ${shape.name}` })));
    }));
  }
}

const middle = ([x0, y0], [x1, y1]) => [(x0 + x1) / 2, (y0 + y1) / 2];

/** Points the way of a crossing that counts as Forward. */
function arrow(from, to) {
  const [x, y] = middle(from, to);
  const degrees = (Math.atan2(to[1] - from[1], to[0] - from[0]) * 180) / Math.PI;
  return svg("path", { d: `M0 0V${-ARROW_PIXELS}m-6 7l6 -7l6 7`, transform: `translate(${x} ${y}) rotate(${degrees})` });
}

function hint(draft, { zones, lines }) {
  if (draft?.kind === "lines") return "Click or tap the line's two ends, on the ground where feet or wheels pass.";
  if (draft) return "Click or tap each corner, then the first one again.";
  return [
    "Drag a point to move it, or a small dot to add one. ",
    zones.length > 0 && "Objects outside all zones are not reported, and cross no line. ",
    lines.length > 0 && "A line's arrow is Forward. ",
  ];
}
