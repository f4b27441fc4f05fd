// Where each tracked object has stood in the last few seconds, by the bottom centre of its box.

const TRAIL_MS = 3000;

export class Trails {
  #steps = new Map();

  add({ objects, capturedAt }) {
    const at = Date.parse(capturedAt);
    for (const [id, steps] of this.#steps) {
      const recent = steps.filter((step) => Math.abs(at - step.at) <= TRAIL_MS);
      if (recent.length) this.#steps.set(id, recent);
      else this.#steps.delete(id);
    }
    for (const { id, box: [left, , right, bottom] } of objects) {
      if (id) this.#steps.set(id, [...(this.#steps.get(id) ?? []), { at, point: [(left + right) / 2, bottom] }]);
    }
  }

  /** Points in source pixels, oldest first. */
  of(id) {
    return (this.#steps.get(id) ?? []).map((step) => step.point);
  }
}
