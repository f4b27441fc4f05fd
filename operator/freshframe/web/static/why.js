// Why a stream has its configuration, in a sentence, a chart and a table.

import { optionChart } from "./charts.js";
import { html } from "./dom.js";
import { colour, cpu, kilobytes, optionName, percent, seconds } from "./format.js";

const REASONS = {
  Chosen: "Chosen",
  BelowFloor: "Below this stream's floor",
  TooCostly: "Too costly for this share",
  Staler: "Staler",
  LessAccurate: "Less accurate",
  Close: "As good on this share",
};

function story(options, share) {
  const chosen = options.find((option) => option.verdict === "Chosen");
  if (!chosen) return "";
  const lines = [`${optionName(chosen)} is ${percent(chosen.accuracy)} accurate, for an AoPI of ${seconds(chosen.aopiSeconds)} on ${cpu(share?.cpuMillis)} of CPU.`];
  const best = options.reduce((a, b) => (b.accuracy > a.accuracy ? b : a));
  if (best.accuracy - chosen.accuracy >= 0.01) {
    const cost = best.aopiSeconds == null ? "cannot run on this share" : `its AoPI would be ${seconds(best.aopiSeconds)}`;
    lines.push(`${optionName(best)} reaches ${percent(best.accuracy)}, ${best.verdict === "Close" ? "and" : "but"} ${cost}.`);
  }
  if (options[0] !== chosen && options[0].accuracy < chosen.accuracy) {
    lines.push(`The cheapest, ${optionName(options[0])}, reaches ${percent(options[0].accuracy)}.`);
  }
  return lines.join(" ");
}

function spending({ followedFps, looksPerSecond, borrowedCpu, predictedAopiSeconds, aopiOnTwiceTheCpuSeconds }) {
  const lines = [];
  if (followedFps) lines.push(`While something moves, it follows ${followedFps} frames and looks ${looksPerSecond} times a second.`);
  if (borrowedCpu) lines.push(`A visitor may then borrow ${borrowedCpu} that the node leaves idle.`);
  if (aopiOnTwiceTheCpuSeconds) {
    lines.push(aopiOnTwiceTheCpuSeconds < 0.9 * predictedAopiSeconds
      ? `Twice the CPU would give ${seconds(aopiOnTwiceTheCpuSeconds)}.`
      : "More CPU would gain it little.");
  }
  return lines.join(" ");
}

export function whySection({ why, share, health, status }) {
  if (!why) return html("p", { class: "note" }, `Nothing has been measured of this stream. ${health.message}`);
  const models = [...new Set(why.options.map((option) => option.model))].sort();
  const colourOf = (option) => colour(models.indexOf(option.model));
  const columns = ["Option", "Accuracy", "CPU a frame", "Frame", "AoPI", "Reason"];
  return [
    html("p", { class: "story" }, story(why.options, share), " ", spending(status.assignment ?? {})),
    html("div", { class: "weighing" },
      html("figure", {},
        html("figcaption", {}, "Accuracy by CPU time for one frame"),
        optionChart(why.options, colourOf),
        html("ul", { class: "legend inline" },
          models.map((model) => html("li", { style: { "--ink": colourOf({ model }) } }, model)))),
      html("div", { class: "scroller" }, html("table", {},
        html("thead", {}, html("tr", {}, columns.map((name) => html("th", { scope: "col" }, name)))),
        html("tbody", {}, why.options.map((option) =>
          html("tr", { class: option.verdict === "Chosen" ? "chosen" : null },
            html("td", {}, optionName(option)),
            html("td", {}, (option.evidence ? "" : "~") + percent(option.accuracy)),
            html("td", {}, seconds(option.cpuSeconds)),
            html("td", {}, kilobytes(option.bits)),
            html("td", {}, seconds(option.aopiSeconds)),
            html("td", {}, REASONS[option.verdict]))))))),
    html("p", { class: "note" },
      `Accuracy is agreement with ${why.referenceModel ?? "the strongest model"} at its highest resolution, not with ground truth. `,
      "A hollow dot or ~ marks an option not yet tried. Each AoPI is predicted on the present share."),
  ];
}
