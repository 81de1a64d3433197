// Narrowing the map's list of places by what is typed. It only offers: the caller picks.

const MOST_SHOWN = 6;
const MOST_WORDS = 40;
const IDEOGRAPHS = "\u3040-\u30fa\u30fc-\u30ff\u3400-\u9fff";
const WORD = RegExp(`\\d+|[${IDEOGRAPHS}]|(?:(?![${IDEOGRAPHS}])[\\p{L}\\p{M}])+`, "gu");
const KANJI = "[〇一二三四五六七八九十百]";
const KANJI_NUMBER = RegExp(`${KANJI}+(?=丁目|番|号|条)|(?<=丁目|番地?)${KANJI}+`, "g");
const COUNTER = /(?<=\d) ?(?:丁目|番地|番(?![町丁])|号|-?chome\b)の?|(?<=\d)[ーの](?=\d)/g;
const PLAIN = new Map(
  "ßss øo æae œoe łl đd ıi ヶケ ヵケ ノの 之の".split(" ").map((each) => [each[0], each.slice(1)]),
);
const KINDS = ["district", "street", "address", "landmark"];
const inOrder = new Intl.Collator("en", { numeric: true }).compare;

/** @param {string} kanji */
function figures(kanji) {
  let total = 0;
  let digits = 0;
  for (const each of kanji) {
    const power = [10, 100]["十百".indexOf(each)];
    if (power) total += (digits || 1) * power;
    digits = power ? 0 : 10 * digits + "〇一二三四五六七八九".indexOf(each);
  }
  return String(total + digits);
}

/** Numbers, words, and single characters of Japanese. @param {string} text @returns {string[]} */
const wordsOf = (text) =>
  text
    .normalize("NFKD")
    .replace(/[\u0300-\u036f]/g, "")
    .normalize("NFC")
    .toLowerCase()
    .replace(/[^ -~]/g, (each) => PLAIN.get(each) ?? each)
    .replace(KANJI_NUMBER, figures)
    .replace(COUNTER, "-")
    .replace(/〒 ?\d{3}-?\d{4}|^\d{3}-\d{4}\b|大字|\b(?:no|nr)\.? ?(?=\d)/g, "")
    .match(WORD) ?? [];

/** @param {string} word */
const isNumber = (word) => /^\d/.test(word);
/** With a space at each end, so that whole words can be looked for. @param {string[]} words */
const spaced = (words) => ` ${words.join(" ")} `;

/** @param {Placing.Row} row */
function entryOf([kind, name, japanese, town, keys, lat, lon, radius]) {
  const own = wordsOf(name);
  return {
    match: { name, japanese, town, kind, place: { lat, lon, ...(radius ? { accuracy_m: radius } : {}) } },
    name: spaced(own),
    words: spaced([...own, ...wordsOf(`${japanese} ${town}`), ...wordsOf(keys)]),
    unspaced: `${own.join("")} ${keys}`,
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
  return (/** @type {Entry} */ entry) => tests.every((test) => test(entry));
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

/** All of its name was typed, and no word that it lacks. @param {Entry} entry @param {string[]} typed */
const isSpeltOut = (entry, typed) =>
  spaced(typed).includes(entry.name) && typed.every((each) => entry.words.includes(` ${each} `));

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
    for (const words of attempts(typed)) {
      const lacksNumber = typed.some(isNumber) && !words.some(isNumber);
      const pool = lacksNumber ? entries.filter(({ match }) => match.kind !== "address") : entries;
      const fitting = words.length ? pool.filter(testOf(words)) : [];
      if (!fitting.length) continue;
      const score = scoreOf(words);
      const likeness = words === typed ? () => 0 : likenessTo(typed.filter((each) => !words.includes(each)));
      const ranked = fitting.map((entry) => ({ match: entry.match, score: score(entry) + likeness(entry) }));
      const best = ranked.sort((one, other) => other.score - one.score).slice(0, MOST_SHOWN);
      const matches = best.map(({ match }) => match);
      const exact = fitting.filter((entry) => isSpeltOut(entry, typed));
      const isFirstExact = exact.length === 1 && exact[0].match === matches[0];
      return { matches, count: fitting.length, isLoose: words !== typed, isFirstExact };
    }
    return { matches: [], count: 0, isLoose: false, isFirstExact: false };
  }

  return { find, isEmpty: !entries.length, isWhole };
}
