// Numbers and names as people read them.

const orDash = (format) => (value) => (value == null ? "–" : format(value));
const short = (value) => String(Number(value.toPrecision(value < 10 ? 2 : 3)));
const rough = (value) => (value < 10 ? short(value) : Math.round(value));

export const seconds = orDash((value) => {
  if (value < 0.9995) return `${rough(value * 1000)} ms`;
  if (value < 100) return `${rough(value)} s`;
  return value < 6000 ? `${Math.round(value / 60)} min` : `${short(value / 3600)} h`;
});
export const percent = orDash((value) => `${Math.round(value * 100)}%`);
export const rate = orDash((value) => `${rough(value)} fps`);
export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const cpu = orDash((millis) => plural(Number((millis / 1000).toFixed(millis < 10 ? 3 : 2)), "core"));
export const kilobytes = orDash((bits) => `${short(bits / 8000)} kB`);
export const bandwidth = orDash((bps) => {
  const [scale, unit] = bps >= 1e9 ? [1e9, "G"] : bps >= 1e6 ? [1e6, "M"] : [1e3, "k"];
  return `${short(bps / scale)} ${unit}bit/s`;
});

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium" });
const CALENDAR = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });

export function when(text) {
  const time = new Date(text);
  if (Number.isNaN(time.getTime())) return text;
  const today = time.toDateString() === new Date().toDateString();
  return `${today ? "" : `${CALENDAR.format(time)}, `}${CLOCK.format(time)}`;
}

export const streamOf = (event) => `${event.namespace}/${event.stream}`;
export const keyOf = (stream) => `${stream.namespace}/${stream.name}`;
export const titleOf = (stream) => (stream.namespace === "default" ? stream.name : keyOf(stream));
export const cameraName = (key) => key.replace(/^default\//, "");
export const linkTo = (stream) => `#/${keyOf(stream)}`;
export const shortId = (id) => `#${id.split("-").at(-1)}`;
export const optionName = (option) => `${option.model} at ${option.resolution} px`;

let displayNames = new Map();
export const learnDisplayNames = (streams) => (displayNames = new Map(streams.map((stream) => [keyOf(stream), stream.displayNames])));
/** What to call a zone or line of the camera with this key. */
export const shapeName = (key, kind, name) => displayNames.get(key)?.[`${kind}/${name}`] ?? name;

export const PHASES = {
  Live: { text: "Live", tone: "good" },
  Starting: { text: "Starting", tone: "calm" },
  Waiting: { text: "Waiting", tone: "warn" },
  Blind: { text: "Blind", tone: "bad" },
  Stale: { text: "Stale", tone: "bad" },
  CameraDown: { text: "Camera down", counted: "down", tone: "bad" },
  Failing: { text: "Failing", tone: "bad" },
  Suspended: { text: "Suspended", tone: "calm" },
};

/** One of the eight colours in page.css. */
export const colour = (index) => `var(--series-${index % 8})`;
