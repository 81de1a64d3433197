// Reading a typed place on the phone, since asking the node would tell it the place.
// It gives the place that `ndnapp locate` gives, or none. It is the stricter about words around a place.
import { plain, readPair } from "./angles.js";
import { readDecimals, readGeoUri, readLink } from "./links.js";

const LONGEST = 4000;
const SAME_PLACE_DEGREES = 0.00015;
const TAKEN = " \ufffc ";
const RADIUS = /\(?(?:±|\+\/-) ?(\d{1,6}(?:\.\d{1,2})?) ?m\)?$/;
const LINK = /(?:https?:\/\/|(?<!\S)(?=(?:[a-z]+\.)+[a-z]{2,}\/))[^\s<>\u3000-\u30ff]+/gi;
const GEO_URI = /\bgeo:[-\d][!-~]*(?<![.,)])/gi;
const ANGLE = String.raw`(?:\d{1,3}\.\d{4,}°?|\d{1,3}° ?\d\d?' ?\d\d?(?:\.\d+)?")`;
// Only with a word or an end on each side, so that no sign or number beside it is dropped.
const PAIR = RegExp(
  String.raw`(?<=^|[\p{L}\ufffc][.,:!]? \(?|[\u3040-\u30fb\u4e00-\u9fff]:?)` +
    String.raw`(?:-?${ANGLE}(?:, ?| )-?${ANGLE}|${ANGLE} ?[ns],? ${ANGLE} ?[ew])` +
    String.raw`(?=\)?[.,!]?(?:$| +[\p{L}\ufffc])|[\u3002\u3040-\u30fb\u4e00-\u9fff])`,
  "gu",
);
// On a grid of numbered streets, "45 N 100 E" is a house. The address list reads it.
const MAY_BE_AN_ADDRESS =
  /^(?:[nsew][a-z]*\.? ?)?\d+[ ,]*(?:[nsew][a-z]*\.?[ ,]*){1,2}\d+ ?(?:[nsew][a-z]*)?\.?$/i;
// Words that may move the place, deny it, change a sign or the order, or name another datum.
const DOUBTFUL = [
  /north|south|east|west|\b(away|not|no longer|within|radius|accura\w+)\b|n't/,
  /\b(minus|neg|negative|hemisphere|swapped|reversed|sur|sul|sud|süd|oeste|ouest|ovest)\b/,
  /(?<![a-z'])([nsewoxy]|[ns][ew]|lat|lon|lng|long|latitude|longitude|deg|degrees?)(?![a-z])/,
  /datum|tokyo|tky|nad\b|osgb|gcj|pulkovo|bessel|epsg|srid|geojson|kml|wkt|geohash|geo:|point ?z? ?\(/,
  /\b(ed|bd|agd|sad|wgs)[ -]?\d|linestring|polygon|coordinates\W*[[>]|[=°±+$%€£<>~〜*]/,
  /[東西南北]|から|より|ではな|ではあり|じゃな|測地系|緯度|経度|マイナス|半球|誤差|精度|半径|度|円/,
  /\d\W+\d|[a-z]\d|\d{5}|\d(?!st|nd|rd|th)[a-z]|\b(k?m|kg|ft|feet|miles?|met(re|er)s?)\b(?<!'m)/,
  /\b(yards|blocks?|minutes|dollars|euros|yen)\b|メートル|ー\s*\ufffc|\ufffc\s*[ap]m\b/,
];

/** @param {string} text @returns {Placing.Reading | null} */
function readAmongWords(text) {
  /** @type {(Placing.Reading | null)[]} */
  const readings = [];
  /** @param {Placing.Reading | null} reading */
  function take(reading) {
    readings.push(reading);
    return TAKEN;
  }
  /** A short link often comes with its coordinates beside it. @param {string} link */
  const takeLink = (link) =>
    /^(https?:\/\/)?(maps\.app\.)?goo\.gl\//.test(link) ? " link " : take(readLink(link));
  const words = plain(text.replace(LINK, takeLink))
    .replace(GEO_URI, (uri) => take(readGeoUri(uri)))
    .toLowerCase()
    .replace(/\s+/g, " ")
    .replace(PAIR, (pair) => take(readPair(pair)));
  const [first] = readings;
  if (!first || DOUBTFUL.some((each) => each.test(words))) return null;
  const agrees = (/** @type {Placing.Reading | null} */ other) =>
    other &&
    other.place.accuracy_m === first.place.accuracy_m &&
    Math.hypot(other.place.lat - first.place.lat, other.place.lon - first.place.lon) < SAME_PLACE_DEGREES;
  return readings.every(agrees) ? first : null;
}

/** @param {string} typed @returns {Placing.Reading | null} */
export function readTyped(typed) {
  if (typed.length > LONGEST) return null;
  const text = typed.trim();
  const bare = plain(text);
  if (MAY_BE_AN_ADDRESS.test(bare)) return null;
  if (/^geo:/i.test(bare) && !/^[^\s?]+\d\s+[\p{L}_]/u.test(bare)) return readGeoUri(bare);
  const point = bare.match(/^point ?\( ?(\S+) (\S+) ?\)$/i);
  if (point) return readDecimals([point[2], point[1]]);
  const radius = text.match(RADIUS);
  const pair = readPair(text.slice(0, radius?.index));
  if (pair && radius) return { ...pair, place: { ...pair.place, accuracy_m: Number(radius[1]) } };
  return pair ?? readAmongWords(text);
}

/** @param {string} typed */
export const readPlace = (typed) => readTyped(typed)?.place ?? null;
