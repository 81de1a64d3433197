// The page's link to its node.
import { recall, remember } from "./memory.js";

const SILENCE_MS = 6000;
const TRY_AGAIN_LATER = 1013;
const CROWDED_MS = 30_000;

export class Unreachable extends Error {}
export class Refused extends Error {
  /** @param {string} message @param {number} status @param {Api.Values} values */
  constructor(message, status, code = "failed", values = {}) {
    super(message);
    this.status = status;
    this.code = code;
    this.values = values;
  }
}

/** @param {number} delayMs */
export const sleep = (delayMs) => new Promise((resolve) => setTimeout(resolve, delayMs));

/** A page that can sign in again by itself sets `recover`, which says whether that worked. */
export const session = { recover: async () => false };

/**
 * Only for building typed functions such as `ask`.
 * @param {string} route @param {object} fields @param {string} [token]
 */
export async function askUnchecked(route, fields = {}, token) {
  try {
    return await post(route, fields, token ?? recall("token", ""));
  } catch (error) {
    const isSignedOut = token === undefined && error instanceof Refused && error.status === 401;
    if (!isSignedOut || !(await session.recover())) throw error;
    return post(route, fields, recall("token", ""));
  }
}

/** @param {string} route @param {object} fields @param {string} token */
async function post(route, fields, token) {
  const body = JSON.stringify(fields);
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(), 20000 + body.length / 20);
  let response;
  let result;
  try {
    const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
    response = await fetch(`/api/${route}`, { method: "POST", headers, body, signal: giveUp.signal });
    result = await response.json();
  } catch {
    throw new Unreachable();
  } finally {
    clearTimeout(timer);
  }
  if (!response.ok) throw new Refused(result.error, response.status, result.code, result.values);
  return result;
}

/** @type {Api.Ask} */
export const ask = askUnchecked;

/** Spends the link that the page was opened with, if any. */
export async function signIn() {
  addEventListener("hashchange", () => {
    if (location.hash.startsWith("#sign-in=")) location.reload();
  });
  const link = location.hash.match(/^#sign-in=([\w-]+)$/)?.[1];
  if (!link) return;
  while (true) {
    try {
      const { token } = await ask("sign_in", {}, link);
      remember("token", token);
      remember("pass", null);
      break;
    } catch (error) {
      if (!(error instanceof Unreachable)) break;
      await sleep(1000);
    }
  }
  history.replaceState(null, "", location.pathname);
}

/** Runs `work` when called: never two at once, and once more if called meanwhile. @param {Page.Work} work */
export function coalesced(work, gapMs = 0) {
  /** @type {Promise<void> | null} */
  let running = null;
  let isWanted = false;
  async function runWhileWanted() {
    try {
      while (isWanted) {
        isWanted = false;
        await work();
        await sleep(gapMs);
      }
    } finally {
      running = null;
    }
  }
  return () => {
    isWanted = true;
    running ??= runWhileWanted();
    return running;
  };
}

/**
 * Calls `onChange` whenever the node has news, or may have. Gives a function that connects afresh.
 * @param {() => void} onChange
 */
export function follow(onChange) {
  /** @type {WebSocket | undefined} */
  let latest;
  let watchdog = 0;
  /** @param {number} delayMs */
  function reconnectIn(delayMs) {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => {
      connect();
      onChange();
    }, delayMs);
  }
  function connect() {
    if (latest) {
      latest.onclose = null;
      latest.onmessage = null;
      latest.close();
    }
    const socket = new WebSocket(`${location.origin.replace("http", "ws")}/api/feed`);
    latest = socket;
    socket.onopen = () => socket.send(recall("token", ""));
    socket.onmessage = ({ data }) => {
      reconnectIn(SILENCE_MS);
      if (data === "changed") onChange();
    };
    socket.onclose = ({ code }) => {
      reconnectIn(code === TRY_AGAIN_LATER ? CROWDED_MS * (1 + Math.random()) : 1000);
      onChange();
    };
    reconnectIn(SILENCE_MS);
  }
  connect();
  setInterval(onChange, 5000); // For what changes with time alone.
  return connect;
}
