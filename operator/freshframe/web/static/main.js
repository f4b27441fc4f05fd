// Polls the API and keeps the page in step. A hidden tab asks for nothing.

import { MAX_STREAMS, Subscription, Unauthorized, get, hasToken, naming, setToken } from "./api.js";
import { Alerts } from "./alerts.js";
import { Cameras } from "./cameras.js";
import { Counts } from "./counts.js";
import { Detail } from "./detail.js";
import { byId, html, show } from "./dom.js";
import { PHASES, keyOf } from "./format.js";
import { nodePanels, poolPanel } from "./pools.js";
import { Timeline } from "./timeline.js";

const POLL_MS = 2000;
const SETTLE_MS = 150;
const SEARCH_FROM_STREAMS = 9;

const known = { streams: [], pools: [], history: {} };
let signedIn = false;
let onlyPhase = null;
let pollTimer;
let settleTimer;
let latestPoll;

const cameras = new Cameras(byId("cameras"), () => {
  clearTimeout(settleTimer);
  settleTimer = setTimeout(poll, SETTLE_MS);
});
const detail = new Detail(byId("detail"), () => {
  history.replaceState(null, "", location.pathname);
  route();
});
const timeline = new Timeline();
byId("events").append(timeline.element);
const alerts = new Alerts("h2");
byId("events").before(alerts.element);
const counts = new Counts("h2");
byId("events").after(counts.element);
const pictures = new Subscription((message) => {
  const key = `${message.namespace}/${message.result.stream}`;
  (key === detail.key ? detail.picture : cameras.picture(key))?.setFrame(message);
});
const events = new Subscription(() => timelineInFront().refreshSoon());
const timelineInFront = () => (detail.key ? detail.timeline : timeline);

function watched() {
  if (document.hidden || !signedIn) return [];
  return detail.key ? [detail.key] : cameras.keysInView.slice(0, MAX_STREAMS);
}

function subscribe() {
  const keys = watched().toSorted();
  pictures.follow(keys.length ? `results?picture=true&${naming(keys)}` : null);
  events.follow(document.hidden || !signedIn ? null : timelineInFront().livePath);
}

async function poll() {
  clearTimeout(pollTimer);
  subscribe();
  const turn = (latestPoll = {});
  if (document.hidden) return;
  const asked = detail.key;
  try {
    const [streams, pools, history, opened] = await Promise.all([
      get("streams"), get("pools"), get(`history?${naming(watched())}`),
      asked && get(`streams/${asked}`),
    ]);
    if (turn !== latestPoll) return;
    Object.assign(known, { streams, pools, history: { ...known.history, ...history } });
    setAccess(true);
    setOutage(false);
    render();
    timelineInFront().refreshSoon();
    for (const part of detail.key ? [detail.alerts, detail.counts] : [alerts, counts]) part.refreshSoon();
    const floor = pools.find((pool) => pool.name === opened?.pool)?.minAccuracy;
    // A camera that was opened meanwhile has not been asked for, so is not missing.
    if (detail.key !== asked) return poll();
    if (asked) detail.update(opened, history[asked], floor);
  } catch (error) {
    if (turn !== latestPoll) return;
    if (error instanceof Unauthorized) return setAccess(false);
    console.warn(error);
    setOutage(true);
  }
  pollTimer = setTimeout(poll, POLL_MS);
}

function setAccess(granted) {
  signedIn = granted;
  byId("overview").hidden = byId("phases").hidden = !granted;
  byId("login").hidden = granted;
  byId("refusal").hidden = !hasToken();
  detail.open(granted ? keyInAddress() : null);
  subscribe();
  if (!granted) byId("token").select();
}

function setOutage(out) {
  byId("outage").hidden = !out;
  document.body.classList.toggle("outage", out);
}

function render() {
  const { streams, pools } = known;
  const byPhase = Map.groupBy(streams, (stream) => stream.health.phase);
  if (!byPhase.has(onlyPhase)) onlyPhase = null;
  const words = byId("search").value.trim().toLowerCase();
  const shown = (byPhase.get(onlyPhase) ?? streams).filter((stream) =>
    `${keyOf(stream)} ${stream.status.assignment?.node ?? ""}`.includes(words));
  const troubled = streams.filter((stream) => PHASES[stream.health.phase].tone === "bad").length;
  document.title = troubled ? `(${troubled} down) FreshFrame` : "FreshFrame";
  byId("search").hidden = streams.length < SEARCH_FROM_STREAMS && !words;
  show(byId("phases"), Object.entries(PHASES).map(([phase, { text, tone }]) =>
    byPhase.has(phase) && html("button",
      { class: `badge ${tone}`, value: phase, "aria-pressed": phase === onlyPhase },
      `${byPhase.get(phase).length} ${text.toLowerCase()}`)));
  show(byId("pools"), pools.map((pool) => poolPanel(pool, pools.length > 1)));
  show(byId("nodes"), nodePanels(pools, streams));
  cameras.update(shown, known.history);
  byId("no-cameras").hidden = shown.length > 0;
  show(byId("no-cameras"), streams.length ? "No camera matches." : "No cameras yet. Each VideoStream appears here.");
}

const keyInAddress = () => location.hash.match(/^#\/([a-z0-9-]+\/[a-z0-9-]+)$/)?.[1] ?? null;

function route() {
  detail.open(signedIn ? keyInAddress() : null);
  poll();
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value.trim());
  poll();
});
byId("phases").addEventListener("click", ({ target: { value } }) => {
  onlyPhase = value === onlyPhase ? null : value;
  render();
});
byId("search").addEventListener("input", render);
document.addEventListener("visibilitychange", poll);
addEventListener("hashchange", route);
route();
