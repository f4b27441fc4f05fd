// What is wrong, worst first, in the words of the cameras' owner.

import { html } from "./dom.js";
import { PHASES, linkTo, titleOf } from "./format.js";

const MOST_LISTED = 6;
const WARNINGS = {
  SinksDelivering: "Not delivering",
  AccuracyMet: "Low accuracy",
  ResourcesApplied: "CPU pending",
  SubstreamsUsable: "Substream failing",
  ObjectsFound: "Finds nothing",
  Scheduled: "Short of room",
  Exposed: "Not exposed",
};

/** Everything that ails a camera that is live all the same. */
export const warningsOf = ({ health, status }) => status.conditions
  .filter((condition) => health.phase === "Live" && condition.status === "False")
  .map(({ type, reason, message }) => ({ text: WARNINGS[type] ?? reason, message }));

const row = (tone, name, text, message) =>
  html("li", { class: tone }, html("b", {}, name, text), message && html("span", {}, message));

export function problemList(site, streams, pools) {
  const about = (stream, tone, text, message) =>
    row(tone, html("a", { href: linkTo(stream) }, titleOf(stream)), `: ${text}`, message);
  const inPhase = (tone) => streams.filter(({ health }) => PHASES[health.phase].tone === tone).map((stream) =>
    () => about(stream, tone, PHASES[stream.health.phase].text, stream.health.message));
  const ofPools = pools.flatMap((pool) => pool.status.conditions.filter(({ status }) => status === "False").map(({ type, message }) =>
    () => row("warn", null, `${type === "AccuracyMet" ? "Overall accuracy is low" : "Cameras cannot be planned"}${pools.length > 1 ? ` in ${pool.name}` : ""}`, message)));
  const ofLive = streams.flatMap((stream) => warningsOf(stream).map(({ text, message }) => () => about(stream, "warn", text, message)));
  const ofFiles = site.fault ? [() => row("bad", null, "The last change of the files is not in force", site.fault)] : [];
  const all = [...ofFiles, ...inPhase("bad"), ...inPhase("warn"), ...ofPools, ...ofLive];
  const unlisted = all.length - MOST_LISTED;
  return all.length > 0 && [
    html("h2", {}, "Needs attention"),
    html("ul", { class: "panel" }, all.slice(0, MOST_LISTED).map((build) => build()),
      unlisted > 0 && row("calm", null, `and ${unlisted} more`, "Each is marked on its camera below.")),
  ];
}
