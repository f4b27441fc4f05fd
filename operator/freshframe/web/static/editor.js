// Edits a camera's zones, lines, ignored regions and masks. A local run saves them; otherwise the user applies what comes out.

import { put } from "./api.js";
import { html, show } from "./dom.js";
import { Drawing } from "./drawing.js";
import { KINDS, MOST_OF_A_KIND, asPatch, asYaml, faultOf, geometryOf } from "./geometry.js";
import { Overlay } from "./overlay.js";

const BUTTONS = { zones: "Add a zone", lines: "Add a line", ignore: "Ignore a region", privacyMasks: "Mask for privacy" };
const [PATCH, YAML] = ["kubectl patch", "YAML"];

const button = (value, text, enabled = true, more = {}) =>
  html("button", { class: "plain", value, disabled: enabled ? null : "", ...more }, text);

export class Editor {
  #key;
  #stream;
  #site;
  #drawing;
  #overlay;
  #listed = [];
  #format = PATCH;
  #saving = false;
  #failed = false;
  /** The text that was last copied, which may be left without a question. */
  #copied = null;
  #outcome = null;
  #tools = html("div", { class: "tools" });
  #edits = html("div", { class: "tools" });
  #hint = html("p", { class: "note" });
  #list = html("ul", { class: "shapes" });
  #clash = html("div", { class: "clash" });
  #actions = html("div", { class: "tools" });
  #status = html("p", { role: "status" });
  #output = html("pre", { tabindex: 0 });
  #instruction = html("small", { class: "note" });
  element = html("div", { class: "editor", onclick: ({ target }) => target.matches(".tools button") && this.#use(target.value) },
    this.#tools, this.#edits, this.#hint, this.#list, this.#clash, this.#actions, this.#status, this.#output, this.#instruction);

  constructor(key, stream, site) {
    [this.#key, this.#stream, this.#site] = [key, stream, site];
    this.#drawing = new Drawing(stream.geometry);
    this.#overlay = new Overlay(this.#drawing, () => this.#changed());
    this.overlay = this.#overlay.element;
    this.#refresh();
  }

  get hasUnsaved() {
    const { draft, isChanged } = this.#drawing;
    return draft?.points.length > 0 || (isChanged && this.#copied !== this.#text);
  }

  get isDrafting() {
    return this.#drawing.draft !== null;
  }

  /** For a moment after a save, the run still tells of the old shapes. So only a change counts. */
  update(stream, site) {
    const changed = JSON.stringify(stream.geometry) !== JSON.stringify(this.#stream.geometry);
    [this.#stream, this.#site] = [stream, site];
    if (changed) this.#drawing.rebase(stream.geometry);
    this.#refresh();
  }

  /** Adds a whole shape, as if it had been drawn. */
  propose({ kind, points, name }) {
    this.#drawing.remember();
    this.#drawing.begin(kind, points, name);
    this.#drawing.finish();
    this.#changed();
  }

  /** Drops a shape that is half drawn. */
  cancel() {
    this.#use("cancel");
  }

  undo() {
    this.#use("undo");
  }

  #use(tool) {
    const drawing = this.#drawing;
    if (tool === "save") return this.#save();
    if (tool === "copy") return this.#copy();
    if (tool === "finish" || (tool === "cancel" && drawing.draft.points.length)) drawing.remember();
    if (tool in KINDS) drawing.begin(tool);
    if (tool === "finish") drawing.finish();
    if (tool === "cancel") drawing.draft = null;
    if (tool === "undo") drawing.undo();
    if (tool === "discard") drawing.discard();
    if (tool === "keep") drawing.clashes = [];
    if (tool === "corner") this.#overlay.removeCorner();
    if (tool === PATCH || tool === YAML) this.#format = tool;
    this.#changed();
    // The button may have gone, and keys must still reach the dialog.
    if (!this.element.querySelector(`button[value="${tool}"]:enabled:focus`)) this.#overlay.focus();
  }

  /** Whether the shapes may go out as they are. If not, it says why. */
  #isReady() {
    const { draft, hasNewFault, clashes } = this.#drawing;
    const obstacle = draft?.points.length ? `Finish or cancel ${draft.name} first: it is still open.`
      : hasNewFault ? "Mend what is marked first."
        : clashes.length ? "Choose whose shapes to keep first." : null;
    if (obstacle) this.#tell("bad", obstacle);
    return !obstacle;
  }

  async #save() {
    if (this.#saving || !this.#isReady()) return;
    const drawing = this.#drawing;
    const shapes = structuredClone(drawing.shapes).map(({ isNew, ...shape }) => shape);
    this.#saving = true;
    this.#tell("calm", "Saving…");
    const failure = await put(`streams/${this.#key}/geometry`, { base: geometryOf(drawing.base), wanted: geometryOf(shapes) })
      .then(() => drawing.saved(shapes), (error) => error);
    [this.#saving, this.#failed] = [false, failure !== undefined];
    if (failure) this.#tell("bad", `Not saved: ${failure.message}.`);
    else this.#tell("good", `Saved to ${this.#stream.file}.`);
  }

  async #copy() {
    if (!this.#isReady()) return;
    const text = this.#text;
    getSelection().selectAllChildren(this.#output);
    // Over plain HTTP there is no `navigator.clipboard`.
    const copied = await navigator.clipboard?.writeText(text).then(() => true, () => false) || document.execCommand("copy");
    if (copied) this.#copied = text;
    this.#tell(copied ? "good" : "calm", copied ? "Copied." : "The text is selected, for you to copy.");
  }

  get #isPatch() {
    return !this.#site.isLocal && this.#format === PATCH;
  }

  get #text() {
    const { changes } = this.#drawing;
    return this.#isPatch ? asPatch(this.#key, changes) : asYaml(changes);
  }

  #tell(tone, text) {
    this.#outcome = { tone, text };
    this.#refresh();
  }

  #changed() {
    this.#outcome = null;
    this.#refresh();
  }

  #row(shape) {
    const drawing = this.#drawing;
    // The second click of a double one would land on the next row's button.
    const act = (text, change) => html("button", {
      class: "plain", "data-verb": text,
      onclick: ({ detail }) => {
        if (detail > 1) return;
        drawing.remember();
        change();
        this.#changed();
        if (!drawing.shapes.includes(shape)) this.#overlay.focus();
      },
    }, text);
    let typing = false;
    return html("li", { class: shape.kind },
      html("span", {}, KINDS[shape.kind].text),
      html("input", {
        value: shape.displayName ?? shape.name, "aria-label": `${KINDS[shape.kind].text}'s name`, maxlength: 63, autocapitalize: "none", spellcheck: "false",
        onblur: () => (typing = false),
        oninput: ({ target }) => {
          if (!typing) drawing.remember();
          typing = true;
          drawing.rename(shape, target.value.trim());
          this.#changed();
        },
      }),
      shape.kind === "lines" && act("Turn", () => shape.points.reverse()),
      act("Remove", () => drawing.shapes.splice(drawing.shapes.indexOf(shape), 1)),
      html("code"),
      html("small", { role: "alert" }));
  }

  #listShapes() {
    const { shapes } = this.#drawing;
    if (shapes.length !== this.#listed.length || shapes.some((shape, index) => shape !== this.#listed[index])) {
      this.#listed = [...shapes];
      this.#list.replaceChildren(...shapes.map((shape) => this.#row(shape)));
    }
    shapes.forEach((shape, index) => {
      const row = this.#list.children[index];
      for (const each of row.querySelectorAll("button")) each.ariaLabel = `${each.dataset.verb} ${shape.name}`;
      show(row.querySelector("code"), shape.displayName && `id: ${shape.name}`);
      show(row.lastChild, faultOf(shape, shapes));
    });
  }

