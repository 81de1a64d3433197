// The commander's map.
import { searchBox } from "../common/addresses.js";
import { newPen } from "../common/dom.js";
import { COLOURS, around, circle, fit, mark, newMap, overlay, point, postMark } from "../common/map.js";
import { walkLine } from "../common/streets.js";
import { victimMarks } from "../common/victim_marks.js";
import { isOnTheField } from "../common/victims.js";

/** @typedef {Api.Place & { category: Api.Category | null }} Casualty */
/** @typedef {Api.Place & { name: string }} Named */

const CELLS = 160;
const SPREAD_CELLS = 5;
const REACH_CELLS = 3 * SPREAD_CELLS;
const WEIGHTS = { red: 3, yellow: 2, green: 1, grey: 1, black: 0 };
const AREA_STYLE = { color: COLOURS.blue, dashArray: "8", fillOpacity: 0.03 };
const ROUTE_STYLE = { weight: 3, opacity: 0.7 };

/** Where help is most needed, by urgency. @param {L.Map} map @param {Casualty[]} victims */
function heatMap(map, victims) {
  const living = victims.filter((victim) => victim.category !== "black");
  if (!living.length) return null;
  const tight = L.latLngBounds(living.map((victim) => point(map, victim)));
  const diagonal = tight.getNorthWest().distanceTo(tight.getSouthEast());
  const bounds = tight.getCenter().toBounds(1.3 * diagonal + 200);
  const heat = new Float32Array(CELLS * CELLS);
  for (const victim of living) {
    const { lat, lng } = point(map, victim);
    const weight = WEIGHTS[victim.category ?? "red"];
    const column = Math.round((CELLS * (lng - bounds.getWest())) / (bounds.getEast() - bounds.getWest()));
    const row = Math.round((CELLS * (bounds.getNorth() - lat)) / (bounds.getNorth() - bounds.getSouth()));
    for (let y = Math.max(row - REACH_CELLS, 0); y < Math.min(row + REACH_CELLS, CELLS); y++) {
      for (let x = Math.max(column - REACH_CELLS, 0); x < Math.min(column + REACH_CELLS, CELLS); x++) {
        const squaredDistance = ((x - column) ** 2 + (y - row) ** 2) / SPREAD_CELLS ** 2;
        heat[y * CELLS + x] += weight * Math.exp(-squaredDistance / 2);
      }
    }
  }
  const hottest = heat.reduce((most, value) => Math.max(most, value));
  const picture = new ImageData(CELLS, CELLS);
  heat.forEach((value, cell) => {
    const share = value / hottest;
    const rgba = [255 - 120 * share, 190 - 190 * share, 40 + 30 * share, Math.min(600 * share, 215)];
    picture.data.set(rgba, 4 * cell);
  });
  const pen = newPen(CELLS, CELLS);
  pen.putImageData(picture, 0, 0);
  return L.imageOverlay(pen.canvas.toDataURL(), bounds, { pane: "tilePane", zIndex: 5, className: "heat" });
}

/**
 * @param {HTMLElement} element @param {(victim: Api.Victim) => Page.Child} row
 * @param {() => number} covered How much of the map's top is under controls.
 */
export function newScene(element, row, covered) {
  const map = newMap(element);
  const search = searchBox(map);
  const drawArea = overlay(map, (/** @type {Api.Place=} */ area) => [area && circle(map, area, AREA_STYLE)]);
  const drawHeat = overlay(map, (/** @type {Casualty[]} */ victims) => [heatMap(map, victims)]);
  const drawRoutes = overlay(map, (/** @type {Api.Walk[]} */ walks) =>
    walks.map((walk) => walkLine(map, walk, ROUTE_STYLE)),
  );
  const drawBases = overlay(map, (/** @type {Named[]} */ posts, /** @type {Named[]} */ staff) => [
    ...posts.map((post) => postMark(map, post)),
    ...staff.map((member) => mark(map, member, { square: true, radius: 7, name: member.name })),
  ]);
  const drawVictims = victimMarks(
    map,
    (/** @type {Api.Victim & Api.Place} */ victim) => row(victim),
    covered,
  );
  let framedIncident = "";

  /** @param {Api.Overview} overview @param {Api.Walk[]} walks @param {Page.Layers} layers */
  function draw({ incident, victims = [], posts = [], has_map: hasMap }, walks, layers) {
    search.hidden = !hasMap;
    const area = incident && { lat: incident.lat, lon: incident.lon, accuracy_m: incident.radius_m };
    if (area && incident.id !== framedIncident) {
      framedIncident = incident.id;
      fit(map, around(map, area));
    }
    const located = victims.filter((victim) => victim.lat !== null);
    const onField = located.filter(isOnTheField);
    const onDuty = incident?.roster.filter((member) => member.state !== "away") ?? [];
    const staff = onDuty.filter((member) => member.lat !== null);
    // Each overlay is given only what it draws, so that other changes do not redraw it.
    const nameAndPlace = (/** @type {Named} */ { lat, lon, name }) => ({ lat, lon, name });
    drawArea(area);
    drawHeat(layers.heat ? onField.map(({ lat, lon, category }) => ({ lat, lon, category })) : []);
    drawRoutes(layers.routes ? walks : []);
    drawVictims(layers.victims ? onField : []);
    drawBases(posts.map(nameAndPlace), staff.map(nameAndPlace));
    element.dataset.victims = String(layers.victims ? onField.length : 0);
  }
  return { map, search, draw };
}
