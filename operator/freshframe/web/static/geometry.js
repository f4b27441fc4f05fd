// A stream's zones, lines, ignored regions and masks as its spec has them, checked and written out. Pure.

const AREA = { field: "polygon", least: 3, most: 64 };
export const KINDS = {
  zones: { text: "Zone", ...AREA },
  lines: { text: "Line", field: "points", least: 2, most: 2 },
  ignore: { text: "Ignored", ...AREA },
  privacyMasks: { text: "Mask", ...AREA },
};
export const MOST_OF_A_KIND = 32;
const NAME = /^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/;
const SAMPLES = 200;
const LEAST_SPOT_PERCENT = 2;

/** Each shape keeps the fields that are not drawn, since a list is replaced whole. */
export const shapesOf = (geometry) =>
  Object.entries(KINDS).flatMap(([kind, { field }]) =>
    structuredClone(geometry[kind]).map(({ name, displayName, [field]: points, ...rest }) => ({ kind, name, displayName, points, rest })));

export const specOf = ({ kind, name, displayName, points, rest }) =>
  ({ name, ...(displayName && { displayName }), [KINDS[kind].field]: points, ...rest });

export const geometryOf = (shapes) =>
  Object.fromEntries(Object.keys(KINDS).map((kind) => [kind, shapes.filter((shape) => shape.kind === kind).map(specOf)]));

/** A name that topics and rules can use: `text` in plain letters if it has any, or else the kind's. */
export function freeName(shapes, kind, text = "") {
  const plain = text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/[^a-z0-9]+/g, "-").slice(0, 58).replace(/^-|-$/g, "");
  const wanted = NAME.test(text) ? text : plain;
  for (let number = 1; ; number++) {
    const name = wanted && number === 1 ? wanted : `${plain || KINDS[kind].text.toLowerCase()}-${number}`;
    if (!shapes.some((shape) => shape.kind === kind && shape.name === name)) return name;
  }
}

/** The region around the spot where a box stands. Whoever stands elsewhere, even in front of it, is still seen. */
export function spotOf([left, top, right, bottom], { width, height }) {
  const span = (middle, reach, whole) => {
    const [at, half] = [(100 * middle) / whole, Math.max(LEAST_SPOT_PERCENT, (100 * reach) / whole)];
    return [Math.floor(at - half), Math.ceil(at + half)].map((value) => Math.max(0, Math.min(100, value)));
  };
  const [x0, x1] = span((left + right) / 2, (right - left) / 4, width);
  const [y0, y1] = span(bottom, (bottom - top) / 8, height);
  return [[x0, y0], [x1, y0], [x1, y1], [x0, y1]];
}

const side = ([x0, y0], [x1, y1], [x, y]) => Math.sign((x1 - x0) * (y - y0) - (y1 - y0) * (x - x0));
const edgesOf = (points) => points.map((point, at) => [point, points[(at + 1) % points.length]]);
const cross = ([a, b], [c, d]) => side(a, b, c) * side(a, b, d) < 0 && side(c, d, a) * side(c, d, b) < 0;

function holds(polygon, [x, y]) {
  const edges = edgesOf(polygon);
  const between = (value, a, b) => Math.min(a, b) <= value && value <= Math.max(a, b);
  return edges.some(([a, b]) => side(a, b, [x, y]) === 0 && between(x, a[0], b[0]) && between(y, a[1], b[1]))
    || edges.filter(([[x0, y0], [x1, y1]]) => y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0)).length % 2 === 1;
}

/** Why the shape would be refused or useless, or null. */
export function faultOf({ kind, points }, shapes) {
  const [first] = points;
  const other = points.find(([x, y]) => x !== first[0] || y !== first[1]);
  if (!other) return "Its points are all in one place.";
  if (kind === "lines") {
    const zones = shapes.filter((shape) => shape.kind === "zones");
    const along = Array.from({ length: SAMPLES + 1 }, (_, step) => first.map((start, axis) => start + ((other[axis] - start) * step) / SAMPLES));
    const counts = !zones.length || zones.some((zone) => along.some((point) => holds(zone.points, point)));
    return counts ? null : "It lies outside every zone, so it would count nothing.";
  }
  if (points.every((point) => side(first, other, point) === 0)) return "Its corners are all in one row.";
  const edges = edgesOf(points);
  return edges.some((a) => edges.some((b) => cross(a, b))) ? "It crosses itself." : null;
}

/** The lines that go under `spec`. Values are written as JSON, which is YAML too, so a zone called `no` stays a name. */
export function asYaml(geometry) {
  const value = (each) => (Array.isArray(each) ? `[${each.map(value).join(", ")}]` : JSON.stringify(each));
  const item = (shape) =>
    Object.entries(shape).map(([key, each], index) => `    ${index ? " " : "-"} ${key}: ${value(each)}`);
  const list = ([kind, shapes]) => (shapes.length ? [`  ${kind}:`, ...shapes.flatMap(item)] : [`  ${kind}: []`]);
  return Object.entries(geometry).flatMap(list).join("\n");
}

export function asPatch(key, geometry) {
  const [namespace, name] = key.split("/");
  const patch = JSON.stringify({ spec: geometry }).replaceAll("'", "\\u0027");
  return `kubectl -n ${namespace} patch videostream ${name} --type merge -p '${patch}'`;
}
