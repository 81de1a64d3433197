// The map of a warning's area, on which a shape is drawn by pointer or by keyboard.
import { h } from "../common/dom.js";
import { COLOURS, circle, fit, mark, newMap, overlay, point } from "../common/map.js";

const STEP_PIXELS = 40;
const FINE_STEP_PIXELS = 8;
/** @type {Record<string, [number, number] | undefined>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
/** @type {Record<string, number | undefined>} */
const ZOOMS = { "+": 1, "=": 1, "-": -1 };

/** @typedef {{ add: (corner: Warnings.Corner) => void, undo: () => void }} Pen */

/** @param {Warnings.Shapes} own The office's area. */
export function areaMap(own) {
  const element = h("div.map", { tabIndex: 0 });
  const map = newMap(element);
  // Leaflet listens for keys on the document, which none from this dialog reaches.
  map.keyboard.disable();
  map.doubleClickZoom.disable();
  /** @type {Pen | null} */
  let pen = null;
  /** @param {Warnings.Corner[]} ring */
  const points = (ring) => ring.map(([lat, lon]) => point(map, { lat, lon }));
  const border = { color: COLOURS.blue, weight: 2, fill: false, dashArray: "6", interactive: false };
  for (const ring of own.polygons) L.polygon(points(ring), border).addTo(map);

  const warned = { color: COLOURS.red, weight: 3, fillOpacity: 0.2, interactive: false };
  const draw = overlay(map, (/** @type {Warnings.Shapes} */ shapes, /** @type {boolean} */ hasCorners) => [
    ...shapes.polygons.map((ring) => L.polygon(points(ring), warned)),
    ...shapes.circles.map(([lat, lon, metres]) => circle(map, { lat, lon, accuracy_m: metres }, warned)),
    ...(hasCorners ? shapes.polygons.flat() : []).map(([lat, lon], at) =>
      mark(map, { lat, lon }, { colour: COLOURS.red, text: at + 1 }),
    ),
  ]);

  /** @param {L.LatLng} place */
  const addCorner = (place) => pen?.add([Number(place.lat.toFixed(5)), Number(place.wrap().lng.toFixed(5))]);
  map.on("click", ({ latlng, originalEvent }) => originalEvent.detail < 2 && addCorner(latlng));
  element.addEventListener("keydown", (event) => {
    if (event.target !== element || event.ctrlKey || event.metaKey || event.altKey) return;
    const arrow = ARROWS[event.key];
    const zoom = ZOOMS[event.key];
    const step = event.shiftKey ? FINE_STEP_PIXELS : STEP_PIXELS;
    if (arrow) map.panBy([arrow[0] * step, arrow[1] * step], { animate: false });
    else if (zoom) map.setZoom(map.getZoom() + zoom);
    else if (["Enter", " "].includes(event.key)) {
      if (!event.repeat) addCorner(map.getCenter());
    } else if (["Backspace", "Delete"].includes(event.key)) pen?.undo();
    else return;
    event.preventDefault();
  });

  return {
    element,
    /** With a pen, it can be drawn on. @param {Warnings.Shapes} shapes @param {Pen | null} newPen */
    show(shapes, newPen = null) {
      pen = newPen;
      element.classList.toggle("pinning", Boolean(pen));
      draw(shapes, Boolean(pen));
    },
    /** With the office's area, so that a shape far from it is seen to be. @param {Warnings.Shapes} shapes */
    fitTo({ polygons, circles }) {
      const bounds = L.latLngBounds(points([...own.polygons, ...polygons].flat()));
      for (const [lat, lon, metres] of circles) bounds.extend(point(map, { lat, lon }).toBounds(2 * metres));
      // Not by the map's own size, which it may have had on another screen.
      queueMicrotask(() => fit(map, bounds, 17, { padding: [25, 25] }));
    },
  };
}
