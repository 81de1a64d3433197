// Distances, and judging warnings' areas, on the phone: asking the node would tell it the place.

const EARTH_RADIUS_M = 6_371_008.8;

/** @param {number} degrees */
const radians = (degrees) => (degrees * Math.PI) / 180;

/** @param {Api.Place} one @param {Api.Place} other */
export function metresBetween(one, other) {
  const narrowing = Math.cos(radians(one.lat)) * Math.cos(radians(other.lat));
  const north = Math.sin(radians(other.lat - one.lat) / 2) ** 2;
  const east = Math.sin(radians(other.lon - one.lon) / 2) ** 2;
  return 2 * EARTH_RADIUS_M * Math.asin(Math.min(1, Math.sqrt(north + narrowing * east)));
}

/** @param {Api.LatLon[]} ring @param {Api.Place} place */
function ringReaches(ring, place) {
  const metres = radians(EARTH_RADIUS_M);
  const wrapped = (/** @type {number} */ degrees) => degrees - 360 * Math.round(degrees / 360);
  let east = 0;
  const corners = ring.map(([lat, lon], at) => {
    east += wrapped(lon - (at ? ring[at - 1][1] : place.lon));
    return { x: east * metres * Math.cos(radians(place.lat)), y: (lat - place.lat) * metres };
  });
  let isInside = false;
  for (const [at, from] of corners.entries()) {
    const next = corners[(at + 1) % corners.length];
    const side = { x: next.x - from.x, y: next.y - from.y };
    const along = -(from.x * side.x + from.y * side.y) / (side.x ** 2 + side.y ** 2 || 1);
    const share = Math.min(Math.max(along, 0), 1);
    if (Math.hypot(from.x + share * side.x, from.y + share * side.y) <= (place.accuracy_m ?? 0)) return true;
    if (from.y > 0 !== next.y > 0 && from.x - (from.y * side.x) / side.y > 0) isInside = !isInside;
  }
  return isInside;
}

/** In doubt, it does. @param {Api.Area | null} area @param {Api.Place | null} place */
export function reaches(area, place) {
  if (!area || !place) return true;
  const isNear = (/** @type {Api.Place} */ circle) =>
    metresBetween(place, circle) <= (circle.accuracy_m ?? 0) + (place.accuracy_m ?? 0);
  return area.circles.some(isNear) || area.polygons.some((ring) => ringReaches(ring, place));
}
