// The caller's end of a conversation's frames, as call/messages/frames.py.
import { agree, derive, sealRepeatably, unsealRepeatable, verifyingKey } from "./primitives.js";
import { acknowledgement, keyDescriptor, publication, readPublication } from "./publication.js";
import { Malformed, NOTHING, Reader, element, fromHex, header, join, padded, readFields } from "./wire.js";
import { toHex, uint, utf8 } from "./wire.js";

export const KINDS = {
  here: 0, text: 1, photo: 2, read: 3, callback: 4, close: 5, transfer: 6, position: 7, ping: 8,
  photoWaits: 9, photoWanted: 10,
  reopen: 11,
};
export const SMALL_ROOM = 1200;
export const LARGE_ROOM = 6000;
const MOST_PARTS = 334;
const FIELDS_ROOM = 94;
const TYPES = { uid: 129, follows: 131, afterAck: 133, salt: 135, read: 137, forgot: 139 };

/** The id of a message from a release that gave it only a number. @param {number} number */
export const numberedId = (number) => (number > 0 ? toHex(utf8(String(number))) : "");
/** @param {number} parts @param {Uint8Array} data */
const roomFor = (parts, data) => (parts === 1 && data.length <= SMALL_ROOM ? SMALL_ROOM : LARGE_ROOM);
/** @param {number} type @param {string | undefined} hex */
const optional = (type, hex) => (hex ? element(type, fromHex(hex)) : NOTHING);

/** @param {Uint8Array} secret @param {string} towards */
function direction(secret, towards) {
  const [seed, key, receiptSeed] = ["descriptor", "key", "receipt"].map((use) =>
    derive(secret, `${use} to ${towards}`),
  );
  return { seed, key, receiptSeed, descriptor: keyDescriptor(seed), replyKey: verifyingKey(receiptSeed) };
}

export class Frames {
  /** @param {Uint8Array} ownSecret @param {Uint8Array} officeKey */
  constructor(ownSecret, officeKey) {
    const secret = agree(ownSecret, officeKey, "conversation");
    this.outward = direction(secret, "office");
    this.inward = direction(secret, "caller");
  }

  /** @param {Page.Frame} frame */
  seal({ number, kind, part, parts, data, uid, follows, isAfterAck, salt, forgot }) {
    const fields = join(
      optional(TYPES.uid, uid),
      optional(TYPES.follows, follows),
      isAfterAck ? element(TYPES.afterAck, NOTHING) : NOTHING,
      optional(TYPES.salt, salt),
      typeof forgot === "string" ? element(TYPES.forgot, fromHex(forgot)) : NOTHING,
    );
    const told = kind === KINDS.photoWaits ? 0 : number;
    const head = join(uint(told, 4), uint(kind, 1), uint(part, 2), uint(parts, 2));
    const room = kind === KINDS.ping || kind === KINDS.here ? 0 : roomFor(parts, data);
    const frame = join(head, padded(data, room), padded(fields, FIELDS_ROOM));
    const { key, descriptor, replyKey } = this.outward;
    return publication(descriptor, join(header("F", 1), sealRepeatably(key, frame)), replyKey);
  }

  /** @param {Uint8Array} wire @returns {Page.Frame} */
  open(wire) {
    const sealed = new Reader(readPublication(wire).payload).header("F", 1).rest();
    const reader = new Reader(unsealRepeatable(this.inward.key, sealed));
    const [number, kind, part, parts] = [4, 1, 2, 2].map((size) => reader.uint(size));
    if (part >= parts || parts > (kind === KINDS.photo ? MOST_PARTS : 1)) throw new Malformed("too long");
    const data = reader.sized();
    reader.take(roomFor(parts, data) - data.length);
    const { get, has } = readFields(reader.remaining ? reader.padded(FIELDS_ROOM) : NOTHING, TYPES);
    const [uid, follows, salt, read] = [TYPES.uid, TYPES.follows, TYPES.salt, TYPES.read].map(get).map(toHex);
    const ids = has(TYPES.uid)
      ? { uid, follows }
      : { uid: numberedId(number), follows: numberedId(number - 1) };
    const forgot = has(TYPES.forgot) ? toHex(get(TYPES.forgot)) : null;
    return { number, kind, part, parts, data, ...ids, isAfterAck: has(TYPES.afterAck), salt, read, forgot };
  }

  /** @param {Uint8Array} wire */
  acknowledge(wire) {
    return acknowledgement(wire, this.inward.receiptSeed);
  }
}
