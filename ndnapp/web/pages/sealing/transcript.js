// A call's messages, as call/conversation/transcript.py. Each has a random id, and names the one before it.
import { KINDS, numberedId } from "./frames.js";
import { randomBytes } from "./primitives.js";
import { fromText, join, numberOf, textOf, toHex, toText, uint } from "./wire.js";

/** @type {Record<number, Api.CallMessage["kind"] | undefined>} */
const SHOWN = {
  [KINDS.text]: "text",
  [KINDS.photo]: "photo",
  [KINDS.callback]: "callback",
  [KINDS.close]: "close",
  [KINDS.photoWaits]: "photo_waits",
  [KINDS.photoWanted]: "photo_wanted",
};
const WORDS = [KINDS.text, KINDS.photo, KINDS.photoWaits];
// After a photo's id: that of its notice, and its own where it came after that.
const NOTICE = "77";
export const LATE_PHOTO = "70";
const UID_DIGITS = 16;

/** @param {Page.Sealed} call */
export const written = (call) => call.messages.filter((each) => !each.from);

/** A notice that a photo waits stands outside their order. @param {Page.Sealed} call */
export const chain = (call) => written(call).filter((each) => each.kind !== KINDS.photoWaits);

/** @param {Page.Sealed} call @param {number} [kind] */
export const received = (call, kind) =>
  call.messages.filter((each) => each.from === call.state.answer?.key && (kind ?? each.kind) === each.kind);

/**
 * @param {Page.Sealed} call
 * @param {Pick<Page.SealedMessage, "was" | "kind" | "parts" | "body" | "at">} content
 */
export function append(call, content, uid = toHex(randomBytes(8))) {
  const last = chain(call).at(-1);
  const isAfterAck = Boolean(last) && written(call).every((each) => each.progress === "received");
  const ties = { uid, follows: last?.uid ?? "", isAfterAck };
  const number = (last?.number ?? 0) + 1;
  call.messages.push({ ...content, ...ties, id: call.messages.length, from: "", number, progress: "queued" });
}

/** @param {Page.Sealed} call @param {string} uid */
const hasWaited = (call, uid) => written(call).some((each) => each.uid === uid + NOTICE);

/**
 * That this photo of ours waits for a better link.
 * @param {Page.Sealed} call @param {Page.SealedMessage} photo @param {number} size
 */
export function appendNotice(call, { uid, number, follows }, size) {
  if (hasWaited(call, uid)) return;
  const content = { kind: KINDS.photoWaits, parts: 1, body: toText(join(uint(number, 4), uint(size, 4))) };
  const ties = { uid: uid + NOTICE, number, follows, at: Date.now() / 1000 };
  call.messages.push({ ...content, ...ties, id: call.messages.length, from: "", progress: "queued" });
}

/** Whether any of these asks for that photo. @param {Page.SealedMessage[]} side @param {string} uid */
export const isAskedFor = (side, uid) =>
  side.some(({ kind, body }) => kind === KINDS.photoWanted && toHex(fromText(body)).includes(uid));

/** The office's notices of photos that have neither come nor been asked for. @param {Page.Sealed} call */
export const askable = (call) =>
  received(call, KINDS.photoWaits)
    .filter(({ uid }) => !isAskedFor(written(call), uid))
    .filter(({ uid }) => !received(call).some((each) => each.uid === uid + LATE_PHOTO));

/** The last of the office's with none missing before it. @param {Page.SealedMessage[]} side */
export const lastWithoutGap = (side) =>
  side.filter((each) => each.position).sort(byWriting).at(-1)?.uid.slice(0, UID_DIGITS) ?? "";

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

/**
 * The office's word that the call has ended, while it holds. Words that the office has not acknowledged will
 * bring the call back, so they keep it open.
 * @param {Page.Sealed} call
 */
export function closingOf(call) {
  const undone = received(call, KINDS.reopen).map(({ body }) => toHex(fromText(body)));
  const closing = received(call, KINDS.close).findLast(({ uid }) => !undone.includes(uid));
  const isOnTheWay = (/** @type {Page.SealedMessage} */ { kind, progress, uid }) =>
    WORDS.includes(kind) && progress !== "received" && !hasWaited(call, uid);
  return closing?.position && !written(call).some(isOnTheWay) ? closing : undefined;
}

/** Each side's in the order of writing. @param {Page.Sealed} call @returns {Api.CallMessage[]} */
export function shownMessages(call) {
  const sides = new Map();
  const notices = call.messages.filter((each) => each.from && each.kind === KINDS.photoWaits);
  const inPlace = call.messages.map((each) => {
    const notice = notices.find(({ uid, from }) => from === each.from && uid + LATE_PHOTO === each.uid);
    return notice ? { ...each, position: notice.position } : each;
  });
  for (const each of inPlace.sort(byWriting))
    sides.set(each.from, [...(sides.get(each.from) ?? []), each]);
  const read = readUpTo(call) ?? -1;
  const closing = closingOf(call);
  return call.messages.flatMap(({ from }) => {
    /** @type {Page.SealedMessage} */
    const { id, uid, kind, at, body, progress } = sides.get(from).shift();
    const shownKind = (kind !== KINDS.close || id === closing?.id) && SHOWN[kind];
    const text = kind === KINDS.text ? textOf(fromText(body)) : "";
    const state = !from && id <= read && !hasWaited(call, uid) ? "read" : progress;
    const size = kind === KINDS.photoWaits ? { photo_bytes: numberOf(fromText(body).slice(4, 8)) } : {};
    return shownKind ? [{ id, mine: !from, kind: shownKind, text, at, state, ...size }] : [];
  });
}
