// The shapes that are being edited, with undo, over a manifest that may change meanwhile. Pure.

import { KINDS, faultOf, freeName, geometryOf, shapesOf, specOf } from "./geometry.js";

const idOf = ({ kind, name }) => `${kind}/${name}`;
const textOf = (shape) => shape && JSON.stringify(specOf(shape));
const byId = (shapes) => new Map(shapes.map((shape) => [idOf(shape), shape]));

/** Takes each shape from whichever side has changed it. Where both have, ours stays, and is named in `clashes`. */
function merge(base, ours, theirs) {
  const sides = [base, ours, theirs].map(byId);
  const clashes = [];
  const shapes = [...new Set([...theirs, ...ours].map(idOf))].map((id) => {
    const [was, our, their] = sides.map((side) => side.get(id));
    if (textOf(our) === textOf(their)) return our;
    if (textOf(our) === textOf(was)) return structuredClone(their);
    if (textOf(their) !== textOf(was)) clashes.push((our ?? their).name);
    return our;
  });
  return { shapes: shapes.filter(Boolean), clashes };
}

export class Drawing {
  /** The shapes of the manifest. */
  base;
  shapes;
  /** A shape that is half drawn. */
  draft = null;
  /** The names of shapes that the manifest and the user have both changed. */
  clashes = [];
  #past = [];

  constructor(geometry) {
    [this.base, this.shapes] = [shapesOf(geometry), shapesOf(geometry)];
  }

  /** The lists that differ from the manifest's. */
  get changes() {
    const base = geometryOf(this.base);
    return Object.fromEntries(Object.entries(geometryOf(this.shapes))
      .filter(([kind, shapes]) => JSON.stringify(shapes) !== JSON.stringify(base[kind])));
  }

  get isChanged() {
    return Object.keys(this.changes).length > 0;
  }

  get canUndo() {
    return this.#past.length > 0;
  }

  /** A fault that the manifest has already is marked, but holds up no other change. */
  get hasNewFault() {
    const base = byId(this.base);
    const hadFault = (shape) => base.has(idOf(shape)) && faultOf(base.get(idOf(shape)), this.base);
    return this.shapes.some((shape) => faultOf(shape, this.shapes) && !(hadFault(shape) && textOf(shape) === textOf(base.get(idOf(shape)))));
  }

  /** Call it before each change. */
  remember() {
    this.#past.push(structuredClone({ base: this.base, shapes: this.shapes, draft: this.draft }));
  }

  /** What the manifest has gained since then is kept. */
  undo() {
    if (!this.canUndo) return;
    const { base, shapes, draft } = this.#past.pop();
    Object.assign(this, merge(base, shapes, this.base), { draft });
  }

  /** Brings back the manifest's shapes. */
  discard() {
    this.remember();
    Object.assign(this, { shapes: structuredClone(this.base), draft: null, clashes: [] });
  }

  rebase(geometry) {
    const base = shapesOf(geometry);
    const { shapes, clashes } = merge(this.base, this.shapes, base);
    Object.assign(this, { base, shapes, clashes: [...new Set([...this.clashes, ...clashes])] });
  }

  saved(shapes) {
    [this.base, this.#past] = [shapes, []];
    for (const shape of this.shapes) delete shape.isNew;
  }

  begin(kind, points = [], text = "") {
    this.draft = { kind, name: freeName(this.shapes, kind, text), points, rest: {}, isNew: true };
  }

  get canFinish() {
    return this.draft !== null && this.draft.points.length >= KINDS[this.draft.kind].least;
  }

  finish() {
    const { kind, name } = this.draft;
    this.shapes.push({ ...this.draft, name: freeName(this.shapes, kind, name) });
    this.draft = null;
  }

  /** A shape that has been saved keeps its id, by which rules, counts and topics know it. */
  rename(shape, text) {
    if (shape.isNew) shape.name = freeName(this.shapes.filter((other) => other !== shape), shape.kind, text);
    shape.displayName = text && text !== shape.name ? text : undefined;
  }
}
