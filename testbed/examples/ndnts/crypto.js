// The cryptographic functions of the specification's "Notation", under the same names.
import crypto from "node:crypto";
import { aessiv } from "@noble/ciphers/aes.js";
import { join, sized, sized32 } from "./bytes.js";

export function digest(purpose, ...items) {
  const message = join(sized(`ndnapp ${purpose}`), ...items.map(sized32));
  return crypto.createHash("sha256").update(message).digest();
}

export function derive(secret, purpose, items = [], length = 32) {
  return Buffer.from(crypto.hkdfSync("sha256", secret, "", digest(purpose, ...items), length));
}

// Node imports no raw keys, so these put the fixed DER prefixes of RFC 8410 before them.
const importer = (create, type, prefix) => (raw) =>
  create({ key: join(Buffer.from(prefix, "hex"), raw), format: "der", type });
const ed25519Private = importer(crypto.createPrivateKey, "pkcs8", "302e020100300506032b657004220420");
const ed25519Public = importer(crypto.createPublicKey, "spki", "302a300506032b6570032100");
const x25519Private = importer(crypto.createPrivateKey, "pkcs8", "302e020100300506032b656e04220420");
const x25519Public = importer(crypto.createPublicKey, "spki", "302a300506032b656e032100");
const rawPublic = (key) => crypto.createPublicKey(key).export({ format: "der", type: "spki" }).subarray(-32);

export const verifying = (seed) => rawPublic(ed25519Private(seed));
export const exchange = (secret) => rawPublic(x25519Private(secret));

export function sign(seed, purpose, ...items) {
  return crypto.sign(null, digest(purpose, ...items), ed25519Private(seed));
}

export function isSigned(verifyingKey, signature, purpose, ...items) {
  return crypto.verify(null, digest(purpose, ...items), ed25519Public(verifyingKey), signature);
}

export function agree(secret, peer, purpose) {
  const shared = crypto.diffieHellman({ privateKey: x25519Private(secret), publicKey: x25519Public(peer) });
  return derive(shared, purpose, [exchange(secret), peer].sort(Buffer.compare));
}

export function seal(key, plaintext) {
  const nonce = crypto.randomBytes(12);
  const cipher = crypto.createCipheriv("aes-256-gcm", key, nonce);
  return join(nonce, cipher.update(plaintext), cipher.final(), cipher.getAuthTag());
}

export function unseal(key, sealed) {
  const cipher = crypto.createDecipheriv("aes-256-gcm", key, sealed.subarray(0, 12), { authTagLength: 16 });
  cipher.setAuthTag(sealed.subarray(-16));
  return join(cipher.update(sealed.subarray(12, -16)), cipher.final());
}

const sivCipher = (key) => aessiv(derive(key, "siv", [], 64));
export const siv = (key, plaintext) => sivCipher(key).encrypt(plaintext);
export const unsiv = (key, sealed) => sivCipher(key).decrypt(sealed);
