// The grid of cameras. It knows which are on the screen, and only those are watched and redrawn.

import { sparkline } from "./charts.js";
import { fact, html, show } from "./dom.js";
import { PHASES, keyOf, linkTo, percent, rate, seconds, titleOf } from "./format.js";
import { Picture } from "./picture.js";

const WARNINGS = { SinksDelivering: "Sink failing", AccuracyMet: "Low accuracy", ResourcesApplied: "Share pending" };

export const badge = (phase) => html("span", { class: `badge ${PHASES[phase].tone}` }, PHASES[phase].text);

class Card {
  picture = new Picture({ captions: false });
  #text = html("div", { class: "about" });

  constructor(stream) {
    this.element = html("a", { class: "camera panel", href: linkTo(stream), "data-key": keyOf(stream) },
      this.picture.element, this.#text);
  }

  update(stream, series) {
    const { health, now, status: { assignment, conditions } } = stream;
    const live = health.phase === "Live";
    const warning = live && conditions.find((condition) => condition.status === "False");
    this.element.dataset.tone = PHASES[health.phase].tone;
    this.picture.setHealth(stream);
    show(this.#text,
      html("div", { class: "heading" },
        html("h3", {}, titleOf(stream)),
        warning && html("span", { class: "badge warn", title: warning.message }, WARNINGS[warning.type] ?? warning.reason),
        badge(health.phase)),
      html("p", { class: "setting" }, assignment
        ? `${assignment.model} · ${assignment.resolution} px · ${assignment.policy} · on ${assignment.node}`
        : "No node yet"),
      html("div", { class: "vitals" },
        html("dl", {},
          fact("Age", seconds(now.ageSeconds), "The mean age of the newest result"),
          fact("Accuracy", percent(live ? now.accuracy : null), "Agreement with the reference model, not with ground truth"),
          fact("Rate", rate(now.fps))),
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