  #refresh() {
    const { shapes, draft, clashes, isChanged, canUndo, canFinish, changes } = this.#drawing;
    const { tracksObjects, canBeSaved, file } = this.#stream;
    const geometry = geometryOf(shapes);
    show(this.#tools, draft
      ? [button("finish", "Finish", canFinish), button("cancel", "Cancel")]
      : Object.entries(BUTTONS).filter(([kind]) => tracksObjects || kind !== "lines")
        .map(([kind, text]) => button(kind, text, geometry[kind].length < MOST_OF_A_KIND)));
    show(this.#edits, button("undo", "Undo", canUndo), button("corner", "Remove corner", this.#overlay.canRemoveCorner),
      button("discard", "Discard changes", isChanged));
    show(this.#hint, hint(draft, geometry));
    this.#listShapes();
    show(this.#clash, clashes.length > 0 && [
      html("p", { class: "warning", role: "alert" }, `The manifest has changed ${clashes.join(", ")} too.`),
      html("div", { class: "tools" }, button("discard", "Take the manifest's"), button("keep", "Keep mine")),
    ]);
    const byHand = !canBeSaved || this.#failed;
    const any = isChanged || draft !== null;
    show(this.#actions,
      canBeSaved && button("save", "Save", any && !this.#saving, { class: "primary" }),
      !this.#site.isLocal && [PATCH, YAML].map((name) => button(name, name, true, { "aria-pressed": name === this.#format })),
      byHand && button("copy", "Copy", any));
    this.#status.className = `outcome ${this.#outcome?.tone ?? ""}`;
    show(this.#status, this.#outcome?.text);
    this.#output.hidden = this.#instruction.hidden = !byHand || !isChanged;
    this.#output.classList.toggle("wrapped", this.#isPatch);
    show(this.#output, this.#text);
    show(this.#instruction, this.#isPatch ? "The page changes nothing on a cluster. Run this command."
      : instruction(Object.keys(changes), file, this.#site.isLocal));
    this.#overlay.draw();
  }
}

function instruction(kinds, file, isLocal) {
  const paste = `directly under this camera's spec, in place of any ${kinds.join(" or ")} there`;
  if (!isLocal) return `Put these lines ${paste}, and apply the manifest.`;
  return file ? `The page cannot write ${file}. Put these lines ${paste}. They take effect when you save it.`
    : `No file defines this camera, so there is nowhere to save. Write a manifest for it, put these lines ${paste}, and run that.`;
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
