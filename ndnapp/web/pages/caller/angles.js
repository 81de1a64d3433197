// Latitudes and longitudes as people write them, by the rules of exchange/angles.py.
// Text that can be read in two ways gives nothing.

const LONGEST = 200;
const AFTER_LABEL = String.raw`(?![a-z])["'.]?(?:\sis\b|\sof\b|は|が)?\s*[:=]?`;
const AND = String.raw`&amp;|&|\||(?<![a-z])and(?![a-z])|と|で`;
/** @type {[RegExp, string][]} */
const WORDS = [
  [/(?<=\d) ?d ?(\d+) ?m ?([\d.]+) ?s(?= ?[nsew,;]| \d|$)/g, "°$1'$2\""],
  [/(north|south) latitude(?! ?[:=])|(east|west) longitude(?! ?[:=])/g, "$1$2"],
  [RegExp(`["']?(?<![a-z])(latitude|lat|y|緯度)${AFTER_LABEL}`, "g"), " lat:"],
  [RegExp(`["']?(?<![a-z])(longitude|long|lon|lng|x|経度)${AFTER_LABEL}`, "g"), " lon:"],
  [/(lat:|lon:) ?"([-+]?[\d.]+)"?/g, "$1$2"],
  [/north|北緯/g, "n"],
  [/south|南緯/g, "s"],
  [/east|東経/g, "e"],
  [/west|西経/g, "w"],
  [/degrees?|deg|度/g, "°"],
  [/seconds?|secs?|秒|''/g, '"'],
  [/minutes?|mins?|分/g, "'"],
  [/、/g, ","],
  [/。$/g, ""],
  [/\s+/g, " "],
  [RegExp(`,? ?(?:${AND}) ?(?=lat:|lon:|[nsew] ?\\d)|(?<=[nsew]),? ?(?:${AND}) ?`, "g"), ", "],
];
const FRACTION = String.raw`(?:[.,]\d+)?`;
const ANGLE = RegExp(
  String.raw`^(?:(?<label>lat|lon): ?)?(?:(?<before>[nsew]) ?)?(?<sign>[-+])?` +
    String.raw`(?:(?<alone>\d{1,3}${FRACTION}|\.\d+)(?: ?°)?` +
    String.raw`|(?<degrees>\d{1,3})(?<mark> ?° ?|[ :-])(?<minutes>\d{1,2}${FRACTION})` +
    String.raw`(?:(?: ?' ?|[ :-])(?<seconds>\d{1,2}${FRACTION})(?: ?")?| ?')?)(?: ?(?<after>[nsew]))?$`,
);

/** Without full-width forms, typographic signs, invisible marks or outer spaces. @param {string} text */
export const plain = (text) =>
  text
    .replace(/[º˚∘]/g, "°")
    .replace(/[′’‘´`]/g, "'")
    .replace(/[″“”]/g, '"')
    .normalize("NFKC")
    .replace(/[\u200b-\u200f\u202a-\u202e\u2060\ufeff]/g, "")
    .replace(/[\u2010-\u2015\u2212]/g, "-")
    .trim();

/** 0, 0 is what a device with no fix reports. @param {number} lat @param {number} lon */
export const placeAt = (lat, lon) =>
  Math.abs(lat) <= 90 && Math.abs(lon) <= 180 && (lat || lon) ? { lat, lon } : null;

/** @param {string} text */
function tidied(text) {
  const worded = WORDS.reduce((each, words) => each.replace(...words), plain(text).toLowerCase());
  const bare = worded.startsWith(".") ? worded.trim() : worded.replace(/^[ .]+|[ .]+$/g, "");
  return bare.replace(/^[()[\]{}<>/ ]+|[()[\]{}<>/ ]+$/g, "");
}

/** @param {string} text @returns {Placing.Angle | null} */
function angleOf(text) {
  const found = text.match(ANGLE)?.groups;
  if (!found) return null;
  const { label, before, sign, alone, degrees, mark = "°", minutes, seconds, after } = found;
  const written = [alone, degrees, minutes, seconds].filter(Boolean);
  const numbers = written.map((each) => Number(each.replace(",", ".")));
  if (numbers.slice(1).some((each) => each >= 60) || /[.,]/.test(written.slice(0, -1).join(""))) return null;
  const letter = before ?? after;
  const axis = letter && ("ns".includes(letter) ? "lat" : "lon");
  const isNegative = letter ? "sw".includes(letter) : sign === "-";
  if ((before && after) || (axis && label && label !== axis)) return null;
  if (sign && (sign === "-") !== isNegative) return null;
  const size = numbers.reduce((total, each, at) => total + each / 60 ** at, 0);
  return {
    value: isNegative ? -size : size,
    axis: axis ?? label ?? "",
    parts: numbers.length,
    isMarked: Boolean(letter) || /[°:]/.test(mark),
    point: written[written.length - 1].replace(/\d/g, ""),
  };
}

/** @param {Placing.Angle} first @param {Placing.Angle} second */
function isPair(first, second) {
  if (!first.axis !== !second.axis || (first.axis && first.axis === second.axis)) return false;
  // "34 49 135 31" may as well have lost its decimal points.
  if (!first.isMarked || !second.isMarked)
    return first.parts === second.parts && (first.parts === 3 || Boolean(first.point && second.point));
  if (!first.axis && (first.parts === 1) !== (second.parts === 1)) return false;
  return !first.point || !second.point || first.point === second.point;
}

/** Every way of cutting it into two angles. @param {string} text */
function cuts(text) {
  /** @type {Map<string, Placing.Angle[]>} */
  const found = new Map();
  for (let cut = 1; cut < text.length; cut++) {
    const rest = text.slice(cut).replace(/^ ?[,;/]? ?/, "");
    const hasGap = cut + rest.length < text.length;
    const isSigned = /^[-+]/.test(rest);
    if (!hasGap && isSigned && !/^[-+]/.test(text)) continue; // A hyphen, unless both have signs.
    const first = angleOf(text.slice(0, cut));
    const second = first && angleOf(rest);
    if (first && second && (hasGap || first.axis || isSigned) && isPair(first, second))
      found.set(JSON.stringify([first, second]), [first, second]);
  }
  return [...found.values()];
}

/**
 * The latitude is first, unless letters or labels say otherwise or it cannot be.
 * @param {string} text @returns {Placing.Reading | null}
 */
export function readPair(text, maySwap = true) {
  if (text.length > LONGEST) return null;
  const tidy = tidied(text);
  const hasDecimalCommas = /^([-+]?\d+,\d+|[-+]?\d+,\d,[-+]?\d+,\d)$/.test(tidy);
  const found = hasDecimalCommas ? [] : cuts(tidy);
  if (found.length !== 1) return null;
  const [first, second] = found[0];
  const isSwapped = maySwap && !first.axis && Math.abs(first.value) > 90;
  const isLongitudeFirst = isSwapped || first.axis === "lon";
  const place = isLongitudeFirst ? placeAt(second.value, first.value) : placeAt(first.value, second.value);
  return place && { place, isSwapped };
}
