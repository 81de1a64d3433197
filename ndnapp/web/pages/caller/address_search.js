// Narrowing the map's list of places by what is typed. It only offers: the caller picks.
import { plainText, readingsOf, townFit } from "./block_address.js";

const MOST_SHOWN = 6;
const MOST_WORDS = 40;
const IDEOGRAPHS = "\u3040-\u30fa\u30fc-\u30ff\u3400-\u9fff";
const WORD = RegExp(`\\d+|[${IDEOGRAPHS}]|(?:(?![${IDEOGRAPHS}])[\\p{L}\\p{M}])+`, "gu");
const COUNTER = /(?<=\d) ?(?:丁目|番地|番(?![町丁])|号|-?chome\b)の?|(?<=\d)[ーの](?=\d)/g;
const KINDS = ["district", "street", "address", "landmark"];
const inOrder = new Intl.Collator("en", { numeric: true }).compare;

/** Numbers, words, and single characters of Japanese. @param {string} text @returns {string[]} */
const wordsOf = (text) =>
  plainText(text)
    .replace(COUNTER, "-")
    .replace(/〒 ?\d{3}-?\d{4}|^\d{3}-\d{4}\b|大字|\b(?:no|nr)\.? ?(?=\d)/g, "")
    .match(WORD) ?? [];

/** @param {string} word */
const isNumber = (word) => /^\d/.test(word);
/** With a space at each end, so that whole words can be looked for. @param {string[]} words */
const spaced = (words) => ` ${words.join(" ")} `;

/** @param {Placing.Row} row */
function entryOf([kind, name, japanese, town, keys, lat, lon, radius, block]) {
  const own = wordsOf(name);
  return {
    match: { name, japanese, town, kind, place: { lat, lon, ...(radius ? { accuracy_m: radius } : {}) } },
    name: spaced(own),
    words: spaced([...own, ...wordsOf(`${japanese} ${town}`), ...wordsOf(keys)]),
    unspaced: `${own.join("")} ${keys}`,
    keys,
    block,
    // Of 13-1 and 23/3, the number after the house's may be a flat or a floor.
    houses: !block && kind === "address" && /\d[-/]\d/.test(name) ? keys.match(/(?<=^| )\d+/g) : null,
  };
}

/** @typedef {ReturnType<typeof entryOf>} Entry */

/** A number fits by its start only while it is still being typed. @param {string[]} words */
function testOf(words) {
  const tests = words.map((word, at) => {
    const start = isNumber(word) && at < words.length - 1 ? ` ${word} ` : ` ${word}`;
    const inside = isNumber(word) || word.length < 2 ? null : word.replace(/strasse$/, "str");
    return (/** @type {Entry} */ entry) =>
      entry.words.includes(start) || Boolean(inside && entry.unspaced.includes(inside));
  });
  const numbers = words.filter(isNumber);
  const hasItsHouse = (/** @type {Entry} */ { houses }) =>
    !houses || !numbers.length || numbers.some((typed) => houses.some((each) => each.startsWith(typed)));
  return (/** @type {Entry} */ entry) => tests.every((test) => test(entry)) && hasItsHouse(entry);
}

/** The very number comes before those that start with it, and 1-2-3 before 3-2-1. @param {string[]} words */
function scoreOf(words) {
  const typed = spaced(words);
  const numbers = words.filter(isNumber);
  return (/** @type {Entry} */ { name, words: all }) =>
    100 * numbers.filter((each) => all.includes(` ${each} `)).length +
    (typed.includes(name) ? 10 + name.length : 0) +
    (numbers.length && name.includes(spaced(numbers)) ? 8 : 0) +
    (name.startsWith(typed.trimEnd()) ? 4 : 0);
}

/** A word that was left out may be a name with a slip in it. @param {string[]} leftOut */
function likenessTo(leftOut) {
  const triples = leftOut.flatMap((word) => [...word.slice(2)].map((letter, at) => word.slice(at, at + 3)));
  return (/** @type {Entry} */ { name }) => 5 * triples.filter((each) => name.includes(each)).length;
}

/**
 * All of its name was typed, and beside it only its town or postcode.
 * @param {Entry} entry @param {string[]} typed
 */
function isSpeltOut(entry, typed) {
  const others = spaced(typed).replace(entry.name, " ").split(" ").filter(Boolean);
  const fits = (/** @type {string} */ word) => entry.words.includes(` ${word} `) && !/^\d{1,3}$/.test(word);
  return !entry.block && spaced(typed).includes(entry.name) && others.every(fits);
}

