// A Japanese address as its parts: the town, then the chome, the block and the house.
// It reads as maps/addresses/japanese.py does.

const DASH = "[-\u2010-\u2015\u2212\u2500\u30fcの]";
const KANJI = "[〇一二三四五六七八九十百千]";
const KANJI_NUMBER = RegExp(
  `${KANJI}+(?=丁目|丁(?:\\d|$)|番|号|条|${DASH}(?:\\d|${KANJI}))` +
    `|(?<=(?:\\d|${KANJI})${DASH}|丁目|番地?)${KANJI}+(?![\u3040-\u30fb\u3400-\u9fff])`,
  "g",
);
const VARIANTS = "ヶヵがガノ之乃ッつっ澤邊邉﨑嵜髙龍嶋嶌濱區驛國櫻廣曾檜籠舘條冨惠藪淵槇螢øłđı";
const USUAL = "ケケケケのののツツツ沢辺辺崎崎高竜島島浜区駅国桜広曽桧篭館条富恵薮渕槙蛍oldi";
const PLAIN = new Map([...VARIANTS].map((each, at) => [each, USUAL[at]]));
PLAIN.set("ß", "ss").set("æ", "ae").set("œ", "oe");
const OPENING = RegExp(
  `^[\\s,、]*(?:日本国?[\\s,、]+)?(?:(?:〒 ?)?(\\d{3})${DASH}?(\\d{4})(?!\\d|${DASH}\\d))?`,
);
const START = RegExp(`(?<!\\d|\\d${DASH})\\d`, "g");
const NUMBER =
  /^(\d{1,6})(?!\d| ?(?:号?[室棟館]|番[館街]|階|f\b))(?: ?(?:(丁目|丁(?![\u3400-\u9fff]))|(番地|番(?![町丁]))|(号)))?/;
const GAP = RegExp(`^ *(${DASH})? *(?=\\d)`);
const PART_OF_A_NAME = /^(?:[条線町丁番区通街]|地割|[./]\d)/;

/** @param {string} kanji */
function figures(kanji) {
  let total = 0;
  let digits = 0;
  for (const each of kanji) {
    const power = [10, 100, 1000]["十百千".indexOf(each)];
    if (power) total += (digits || 1) * power;
    digits = power ? 0 : 10 * digits + "〇一二三四五六七八九".indexOf(each);
  }
  return String(total + digits);
}

/** In small letters with no accents, and with Japanese numerals as figures. @param {string} text */
export const plainText = (text) =>
  text
    .normalize("NFKD")
    .replace(/[\u0300-\u036f]/g, "")
    .normalize("NFC")
    .toLowerCase()
    .replace(/[^ -~]/g, (each) => PLAIN.get(each) ?? each)
    .replace(/(.)々/g, "$1$1")
    .replace(/(?<=[\u3400-\u9fff])[かカ](?=[\u3400-\u9fff])/g, "ケ")
    .replace(/ニ丁目/g, "二丁目")
    .replace(KANJI_NUMBER, figures)
    .replace(/([北南]\d+)(?=[東西]\d)/g, "$1条")
    .replace(/通り/g, "通");

/** `hasChome` is null if the text does not say. @param {string} text Starts with a number. */
function numbersIn(text) {
  /** @type {string[]} */
  const numbers = [];
  /** @type {boolean | null} */
  let hasChome = null;
  let hasDashes = false;
  let rest = text;
  for (let found = text.match(NUMBER); found;) {
    const [whole, digits, chome, lot, house] = found;
    if (chome && numbers.length) return null;
    if (!numbers.length && (chome || lot)) hasChome = Boolean(chome);
    numbers.push(String(Number(digits)));
    rest = text.slice(whole.length);
    const gap = rest.match(GAP);
    if (house || !gap || (hasDashes && !gap[1])) break;
    hasDashes ||= Boolean(gap[1]);
    text = rest.slice(gap[0].length);
    found = text.match(NUMBER);
  }
  const isInAName = PART_OF_A_NAME.test(rest) || (hasChome === false && numbers.length > 3);
  return numbers.length && !isInAName ? { numbers, hasChome, rest: rest.trim() } : null;
}

/** One for each place where the numbers may start. @param {string} typed */
export function readingsOf(typed) {
  const [opening, ...postcode] = plainText(typed).match(OPENING) ?? [""];
  const text = plainText(typed).slice(opening.length);
  return [...text.matchAll(START)].flatMap(({ index }) => {
    const found = numbersIn(text.slice(index));
    const written = text.slice(0, index);
    const area = written.replace(/[大小]?字|[\s,、]|(?<=\d)番(?![町丁])/g, "");
    if (!found || !/[\u3040-\u30ff\u3400-\u9fff]/.test(text)) return [];
    const hasChome = found.hasChome ?? (written.includes("大字") ? false : null);
    return [{ ...found, hasChome, area, postcode: postcode.join("") }];
  });
}

/** @typedef {ReturnType<typeof readingsOf>[number]} Reading */

/**
 * Whether the area ends in the whole of one of its town's names. What comes before is "known"
 * if the map has it for this place, and "unknown" if it is only some prefecture, city or ward.
 * @param {Reading} reading @param {Placing.Block} block @param {string} keys
 */
export function townFit({ area, hasChome, numbers }, [towns, , isChome], keys) {
  if (hasChome === !isChome) return null;
  if (!area) return numbers.length === 3 ? "known" : null;
  const starts = towns
    .filter((each) => area.endsWith(each))
    .map((each) => area.slice(0, area.length - each.length));
  if (!starts.length) return null;
  const regions = keys
    .split(" ")
    .filter((each) => /.[都道府県郡市区町村]$/.test(each) && !towns.includes(each));
  regions.sort((one, other) => other.length - one.length);
  const left = starts.map((start) => regions.reduce((text, each) => text.replace(each, ""), start));
  if (left.includes("")) return "known";
  return !towns.includes("") && left.some((each) => /.[都道府県郡市区町村]$/.test(each)) ? "unknown" : null;
}
