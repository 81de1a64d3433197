// The calls that this phone has made. Each waits here, with what is written in it, until a node has it.
import { randomToken, recall, remember } from "../common/memory.js";
import { Refused, Unreachable, ask } from "../common/node.js";
import { toText } from "../sealing/wire.js";
import { blobsOf, forgetBlobs } from "./blobs.js";
import { exposure, keysOf, offered, sealing } from "./deployment.js";
import { PlainCall } from "./plain.js";
import { isInCharge } from "./tabs.js";

const KEPT_SECONDS = 24 * 3600;
const SILENCE_SECONDS = 30;
const now = () => Date.now() / 1000;

/** @type {Caller.Call[]} */
let unstored = [];

/** Read afresh each time, as another tab may have written. @returns {Caller.Call[]} */
export function allCalls() {
  try {
    return unstored.length ? unstored : JSON.parse(localStorage.getItem("calls") ?? "[]");
  } catch {
    return unstored;
  }
}

/** @param {Caller.Call[]} calls */
function store(calls) {
  try {
    localStorage.setItem("calls", JSON.stringify(calls));
    unstored = [];
  } catch {
    unstored = calls;
  }
}

/** @param {string} handle @returns {Page.Shelf<Caller.Call>} */
function shelfOf(handle) {
  const among = (/** @type {Caller.Call[]} */ calls) =>
    calls.find((each) => each.handle === handle) ?? gone();
  return {
    read: () => among(allCalls()),
    edit(change) {
      const calls = allCalls();
      const before = JSON.stringify(among(calls));
      change(among(calls));
      // Writing back what has not changed could undo what another tab has just written.
      if (JSON.stringify(among(calls)) !== before) store(calls);
    },
  };
}

/** Unless another tab forgot it. @param {string} handle @param {(call: Caller.Call) => unknown} change */
export function edit(handle, change) {
  if (allCalls().some((each) => each.handle === handle)) shelfOf(handle).edit(change);
}

/** @returns {never} */
function gone() {
  throw new Forgotten();
}
class Forgotten extends Error {}

/** @param {Caller.Call} call */
export const isPractice = (call) => call.draft.marks.includes("practice");

