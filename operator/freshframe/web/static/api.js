// Talks to the API. Events are read with fetch, since EventSource cannot send a token.

const RETRY_MS = 1000;
const SILENCE_MS = 25000;
export const MAX_STREAMS = 64;

export class Unauthorized extends Error {}

export const hasToken = () => sessionStorage.getItem("token") !== null;
export const setToken = (token) => sessionStorage.setItem("token", token);
export const naming = (keys) => new URLSearchParams(keys.map((key) => ["stream", key]));

async function request(path, signal, options = {}) {
  const token = sessionStorage.getItem("token");
  if (token && /[^ -~]/.test(token)) throw new Unauthorized();
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`api/v1/${path}`, { ...options, headers: { ...options.headers, ...headers }, signal });
  if (response.status === 401) throw new Unauthorized();
  if (response.ok || response.status === 404) return response;
  const { detail } = await response.json().catch(() => ({}));
  throw new Error(typeof detail === "string" ? detail : `the answer was HTTP ${response.status}`);
}

/** The answer's JSON, or null if there is no such thing. */
export async function get(path) {
  const response = await request(path, AbortSignal.timeout(10000));
  return response.ok ? response.json() : null;
}

/** The answer's bytes, or null if there is no such thing. */
export async function getBlob(path) {
  const response = await request(path, AbortSignal.timeout(60000));
  return response.ok ? response.blob() : null;
}

export const put = (path, value) => request(path, AbortSignal.timeout(10000),
  { method: "PUT", headers: { "Content-Type": "application/json" }, body: JSON.stringify(value) });

/** One stream of Server-Sent Events, kept open. A browser allows only six connections to a host. */
export class Subscription {
  #path = null;
  #connection = null;
  #retry = null;

  constructor(onMessage) {
    this.onMessage = onMessage;
  }

  /** Follows this path in place of the last, or nothing on null. */
  follow(path) {
    if (path === this.#path) return;
    this.#path = path;
    this.#connect();
  }

  #connect() {
    clearTimeout(this.#retry);
    this.#connection?.abort();
    const connection = (this.#connection = this.#path ? new AbortController() : null);
    const again = () => {
      if (connection === this.#connection) this.#retry = setTimeout(() => this.#connect(), RETRY_MS);
    };
    if (connection) this.#read(connection).then(again, again);
  }

  async #read(connection) {
    const response = await request(this.#path, connection.signal);
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let pending = ""; ; ) {
      const watchdog = setTimeout(() => connection.abort(), SILENCE_MS);
      const { done, value } = await reader.read().finally(() => clearTimeout(watchdog));
      if (done) return;
      const lines = (pending + value).split("\n");
      pending = lines.pop();
      for (const line of lines) if (line.startsWith("data:")) this.#deliver(line.slice(5));
    }
  }

  #deliver(data) {
    try {
      this.onMessage(JSON.parse(data));
    } catch (error) {
      console.warn("Skipped a message that could not be read", error);
    }
  }
}