/**
 * The block addresses whose parts fit. If the map lacks the house, its chome is offered, and no other house.
 * @param {Entry[]} entries @param {import("./block_address.js").Reading} reading
 * @returns {Placing.Found | null}
 */
function findBlocks(entries, reading) {
  const typed = reading.numbers.slice(0, 3).join("-");
  const inTown = entries.flatMap(({ match, block, keys }) => {
    const fit = block && townFit(reading, block, keys);
    return block && fit ? [{ match, keys, number: block[1], isKnown: fit === "known" }] : [];
  });
  const same = inTown.filter(({ number }) => number === typed);
  // The last number may be half typed, unless something follows it.
  const start = reading.rest ? `${typed}-` : typed;
  const longer = inTown.filter(({ number }) => number !== typed && number.startsWith(start));
  const around = inTown.filter(
    ({ number, match }) => match.kind === "district" && typed.startsWith(`${number}-`),
  );
  const fitting = same.length || longer.length ? [...same, ...longer] : around;
  if (!fitting.length) return null;
  const known = fitting.filter((each) => each.isKnown);
  const offered = known.length ? known : fitting;
  const isWhole = reading.area && !reading.rest && reading.numbers.length < 4;
  const isOnlyOne = same.length === 1 && !longer.some(({ number }) => number.startsWith(`${typed}-`));
  return {
    matches: offered.slice(0, MOST_SHOWN).map(({ match }) => match),
    count: offered.length,
    isLoose: fitting === around || !known.length,
    isFirstExact: Boolean(isWhole && isOnlyOne && same[0].isKnown && same[0].keys.includes(reading.postcode)),
  };
}

/** The words, and then ever fewer of them. @param {string[]} words */
function* attempts(words) {
  yield words;
  if (words.length < 2) return;
  const isKept = (/** @type {string[]} */ kept) => kept.some((each) => !isNumber(each));
  const without = (/** @type {number} */ at) => words.filter((word, other) => other !== at);
  const places = [...words.keys()].reverse();
  // A house number is given up last: its street is a better offer than another house.
  yield* places
    .filter((at) => !/^\d{1,3}$/.test(words[at]))
    .map(without)
    .filter(isKept);
  yield* places.map((at) => words.slice(0, at)).filter((kept) => kept.some(isNumber) && isKept(kept));
  if (words.some(isNumber)) yield words.filter((each) => !isNumber(each));
}

/** @param {Placing.Index} index @returns {Placing.Book} */
export function addressBook({ places, is_whole: isWhole }) {
  const entries = places.map(entryOf);
  const kindOf = (/** @type {Entry} */ entry) => KINDS.indexOf(entry.match.kind);
  entries.sort((one, other) => kindOf(one) - kindOf(other) || inOrder(one.name, other.name));

  /** @param {string} text */
  function find(text) {
    const typed = wordsOf(text).slice(0, MOST_WORDS);
    const readings = readingsOf(text).slice(0, MOST_SHOWN);
    const blocks = readings.map((each) => findBlocks(entries, each)).find(Boolean);
    if (blocks) return blocks;
    // Pieces of a block address that the map lacks would only lead to other houses.
    const isBlock = readings.some(({ numbers, hasChome }) => numbers.length > 1 || hasChome !== null);
    const isLot = readings.some(({ hasChome }) => hasChome === false);
    const mayFit = (/** @type {Entry} */ { block, match }) =>
      !(block && match.kind === "address") && !(isLot && (block || match.name.includes("丁目")));
    const others = isBlock ? entries.filter(mayFit) : entries;
    for (const words of attempts(typed)) {
      const lacksNumber = typed.some(isNumber) && !words.some(isNumber);
      const pool = lacksNumber ? others.filter(({ match }) => match.kind !== "address") : others;
      const fitting = words.length ? pool.filter(testOf(words)) : [];
      if (!fitting.length) continue;
      const score = scoreOf(words);
      const likeness = words === typed ? () => 0 : likenessTo(typed.filter((each) => !words.includes(each)));
      const ranked = fitting.map((entry) => ({ match: entry.match, score: score(entry) + likeness(entry) }));
      const best = ranked.sort((one, other) => other.score - one.score).slice(0, MOST_SHOWN);
      const matches = best.map(({ match }) => match);
      const exact = fitting.filter((entry) => isSpeltOut(entry, typed));
      const isFirstExact = !isBlock && exact.length === 1 && exact[0].match === matches[0];
      const isLoose = words !== typed || (isBlock && fitting.some((entry) => entry.block));
      return { matches, count: fitting.length, isLoose, isFirstExact };
    }
    return { matches: [], count: 0, isLoose: false, isFirstExact: false };
  }

  return { find, isEmpty: !entries.length, isWhole };
}
