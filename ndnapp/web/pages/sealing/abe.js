// Encrypting a compact call to a place, as abe/ciphertext.py and credentials/attributes.py do.
// Symbols follow docs/security.md.
import { mcl } from "../vendor/sealing.js";
import { derive, digest, orMalformed, randomBytes, seal } from "./primitives.js";
import { Malformed, Reader, equal, fromHex, header, join, sized, toHex, uint, utf8 } from "./wire.js";

const COARSEST = 8;
const FINEST = 20;
const ROW_LEVELS = [8, 12, 14, 15, 16, 18, 19];
const SLOTS_BEFORE_CELLS = 2;
const SCHEMA_ID = "0968a687";
const G2_GENERATOR =
  "b8bd21c1c85680d4efbb05a82603ac0b77d1e37a640b51b4023b40fad47ae4c65110c52d27050826910a8ff0b2a24a02" +
  "7e2b045d057dace5575d941312f14c3349507fdcbb61dab51ab62099d0d06b59654f2788a0d3ac7d609f7152602be093";

const GROUP_ORDER = BigInt("0x73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000001");

await mcl.init(mcl.BLS12_381);

/**
 * Its order is the group's prime. mcl's own exponentiation assumes that, so it cannot be used to test for it.
 * @param {import("../vendor/sealing.js").Element} element
 */
function generatesGT(element) {
  let power = element;
  for (const bit of GROUP_ORDER.toString(2).slice(1)) {
    power = mcl.mul(power, power);
    if (bit === "1") power = mcl.mul(power, element);
  }
  return power.isOne() && !element.isOne();
}

/** @param {"G2" | "GT"} group @param {Uint8Array} data */
function decode(group, data) {
  const decoded = new mcl[group]();
  orMalformed(() => decoded.deserialize(data));
  const isGenerator = group === "GT" ? generatesGT(decoded) : !decoded.isZero() && decoded.isValidOrder();
  if (!isGenerator || !equal(decoded.serialize(), data)) throw new Malformed("a key that hides nothing");
  return decoded;
}

const g2 = decode("G2", fromHex(G2_GENERATOR));

/** From 512 bits, so that reducing them leaves no usable bias. @param {Uint8Array} wide */
function scalar(wide) {
  const reduced = new mcl.Fr();
  reduced.setBigEndianMod(wide);
  return reduced;
}

/** @param {string} purpose @param {string[]} parts */
function hashToG1(purpose, ...parts) {
  const point = new mcl.G1();
  point.setHashOf(digest(purpose, ...parts.map(utf8)));
  return point;
}

/** The floor of (degrees + offset) / 360 * 2^20, exactly. @param {number} degrees @param {number} offset */
function finestIndex(degrees, offset) {
  // Scaling by a power of two loses nothing, and the rest is in whole numbers.
  return Math.floor((Math.floor(degrees * 2 ** FINEST) + offset * 2 ** FINEST) / 360);
}

/** The labels of the cells that hold it, by level. @param {Api.Place} place */
export function cellsHolding({ lat, lon }) {
  const column = Math.min(finestIndex(lon, 180), 2 ** FINEST - 1);
  const row = Math.min(finestIndex(lat, 90), 2 ** (FINEST - 1) - 1);
  const levels = Array.from({ length: FINEST - COARSEST }, (_unused, at) => COARSEST + at);
  const label = (/** @type {number} */ level) =>
    `${level}/${column >> (FINEST - level)}/${row >> (FINEST - level)}`;
  return new Map(levels.map((level) => [level, label(level)]));
}

/** @param {Uint8Array} encoded */
export function readPublicKey(encoded) {
  const reader = new Reader(encoded).header("P", 1);
  const [b1, b2, trap] = [96, 96, 96].map((size) => decode("G2", reader.take(size)));
  const y = decode("GT", reader.take(576));
  if (reader.remaining) throw new Malformed("a key with extra bytes");
  return { id: digest("public key", encoded).slice(0, 8), b1, b2, trap, y };
}

/**
 * @param {ReturnType<typeof readPublicKey>} key
 * @param {{ service: string, audience: string, place: Api.Place }} address
 * @param {Uint8Array} plaintext @param {Uint8Array} context
 */
export function encrypt(key, { service, audience, place }, plaintext, context) {
  const [s1, s2, indexSecret, nonce] = [64, 64, 64, 64].map((size) => scalar(randomBytes(size)));
  const sum = mcl.add(s1, s2);
  const cells = cellsHolding(place);
  const common = mcl.add(
    hashToG1("attribute", "service", service),
    hashToG1("attribute", "audience", audience),
  );
  const points = ROW_LEVELS.map((level) => {
    const cell = hashToG1("attribute", `cell${level}`, cells.get(level) ?? "");
    return mcl.mul(mcl.add(common, cell), sum).serialize();
  });
  const indexBase = mcl.mul(key.trap, indexSecret);
  const tags = Array.from(cells.values(), (label) => {
    const paired = mcl.pairing(hashToG1("keyword", `${service} ${audience} ${label}`), indexBase);
    return digest("index tag", paired.serialize()).slice(0, 8);
  }).sort((one, other) => (toHex(one) < toHex(other) ? -1 : 1));
  const slots = ROW_LEVELS.reduce((set, level) => set | (1 << (SLOTS_BEFORE_CELLS + level - COARSEST)), 0);
  const head = join(
    ...[header("C", 2), key.id, fromHex(SCHEMA_ID)],
    ...[mcl.mul(key.b1, s1).serialize(), mcl.mul(key.b2, s2).serialize(), uint(slots, 2), ...points],
    ...[mcl.mul(g2, indexSecret).serialize(), uint(tags.length, 1), ...tags],
  );
  const secret = mcl.pow(key.y, sum).serialize();
  const headDigest = digest("header", head, context);
  const body = seal(derive(secret, "body key", [headDigest]), plaintext);
  const proven = join(head, digest("key check", secret, headDigest).slice(0, 16), sized(body, 4));
  const commitment = mcl.mul(g2, nonce).serialize();
  const halves = ["0", "1"].map((half) => digest("index proof", utf8(half), commitment, proven, context));
  const challenge = scalar(join(...halves));
  return join(proven, challenge.serialize(), mcl.add(nonce, mcl.mul(challenge, indexSecret)).serialize());
}
