// The calls that this phone has made. Each waits here, with what is written in it, until a node has it.
import { randomToken, recall, remember } from "../common/memory.js";
import { ask, sleep } from "../common/node.js";
import { blobsOf, forgetBlobs } from "./blobs.js";
import { PlainCall } from "./plain.js";

const KEPT_SECONDS = 24 * 3600;
const LIBRARY_PATIENCE_MS = 15_000;
const now = () => Date.now() / 1000;

/** @type {typeof import("../sealing/call.js") | null | undefined} */
let sealing;
// Only a browser that has all of these can seal. One that has not must still be able to call.
const loading = import("../sealing/call.js")
  .catch(() => null)
  .then((loaded) => {
    sealing = loaded;
  });

/** Null while that is not known yet. */
export function canSeal() {
  if (sealing === null || recall("deployment")?.key === "") return false;
  return sealing ? true : null;
}
export const whenKnown = () => loading;

/** @type {Page.OwnCall[]} */
let unstored = [];

/** Read afresh each time, as another tab may have written. @returns {Page.OwnCall[]} */
export function allCalls() {
  try {
    return unstored.length ? unstored : JSON.parse(localStorage.getItem("calls") ?? "[]");
  } catch {
    return unstored;
  }
}

/** @param {Page.OwnCall[]} calls */
function store(calls) {
  try {
    localStorage.setItem("calls", JSON.stringify(calls));
    unstored = [];
  } catch {
    unstored = calls;
  }
}

/** @param {string} handle @returns {Page.Shelf<Page.OwnCall>} */
function shelfOf(handle) {
  const among = (/** @type {Page.OwnCall[]} */ calls) =>
    calls.find((each) => each.handle === handle) ?? gone();
  return {
    read: () => among(allCalls()),
    edit(change) {
      const calls = allCalls();
      change(among(calls));
      store(calls);
    },
  };
}

/** @returns {never} */
function gone() {
  throw new Forgotten();
}
class Forgotten extends Error {}

/** @param {Page.CallDraft} draft @param {Partial<Page.OwnCall>} more */
export function beginCall(draft, more = {}) {
  const call = { handle: randomToken(32), draft, waiting: [], sealed: null, plain: null, ...more };
  store([...allCalls(), { ...call, activeAt: now() }]);
  return call.handle;
}

/** @param {string} handle */
export function forgetCall(handle) {
  store(allCalls().filter((each) => each.handle !== handle));
  lines.delete(handle);
  forgetBlobs(handle);
}

/**
 * @param {string} handle
 * @param {{ text: string } | { place: Api.Place } | { photo: Uint8Array } | { wanted: number }} content
 */
export async function write(handle, content) {
  const id = randomToken(8);
  if ("photo" in content) await blobsOf(handle).put(id, content.photo);
  const message = { id, at: now(), ...("photo" in content ? { photo: id } : content) };
  shelfOf(handle).edit((call) => {
    call.waiting.push(message);
    call.activeAt = now();
  });
}

/** @type {Map<string, import("../sealing/call.js").SealedCall | PlainCall>} */
const lines = new Map();

/** @param {string} handle */
function lineOf(handle) {
  const shelf = shelfOf(handle);
  const { draft, sealed, plain } = shelf.read();
  if (!lines.has(handle) && plain) lines.set(handle, new PlainCall(shelf, blobsOf(handle)));
  if (!lines.has(handle) && sealed && sealing) {
    /** @type {Page.Shelf<Page.Sealed>} */
    const inner = {
      read: () => shelf.read().sealed ?? gone(),
      edit: (change) => shelf.edit((call) => change(call.sealed ?? gone())),
    };
    lines.set(handle, new sealing.SealedCall(randomToken(16), draft, inner, blobsOf(handle), ask));
  }
  return lines.get(handle);
}

