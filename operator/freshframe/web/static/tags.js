// Finds each box a place for its tag, clear of the other tags. Pure.

export const TAG_HEIGHT = 14;
const RINGS = 8;

/** Nearest first: on the box's corners, beside it, and then in ever wider rings. */
function* placesFor([left, top, right, bottom], width) {
  for (let ring = 0; ring < RINGS; ring++) {
    const [above, below] = [top - (ring + 1) * TAG_HEIGHT, bottom + ring * TAG_HEIGHT];
    const [before, after] = [left - (ring + 1) * width, right + ring * width];
    yield* [[left, above], [right - width, above], [left, below], [right - width, below], [after, top], [before, top],
      [after, above], [before, above], [after, below], [before, below]];
  }
}

const overlap = (a, b) =>
  Math.max(0, Math.min(a.left + a.width, b.left + b.width) - Math.max(a.left, b.left))
  * Math.max(0, TAG_HEIGHT - Math.abs(a.top - b.top));

/**
 * Gives each `{ box, width }` a `left` and `top` inside the picture, and the `place` that it took.
 * One that brings its last `place` keeps that while it is near and free, so that tags do not hop.
 */
export function placeTags(tags, pictureWidth, pictureHeight) {
  const taken = [];
  for (const tag of tags) {
    const within = (value, most) => Math.round(Math.max(0, Math.min(value, most)));
    const places = [...placesFor(tag.box, tag.width)].map(([left, top], place) =>
      ({ ...tag, place, left: within(left, pictureWidth - tag.width), top: within(top, pictureHeight - TAG_HEIGHT) }));
    const covered = (place) => taken.reduce((sum, other) => sum + overlap(place, other), 0);
    const tried = tag.place < places.length / RINGS ? [places[tag.place], ...places] : places;
    taken.push(tried.find((place) => covered(place) === 0) ?? tried.reduce((a, b) => (covered(b) < covered(a) ? b : a)));
  }
  return taken;
}
