// Checking an office's or a carrier's signature and chain, as net/trust.py does for a caller. Dates are
// ignored.
import { p256 } from "../vendor/sealing.js";
import { orMalformed } from "./primitives.js";
import { Malformed, Reader, components, element, equal, header, join } from "./wire.js";
import { sized, textOf, toHex, uint, utf8 } from "./wire.js";

const TYPES = {
  data: 6,
  name: 7,
  generic: 8,
  content: 21,
  signatureInfo: 22,
  signatureValue: 23,
  keyLocator: 28,
  description: 258,
  descriptionKey: 513,
  descriptionValue: 514,
};
const P256_KEY_START = "3059301306072a8648ce3d020106082a8648ce3d030107034200";
const KEY_COMPONENTS = 4;
const COMPACT_FORMAT = 2;

/** @param {Uint8Array} data @param {number} type */
function child(data, type) {
  const found = new Reader(data).elements().find((each) => each.type === type);
  if (!found) throw new Malformed("a certificate lacks a part");
  return found.value;
}

/** @param {Uint8Array} info */
function detailsOf(info) {
  const description = new Reader(info).elements().find((each) => each.type === TYPES.description);
  const entries = description ? new Reader(description.value).elements() : [];
  const read = (/** @type {Uint8Array} */ entry, /** @type {number} */ type) => textOf(child(entry, type));
  return new Map(
    entries.map(({ value }) => [read(value, TYPES.descriptionKey), read(value, TYPES.descriptionValue)]),
  );
}

/** @param {Uint8Array} wire */
export function readCertificate(wire) {
  const parts = new Reader(child(wire, TYPES.data)).elements();
  const last = parts.pop();
  const signed = join(...parts.map((each) => each.wire));
  if (last?.type !== TYPES.signatureValue || !equal(wire, element(TYPES.data, join(signed, last.wire)))) {
    throw new Malformed("a certificate has bytes that its signature does not cover");
  }
  const name = new Reader(child(signed, TYPES.name)).elements();
  const content = toHex(child(signed, TYPES.content));
  if (name.length <= KEY_COMPONENTS || !content.startsWith(P256_KEY_START))
    throw new Malformed("no P-256 key");
  const key = child(signed, TYPES.content).slice(P256_KEY_START.length / 2);
  const info = child(signed, TYPES.signatureInfo);
  return {
    subject: name.slice(0, -KEY_COMPONENTS).map((each) => textOf(each.value)),
    keyId: toHex(name[name.length - 3].value),
    keyName: join(...name.slice(0, -2).map((each) => each.wire)),
    issuer: child(child(info, TYPES.keyLocator), TYPES.name),
    details: detailsOf(info),
    signed,
    signature: last.value,
    /** @param {Uint8Array} signature @param {Uint8Array} message */
    verifies: (signature, message) =>
      orMalformed(() => p256.verify(signature, message, key, { format: "der", lowS: false })),
  };
}

/** @param {string[]} purpose @param {Uint8Array} payload */
const statement = (purpose, payload) =>
  join(utf8("\0ndnapp attestation\0"), element(TYPES.name, components(...purpose)), payload);

/** @param {string[]} subject @param {(string | null)[]} pattern Null stands for any name. */
const matches = (subject, pattern) =>
  subject.length === pattern.length && pattern.every((each, at) => each === null || each === subject[at]);

export class Trust {
  /** @param {Uint8Array} anchor */
  constructor(anchor) {
    this.anchor = readCertificate(anchor);
    /** @type {Set<string>} */
    this.revoked = new Set();
  }

  /** Adds the list's keys to ours, and gives them. @param {Uint8Array} wire */
  learnRevocations(wire) {
    const reader = new Reader(wire).header("R", 1);
    reader.uint(4); // Its serial.
    const listed = new Reader(reader.take(8 * reader.uint(4)));
    const signed = statement(["revocations"], wire.subarray(0, reader.offset));
    if (!this.anchor.verifies(reader.rest(), signed)) throw new Malformed("not the anchor's list");
    const keyIds = Array.from({ length: listed.remaining / 8 }, () => toHex(listed.take(8)));
    for (const each of keyIds) this.revoked.add(each);
    return keyIds;
  }

  /**
   * Whether the anchor signed this key for compact calls, which are the only ones that a page makes.
   * @param {number} generation @param {Uint8Array} key @param {Uint8Array} signature
   */
  signsCallKey(generation, key, signature) {
    if (key.length >= 2 ** 16) return false;
    const signed = join(header("G", 1), uint(generation, 4), uint(COMPACT_FORMAT, 1), sized(key));
    return this.anchor.verifies(signature, statement(["call-key"], signed));
  }

  /**
   * The signer's certificate. `role` is what must follow its agency in its name, before its own.
   * @param {string[]} purpose @param {string[]} role @param {Uint8Array} payload
   * @param {Uint8Array} attestation
   */
  verify(purpose, role, payload, attestation) {
    const reader = new Reader(attestation);
    const signature = reader.sized(1);
    if (reader.uint(1) !== 2) throw new Malformed("the chain has the wrong length");
    const signer = readCertificate(reader.sized());
    const agency = readCertificate(reader.sized());
    const isChained = [
      [signer, agency],
      [agency, this.anchor],
    ].every(
      ([certificate, issuer]) =>
        equal(certificate.issuer, issuer.keyName) &&
        issuer.verifies(certificate.signature, certificate.signed) &&
        !this.revoked.has(certificate.keyId),
    );
    const isEntitled =
      matches(agency.subject, [...this.anchor.subject, "agency", null]) &&
      matches(signer.subject, [...agency.subject, ...role, null]);
    if (
      reader.remaining ||
      !isChained ||
      !isEntitled ||
      !signer.verifies(signature, statement(purpose, payload))
    ) {
      throw new Malformed("not signed by anyone entitled to sign it");
    }
    return signer;
  }
}
