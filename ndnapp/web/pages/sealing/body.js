// What a caller says, signed with keys made for this call alone, as call/messages/body.py.
import { derive, digest, exchangeKey, sign, verifyingKey } from "./primitives.js";
import { NOTHING, filled, header, join, numberElement, numberOf, padded, sized, uint, utf8 } from "./wire.js";

export const STATEMENT_ROOM = 908;
export const HEAD_BYTES = 329;
const HEAD_TEXT_BYTES = 150;
const FIELDS_ROOM = 12;
const TEXT_BESIDE_FIELDS = HEAD_TEXT_BYTES - 2 - FIELDS_ROOM;
const FIX_AGE = 32;
const FLAGS = { hasFix: 1, isNoteWhole: 64, hasFields: 128 };
/** Where things lie in a head. */
const AT = { flags: 67, place: 68, length: 97, text: 99, signature: 265 };
const DIGEST_BYTES = 16;
const PART_ROOM = 1180;
export const PART_BYTES = DIGEST_BYTES + PART_ROOM;
const KINDS = ["other", "fire", "ambulance"];
const MARKS = { by_hand: 2, practice: 4, cannot_hear: 8, cannot_speak: 16 };
/** Where a call is from when nothing is known. */
export const NOWHERE = { lat: 0, lon: 0, accuracy_m: 20_000_000 };

/** @param {Uint8Array} secret */
export function callerKeys(secret) {
  const signingSeed = derive(secret, "caller signing");
  const exchangeSecret = derive(secret, "caller exchange");
  const verifying = verifyingKey(signingSeed);
  return {
    signingSeed,
    exchangeSecret,
    verifying,
    exchange: exchangeKey(exchangeSecret),
    callId: digest("call id", verifying).slice(0, 16),
    /** @param {number} form @param {number} count */
    release: (form, count) => derive(secret, "release", [uint(form, 1), uint(count, 4)]),
  };
}
/** @typedef {ReturnType<typeof callerKeys>} Keys */

/** @param {Api.Place} place */
export function placeBytes({ lat, lon, accuracy_m: accuracy }) {
  const view = new DataView(new ArrayBuffer(24));
  for (const [at, value] of [lat, lon, accuracy ?? -1].entries()) view.setFloat64(8 * at, value);
  return new Uint8Array(view.buffer);
}

/** @param {Keys} keys @param {Uint8Array} part */
export const partDigest = (keys, part) =>
  digest("part of a call", keys.verifying, part).slice(0, DIGEST_BYTES);

/** @param {number} seconds */
const ageFields = (seconds) =>
  padded(numberElement(FIX_AGE, Math.floor(Math.min(Math.max(seconds, 0), 2 ** 32 - 1))), FIELDS_ROOM);

/** An office takes such a note for one that the page of 0.2.0 cut, unless told. @param {string} note */
const looksCut = (note) => utf8(note).length > 196 && utf8(note).length <= 200 && !note.endsWith("…");

/**
 * The head, then its parts. `fixAge` is in seconds.
 * @param {Keys} keys @param {Page.CallDraft} draft @param {Api.Place} place @param {Uint8Array} statement
 * @param {number | null} fixAge
 */
export function signBody(keys, draft, place, statement, fixAge = null) {
  const text = utf8(draft.text);
  const fields = fixAge === null ? NOTHING : ageFields(fixAge);
  const textRoom = HEAD_TEXT_BYTES - fields.length;
  const details = Object.keys(draft.details).length ? sized(utf8(JSON.stringify(draft.details))) : NOTHING;
  const rest = join(
    padded(statement, STATEMENT_ROOM),
    sized(utf8(draft.note)),
    text.slice(textRoom),
    details,
  );
  /** @type {Uint8Array} */
  let following = new Uint8Array(DIGEST_BYTES);
  const parts = [];
  for (let number = Math.ceil(rest.length / PART_ROOM) - 1; number >= 0; number--) {
    parts.unshift(
      join(following, filled(rest.slice(number * PART_ROOM, (number + 1) * PART_ROOM), PART_ROOM)),
    );
    following = partDigest(keys, parts[0]);
  }
  const flags =
    (draft.place ? FLAGS.hasFix : 0) |
    (looksCut(draft.note) ? FLAGS.isNoteWhole : 0) |
    (fields.length ? FLAGS.hasFields : 0);
  const marks = draft.marks.reduce((all, mark) => all | MARKS[mark], flags);
  const signed = join(
    ...[header("B", 2), keys.verifying, keys.exchange, uint(Math.max(KINDS.indexOf(draft.kind), 0), 1)],
    ...[uint(marks, 1), placeBytes(place), uint(Math.max(Math.floor(draft.at), 0), 5)],
    ...[uint(text.length, 2), filled(text.slice(0, textRoom), textRoom), fields, following],
  );
  return join(signed, sign(keys.signingSeed, "call", signed), ...parts);
}

/** @param {Uint8Array} body */
export const hasFix = (body) => Boolean(body[AT.flags] & FLAGS.hasFix);

/**
 * The same parts under a new head, as call/messages/late_fix.py.
 * @param {Keys} keys @param {Uint8Array} body @param {Api.Place} fix @param {number} age
 */
export function withFix(keys, body, fix, age) {
  const signed = body.slice(0, AT.signature);
  signed[AT.flags] |= FLAGS.hasFix;
  signed.set(placeBytes(fix), AT.place);
  if (numberOf(signed.slice(AT.length, AT.text)) <= TEXT_BESIDE_FIELDS) {
    signed[AT.flags] |= FLAGS.hasFields;
    signed.set(ageFields(age), AT.text + TEXT_BESIDE_FIELDS);
  }
  return join(signed, sign(keys.signingSeed, "call", signed), body.slice(HEAD_BYTES));
}
