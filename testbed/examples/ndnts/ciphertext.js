// Encrypts an attempt so that only an audience of offices at a place can open it ("The ciphertext").
import mcl from "mcl-wasm";
import { Reader, join, sized32, u8 } from "./bytes.js";
import { derive, digest, seal } from "./crypto.js";

await mcl.init(mcl.BLS12_381);

const GENERATOR = mcl.deserializeHexStrToG2(
  "b8bd21c1c85680d4efbb05a82603ac0b77d1e37a640b51b4023b40fad47ae4c65110c52d27050826910a8ff0b2a24a02" +
    "7e2b045d057dace5575d941312f14c3349507fdcbb61dab51ab62099d0d06b59654f2788a0d3ac7d609f7152602be093",
);
const SCHEMA_ID = [0x09, 0x68, 0xa6, 0x87];
const POINT_LEVELS = [8, 12, 14, 15, 16, 18, 19];
const POINT_LEVEL_SET = [0x37, 0x44];
const TAG_LEVELS = [8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19];

function make(Type, method, ...values) {
  const element = new Type();
  element[method](...values);
  return element;
}
const randomScalar = () => make(mcl.Fr, "setByCSPRNG");
const hashToCurve = (purpose, ...items) => make(mcl.G1, "setHashOf", digest(purpose, ...items));
const attribute = (name, value) => hashToCurve("attribute", name, value);
const multiple = (point, scalar) => mcl.mul(point, scalar).serialize();

export function readPublicKey(bytes) {
  const reader = new Reader(bytes).expect("P", 1);
  return {
    id: digest("public key", bytes).subarray(0, 8),
    base1: make(mcl.G2, "deserialize", reader.take(96)), // B1
    base2: make(mcl.G2, "deserialize", reader.take(96)), // B2
    tagBase: make(mcl.G2, "deserialize", reader.take(96)), // T
    keyBase: make(mcl.GT, "deserialize", reader.take(576)), // Y
  };
}

function cell({ latitude, longitude }, level) {
  const index = (degrees, offset) => Math.floor((Math.floor(degrees * 2 ** 20) + offset * 2 ** 20) / 360);
  const column = Math.min(index(longitude, 180), 2 ** 20 - 1);
  const row = Math.min(index(latitude, 90), 2 ** 19 - 1);
  return `${level}/${column >> (20 - level)}/${row >> (20 - level)}`;
}

export function encrypt(publicKey, { service, audience, place }, plaintext, context) {
  // The specification calls these s1, s2, u, k and s.
  const [share1, share2, tagSecret, proofNonce] = Array.from({ length: 4 }, randomScalar);
  const exponent = mcl.add(share1, share2);

  const common = mcl.add(attribute("service", service), attribute("audience", audience));
  const points = POINT_LEVELS.map((level) =>
    multiple(mcl.add(common, attribute(`cell${level}`, cell(place, level))), exponent),
  );
  const tagPoint = mcl.mul(publicKey.tagBase, tagSecret);
  const tags = TAG_LEVELS.map((level) => {
    const keyword = hashToCurve("keyword", `${service} ${audience} ${cell(place, level)}`);
    return digest("index tag", mcl.pairing(keyword, tagPoint).serialize()).subarray(0, 8);
  });
  const header = join(
    join("C", [2], publicKey.id, SCHEMA_ID),
    join(multiple(publicKey.base1, share1), multiple(publicKey.base2, share2), POINT_LEVEL_SET, ...points),
    join(multiple(GENERATOR, tagSecret), u8(tags.length), ...tags.sort(Buffer.compare)),
  );

  const key = mcl.pow(publicKey.keyBase, exponent).serialize();
  const headerDigest = digest("header", header, context);
  const keyCheck = digest("key check", key, headerDigest).subarray(0, 16);
  const proven = join(header, keyCheck, sized32(seal(derive(key, "body key", [headerDigest]), plaintext)));

  // The proof shows that whoever made the tags also made the rest.
  const commitment = multiple(GENERATOR, proofNonce);
  const halves = ["0", "1"].map((half) => digest("index proof", half, commitment, proven, context));
  const challenge = make(mcl.Fr, "setBigEndianMod", join(...halves));
  const response = mcl.add(proofNonce, mcl.mul(challenge, tagSecret));
  return join(proven, challenge.serialize(), response.serialize());
}
