// What each node has handed out, what is used, and whether more fits; and the planner's figures of each pool.

import { sparkline } from "./charts.js";
import { html } from "./dom.js";
import { bandwidth, colour, cpu, linkTo, percent, plural, seconds, titleOf } from "./format.js";

const NAMED_STREAMS = 12;
const LIMITS = {
  Cpu: "CPU", Bandwidth: "bandwidth", Memory: "memory", Device: "accelerator time", Workers: "room for pods",
  Machine: "the machine's CPU, which also decodes",
};

const tile = (name, value, note, chart, tone) =>
  html("div", { class: "tile", "data-tone": tone },
    html("h3", {}, name), html("strong", {}, value), html("p", {}, note), chart);

/** While no camera is live, its figures would be about nothing. */
export function poolPanel(pool, streams, named) {
  const live = streams.filter((stream) => stream.pool === pool.name && stream.health.phase === "Live").length;
  const { minAccuracy } = pool;
  const [figures, history] = live ? [pool.status, pool.history] : [{}, []];
  const past = (field) => history.map((slot) => slot[field] ?? null);
  const short = figures.longTermAccuracy < minAccuracy;
  const gap = figures.boundGapPercent;
  const all = pool.status.streams + pool.status.waiting;
  return html("div", { class: "pool" },
    named && html("h2", {}, `Pool ${pool.name}`),
    html("div", { class: "tiles panel" },
      tile("Cameras live", `${live} of ${all}`, `planned every ${seconds(pool.slotSeconds)}`, null, live < all ? "warn" : null),
      tile("Long-term accuracy", percent(figures.longTermAccuracy),
        `${short ? "below the floor of" : "the floor is"} ${percent(minAccuracy)}`,
        sparkline(past("longTermAccuracy"), { top: 1, floor: minAccuracy }), short ? "warn" : null),
      tile("Planned AoPI", seconds(figures.predictedAopiSeconds), "age of a correct result",
        sparkline(past("predictedAopiSeconds"))),
      tile("From the bound", gap == null ? "–" : `${gap.toFixed(1)}%`, "no plan can gain more",
        sparkline(past("boundGapPercent"), { top: Math.max(5, ...past("boundGapPercent")) }))));
}

/** Each camera's share is pale, and what it uses of that is solid. */
function shareBar(name, streams, field, { used, given, capacity }, format) {
  const width = (amount, whole) => `${Math.min(100, (100 * amount) / whole) || 0}%`;
  return html("div", { class: "share" },
    html("p", {}, html("span", {}, `${name}: ${format(capacity)}`),
      html("span", {}, used != null && [html("b", {}, `${format(used)} used`), ", "], `${format(given)} handed out`)),
    html("div", { class: "bar" }, streams.map((stream, index) =>
      html("span", {
        title: `${titleOf(stream)}: ${format(stream.share[field])}`,
        style: { width: width(stream.share[field], capacity), "--ink": colour(index) },
      }, html("i", { style: { width: width(stream.status.measured?.[field] ?? 0, stream.share[field]) } })))));
}

function verdict({ moreCameras, limit }, waiting) {
  if (waiting) return ["warn", `No room: ${plural(waiting, "camera")} waiting`];
  if (moreCameras == null) return ["calm", "Whether another camera fits is not measured yet"];
  if (moreCameras === 0) return ["warn", `Another camera would slow these: it is short of ${LIMITS[limit]}`];
  return ["good", `Room for about ${plural(moreCameras, "more camera")} like these`];
}

export function nodePanels(pools, streams) {
  const byNode = Map.groupBy(streams, (stream) => stream.status.assignment?.node);
  const lacksRoom = ({ health }) => health.phase === "Waiting" && /^(Insufficient|TooMany)/.test(health.reason);
  const waiting = Map.groupBy(streams.filter(lacksRoom), (stream) => stream.pool);
  const panels = pools.flatMap((pool) => pool.status.nodes.map((node, at) => {
    const guests = byNode.get(node.name) ?? [];
    const room = pool.room[at];
    const unnamed = guests.length - NAMED_STREAMS;
    const [tone, words] = verdict(room, waiting.get(pool.name)?.length);
    return html("div", { class: "node panel" },
      html("div", { class: "heading" },
        html("h3", {}, `Node ${node.name}`),
        html("span", {}, pools.length > 1 && `${pool.name} · `, plural(guests.length, "camera"))),
      html("p", { class: `room ${tone}` }, words),
      shareBar("CPU", guests, "cpuMillis", { used: room.usedCpuMillis, given: node.cpuMillis, capacity: node.cpuCapacityMillis }, cpu),
      shareBar("Bandwidth", guests, "bandwidthBps",
        { used: room.usedBandwidthBps, given: node.bandwidthBps, capacity: node.bandwidthCapacityBps }, bandwidth),
      html("ul", { class: "legend" },
        guests.slice(0, NAMED_STREAMS).map((stream, index) =>
          html("li", { style: { "--ink": colour(index) } }, html("a", { href: linkTo(stream) }, titleOf(stream)))),
        unnamed > 0 && html("li", {}, `and ${unnamed} more`)),
      room.agentCpuMillis > 0 && html("small", {}, `Decoding these cameras takes ${cpu(room.agentCpuMillis)} besides.`));
  }));
  return panels.length ? panels : html("p", { class: "empty" }, "No pool has a node.");
}
