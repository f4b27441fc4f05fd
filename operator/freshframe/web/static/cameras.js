// The grid of cameras. It knows which are on the screen, and only those are watched and redrawn.

import { sparkline } from "./charts.js";
import { fact, html, show } from "./dom.js";
import { PHASES, keyOf, linkTo, percent, rate, seconds, titleOf } from "./format.js";
import { Picture, lastFrames } from "./picture.js";
import { warningsOf } from "./problems.js";

/** Its state, then each warning. */
export function badges(stream) {
  const { text, tone } = PHASES[stream.health.phase];
  return [html("span", { class: `badge ${tone}` }, text),
    ...warningsOf(stream).map((warning) => html("span", { class: "badge warn", title: warning.message }, warning.text))];
}

class Card {
  picture = new Picture({ captions: false });
  #text = html("div", { class: "about" });

  constructor(stream) {
    this.element = html("a", { class: "camera panel", href: linkTo(stream), "data-key": keyOf(stream) },
      this.picture.element, this.#text);
  }

  update(stream, series) {
    const { health } = stream;
    const now = health.phase === "Live" ? stream.now : {};
    const [state, ...warnings] = badges(stream);
    this.element.dataset.tone = PHASES[health.phase].tone;
    this.picture.setHealth(stream);
    if (lastFrames.has(keyOf(stream))) this.picture.setFrame(lastFrames.get(keyOf(stream)));
    show(this.#text,
      html("div", { class: "heading" }, html("h3", {}, titleOf(stream)), state),
      html("div", { class: "tools" }, warnings),
      html("div", { class: "vitals" },
        html("dl", {},
          fact("Delay", seconds(now.ageSeconds), "The mean age of the newest result"),
          fact("Checked", rate(now.fps), "Results each second"),
          fact("Accuracy", percent(now.accuracy), "Agreement with its best model, not with ground truth")),
        series && sparkline(series.ageSeconds.slice(-60))));
  }
}

export class Cameras {
  #cards = new Map();
  #inView = new Set();

  constructor(grid, onViewChange) {
    this.grid = grid;
    this.observer = new IntersectionObserver((changes) => {
      for (const { target, isIntersecting } of changes) {
        this.#inView[isIntersecting ? "add" : "delete"](target.dataset.key);
      }
      onViewChange();
    });
  }

  get keysInView() {
    return [...this.#inView].filter((key) => this.#cards.has(key));
  }

  picture(key) {
    return this.#cards.get(key)?.picture;
  }

  update(streams, history) {
    const keys = new Set(streams.map(keyOf));
    for (const [key, card] of this.#cards) {
      if (keys.has(key)) continue;
      this.observer.unobserve(card.element);
      card.element.remove();
      this.#cards.delete(key);
    }
    let next = this.grid.firstElementChild;
    for (const stream of streams) {
      const key = keyOf(stream);
      const known = this.#cards.get(key);
      const card = known ?? new Card(stream);
      if (known) {
        next = card.element.nextElementSibling;
      } else {
        this.#cards.set(key, card);
        this.grid.insertBefore(card.element, next);
        this.observer.observe(card.element);
      }
      const changed = card.element.dataset.tone !== PHASES[stream.health.phase].tone;
      if (changed || this.#inView.has(key)) card.update(stream, history[key]);
    }
  }
}
