// Where the caller is: the browser's fix, and perhaps a place that they gave. Both are sent.
import { fill, h, labelled } from "../common/dom.js";
import { button } from "../common/frame.js";
import { COLOURS, around, asTyped, centre, circle, mark, newMap, overlay } from "../common/map.js";
import { draftInput, recall, remember } from "../common/memory.js";
import { sleep } from "../common/node.js";
import { coordinates, t } from "../common/words.js";
import { addFixedBackground } from "../streets/background.js";
import { metresBetween, readPlace } from "./geometry.js";
import { savedPlaces } from "./particulars.js";

const GIVEN_PLACE_LASTS_MS = 30 * 60_000;

/** @param {(fix: Api.Place, at: number) => void} onFix @param {() => void} onChange */
export function placePicker(onFix, onChange) {
  const words = h("p.note", { role: "status" }, t("Finding your location…"));
  const mapElement = h("div.map");
  const typed = draftInput("place", { required: false, placeholder: "34.49, 135.31" });
  const typedField = labelled(t("Type coordinates, paste a map link, or tap the map"), typed);
  const saved = savedPlaces(() => shown, give);
  const undoButton = button(t("Use the phone's location instead"), forget, "", { hidden: true });
  const title = h("summary", t("Set the location yourself"));
  const editor = h("details", title, h("div.stack", typedField, mapElement, saved.editor));
  const map = newMap(mapElement, false);
  const drawPlace = overlay(map, (/** @type {Api.Place | null} */ place) =>
    place ? [circle(map, place, { color: COLOURS.red }), mark(map, place, { colour: COLOURS.red })] : [],
  );
  /** @type {Api.Place | null} */
  let fix = null;
  /** @type {Api.Place | null} */
  let shown = null;
  let fixAt = 0;
  let isSearching = true;
  let isCentred = false;
  let hasCoverage = false;
  let showsCoverage = false;

  /** @param {string} tone @param {Page.Child[]} content */
  function tell(tone, ...content) {
    words.className = `note ${tone}`;
    fill(words, content);
  }

  function update() {
    const given = readPlace(typed.value);
    shown = given ?? fix;
    drawPlace(shown);
    undoButton.hidden = !given || !fix;
    const gap =
      given &&
      fix &&
      t("Your phone puts you {metres} m from there. We send both.", {
        metres: Math.round(metresBetween(given, fix)),
      });
    const source = given ? t("The place that you gave:") : t("Your location:");
    if (!given && typed.value.trim())
      tell("bad", t("The place that you typed could not be read. We send it as words."));
    else if (shown)
      tell("good", h("strong", source), " ", coordinates(shown), " ", saved.address.value, " ", gap);
    else if (hasCoverage)
      tell("", t("Your exact location is not known. You can still send, or set it below."));
    else
      tell(
        "bad",
        t("Your location is not known, so your call may not reach the nearest office. Set it below."),
      );
    if (shown && (showsCoverage || !isCentred || !map.getBounds().contains([shown.lat, shown.lon])))
      centre(map, shown, 16);
    showsCoverage &&= !shown;
    isCentred ||= Boolean(shown);
    onChange();
  }

  function forget() {
    for (const field of [typed, saved.address, saved.floor]) field.put("");
    update();
  }

  function onPlaceGiven() {
    remember("place given", Date.now());
    update();
  }

  /** @param {Api.Place | null} place */
  function give(place) {
    typed.put(place ? `${place.lat.toFixed(6)}, ${place.lon.toFixed(6)}` : "");
    onPlaceGiven();
  }

  // A place given on another day must not outvote the phone's own fix.
  const isStale = () => Date.now() - recall("place given", 0) > GIVEN_PLACE_LASTS_MS;
  if (isStale()) for (const field of [typed, saved.address, saved.floor]) field.put("");
  document.addEventListener("visibilitychange", () => (isStale() ? forget() : update()));
  for (const field of [typed, saved.address, saved.floor]) field.addEventListener("input", onPlaceGiven);
  map.on("click", ({ latlng }) => {
    showsCoverage = false;
    if (isCentred) {
      typed.put(asTyped(latlng));
      onPlaceGiven();
    } else {
      map.setView(latlng, map.getZoom() + 2);
      isCentred = map.getZoom() > 12;
    }
  });

  const firstFixOrFailure = new Promise((settle) => {
    /** @param {GeolocationPosition} position */
    function take({ coords, timestamp }) {
      fixAt = timestamp / 1000;
      fix = { lat: coords.latitude, lon: coords.longitude, accuracy_m: coords.accuracy };
      settle(fix);
      update();
      onFix(fix, fixAt);
    }
    if (!navigator.geolocation) settle(null);
    navigator.geolocation?.watchPosition(take, settle, { enableHighAccuracy: true });
  });
  firstFixOrFailure.then(() => {
    isSearching = false;
  });
  /** @param {number} longestMs */
  const waitForFix = (longestMs) => Promise.race([firstFixOrFailure, sleep(longestMs)]);
  const searched = waitForFix(typed.value ? 0 : 8000).then(update);
  /** @type {Api.Place | null} */
  let covered = null;
  let hasTiles = false;
  // Not before it is wanted, since the call may need the same thin link.
  editor.addEventListener("toggle", () => {
    if (hasTiles || !editor.open) return;
    hasTiles = true;
    addFixedBackground(map, covered && around(map, covered)).catch(() => {});
  });

  return {
    summary: [saved.choices, words, undoButton],
    editor,
    forget,
    shown: () => shown,
    /** Whether the phone may yet give its first fix. */
    isSearching: () => isSearching,
    /** Swaps to the drafts whose keys start so. @param {string} prefix */
    keepAs(prefix) {
      for (const [key, field] of Object.entries({ place: typed, address: saved.address, floor: saved.floor }))
        field.keepAs(prefix + key);
      update();
    },
    value() {
      const given = readPlace(typed.value);
      const details = {
        address: saved.address.value.trim(),
        floor: saved.floor.value.trim(),
        fix: given && fix,
      };
      return {
        place: given ?? fix,
        isByHand: Boolean(given),
        misread: given ? "" : typed.value.trim(),
        details,
        fixAt: fix && fixAt,
      };
    },
    /** @param {Api.Place | null} coverage */
    cover(coverage) {
      covered = coverage;
      if (hasCoverage === Boolean(coverage)) return;
      hasCoverage = Boolean(coverage);
      searched.then(update);
      if (!coverage || isCentred) return;
      isCentred = true;
      showsCoverage = true;
      circle(map, coverage, { color: COLOURS.blue, dashArray: "6" }).addTo(map);
      centre(map, coverage);
    },
  };
}
