// Each pool's figures, and how each node is shared out.

import { sparkline } from "./charts.js";
import { html } from "./dom.js";
import { bandwidth, colour, cpu, linkTo, percent, seconds, titleOf } from "./format.js";

const NAMED_STREAMS = 12;

const tile = (name, value, note, chart, tone) =>
  html("div", { class: "tile", "data-tone": tone },
    html("h3", {}, name), html("strong", {}, value), html("p", {}, note), chart);

export function poolPanel(pool, named) {
  const { status, minAccuracy, history } = pool;
  const past = (field) => history.map((slot) => slot[field] ?? null);
  const short = status.longTermAccuracy < minAccuracy;
  const gap = status.boundGapPercent;
  const unmet = status.conditions.filter((condition) => condition.status === "False");
  return html("div", { class: "pool" },
    named && html("h2", {}, `Pool ${pool.name}`),
    html("div", { class: "tiles panel" },
      tile("Long-term accuracy", percent(status.longTermAccuracy),
        `${short ? "below the floor of" : "the floor is"} ${percent(minAccuracy)}`,
        sparkline(past("longTermAccuracy"), { top: 1, floor: minAccuracy }), short ? "warn" : null),
      tile("Planned AoPI", seconds(status.predictedAopiSeconds), "age of a correct result",
        sparkline(past("predictedAopiSeconds"))),
      tile("From the bound", gap == null ? "–" : `${gap.toFixed(1)}%`, "no plan can gain more",
        sparkline(past("boundGapPercent"), { top: Math.max(5, ...past("boundGapPercent")) })),
      tile("Streams placed", `${status.streams} of ${status.streams + status.waiting}`,
        `planned every ${seconds(pool.slotSeconds)}`, null, status.waiting ? "warn" : null)),
    unmet.map((condition) => html("p", { class: "warning" }, `${condition.reason}: ${condition.message}`)));
}

function shareBar(name, streams, field, used, capacity, format) {
  return html("div", { class: "share" },
    html("p", {}, html("span", {}, name), html("span", {}, html("b", {}, format(used)), ` of ${format(capacity)}`)),
    html("div", { class: "bar" }, streams.map((stream, index) =>
      html("span", {
        title: `${titleOf(stream)}: ${format(stream.share[field])}`,
        style: { width: `${(100 * stream.share[field]) / capacity}%`, background: colour(index) },
      }))));
}

export function nodePanels(pools, streams) {
  const byNode = Map.groupBy(streams, (stream) => stream.status.assignment?.node);
  const panels = pools.flatMap((pool) => pool.status.nodes.map((node) => {
    const guests = byNode.get(node.name) ?? [];
    const unnamed = guests.length - NAMED_STREAMS;
    return html("div", { class: "node panel" },
      html("div", { class: "heading" },
        html("h3", {}, node.name),
        html("span", {}, pools.length > 1 && `${pool.name} · `, `${guests.length} stream${guests.length === 1 ? "" : "s"}`)),
      shareBar("CPU", guests, "cpuMillis", node.cpuMillis, node.cpuCapacityMillis, cpu),
      shareBar("Bandwidth", guests, "bandwidthBps", node.bandwidthBps, node.bandwidthCapacityBps, bandwidth),
      html("ul", { class: "legend" },
        guests.slice(0, NAMED_STREAMS).map((stream, index) =>
          html("li", { style: { "--ink": colour(index) } },
            html("a", { href: linkTo(stream) }, titleOf(stream)),
            html("span", {}, `${cpu(stream.share.cpuMillis)} · ${bandwidth(stream.share.bandwidthBps)}`))),
        unnamed > 0 && html("li", {}, `and ${unnamed} more`)));
  }));
  return panels.length ? panels : html("p", { class: "empty" }, "No pool has a node.");
}
