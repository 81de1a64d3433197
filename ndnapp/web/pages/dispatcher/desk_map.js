// The dispatcher's map: the office's area, the calls in the queue, and all the places of the selected one.
import { searchBox } from "../common/addresses.js";
import { h } from "../common/dom.js";
import { button } from "../common/frame.js";
import { COLOURS, around, circle, fit, mark, newMap, overlay, point } from "../common/map.js";
import { t } from "../common/words.js";
import { ask } from "./office.js";

/** @typedef {Api.Place & Pick<Desk.DeskCall, "number" | "taken_by" | "exercise">} Marked */

/** @param {HTMLElement} field It must be in the page already. @param {(number: number) => void} select */
export function deskMap(field, select) {
  const element = h("div.map");
  /** @type {L.GeoJSON | undefined} */
  let area;
  const tools = h(
    "div.row.over",
    button(t("Whole area"), () => area && fit(map, area.getBounds())),
  );
  field.prepend(element, tools);
  const map = newMap(element);
  const search = searchBox(map);
  tools.prepend(search);

  /** @param {Marked} call @param {number} radius */
  function callMark(call, radius) {
    const colour = call.taken_by ? COLOURS.blue : COLOURS.red;
    const look = { colour: call.exercise ? COLOURS.violet : colour, square: Boolean(call.taken_by) };
    return mark(map, call, { ...look, radius, text: call.number }).on("click", () => select(call.number));
  }

  /** @param {Desk.DeskCall | undefined} chosen */
  function chosenLayers(chosen) {
    const carrierStyle = { color: COLOURS.green, dashArray: "8", fillOpacity: 0.03 };
    const placed = chosen?.has_place ? chosen : null;
    return [
      chosen?.carrier && circle(map, chosen.carrier, carrierStyle),
      placed && circle(map, placed, { color: COLOURS.red }),
      chosen?.phone_fix && mark(map, chosen.phone_fix, { name: t("The phone's own fix") }),
      chosen?.moved_to && circle(map, chosen.moved_to, { color: COLOURS.blue }),
      chosen?.moved_to && mark(map, chosen.moved_to, { name: t("Latest position") }),
      placed && callMark(placed, 13),
    ];
  }

  // Apart, so that choosing a call does not make every other call's mark again.
  const drawMarks = overlay(map, (/** @type {Marked[]} */ calls) => calls.map((call) => callMark(call, 10)));
  const drawChosen = overlay(map, chosenLayers);

  return {
    search,
    drawChosen,
    /** @param {Desk.DeskCall[]} calls */
    drawCalls(calls) {
      const placed = calls.filter((call) => call.has_place);
      placed.sort((one, other) => Number(!one.exercise) - Number(!other.exercise)); // Real ones on top.
      drawMarks(
        placed.map(({ number, lat, lon, taken_by: by, exercise }) => ({
          number,
          lat,
          lon,
          taken_by: by,
          exercise,
        })),
      );
      drawChosen(undefined); // So that its mark is made again, on top.
    },
    /** @param {Desk.DeskCall} call */
    goTo(call) {
      const bounds = around(map, call);
      if (call.location_status === "mismatched" && call.carrier) bounds.extend(around(map, call.carrier));
      for (const other of [call.phone_fix, call.moved_to]) if (other) bounds.extend(around(map, other));
      if (call.has_place) fit(map, bounds, 16.5);
    },
    async loadArea() {
      if (area) return;
      area = L.geoJSON(/** @type {GeoJSON.Geometry} */ (/** @type {unknown} */ (await ask("area"))), {
        style: { color: COLOURS.blue, weight: 2, fill: false },
        interactive: false,
        coordsToLatLng: ([lon, lat]) => point(map, { lat, lon }),
      }).addTo(map);
      fit(map, area.getBounds());
    },
  };
}
