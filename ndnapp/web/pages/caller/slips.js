// Numbers that are far from everywhere that the caller may be, and what they may have meant.
import { placeAt } from "./angles.js";
import { metresBetween } from "./geometry.js";

const FAR_M = 25_000;
const WIDEST_MAP_DEGREES = 5; // A map of a whole country says little of where this node is.

/** @param {Api.Tiles["bounds"] | null} bounds @returns {Api.Place | null} */
export function circleAround(bounds) {
  if (!bounds) return null;
  const [[south, west], [north, east]] = bounds;
  if (Math.max(north - south, east - west) > WIDEST_MAP_DEGREES) return null;
  const middle = { lat: (south + north) / 2, lon: (west + east) / 2 };
  return { ...middle, accuracy_m: metresBetween(middle, { lat: north, lon: east }) };
}

/**
 * `meant` is the place with its numbers swapped or a sign changed, if that is near.
 * @param {Api.Place} place @param {Api.Place[]} circles
 */
export function slipIn(place, circles) {
  const gap = (/** @type {Api.Place} */ each) =>
    Math.min(...circles.map((circle) => metresBetween(each, circle) - (circle.accuracy_m ?? 0)));
  if (!circles.length || gap(place) <= FAR_M) return null;
  const signed = (/** @type {number} */ lat, /** @type {number} */ lon) => [
    placeAt(lat, lon),
    placeAt(lat, -lon),
    placeAt(-lat, lon),
    placeAt(-lat, -lon),
  ];
  const isNear = (/** @type {Api.Place | null} */ each) => each && gap(each) <= FAR_M;
  const resigned = signed(place.lat, place.lon).find(isNear);
  const swapped = signed(place.lon, place.lat).find(isNear);
  const meant = resigned ?? swapped ?? null;
  return { kilometres: Math.round(gap(place) / 1000), meant, isSwapped: !resigned && Boolean(swapped) };
}
