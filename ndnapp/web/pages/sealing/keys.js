// Which of a deployment's keys and revocation lists a phone keeps, whatever its nodes offer.
import { readPublicKey } from "./abe.js";
import { orMalformed } from "./primitives.js";
import { Trust } from "./trust.js";
import { fromText, unlessMalformed } from "./wire.js";

const MOST_LISTS = 8;

/** @param {unknown} given */
const textIn = (given) => (typeof given === "string" ? given : "");
/** @param {Api.Base64} text */
const bytesOf = (text) => orMalformed(() => fromText(text));
/** @param {Api.Base64} key */
const isUsable = (key) => Boolean(unlessMalformed(() => readPublicKey(bytesOf(key))));
/** @param {Api.Base64} anchor */
const trustIn = (anchor) => unlessMalformed(() => new Trust(bytesOf(anchor)));

/** @param {Page.KeptKeys} kept @param {Partial<Api.Deployment>} offered */
function betterKey({ anchor, key, generation, key_signature }, offered) {
  const ours = { key, generation, key_signature };
  const theirs = { key: textIn(offered.key), key_signature: textIn(offered.key_signature) };
  if (!theirs.key_signature) {
    const isTaken = !key_signature && theirs.key !== key && trustIn(anchor) && isUsable(theirs.key);
    return isTaken ? { ...theirs, generation: 0 } : ours;
  }
  const claimed = offered.generation ?? 0;
  if (!Number.isInteger(claimed) || claimed <= generation || claimed >= 2 ** 32) return ours;
  const isSigned = unlessMalformed(() =>
    trustIn(anchor)?.signsCallKey(claimed, bytesOf(theirs.key), bytesOf(theirs.key_signature)),
  );
  return isSigned && isUsable(theirs.key) ? { ...theirs, generation: claimed } : ours;
}

/** @param {Page.KeptKeys} kept @param {unknown} offered */
function allRevocations({ anchor, revocations }, offered) {
  const lists = Array.isArray(offered) ? offered.slice(0, MOST_LISTS).map(textIn) : [];
  if (lists.every((each) => revocations.includes(each))) return revocations;
  const trust = trustIn(anchor);
  const learn = (/** @type {string} */ list) => unlessMalformed(() => trust?.learnRevocations(bytesOf(list)));
  const valid = [...revocations, ...lists].map((list) => ({ list, keyIds: learn(list) || [] }));
  const covered = new Set();
  return valid
    .sort((one, other) => other.keyIds.length - one.keyIds.length)
    .filter(({ keyIds }) => keyIds.filter((each) => !covered.has(each) && covered.add(each)).length)
    .map(({ list }) => list);
}

/**
 * The highest generation that the anchor signed, and every revocation list that adds to the others.
 * An unsigned key is taken only until a signed one has been seen. Another deployment's offer changes nothing.
 * @param {Page.KeptKeys | null} kept @param {Partial<Api.Deployment> | null} offered @returns {Page.KeptKeys}
 */
export function bestOf(kept, offered) {
  const anchor = kept?.anchor ?? textIn(offered?.anchor);
  const ours = { anchor, key: "", generation: 0, key_signature: "", revocations: [], ...kept };
  if (offered?.anchor !== anchor) return ours;
  return { anchor, ...betterKey(ours, offered), revocations: allRevocations(ours, offered.revocations) };
}

/** @param {Pick<Page.KeptKeys, "anchor" | "key" | "revocations">} kept */
export function readDeployment({ anchor, key, revocations }) {
  const trust = new Trust(bytesOf(anchor));
  for (const list of revocations) unlessMalformed(() => trust.learnRevocations(bytesOf(list)));
  return { trust, key: readPublicKey(bytesOf(key)) };
}
