// What a caller publishes to a service, and reads in return, as call/messages.
import { encrypt } from "./abe.js";
import { HEAD_BYTES, PART_BYTES, STATEMENT_ROOM, partDigest } from "./body.js";
import {
  agree,
  derive,
  exchangeKey,
  randomBytes,
  sealRepeatably,
  sign,
  unseal,
  unsealRepeatable,
  verifyingKey,
} from "./primitives.js";
import { lockFor, publication, releasableSeed } from "./publication.js";
import { Malformed, NOTHING, Reader, components, element, header, join, toText, uint } from "./wire.js";

/** @import { Keys } from "./body.js" */
/** @import { Trust } from "./trust.js" */

export const FORMS = {
  first: 0,
  backup: 1,
  confirmation: 3,
  part: 4,
  near_200: 5,
  near_2500: 6,
  near_20000: 7,
  last_resort: 8,
  unseen: 9,
  question: 10,
  again: 12,
  withdrawal: 15,
};
const ATTESTATION_ROOM = 1040;
const LAST_RESORT_POINT = { lat: 0.5, lon: 0.5 };
const LAST_EPOCH = 2 ** 30;

export class Messages {
  /** @param {Keys} keys @param {string} service */
  constructor(keys, service) {
    this.keys = keys;
    this.service = service;
    this.newsSeed = this.#key("descriptor of news");
    this.statementRequest = join(header("L", 1), keys.callId, keys.exchange);
  }

