// The map on which a caller drops a pin, by a tap or by a key.
import { h, paint } from "../common/dom.js";
import { COLOURS, around, asTyped, centre, circle, mark, newMap, overlay } from "../common/map.js";
import { remember } from "../common/memory.js";
import { t } from "../common/words.js";
import { addFixedBackground } from "../streets/background.js";

const ROUGHEST_ZOOM = 12; // From further out, a finger covers a whole town.

/** @param {(typed: string) => void} onPin @param {() => void} onBounds */
export function pinMap(onPin, onBounds) {
  const element = h("div.map.pinning", { "aria-describedby": "map-keys" });
  const hint = h("p.soft", { role: "status" });
  const keys = t("Arrow keys move the map, + and - zoom, and Enter acts as a tap on the cross.");
  const map = newMap(element, false);
  const drawPlace = overlay(map, (/** @type {Api.Place | null} */ place) =>
    place ? [circle(map, place, { color: COLOURS.red }), mark(map, place, { colour: COLOURS.red })] : [],
  );
  const drawCoverage = overlay(map, (/** @type {Api.Place | null} */ coverage) => [
    coverage && circle(map, coverage, { color: COLOURS.blue, dashArray: "6" }),
  ]);
  const canPin = () => map.getZoom() >= ROUGHEST_ZOOM;
  let followed = "";

  function drawHint() {
    const words = canPin()
      ? t("Tap the map to put the pin there.")
      : t("Tap to zoom in. Then tap your place.");
    paint(hint, words, () => words);
  }

  /** @param {L.LatLng} position */
  function tap(position) {
    if (canPin()) onPin(asTyped(position));
    else map.setView(position, map.getZoom() + 3);
  }

  map.on("click", ({ latlng }) => tap(latlng)).on("zoomend", drawHint);
  element.addEventListener("keydown", (event) => {
    if (event.target !== element || !["Enter", " "].includes(event.key)) return;
    event.preventDefault();
    if (!event.repeat) tap(map.getCenter());
  });
  drawHint();

  return {
    elements: [hint, element, h("p.soft.map-keys", { id: "map-keys" }, keys)],
    /** @param {Api.Place | null} given @param {Api.Place | null} fix @param {Api.Place | null} coverage */
    draw(given, fix, coverage) {
      const place = given ?? fix;
      drawPlace(place);
      drawCoverage(place ? null : coverage);
      // A fix that wanders must not pull the map from under the caller's finger.
      const subject = JSON.stringify(given ?? (fix ? "fix" : Boolean(coverage)));
      if (subject === followed) return;
      followed = subject;
      const isInView =
        given && canPin() && map.getSize().x && map.getBounds().contains([given.lat, given.lon]);
      if (place && !isInView) centre(map, place, 16);
      else if (!place && coverage) centre(map, coverage);
    },
    /** @param {Api.Place | null} coverage */
    fetchBackground(coverage) {
      addFixedBackground(map, coverage && around(map, coverage), (bounds) => {
        remember("map bounds", bounds);
        onBounds();
      }).catch(() => {});
    },
  };
}
