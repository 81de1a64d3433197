// A call's messages, as call/conversation/transcript.py. Each has a random id, and names the one before it.
import { KINDS, numberedId } from "./frames.js";
import { randomBytes } from "./primitives.js";
import { fromText, numberOf, textOf, toHex } from "./wire.js";

/** @type {Record<number, Api.CallMessage["kind"] | undefined>} */
const SHOWN = {
  [KINDS.text]: "text",
  [KINDS.photo]: "photo",
  [KINDS.callback]: "callback",
  [KINDS.close]: "close",
};

/** @param {Page.Sealed} call */
export const written = (call) => call.messages.filter((each) => !each.from);

/** @param {Page.Sealed} call @param {number} [kind] */
export const received = (call, kind) =>
  call.messages.filter((each) => each.from === call.state.answer?.key && (kind ?? each.kind) === each.kind);

/**
 * @param {Page.Sealed} call
 * @param {Pick<Page.SealedMessage, "was" | "kind" | "parts" | "body" | "at">} content
 */
export function append(call, content) {
  const last = written(call).at(-1);
  const isAfterAck = Boolean(last) && written(call).every((each) => each.progress === "received");
  const ties = { uid: toHex(randomBytes(8)), follows: last?.uid ?? "", isAfterAck };
  const number = (last?.number ?? 0) + 1;
  call.messages.push({ ...content, ...ties, id: call.messages.length, from: "", number, progress: "queued" });
}

/**
 * Each of one office's messages gets a position once all before it are here.
 * @param {Page.SealedMessage[]} side
 */
export function givePositions(side) {
  for (const message of side.toSorted((one, other) => one.number - other.number)) {
    const placed = side.filter((each) => each.position);
    if (!message.position && hasAllUpTo(placed, message.follows)) message.position = placed.length + 1;
  }
}

/** @param {Page.SealedMessage[]} side @param {string} uid */
export const hasAllUpTo = (side, uid) => !uid || side.some((each) => each.uid === uid && each.position);

/** @param {Page.SealedMessage} one @param {Page.SealedMessage} other */
export const byWriting = (one, other) =>
  (one.position ?? 2 ** 32) - (other.position ?? 2 ** 32) || one.number - other.number || one.id - other.id;

/**
 * The id of the last of ours that a dispatcher has read: -1 if only the call, or null.
 * @param {Page.Sealed} call
 */
export function readUpTo(call) {
  // A call that has come back to an office unseen was read there only before it left.
  const receipts = received(call, KINDS.read).filter(
    ({ id }) => id >= (call.state.unseenAt ? call.chosenAfter : 0),
  );
  const uids = receipts.map(({ read, body }) => read || numberedId(numberOf(fromText(body))));
  const ids = written(call).flatMap(({ id, uid }) => (uids.includes(uid) ? [id] : []));
  return receipts.length ? Math.max(-1, ...ids) : null;
}

/** Each side's in the order of writing. @param {Page.Sealed} call @returns {Api.CallMessage[]} */
export function shownMessages(call) {
  const sides = new Map();
  for (const each of call.messages.toSorted(byWriting))
    sides.set(each.from, [...(sides.get(each.from) ?? []), each]);
  const read = readUpTo(call) ?? -1;
  return call.messages.flatMap(({ from }) => {
    /** @type {Page.SealedMessage} */
    const { id, kind, at, body, progress } = sides.get(from).shift();
    const shownKind = SHOWN[kind];
    const text = kind === KINDS.text ? textOf(fromText(body)) : "";
    const state = !from && id <= read ? "read" : progress;
    return shownKind ? [{ id, mine: !from, kind: shownKind, text, at, state }] : [];
  });
}
