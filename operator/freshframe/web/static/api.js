// Talks to the API. Events are read with fetch, since EventSource cannot send a token.

const RETRY_MS = 1000;
const SILENCE_MS = 25000;
export const MAX_STREAMS = 64;

export class Unauthorized extends Error {}

export const hasToken = () => sessionStorage.getItem("token") !== null;
export const setToken = (token) => sessionStorage.setItem("token", token);
export const naming = (keys) => new URLSearchParams(keys.map((key) => ["stream", key]));

async function request(path, signal) {
  const token = sessionStorage.getItem("token");
  if (token && /[^ -~]/.test(token)) throw new Unauthorized();
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`api/v1/${path}`, { headers, signal });
  if (response.status === 401) throw new Unauthorized();
  if (!response.ok && response.status !== 404) throw new Error(`${path}: ${response.status}`);
  return response;
}

/** The answer's JSON, or null if there is no such thing. */
export async function get(path) {
  const response = await request(path, AbortSignal.timeout(10000));
  return response.ok ? response.json() : null;
}

/** All pictures come over one connection, since a browser allows only six to a host. */
export class PictureFeed {
  #query = "";
  #connection = null;
  #retry = null;

  constructor(onPicture) {
    this.onPicture = onPicture;
  }

  watch(keys) {
    const query = naming(keys.toSorted()).toString();
    if (query === this.#query) return;
    this.#query = query;
    this.#connect();
  }

  #connect() {
    clearTimeout(this.#retry);
    this.#connection?.abort();
    const connection = (this.#connection = this.#query ? new AbortController() : null);
    const again = () => {
      if (connection === this.#connection) this.#retry = setTimeout(() => this.#connect(), RETRY_MS);
    };
    if (connection) this.#read(connection).then(again, again);
  }

  async #read(connection) {
    const response = await request(`results?picture=true&${this.#query}`, connection.signal);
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
      const event = JSON.parse(data);
      this.onPicture(`${event.namespace}/${event.result.stream}`, event);
    } catch (error) {
      console.warn("Skipped a picture that could not be read", error);
    }
  }
}
