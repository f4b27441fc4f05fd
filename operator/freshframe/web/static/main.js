// Polls the API and keeps the page in step. A hidden tab asks for nothing.

import { cameraInAddress, leaveCamera, markOpenedFromOverview, returnToCamera } from "./address.js";
import { Alerts } from "./alerts.js";
import { MAX_STREAMS, PictureFeed, Unauthorized, get, hasToken, naming, setToken } from "./api.js";
import { Cameras } from "./cameras.js";
import { Counts } from "./counts.js";
import { Detail } from "./detail.js";
import { byId, html, show } from "./dom.js";
import { PHASES, keyOf, learnDisplayNames } from "./format.js";
import { lastFrames } from "./picture.js";
import { nodePanels, poolPanel } from "./pools.js";
import { problemList } from "./problems.js";
import { Timeline } from "./timeline.js";

const POLL_MS = 2000;
const SETTLE_MS = 150;
const SEARCH_FROM_STREAMS = 9;
const SILENT = "FreshFrame is not answering, so this page is out of date. Trying again…";
const STARTING = "FreshFrame is starting…";

const known = { site: {}, streams: [], pools: [], history: {} };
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
  detail.open(null);
  if (leaveCamera()) poll();
});
const timeline = new Timeline();
byId("events").append(timeline.element);
const alerts = new Alerts("h2", null, (key, shape) => {
  location.hash = `#/${key}`;
  markOpenedFromOverview();
  detail.open(key);
  detail.propose(shape);
});
alerts.element.id = "alerts";
byId("now").append(alerts.element);
const counts = new Counts("h2");
byId("events").after(counts.element);
const pictures = new PictureFeed((message) => {
  const key = `${message.namespace}/${message.result.stream}`;
  lastFrames.set(key, message);
  (key === detail.key ? detail.picture : cameras.picture(key))?.setFrame(message);
});
const phaseButtons = Object.entries(PHASES).map(([phase, { tone }]) =>
  html("button", { class: `badge ${tone}`, value: phase, hidden: "" }));
byId("phases").append(...phaseButtons);

function watched() {
  if (document.hidden || !signedIn) return [];
  return detail.key ? [detail.key] : cameras.keysInView.slice(0, MAX_STREAMS);
}

async function poll() {
  clearTimeout(pollTimer);
  pictures.follow(watched());
  const turn = (latestPoll = {});
  if (document.hidden) return;
  try {
    // Asked first, so that what the others lack is known to be missing.
    const site = await get("site");
    if (turn !== latestPoll) return;
    setAccess(true);
    if (site.started) await refresh(site, turn);
    if (turn !== latestPoll) return;
    setOutage(site.started ? null : STARTING);
  } catch (error) {
    if (turn !== latestPoll) return;
    if (error instanceof Unauthorized) return setAccess(false);
    console.warn(error);
    setOutage(SILENT);
  }
  pollTimer = setTimeout(poll, POLL_MS);
}

async function refresh(site, turn) {
  const asked = detail.key;
  const [streams, pools, history, opened] = await Promise.all([
    get("streams"), get("pools"), get(`history?${naming(watched())}`), asked && get(`streams/${asked}`),
  ]);
  if (turn !== latestPoll) return;
  Object.assign(known, { site, streams, pools, history: { ...known.history, ...history } });
  learnDisplayNames(streams);
  render();
  for (const part of detail.key ? [detail.timeline, detail.alerts, detail.counts] : [timeline, alerts, counts]) part.refreshSoon();
  const floor = pools.find((pool) => pool.name === opened?.pool)?.minAccuracy;
  if (asked && asked === detail.key) detail.update(opened, site, history[asked], floor);
}

function setAccess(granted) {
  byId("overview").hidden = byId("phases").hidden = !granted;
  byId("login").hidden = granted;
  byId("refusal").hidden = byId("sign-out").hidden = !hasToken();
  byId("links").hidden = hasToken();
  if (granted !== signedIn) detail.open(granted ? cameraInAddress() : null);
  signedIn = granted;
  pictures.follow(watched());
  if (granted) return;
  setOutage(null);
  byId("token").select();
}

function setOutage(message) {
  for (const banner of [byId("outage"), detail.outage]) {
    banner.hidden = !message;
    show(banner, message);
  }
  document.body.classList.toggle("outage", message !== null);
}

function render() {
  const { site, streams, pools } = known;
  const byPhase = Map.groupBy(streams, (stream) => stream.health.phase);
  if (!byPhase.has(onlyPhase)) onlyPhase = null;
  const words = byId("search").value.trim().toLowerCase();
  const shown = (byPhase.get(onlyPhase) ?? streams).filter((stream) =>
    `${keyOf(stream)} ${stream.status.assignment?.node ?? ""}`.includes(words));
  const troubled = streams.filter((stream) => PHASES[stream.health.phase].tone === "bad").length;
  document.title = troubled ? `(${troubled} down) FreshFrame` : "FreshFrame";
  byId("search").hidden = streams.length < SEARCH_FROM_STREAMS && !words;
  for (const button of phaseButtons) {
    const { text, counted = text.toLowerCase() } = PHASES[button.value];
    button.hidden = !byPhase.has(button.value);
    button.ariaPressed = button.value === onlyPhase;
    show(button, `${byPhase.get(button.value)?.length} ${counted}`);
  }
  show(byId("problems"), problemList(site, streams, pools));
  show(byId("pools"), pools.map((pool) => poolPanel(pool, streams, pools.length > 1)));
  show(byId("nodes"), nodePanels(pools, streams));
  cameras.update(shown, known.history);
  byId("no-cameras").hidden = shown.length > 0;
  show(byId("no-cameras"), streams.length ? "No camera matches." : "No cameras yet. Each VideoStream appears here.");
}

function route({ oldURL }) {
  const key = cameraInAddress();
  if (detail.key && key !== detail.key && !detail.mayLeave()) return returnToCamera(detail.key);
  if (key && !new URL(oldURL).hash) markOpenedFromOverview();
  detail.open(signedIn ? key : null);
  poll();
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value.trim(), byId("lasting").checked);
  poll();
});
byId("sign-out").addEventListener("click", () => {
  setToken(null);
  location.reload();
});
byId("phases").addEventListener("click", ({ target: { value } }) => {
  onlyPhase = value === onlyPhase ? null : value;
  render();
});
byId("to-alerts").addEventListener("click", () => alerts.element.scrollIntoView());
byId("search").addEventListener("input", render);
document.addEventListener("visibilitychange", poll);
addEventListener("hashchange", route);
addEventListener("beforeunload", (event) => detail.hasUnsaved && event.preventDefault());
poll();
