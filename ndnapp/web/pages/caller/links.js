// Places in map links and geo: URIs, by the rules of exchange/links.py. A link is never fetched.
import { placeAt, readPair } from "./angles.js";

const NUMBER = String.raw`([-+]?\d{1,3}(?:\.\d+)?)`;
// Only sites that are known to put the latitude first.
const MAP_SITES =
  /^(.*\.)?(google(\.com?)?(\.[a-z]{2})?|(apple|bing|waze)\.com|(openstreetmap|osm)\.org|gsi\.go\.jp)$/;
const LINK_PARTS = /^(?:https?:\/\/)?([a-z\d.-]+)(\/[^?#]*)?(?:\?([^#]*))?(?:#(.*))?$/i;
const DESTINATIONS = ["destination", "daddr", "to"];
const PINS = [...DESTINATIONS, "coordinate", "q", "query"];
const VIEWS = ["ll", "center", "cp"];
const MARKERS = ["marker", "markers", "pp", "pushpin"];
const NAMING = [
  "where1",
  "cid",
  "ftid",
  "place",
  "place_id",
  "query_place_id",
  "node",
  "way",
  "relation",
  "venue_id",
];
const OF_A_ROUTE = ["from", "origin", "route", "rtp", "saddr"];

/** @param {string} text */
const unquoted = (text) => new URLSearchParams(`_=${text.replaceAll("&", "%26")}`).get("_") ?? "";
/** @param {string} query */
const fieldsOf = (query) => [...new URLSearchParams(`&${query}`)].filter(([, value]) => value);
/** @param {string} text @param {string} pattern */
const allIn = (text, pattern) => [...text.matchAll(RegExp(pattern, "g"))].map((each) => each.slice(1));
const decimal = (text = "") => (/^ *[-+]?\d+(\.\d*)? *$/.test(text) ? Number(text) : NaN);

/** @param {(string | undefined)[]} numbers @returns {Placing.Reading | null} */
export function readDecimals([lat, lon]) {
  const place = placeAt(decimal(lat), decimal(lon));
  return place && { place };
}

/** Coordinates, perhaps with a label after them. @param {string} text */
const readQuery = (text) => readPair(text.replace(/^loc:|^ll\.|\(.*/g, ""), false);

/** @param {string} text @returns {Placing.Reading | null} */
export function readGeoUri(text) {
  const [, path, query = ""] = text.match(/^geo:([^?]*)(?:\?(.*))?$/i) ?? [];
  if (!path) return null;
  const [coordinates, ...parameters] = path
    .toLowerCase()
    .replace(/ *([,;=]) */g, "$1")
    .split(";");
  const given = new Map(parameters.map((each) => [each.split("=")[0], each.replace(/^[^=]*=?/, "")]));
  const numbers = coordinates.split(",");
  if ((given.get("crs") ?? "wgs84") !== "wgs84" || numbers.length < 2 || numbers.length > 3) return null;
  const asked = readQuery(new Map(fieldsOf(query)).get("q") ?? "");
  if (asked) return asked;
  const found = readDecimals(numbers);
  if (!found || !given.get("u")) return found;
  const radius = decimal(given.get("u"));
  return radius >= 0 && radius < 1e7 ? { place: { ...found.place, accuracy_m: radius } } : null;
}

/** @param {Map<string, string>} query @param {string} path @param {string} fragment */
function middleOfView(query, path, fragment) {
  const given = VIEWS.map((each) => query.get(each)).find(Boolean);
  if (given) return readQuery(given.replaceAll("~", ","));
  const view = path.match(`@${NUMBER},${NUMBER}`) ?? fragment.match(`^(?:map=)?[\\d.]+/${NUMBER}/${NUMBER}`);
  return view && readDecimals(view.slice(1));
}

/** The pin if it has one: the middle may be far from it. @param {string} link */
export function readLink(link) {
  const text = link.replace(/&(amp;|#0*38;)+/gi, "&");
  if (text.includes("://") && !/^https?:/i.test(text)) return null;
  // Such a digit would cut a number short.
  if (/[\d.,](?![0-9])\p{Nd}/u.test(unquoted(text))) return null;
  const [, site = "", quotedPath = "", search = "", fragment = ""] = text.match(LINK_PARTS) ?? [];
  const host = site.toLowerCase();
  const path = unquoted(quotedPath);
  const fields = fieldsOf(search);
  const query = new Map(fields);
  const isRoute = /\/dir(\/|ections)/.test(path) || OF_A_ROUTE.some((each) => query.has(each));
  if (!MAP_SITES.test(host) || (isRoute && !DESTINATIONS.some((each) => query.has(each)))) return null;
  const pin =
    allIn(unquoted(text), `!3d${NUMBER}!4d${NUMBER}`).at(-1) ??
    allIn(unquoted(text), `sp=point\\.${NUMBER}_${NUMBER}`).at(-1);
  if (pin) return readDecimals(pin);
  if (query.has("mlat")) return readDecimals([query.get("mlat"), query.get("mlon")]);
  if (query.has("lat")) return readDecimals([query.get("lat"), query.get("lon")]);
  const markers = fields.filter(([name]) => MARKERS.includes(name));
  const marked = markers.flatMap(([, value]) => allIn(value, `(?:^|\\|)${NUMBER}, ?${NUMBER}`));
  if (markers.length) return new Set(marked.map(String)).size === 1 ? readDecimals(marked[0]) : null;
  const inPath = allIn(path, "/(?:place|search)/([^/@]+)").flat();
  const named = [...PINS.flatMap((each) => query.get(each) ?? []), ...inPath];
  const found = named.map((each) => readQuery(each.slice(each.lastIndexOf("@") + 1))).find(Boolean);
  if (found) return found;
  // There, a name only labels the pin.
  const isPinAtMiddle = host.endsWith("apple.com") && query.has("ll") && !query.has("daddr");
  const namesAPlace = NAMING.some((each) => query.has(each)) || /\/(node|way|relation|search)|!1s/.test(path);
  if (namesAPlace || (named.length && !isPinAtMiddle)) return null;
  const middle = middleOfView(query, path, fragment);
  return middle && { ...middle, isView: !isPinAtMiddle };
}
