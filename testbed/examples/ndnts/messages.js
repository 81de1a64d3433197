// What one call says and hears: its keys, body, attempts, answer, confirmation and receipt ("A call").
import { randomBytes } from "node:crypto";
import { Name } from "@ndn/packet";
import { Encoder } from "@ndn/tlv";
import { Reader, f64, filled, join, padded, sized, u8, u16, u32, u40 } from "./bytes.js";
import { encrypt } from "./ciphertext.js";
import { agree, derive, digest, exchange, sign, siv, unseal, unsiv, verifying } from "./crypto.js";
import { Publication } from "./publication.js";
import { checkAnswerAttestation } from "./trust.js";

export const MAX_TEXT_SIZE = 6118;
export const Form = { First: 0, Backup: 1, Confirmation: 3, Part: 4, LastResort: 8 };

const AUDIENCES = { [Form.First]: "first", [Form.Backup]: "backup", [Form.LastResort]: "last_resort" };
const LAST_RESORT_PLACE = { latitude: 0.5, longitude: 0.5 };
const TEXT_IN_HEAD = 150;
const ROOM_IN_PART = 1180;
const ROOM_FOR_STATEMENT = 908;

export class CallMessages {
  /** The facts are `kind`, `flags`, `place`, `accuracy`, `time` in seconds, and `text` as bytes. */
  constructor(parameters, facts, secret = randomBytes(32)) {
    this.parameters = parameters;
    this.place = facts.place;
    this.descriptor = new Name([parameters.service]);
    this.secret = secret;
    this.signingSeed = derive(secret, "caller signing");
    this.exchangeSecret = derive(secret, "caller exchange");
    this.verifyingKey = verifying(this.signingSeed); // V
    this.exchangeKey = exchange(this.exchangeSecret); // X

    const { parts, firstDigest } = this.#makeParts(facts.text);
    this.parts = parts;
    this.head = this.#makeHead(facts, firstDigest);
  }

  /** The count is always 0, because this caller gives releases out only once, at its end. */
  release(form) {
    return derive(this.secret, "release", [u8(form), u32(0)]);
  }

  attempt(form) {
    const { publicKey, service } = this.parameters;
    const replySeed = this.#replySeed(form);
    const replyKey = verifying(replySeed);
    const place = form === Form.LastResort ? LAST_RESORT_PLACE : this.place;
    const readers = { service, audience: AUDIENCES[form], place };
    const context = join(Encoder.encode(this.descriptor), u8(form), replyKey);
    const ciphertext = encrypt(publicKey, readers, join(replySeed, this.head), context);
    return this.#publication(form, ciphertext, { replyKey });
  }

  /** Returns the office that made this answer, or throws. */
  async readAnswer(answer) {
    const reader = new Reader(answer).expect("N", 1);
    const key = reader.take(32); // O
    const opened = unseal(agree(this.exchangeSecret, key, "answer"), reader.rest);
    const attested = join(this.verifyingKey, this.exchangeKey, key);
    const name = await checkAnswerAttestation(this.parameters, new Reader(opened).sized(), attested);
    return { name, key, receiptSeed: agree(this.exchangeSecret, key, "confirmation receipt") };
  }

  confirmation(office, epoch) {
    const choice = join(u32(epoch), office.key);
    const signed = join(choice, sign(this.signingSeed, "confirmation", choice));
    const callTag = derive(this.verifyingKey, "confirmation tag", [], 16);
    const content = join(callTag, siv(derive(this.verifyingKey, "confirmation key"), signed));
    return this.#publication(Form.Confirmation, content, { replyKey: verifying(office.receiptSeed) });
  }

  readReceipt(office, receipt) {
    const reader = new Reader(unsiv(office.receiptSeed, receipt));
    return { lacksPart: reader.number(1) !== 0, unseenIn: reader.number(2) };
  }

  #makeParts(text) {
    // This caller has no carrier's statement, medical note or details.
    const rest = join(padded("", ROOM_FOR_STATEMENT), sized(""), text.subarray(TEXT_IN_HEAD));
    const lock = digest("lock", verifying(this.#replySeed(Form.Part))).subarray(0, 16);
    const key = derive(this.verifyingKey, "key of the parts");
    const parts = [];
    // Each part holds the digest of the next, so the last is made first.
    let partDigest = Buffer.alloc(16);
    for (let index = Math.ceil(rest.length / ROOM_IN_PART) - 1; index >= 0; index--) {
      const piece = rest.subarray(index * ROOM_IN_PART, (index + 1) * ROOM_IN_PART);
      const part = join(partDigest, filled(piece, ROOM_IN_PART));
      partDigest = digest("part of a call", this.verifyingKey, part).subarray(0, 16);
      const tag = derive(this.verifyingKey, "part tag", [partDigest], 16);
      parts.unshift(this.#publication(Form.Part, join(tag, siv(key, part)), { lock }));
    }
    return { parts, firstDigest: partDigest };
  }

  #makeHead({ kind, flags, place, accuracy, time, text }, firstDigest) {
    const fix = join(f64(place.latitude), f64(place.longitude), f64(accuracy));
    const facts = join(this.verifyingKey, this.exchangeKey, u8(kind), u8(flags), fix, u40(time));
    const words = join(u16(text.length), filled(text.subarray(0, TEXT_IN_HEAD), TEXT_IN_HEAD));
    const signed = join("B", [2], facts, words, firstDigest);
    return join(signed, sign(this.signingSeed, "call", signed));
  }

  #replySeed(form) {
    return derive(this.release(form), "reply seed");
  }

  #publication(form, content, key) {
    return new Publication(this.descriptor, join("E", [1], u8(form), content), key);
  }
}
