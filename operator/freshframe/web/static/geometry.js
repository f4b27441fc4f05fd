// A stream's zones, lines and ignored regions as its spec has them, checked and written out. Pure.

export const KINDS = {
  zones: { text: "Zone", field: "polygon", least: 3, most: 64 },
  lines: { text: "Line", field: "points", least: 2, most: 2 },
  ignore: { text: "Ignored", field: "polygon", least: 3, most: 64 },
};
export const MOST_OF_A_KIND = 32;
const NAME = /^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/;

/** Each shape keeps the fields that are not drawn, since a patch replaces a whole list. */
export const shapesOf = (geometry) =>
  Object.entries(KINDS).flatMap(([kind, { field }]) =>
    structuredClone(geometry[kind]).map(({ name, [field]: points, ...rest }) => ({ kind, name, points, rest })));

export const geometryOf = (shapes) =>
  Object.fromEntries(Object.entries(KINDS).map(([kind, { field }]) => [kind,
    shapes.filter((shape) => shape.kind === kind).map(({ name, points, rest }) => ({ name, [field]: points, ...rest }))]));

export function freeName(shapes, kind) {
  for (let number = 1; ; number++) {
    const name = `${KINDS[kind].text.toLowerCase()}-${number}`;
    if (!shapes.some((shape) => shape.name === name)) return name;
  }
}

/** Why the shape would be refused or useless, or null. */
export function faultOf(shape, shapes) {
  const { kind, name, points } = shape;
  if (!NAME.test(name)) return "A name is up to 63 lower-case letters, digits and inner dashes.";
  if (shapes.some((other) => other !== shape && other.kind === kind && other.name === name)) return "This name is taken.";
  const [x0, y0] = points[0];
  const [x1, y1] = points.find(([x, y]) => x !== x0 || y !== y0) ?? [];
  if (x1 === undefined) return "Its points are all in one place.";
  const flat = points.every(([x, y]) => (x - x0) * (y1 - y0) === (y - y0) * (x1 - x0));
  return flat && kind !== "lines" ? "Its corners are all in one row." : null;
}

/** Values are written as JSON, which is YAML too. So a zone called `no` or `1` stays a name. */
export function asYaml(geometry) {
  const value = (each) => (Array.isArray(each) ? `[${each.map(value).join(", ")}]` : JSON.stringify(each));
  const item = (shape) =>
    Object.entries(shape).map(([key, each], index) => `    ${index ? " " : "-"} ${key}: ${value(each)}`);
  const list = ([kind, shapes]) => (shapes.length ? [`  ${kind}:`, ...shapes.flatMap(item)] : [`  ${kind}: []`]);
  return ["spec:", ...Object.entries(geometry).flatMap(list)].join("\n");
}

export function asPatch(key, geometry) {
  const [namespace, name] = key.split("/");
  const patch = JSON.stringify({ spec: geometry }).replaceAll("'", "\\u0027");
  return `kubectl -n ${namespace} patch videostream ${name} --type merge -p '${patch}'`;
}
