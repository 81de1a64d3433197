// Asking where something is: on a map, by the phone's fix, or typed.
import { device, locate } from "../common/device.js";
import { h, labelled } from "../common/dom.js";
import { button, confirmed } from "../common/frame.js";
import { asTyped, centre, mark, newMap, overlay } from "../common/map.js";
import { t } from "../common/words.js";

const FAR_BEYOND_M = 2000;
const OUR_OWN_FORM = /^(-?\d+\.\d{5}), (-?\d+\.\d{5})$/;

function newPicker() {
  const element = h("div.map.picker");
  const map = newMap(element);
  const field = h("input", { required: true, autocomplete: "off" });
  const draw = overlay(map, (/** @type {Api.Place | null} */ place) => [
    place && mark(map, place, { text: "?" }),
  ]);
  /** @param {L.LatLng} position */
  function pick(position) {
    field.value = asTyped(position);
    draw({ lat: position.lat, lon: position.lng });
  }
  map.on("click", ({ latlng }) => pick(latlng));
  field.oninput = () => draw(null);
  return { element, map, field, draw, pick };
}

/** @type {ReturnType<typeof newPicker> | undefined} */
let picker;

/** What the map or the fix gave needs no node. @param {string} text @returns {Promise<Api.LatLon>} */
async function placeOf(text) {
  const [lat, lon] = (text.match(OUR_OWN_FORM) ?? []).slice(1).map(Number);
  return Math.abs(lat) <= 90 && Math.abs(lon) <= 180 ? [lat, lon] : locate(text);
}

/**
 * A slip in one digit must not send a team to another town.
 * @param {Api.LatLon} at @param {Api.Incident} [incident]
 */
export async function isMeant(
  at,
  incident = device.state?.incidents.find(({ id }) => id === device.current),
) {
  const metres = incident ? L.latLng(at).distanceTo([incident.lat, incident.lon]) : 0;
  if (!incident || metres <= incident.radius_m + FAR_BEYOND_M) return true;
  const question = t("That is {distance} km from the incident. Is it right?", {
    distance: Math.round(metres / 1000),
  });
  return confirmed(question, t("It is right"));
}

/** @param {string} question @param {Api.MaybePlace} present @returns {Promise<Api.LatLon | null>} */
export async function askPosition(question, present) {
  picker ??= newPicker();
  const { element, map, field, draw, pick } = picker;
  const incident = device.state?.incidents.find(({ id }) => id === device.current);
  const known = present.lat === null ? null : { lat: present.lat, lon: present.lon };
  const start = known ?? device.state?.position ?? incident;
  field.value = "";
  draw(known);
  if (start) centre(map, start);
  function useFix() {
    if (!device.fix) throw Error(t("This phone cannot find itself."));
    pick(L.latLng(device.fix));
    map.panTo(device.fix, { animate: false });
  }
  const fields = [
    device.fix && button(t("Here, where I am"), useFix),
    element,
    labelled(t("Position (type it, or click the map)"), field),
  ];
  if (!(await confirmed(question, t("Save"), fields))) return null;
  const at = await placeOf(field.value);
  return (await isMeant(at, incident)) ? at : null;
}
