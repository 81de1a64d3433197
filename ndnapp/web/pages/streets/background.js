// What lies under a map's marks: pictures or shapes, if the node has either.
import { h } from "../common/dom.js";
import { sleep } from "../common/node.js";

export const MAX_ZOOM = 20;
const MOST_FIXED_TILES = 36;
const WORLD_ZOOM = 2;
const RETRY_MS = 5000;

/** Once the node is in range. @returns {Promise<Api.Tiles | null>} */
const described = () =>
  fetch("/tiles.json")
    .then((response) => response.json())
    .catch(() => sleep(RETRY_MS).then(described));

/** @param {L.Map} map */
async function credited(map) {
  const tiles = await described();
  if (!tiles) return null;
  // Leaflet would take the credit as markup.
  const creditText = tiles.credit.replace(/<[^>]*>/g, "").replaceAll("&copy;", "©");
  const credit = new L.Control({ position: "bottomright" });
  credit.onAdd = () => h("div.leaflet-control-attribution", creditText);
  credit.addTo(map);
  function showAllIfNothingElse() {
    if (tiles && map.getZoom() === WORLD_ZOOM && map.getSize().x)
      map.fitBounds(tiles.bounds, { animate: false });
  }
  map.on("resize", showAllIfNothingElse);
  showAllIfNothingElse();
  return tiles;
}

/** @param {L.Map} map */
export async function addBackground(map) {
  const tiles = await credited(map);
  if (tiles?.shapes) (await import("./canvas.js")).drawShapes(map, tiles, null);
  else if (tiles) {
    const zooms = { minZoom: tiles.min_zoom, maxNativeZoom: tiles.max_zoom, maxZoom: MAX_ZOOM };
    L.tileLayer("/tiles/{z}/{x}/{y}", zooms).addTo(map);
  }
}

/**
 * The deepest that cover it and are few.
 * @param {L.Map} map @param {Api.Tiles} tiles @param {L.LatLngBounds} area
 */
function tilesOver(map, tiles, area) {
  for (let zoom = tiles.max_zoom; zoom >= tiles.min_zoom; zoom--) {
    const corners = [area.getNorthWest(), area.getSouthEast()];
    const [first, last] = corners.map((each) => map.project(each, zoom).divideBy(256).floor());
    const { x: across, y: down } = last.subtract(first).add([1, 1]);
    if (across * down > MOST_FIXED_TILES) continue;
    const counted = [...Array(across * down).keys()];
    return counted.map((index) => [zoom, first.x + (index % across), first.y + Math.floor(index / across)]);
  }
  return [];
}

/**
 * The same few tiles wherever the phone is and whatever it looks at, so that they tell the node nothing.
 * @param {L.Map} map @param {L.LatLngBounds | null} area
 * @param {(bounds: Api.Tiles["bounds"] | null) => void} onBounds
 */
export async function addFixedBackground(map, area, onBounds) {
  const tiles = await credited(map);
  onBounds(tiles?.bounds ?? null);
  if (!tiles) return;
  const fixed = tilesOver(map, tiles, area ?? L.latLngBounds(tiles.bounds));
  if (tiles.shapes) {
    (await import("./canvas.js")).drawShapes(map, tiles, fixed);
    return;
  }
  for (const [zoom, x, y] of fixed) {
    const corners = [0, 1].map((step) => map.unproject([256 * (x + step), 256 * (y + step)], zoom));
    L.imageOverlay(`/tiles/${zoom}/${x}/${y}`, L.latLngBounds(corners), { pane: "tilePane" }).addTo(map);
  }
}