  /** One that all who opened the call have. @param {string} purpose @param {Uint8Array[]} context */
  #key(purpose, context = [], size = 32) {
    return derive(this.keys.verifying, purpose, context, size);
  }

  /** @param {number} form @param {Uint8Array} content @param {Uint8Array} replyKeyOrLock */
  #wrap(form, content, replyKeyOrLock) {
    return publication(
      components(this.service),
      join(header("E", 1), uint(form, 1), content),
      replyKeyOrLock,
    );
  }

  /** @param {number} epoch */
  #label(epoch) {
    return join(
      this.#key("confirmation tag", [], 16),
      sealRepeatably(this.#key("the label"), uint(epoch, 4)),
    );
  }

  /** @param {Uint8Array} officeKey */
  #receiptSeed(officeKey) {
    return agree(this.keys.exchangeSecret, officeKey, "confirmation receipt");
  }

  /**
   * `count` is of the releases so far; or, for the copy of a call that has gone unseen, its epoch.
   * @param {Parameters<typeof encrypt>[0]} key @param {Page.Audience | "unseen"} form
   * @param {Api.Place} place @param {Uint8Array} body @param {number} count
   * @param {number} [epoch] Offices ignore it once the caller has confirmed a later one.
   */
  attempt(key, form, place, body, count, epoch) {
    const seed = releasableSeed(this.keys.release(FORMS[form], count));
    const replyKey = verifyingKey(seed);
    const context = join(element(7, components(this.service)), uint(FORMS[form], 1), replyKey);
    const audience = form === "unseen" ? "backup" : form;
    const address = {
      service: this.service,
      audience,
      place: form === "last_resort" ? LAST_RESORT_POINT : place,
    };
    const sealedIn = epoch === undefined ? NOTHING : uint(Math.min(epoch, 255), 1);
    const sealed = encrypt(key, address, join(seed, body.slice(0, HEAD_BYTES), sealedIn), context);
    return this.#wrap(FORMS[form], join(form === "unseen" ? this.#label(count) : NOTHING, sealed), replyKey);
  }

  /** @param {Uint8Array} body @param {number} released */
  parts(body, released) {
    const lock = lockFor(this.keys.release(FORMS.part, released));
    const reader = new Reader(body.slice(HEAD_BYTES));
    return Array.from({ length: reader.remaining / PART_BYTES }, () => {
      const part = reader.take(PART_BYTES).slice();
      const tag = this.#key("part tag", [partDigest(this.keys, part)], 16);
      return this.#wrap(FORMS.part, join(tag, sealRepeatably(this.#key("key of the parts"), part)), lock);
    });
  }

  /** @param {number} epoch @param {Uint8Array} officeKey */
  #signedChoice(epoch, officeKey) {
    const choice = join(uint(epoch, 4), officeKey);
    return join(choice, sign(this.keys.signingSeed, "confirmation", choice));
  }

  /**
   * For an office that may have forgotten the call.
   * @param {Uint8Array} wayBack @param {Uint8Array} body @param {number} epoch @param {Uint8Array} officeKey
   */
  again(wayBack, body, epoch, officeKey) {
    const secret = randomBytes();
    const seed = randomBytes();
    const choice = this.#signedChoice(epoch, officeKey);
    const inside = join(seed, uint(choice.length, 2), choice, body.slice(0, HEAD_BYTES));
    const sealed = sealRepeatably(agree(secret, wayBack, "call again"), inside);
    return this.#wrap(FORMS.again, join(exchangeKey(secret), sealed), verifyingKey(seed));
  }

  /** @param {number} epoch @param {Uint8Array} officeKey */
  confirmation(epoch, officeKey) {
    const content = join(
      this.#key("confirmation tag", [], 16),
      sealRepeatably(this.#key("confirmation key"), this.#signedChoice(epoch, officeKey)),
    );
    return this.#wrap(FORMS.confirmation, content, verifyingKey(this.#receiptSeed(officeKey)));
  }

  withdrawal() {
    const sealed = sealRepeatably(this.#key("withdrawal key"), sign(this.keys.signingSeed, "withdrawal"));
    return this.#wrap(FORMS.withdrawal, join(this.#key("confirmation tag", [], 16), sealed), NOTHING);
  }

  /** Whether it has been seen. @param {number} epoch @param {Uint8Array} officeKey */
  question(epoch, officeKey) {
    return this.#wrap(FORMS.question, this.#label(epoch), verifyingKey(this.#receiptSeed(officeKey)));
  }

  /** @param {Uint8Array} sealed @param {Uint8Array} officeKey */
  readReceipt(sealed, officeKey) {
    const reader = new Reader(unsealRepeatable(this.#receiptSeed(officeKey), sealed));
    const lacksParts = Boolean(reader.uint(1));
    const unseenIn = reader.uint(2);
    return { lacksParts, unseenIn, wayBack: toText(reader.rest().slice(0, 32)) };
  }

  /** @param {Uint8Array} wire @param {Trust} trust @returns {Page.Answer} */
  readAnswer(wire, trust) {
    const reader = new Reader(wire).header("N", 1);
    const officeKey = reader.take(32);
    const plaintext = unseal(agree(this.keys.exchangeSecret, officeKey, "answer"), reader.rest());
    const attested = join(this.keys.verifying, this.keys.exchange, officeKey);
    const attestation = new Reader(plaintext).padded(ATTESTATION_ROOM);
    const signer = trust.verify(
      ["call", "answer", this.service],
      ["office", this.service],
      attested,
      attestation,
    );
    return { office: signer.subject.at(-1) ?? "", key: toText(officeKey), signer: signer.keyId };
  }

  /**
   * An epoch, then an office's answer, as in a transfer.
   * @param {Uint8Array} plaintext @param {Trust} trust
   */
  readChoice(plaintext, trust) {
    const reader = new Reader(plaintext);
    const epoch = reader.uint(4);
    if (epoch >= LAST_EPOCH) throw new Malformed("it leaves no room for later epochs");
    return { epoch, answer: this.readAnswer(reader.rest(), trust) };
  }

  /** Of an office's claim. @param {Uint8Array} payload @param {Trust} trust */
  readNews(payload, trust) {
    return this.readChoice(unsealRepeatable(this.#key("the news"), payload), trust);
  }

  /** The carrier's word, and its circle. @param {Uint8Array} answer @param {Trust} trust */
  readStatement(answer, trust) {
    const outer = new Reader(answer);
    const key = agree(this.keys.exchangeSecret, outer.take(32), "statement");
    const statement = new Reader(unseal(key, outer.rest())).padded(STATEMENT_ROOM);
    const reader = new Reader(statement);
    const attested = join(this.keys.callId, this.keys.exchange, reader.take(8));
    const carrier = trust.verify(["call", "coverage"], ["carrier"], attested, reader.rest());
    const [lat, lon, radius] = (carrier.details.get("circle") ?? "").split(",").map(Number);
    if (!Number.isFinite(lat + lon + radius)) throw new Malformed("the carrier has no circle");
    return { statement, circle: { lat, lon, accuracy_m: radius } };
  }
}
