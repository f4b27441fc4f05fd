// Talks to the API. Nothing holds a connection open, since a browser has only six for all its windows.

const PICTURES_MS = 200;
const RETRY_MS = 1000;
export const MAX_STREAMS = 64;

export class Unauthorized extends Error {}

/** In another site's frame, a browser may forbid storage. */
function stored(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

let token = stored(() => sessionStorage.getItem("token") ?? localStorage.getItem("token"));

export const hasToken = () => token !== null;

/** Null signs out. A token that is not `lasting` ends with the tab. */
export function setToken(value, lasting = false) {
  token = value;
  stored(() => {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem("token");
    if (value !== null) (lasting ? localStorage : sessionStorage).setItem("token", value);
  });
}

export const naming = (keys) => new URLSearchParams(keys.map((key) => ["stream", key]));

async function request(path, timeoutMs, options = {}) {
  if (token && /[^ -~]/.test(token)) throw new Unauthorized("sign in again");
  // Not in Authorization, which a proxy with a login of its own needs.
  const headers = { ...options.headers, ...(token && { "X-FreshFrame-Token": token }) };
  const response = await fetch(`api/v1/${path}`, { ...options, headers, signal: AbortSignal.timeout(timeoutMs) })
    .catch(() => Promise.reject(new Error("FreshFrame does not answer")));
  if (response.status === 401) throw new Unauthorized("sign in again");
  if (response.ok || (response.status === 404 && !options.method)) return response;
  const { detail } = await response.json().catch(() => ({}));
  throw new Error(typeof detail === "string" ? detail : detail?.[0]?.msg ?? `the answer was HTTP ${response.status}`);
}

/** The answer's JSON, or null if there is no such thing. */
export async function get(path, timeoutMs = 10000) {
  const response = await request(path, timeoutMs);
  return response.ok ? response.json() : null;
}

/** The answer's bytes, or null if there is no such thing. */
export async function getBlob(path) {
  const response = await request(path, 60000);
  return response.ok ? response.blob() : null;
}

export const put = (path, value) => request(path, 30000, {
  method: "PUT", headers: { "Content-Type": "application/json", "X-Requested-With": "FreshFrame" }, body: JSON.stringify(value),
});

/** The newest pictures of some cameras. It asks again only once answered, so a slow link gets fewer. */
export class PictureFeed {
  #query = "";
  #serial = 0;
  #running = false;

  constructor(onPicture) {
    this.onPicture = onPicture;
  }

  follow(keys) {
    const query = String(naming(keys.toSorted()));
    if (query !== this.#query) [this.#query, this.#serial] = [query, 0];
    if (!this.#running) this.#run();
  }

  async #run() {
    this.#running = true;
    while (this.#query) {
      const query = this.#query;
      const answer = await get(`pictures?${query}&after=${this.#serial}`, 30000).catch(() => null);
      if (answer && query === this.#query) this.#serial = answer.serial;
      answer?.pictures.forEach((picture) => this.onPicture(picture));
      await new Promise((resolve) => setTimeout(resolve, answer ? PICTURES_MS : RETRY_MS));
    }
    this.#running = false;
  }
}
