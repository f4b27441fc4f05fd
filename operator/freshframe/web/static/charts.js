// Charts as SVG. Positions are percentages, so a chart fits any width and its text keeps its size.

import { html, svg } from "./dom.js";
import { colour, percent, seconds } from "./format.js";

const at = (fraction) => `${(100 * fraction).toFixed(2)}%`;

/** The least of 1, 2, 4, 6, 8 or 10 times a power of ten that is at least `value`. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= value * 0.9999);
}

const largest = (values) => Math.max(1e-3, ...values.filter((value) => value != null));

/** A line with a wash under it, through fractions of the box. A null breaks it. */
function curve(xs, ys) {
  const runs = [[]];
  ys.forEach((y, index) => (y == null ? runs.push([]) : runs.at(-1).push([xs[index], 1 - y])));
  const paths = runs.filter((run) => run.length > 1).map((run) => {
    const line = `M${run.map((point) => point.map((value) => value.toFixed(4))).join("L")}`;
    return [
      svg("path", { class: "wash", d: `${line}V1H${run[0][0].toFixed(4)}Z` }),
      svg("path", { class: "line", d: line }),
    ];
  });
  return svg("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" }, paths);
}

const level = (fraction, kind) =>
  svg("line", { class: kind, x1: 0, x2: "100%", y1: at(1 - fraction), y2: at(1 - fraction) });

const yAxis = (low, high, format) =>
  [0, 0.5, 1].map((fraction) => [
    level(fraction, "grid"),
    svg("text", { class: "y", x: -8, y: at(1 - fraction) }, format(low + fraction * (high - low))),
  ]);

const xLabel = (fraction, text, anchor = "middle") =>
  svg("text", { x: at(fraction), y: "100%", dy: 17, "text-anchor": anchor }, text);

const frame = (label, ...parts) =>
  html("div", { class: "chart" }, svg("svg", { role: "img", "aria-label": label }, ...parts));

export function sparkline(values, { top = 1.25 * largest(values), floor } = {}) {
  const xs = values.map((_, index) => index / Math.max(1, values.length - 1));
  return svg("svg", { class: "spark", "aria-hidden": true },
    curve(xs, values.map((value) => value && value / top)),
    floor != null && level(floor / top, "floor"));
}

export function timeChart(label, secondsAgo, values, { format, top, floor }) {
  const span = Math.max(10, secondsAgo[0] ?? 0);
  const high = top ?? roundUp(largest(values));
  return frame(label,
    yAxis(0, high, format),
    curve(secondsAgo.map((ago) => 1 - ago / span), values.map((value) => value && value / high)),
    floor != null && level(floor / high, "floor"),
    xLabel(0, `${seconds(span)} ago`, "start"),
    xLabel(1, "now", "end"));
}

/** Accuracy against CPU for one frame, on a log scale, with a line through each model's sizes. */
export function optionChart(options, colourOf) {
  const logs = options.map((option) => Math.log(option.cpuSeconds));
  const [left, right] = [Math.min(...logs) - 0.2, Math.max(...logs) + 0.2];
  const x = (option) => at((Math.log(option.cpuSeconds) - left) / (right - left));
  const low = [0.8, 0.6, 0.4, 0].find((edge) => options.every((option) => option.accuracy >= edge));
  const height = (option) => (option.accuracy - low) / (1 - low);
  const y = (option) => at(1 - height(option));
  const bySize = options.toSorted((a, b) => a.model.localeCompare(b.model) || a.resolution - b.resolution);
  const links = bySize.slice(1).map((option, index) => {
    const before = bySize[index];
    return before.model === option.model && svg("line", {
      class: "link", x1: x(before), y1: y(before), x2: x(option), y2: y(option),
      style: { color: colourOf(option) },
    });
  });
  const dots = options.map((option) => {
    const place = { cx: x(option), cy: y(option) };
    const chosen = option.verdict === "Chosen";
    return svg("g", { style: { color: colourOf(option) } },
      svg("title", {}, `${option.model} at ${option.resolution} px`),
      chosen && svg("circle", { class: "ring", r: 9, ...place }),
      svg("circle", { class: "dot", r: 4, ...place }),
      chosen && svg("text", { class: "chosen", x: place.cx, y: place.cy, dy: height(option) > 0.2 ? 25 : -16 }, "chosen"));
  });
  return frame("Accuracy against CPU time for each option",
    yAxis(low, 1, percent), links, dots,
    [0.1, 0.5, 0.9].map((part) => xLabel(part, seconds(Math.exp(left + part * (right - left))))));
}

/** A group of bars for each period. Each is `{ name, title, values }`, with a value for each series. */
export function barChart(label, periods) {
  const high = 2 * Math.ceil(roundUp(Math.max(2, ...periods.flatMap(({ values }) => values))) / 2);
  const width = 1 / periods.length;
  const groups = periods.map(({ title, values }, index) => svg("g", { class: "period" },
    svg("title", {}, title),
    svg("rect", { class: "column", x: at(index * width), width: at(width), height: "100%" }),
    values.map((value, series) => svg("rect", {
      x: at((index + 0.12 + (0.76 * series) / values.length) * width), width: at((0.76 * width) / values.length),
      y: at(1 - value / high), height: at(value / high), style: { fill: colour(series) },
    }))));
  const every = Math.ceil(periods.length / 5);
  return frame(label, yAxis(0, high, String), groups,
    periods.map(({ name }, index) => (periods.length - 1 - index) % every === 1 && xLabel((index + 0.5) * width, name)));
}
