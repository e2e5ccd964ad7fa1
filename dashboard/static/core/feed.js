// One turbine's live socket. It reconnects when it closes, or when no message has come for `SILENCE_MS`.
//
// Events: "connected", "lost", and each message's type ("status", "reading", "segment", "alert") with its data.

import { apiUrl } from "./api.js";

const SILENCE_MS = 20_000; // the service sends a status about every 5 s
const RETRY_MS = [500, 1000, 2000, 4000];

export class Feed extends EventTarget {
  #socket;
  #timer;
  #failures = 0;
  #connected = false;

  constructor(turbine, signal) {
    super();
    this.turbine = turbine;
    this.#connect();
    signal.addEventListener("abort", () => this.#drop());
  }

  on(type, listener, signal) {
    this.addEventListener(type, (event) => listener(event.detail), { signal });
  }

  #emit(type, detail) {
    this.dispatchEvent(new CustomEvent(type, { detail }));
  }

  #after(ms, action) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(action, ms);
  }

  #connect() {
    const url = apiUrl("/live", { turbine: this.turbine });
    url.protocol = url.protocol.replace("http", "ws");
    this.#socket = new WebSocket(url);
    this.#socket.onmessage = (event) => this.#receive(JSON.parse(event.data));
    this.#socket.onclose = () => this.#retry();
    this.#after(SILENCE_MS, () => this.#retry());
  }

  #receive({ type, data }) {
    this.#after(SILENCE_MS, () => this.#retry());
    this.#emit(type, data);
    if (this.#connected) return;
    this.#connected = true;
    this.#failures = 0;
    this.#emit("connected");
  }

  #drop() {
    const socket = this.#socket;
    clearTimeout(this.#timer);
    this.#connected = false;
    socket.onmessage = null;
    socket.onclose = null;
    // Browsers log an error for a socket that is closed before it has opened.
    if (socket.readyState === WebSocket.CONNECTING) socket.onopen = () => socket.close();
    else socket.close();
  }

  #retry() {
    this.#drop();
    this.#emit("lost");
    this.#after(RETRY_MS[Math.min(this.#failures++, RETRY_MS.length - 1)], () => this.#connect());
  }
}