/** @param {Page.CallDraft} draft @param {Partial<Caller.Call>} more */
export function beginCall(draft, more = {}) {
  // The secret and each message's id are drawn when the caller acts. So if two tabs both send, it is
  // the same call and the same message.
  const secret = toText(crypto.getRandomValues(new Uint8Array(32)));
  const call = { handle: randomToken(32), secret, draft, waiting: [], sealed: null, plain: null, ...more };
  store([...allCalls(), { ...call, activeAt: now() }]);
  navigator.storage?.persist?.().catch(() => {});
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
  edit(handle, (call) => {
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
  if (plain && !(lines.get(handle) instanceof PlainCall))
    lines.set(handle, new PlainCall(shelf, blobsOf(handle)));
  const library = sealing();
  if (!lines.has(handle) && sealed && library) {
    /** @type {Page.Shelf<Page.Sealed>} */
    const inner = {
      read: () => shelf.read().sealed ?? gone(),
      edit: (change) => shelf.edit((call) => change(call.sealed ?? gone())),
    };
    lines.set(handle, new library.SealedCall(randomToken(16), draft, inner, blobsOf(handle), ask));
  }
  return lines.get(handle);
}

/** A record that cannot be read must not keep the page from making another call. @param {string} handle */
function lineViewOf(handle) {
  try {
    return lineOf(handle)?.view();
  } catch {
    return null;
  }
}

/** @param {string} handle @returns {Caller.View} */
export function viewOf(handle) {
  const call = shelfOf(handle).read();
  const { draft, waiting, plain, sealed, isWithdrawn } = call;
  const unsent = { state: /** @type {const} */ ("unsent"), office: null, ended: false, messages: [] };
  /** @type {Omit<Page.ShownCall, "isPlain" | "isPractice">} */
  const view = lineViewOf(handle) ?? { ...unsent, text: draft.text, place: draft.place };
  /** @type {Api.CallMessage[]} */
  const queued = waiting
    .filter((each) => "text" in each || "photo" in each)
    .map((each, at) => ({
      id: -1 - at,
      mine: true,
      at: each.at,
      state: "queued",
      kind: "text",
      text: "text" in each ? each.text : "📷",
    }));
  const isLate = (/** @type {Api.CallMessage} */ { mine, kind, state, at }) =>
    mine && kind === "text" && ["queued", "sent"].includes(state) && now() - at > SILENCE_SECONDS;
  const isAwaited = Boolean(view.office) && !view.ended && typeof view.radio_wait_s !== "number";
  const isUnanswered = view.unanswered ?? sealed?.state?.isUnanswered;
  return {
    ...view,
    messages: [...view.messages, ...queued],
    withdrawn: view.withdrawn ?? (isWithdrawn ? whetherTold(call) : null),
    isPlain: Boolean(plain),
    isPractice: isPractice(call),
    isOfficeSilent: isAwaited && (Boolean(isUnanswered) || view.messages.some(isLate)),
  };
}

/** Until it has been sealed, or given to a node, nobody else can know of it. @param {Caller.Call} call */
export function mayHaveLeft({ plain, sealed }) {
  if (plain || !sealed) return Boolean(plain);
  const { state, attempts } = sealed;
  return !state || state.isSent || state.released > 0 || Object.keys(attempts ?? {}).length > 0;
}

/** @param {Caller.Call} call */
const whetherTold = (call) => (mayHaveLeft(call) && !call.withdrawalWasSent ? "asked" : "told");

/** @param {string} handle */
export const withdraw = (handle) => edit(handle, (call) => Object.assign(call, { isWithdrawn: true }));

/** @param {string} handle @param {number} id */
export const photoOf = async (handle, id) => lineOf(handle)?.photo(id) ?? gone();

/** Those for which the library has failed. @type {Set<string>} */
const unsealable = new Set();

/** @param {Caller.Call} call */
const officeOf = ({ sealed, plain }) => sealed?.state?.answer?.office ?? plain?.office;

/** Undefined while that is not known. @param {Caller.Call} call */
function exposureOf(call) {
  const anchor = offered()?.anchor ?? "";
  if (unsealable.has(call.handle) && !mayHaveLeft(call)) {
    return /** @type {Caller.Exposure} */ ({ kind: "unsealed", anchor });
  }
  const found = exposure();
  if (!mayHaveLeft(call)) return found;
  // It goes on under the keys that it has, unless no office has it yet and the phone is in another town.
  const isOpen = !officeOf(call) && (call.anchor ?? recall("anchor", anchor)) !== anchor;
  if (call.plain) return isOpen ? /** @type {Caller.Exposure} */ ({ kind: "unsealed", anchor }) : null;
  return isOpen && found?.kind === "stranger" ? found : null;
}

/** One that the caller must be told of before the call goes. @param {Caller.Call} call */
export function unacceptedExposure(call) {
  const found = call.isWithdrawn || !offered() ? null : exposureOf(call);
  const isAccepted = call.accepted?.some(
    ({ kind, anchor }) => kind === found?.kind && anchor === found.anchor,
  );
  return (!isAccepted && found) || null;
}

/** @param {string} handle @param {Caller.Exposure} accepted */
export const accept = (handle, accepted) =>
  edit(handle, (call) =>
    Object.assign(call, { accepted: [...(call.accepted ?? []), accepted], isStopped: false }),
  );

/**
 * Whether it may go now. It is then sealed or plain.
 * @param {Caller.Call} call @param {Api.Deployment} offer
 */
function chooseWay(call, offer) {
  if (call.isWithdrawn) return mayHaveLeft(call);
  const found = exposureOf(call);
  const waitsForFix = !call.draft.place && now() >= call.draft.at && now() < (call.waitsUntil ?? 0);
  if (found === undefined || waitsForFix || unacceptedExposure(call)) return false;
  const service = offer.services.includes(call.draft.service) ? call.draft.service : offer.services[0];
  const isFree = !officeOf(call) && (call.plain || keysOf(offer.anchor));
  edit(call.handle, (kept) => {
    if (isFree || !kept.anchor) kept.anchor = offer.anchor;
    if (mayHaveLeft(kept)) return;
    kept.draft.service = service;
    if (found?.kind === "unsealed") Object.assign(kept, { sealed: null, plain: { isHandedOver: false } });
    else kept.sealed ??= sealing()?.newRecord(kept.draft, kept.secret) ?? null;
  });
  return true;
}

/** @param {string} handle @param {() => unknown} onChange */
async function advanceSealed(handle, onChange) {
  const shelf = shelfOf(handle);
  const line = lineOf(handle);
  const keys = keysOf(shelf.read().anchor ?? offered()?.anchor ?? "");
  if (!line || line instanceof PlainCall || !keys) return;
  if (shelf.read().isWithdrawn && !line.view().withdrawn) line.withdraw();
  // Messages stay outside it until it has been sealed once, so that none is lost if it must go plain.
  if (!mayHaveLeft(shelf.read())) await line.advance(keys, onChange);
  for (const message of shelf.read().waiting) {
    await line.add(message, message.id);
    shelf.edit((call) =>
      Object.assign(call, { waiting: call.waiting.filter(({ id }) => id !== message.id) }),
    );
  }
  await line.advance(keys, onChange);
}

/** @param {string} handle @param {Api.Deployment} offer @param {() => unknown} onChange */
async function advance(handle, offer, onChange) {
  const shelf = shelfOf(handle);
  // Its day starts when an office has it, however long it had waited.
  const { activeAt, isWithdrawn, sealed } = shelf.read();
  const isWaiting = !officeOf(shelf.read()) && !isWithdrawn && (!sealed || sealed.state);
  if (isWaiting && now() - activeAt > 3600) shelf.edit((call) => Object.assign(call, { activeAt: now() }));
  try {
    if (chooseWay(shelf.read(), offer)) {
      const line = shelf.read().plain && lineOf(handle);
      await (line instanceof PlainCall ? line.advance() : advanceSealed(handle, onChange));
    }
  } catch (error) {
    const isOurs = ![Refused, Unreachable, Forgotten].some((kind) => error instanceof kind);
    if (!isOurs || mayHaveLeft(shelf.read())) throw error;
    unsealable.add(handle);
    return;
  }
  const view = viewOf(handle);
  const line = lineOf(handle);
  const lastAt = Math.max(shelf.read().activeAt, ...view.messages.map(({ at }) => at));
  const isOld = (view.office || view.withdrawn === "told") && now() - lastAt > KEPT_SECONDS;
  if (isOld || (line instanceof PlainCall && line.isForgotten)) forgetCall(handle);
}

/**
 * The newest first. One that fails holds up no other.
 * @param {Api.Deployment} offer @param {() => unknown} onChange
 */
export async function advanceAll(offer, onChange) {
  const failures = [];
  for (const { handle, plain } of [...allCalls()].reverse()) {
    // A plain call is shown from the node and not from the storage, so every tab asks about it.
    if (!isInCharge() && !plain) continue;
    try {
      await advance(handle, offer, onChange);
    } catch (error) {
      if (!(error instanceof Forgotten)) failures.push(error);
      if (error instanceof Unreachable) break;
    }
  }
  if (failures.length) throw failures[0];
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