/** @param {string} handle @returns {Page.ShownCall} */
export function viewOf(handle) {
  const { draft, waiting, plain } = shelfOf(handle).read();
  const unsent = { state: /** @type {const} */ ("unsent"), office: null, ended: false, messages: [] };
  const view = lineOf(handle)?.view() ?? { ...unsent, text: draft.text, place: draft.place };
  /** @type {Api.CallMessage[]} */
  const queued = waiting
    .filter((each) => !("place" in each))
    .map((each, at) => ({
      id: -1 - at,
      mine: true,
      at: each.at,
      state: "queued",
      kind: "text",
      text: "text" in each ? each.text : "📷",
    }));
  const facts = { isPlain: Boolean(plain), isPractice: draft.marks.includes("practice") };
  return { ...view, ...facts, messages: [...view.messages, ...queued] };
}

/** @param {string} handle @param {number} id */
export const photoOf = async (handle, id) => lineOf(handle)?.photo(id) ?? gone();

/** @type {{ given: string, read: import("../sealing/call.js").Deployment } | undefined} */
let latest;

/** @param {Api.Deployment} deployment */
function keysOf(deployment) {
  const given = JSON.stringify([deployment.anchor, deployment.key, deployment.revocations]);
  if (!sealing || !deployment.key) return null;
  if (latest?.given !== given) latest = { given, read: sealing.readDeployment(deployment) };
  return latest.read;
}

/** @param {Page.OwnCall} call @param {Api.Deployment} deployment @param {() => unknown} onChange */
async function advance({ handle, draft, sealed, plain, activeAt }, deployment, onChange) {
  const shelf = shelfOf(handle);
  if (!plain && sealing === undefined) await Promise.race([loading, sleep(LIBRARY_PATIENCE_MS)]);
  const keys = plain ? null : keysOf(deployment);
  if (!sealed && !plain) {
    const service = deployment.services.includes(draft.service) ? draft.service : deployment.services[0];
    const way = keys && sealing ? { sealed: sealing.newRecord(draft) } : { plain: { isHandedOver: false } };
    shelf.edit(
      (call) => call.sealed || call.plain || Object.assign(call, way, { draft: { ...draft, service } }),
    );
  }
  const line = lineOf(handle);
  if (line instanceof PlainCall) await line.advance();
  else if (line && keys) {
    for (const message of shelf.read().waiting) {
      await line.add(message);
      shelf.edit((call) =>
        Object.assign(call, { waiting: call.waiting.filter(({ id }) => id !== message.id) }),
      );
    }
    await line.advance(keys, onChange);
  }
  const view = line?.view();
  const lastAt = Math.max(activeAt, ...(view?.messages ?? []).map(({ at }) => at));
  const isLost = line instanceof PlainCall && line.isForgotten;
  if (isLost || (view?.office && now() - lastAt > KEPT_SECONDS)) forgetCall(handle);
}

/** The newest first. @param {Api.Deployment} deployment @param {() => unknown} onChange */
export async function advanceAll(deployment, onChange) {
  for (const call of [...allCalls()].reverse()) {
    await advance(call, deployment, onChange).catch((error) => {
      if (!(error instanceof Forgotten)) throw error;
    });
  }
}

/** The page of release 0.1.0 kept only a token, and a call that no node had yet. */
export function adoptEarlierCall() {
  const token = recall("token");
  const unsent = recall("unsent");
  if (token && !recall("adopted")) {
    const { kind = "other", text = "", note = "", service = "", fix = null, typed = "" } = unsent?.call ?? {};
    const draft = { kind, text, note, service, place: fix, marks: [], details: {}, at: now() };
    const waiting = (unsent?.later ?? []).map((later) => ({ id: randomToken(8), at: now(), text: later }));
    beginCall(draft, { handle: token, waiting, plain: { isHandedOver: !unsent, typed } });
  }
  remember("unsent", null);
  remember("adopted", true);
  if (!token) remember("token", randomToken(32));
}
