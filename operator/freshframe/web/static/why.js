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

/** An option that has not been tried has only an assumed accuracy, of which no figure is given. */
function story(options, share) {
  const chosen = options.find((option) => option.verdict === "Chosen");
  if (!chosen) return "";
  if (!chosen.evidence) return `${optionName(chosen)} is in use on ${cpu(share?.cpuMillis)}. Its accuracy has not been tested yet.`;
  const tried = options.filter((option) => option.evidence);
  const lines = [`${optionName(chosen)} is ${percent(chosen.accuracy)} accurate, for an AoPI of ${seconds(chosen.aopiSeconds)} on ${cpu(share?.cpuMillis)}.`];
  const best = tried.reduce((a, b) => (b.accuracy > a.accuracy ? b : a));
  if (best.accuracy - chosen.accuracy >= 0.01) {
    const cost = best.aopiSeconds == null ? "cannot run on this share" : `its AoPI would be ${seconds(best.aopiSeconds)}`;
    lines.push(`${optionName(best)} reaches ${percent(best.accuracy)}, ${best.verdict === "Close" ? "and" : "but"} ${cost}.`);
  }
  if (tried[0].accuracy < chosen.accuracy) {
    lines.push(`The cheapest that was tried, ${optionName(tried[0])}, reaches ${percent(tried[0].accuracy)}.`);
  }
  return lines.join(" ");
}

function spending({ followedFps, looksPerSecond, borrowedCpu, predictedAopiSeconds, aopiOnTwiceTheCpuSeconds }) {
  const lines = [];
  if (followedFps) lines.push(`While something moves, it follows ${followedFps} frames and looks ${looksPerSecond} times a second.`);
  if (borrowedCpu) lines.push(`A visitor may then borrow ${cpu(parseInt(borrowedCpu))} that the node leaves idle.`);
  if (aopiOnTwiceTheCpuSeconds) {
    lines.push(aopiOnTwiceTheCpuSeconds < 0.9 * predictedAopiSeconds
      ? `Twice the CPU would give ${seconds(aopiOnTwiceTheCpuSeconds)}.`
      : "More CPU would gain it little.");
  }
  return lines.join(" ");
}

export function whySection({ why, share, status }) {
  const tried = why.options.filter((option) => option.evidence);
  const models = [...new Set(why.options.map((option) => option.model))].sort();
  const colourOf = (option) => colour(models.indexOf(option.model));
  const columns = ["Option", "Accuracy", "CPU a frame", "Frame", "AoPI", "Reason"];
  return [
    html("p", { class: "story" }, story(why.options, share), " ", spending(status.assignment ?? {})),
    html("div", { class: "weighing" },
      tried.length > 1 && html("figure", {},
        html("figcaption", {}, "Accuracy by CPU time for one frame"),
        optionChart(tried, colourOf),
        html("ul", { class: "legend inline" },
          models.map((model) => html("li", { style: { "--ink": colourOf({ model }) } }, model)))),
      html("div", { class: "scroller" }, html("table", {},
        html("thead", {}, html("tr", {}, columns.map((name) => html("th", { scope: "col" }, name)))),
        html("tbody", {}, why.options.map((option) =>
          html("tr", { class: option.verdict === "Chosen" ? "chosen" : null },
            html("td", {}, optionName(option)),
            html("td", {}, option.evidence ? percent(option.accuracy) : "untested"),
            html("td", {}, seconds(option.cpuSeconds)),
            html("td", {}, kilobytes(option.bits)),
            html("td", {}, seconds(option.evidence ? option.aopiSeconds : null)),
            html("td", {}, REASONS[option.verdict]))))))),
    html("p", { class: "note" },
      `Accuracy is agreement with ${why.referenceModel ?? "the strongest model"} at its highest resolution, not with ground truth. `,
      "An untested option is judged by the sizes of what is in view. Each AoPI is predicted on the present share."),
  ];
}
