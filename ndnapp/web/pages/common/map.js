// Maps, on a plain background unless the node has tiles.
import { MAX_ZOOM, addBackground } from "../streets/background.js";
import { h, newPen } from "./dom.js";
import { t } from "./words.js";

export const COLOURS = {
  red: "#c01d1d",
  yellow: "#ffcd1f",
  green: "#17733a",
  grey: "#636b74",
  black: "#111111",
  blue: "#0b5cad",
  violet: "#5b21a6",
};
const LETTERS = { red: "1", yellow: "2", green: "3", grey: "E", black: "0" };

/** @param {HTMLElement} element */
export function newMap(element, hasTilesOfTheView = true) {
  const map = L.map(element, {
    preferCanvas: true,
    attributionControl: false,
    maxZoom: MAX_ZOOM,
    zoomSnap: 0.25,
    zoomAnimation: false,
    zoomControl: false,
  });
  L.control.zoom({ zoomInTitle: t("Zoom in"), zoomOutTitle: t("Zoom out") }).addTo(map);
  map.setView([0, 0], 2);
  element.role = "application";
  element.ariaLabel = t("Map");
  L.control.scale({ imperial: false }).addTo(map);
  const observer = new ResizeObserver(() => {
    map.invalidateSize();
    map.fire("shown");
  });
  observer.observe(element);
  if (hasTilesOfTheView) addBackground(map).catch(() => {});
  return map;
}

/** @type {WeakMap<L.Map, number>} */
const meridians = new WeakMap();

/** On the same side of 180° as the map's first place. @param {L.Map} map @param {Api.Place} place */
export function point(map, { lat, lon }) {
  const meridian = meridians.get(map) ?? lon;
  meridians.set(map, meridian);
  return L.latLng(lat, lon + 360 * Math.round((meridian - lon) / 360));
}

/** @param {L.LatLng} clicked */
export const asTyped = (clicked) => `${clicked.lat.toFixed(5)}, ${clicked.wrap().lng.toFixed(5)}`;

/** Clear of the zoom buttons, and with room for a name above a mark. @type {L.FitBoundsOptions} */
const ROOM_FOR_MARKS = { paddingTopLeft: [80, 45], paddingBottomRight: [30, 30] };

/** Now, or once the map is on the screen. @param {L.Map} map @param {L.LatLngBounds} bounds */
export function fit(map, bounds, maxZoom = 17, room = ROOM_FOR_MARKS) {
  function fitIfShown() {
    if (!map.getContainer().clientWidth) return;
    map.off("shown");
    map.invalidateSize();
    map.fitBounds(bounds, { ...room, maxZoom, animate: false });
  }
  map.off("shown").on("shown", fitIfShown);
  fitIfShown();
}

/** @param {L.Map} map @param {Api.Place} place */
export const around = (map, place) => point(map, place).toBounds(2 * Math.max(place.accuracy_m ?? 0, 100));
/** @param {L.Map} map @param {Api.Place} place @param {number} [maxZoom] */
export const centre = (map, place, maxZoom) => fit(map, around(map, place), maxZoom, { padding: [30, 30] });

/** @param {L.Map} map @param {Api.Place} place @param {L.PathOptions} style */
export function circle(map, place, style) {
  const radius = place.accuracy_m ?? 0;
  return L.circle(point(map, place), { radius, weight: 2, fillOpacity: 0.08, interactive: false, ...style });
}

/** @type {Map<string, HTMLCanvasElement>} */
const sprites = new Map();

/** @param {string} colour @param {string} text @param {boolean} square @param {number} radius */
function sprite(colour, text, square, radius) {
  const key = [colour, text, square, radius].join();
  const known = sprites.get(key);
  if (known) return known;
  const side = 4 * radius + 4;
  const ink = colour === COLOURS.yellow ? "#000" : "#fff";
  const pen = newPen(side, side);
  if (square) pen.rect(2, 2, side - 4, side - 4);
  else pen.arc(side / 2, side / 2, 2 * radius, 0, 2 * Math.PI);
  Object.assign(pen, { lineWidth: 3, fillStyle: colour, strokeStyle: ink });
  pen.fill();
  pen.stroke();
  const font = `bold ${2.6 * radius}px sans-serif`;
  Object.assign(pen, { fillStyle: ink, font, textAlign: "center", textBaseline: "middle" });
  pen.fillText(text, side / 2, side / 2 + radius / 6, 3.2 * radius);
  sprites.set(key, pen.canvas);
  return pen.canvas;
}

// Stamped on the map's one canvas: thousands of elements would not stay smooth.
class Stamp extends L.CircleMarker {
  /** @param {L.LatLng} position @param {number} radius @param {HTMLCanvasElement} picture */
  constructor(position, radius, picture) {
    super(position, { radius });
    this.picture = picture;
  }

  /** @this {Stamp & Page.LeafletInternals} */
  _updatePath() {
    if (!this._renderer._drawing || this._empty()) return;
    const pen = this._renderer._ctx;
    const side = this.picture.width / 2;
    pen.globalAlpha = 1;
    pen.drawImage(this.picture, this._point.x - side / 2, this._point.y - side / 2, side, side);
  }
}

/** @param {L.Map} map @param {Api.Place} place @param {Page.Look} look */
export function mark(map, place, { colour = COLOURS.blue, text = "", square = false, radius = 9, name }) {
  const marker = new Stamp(point(map, place), radius, sprite(colour, `${text}`, square, radius));
  /** @type {L.TooltipOptions} */
  const label = { permanent: true, direction: "top", offset: [0, -4], className: "name" };
  return name ? marker.bindTooltip(h("span", name), label) : marker;
}

/** The priority's number goes with its colour, as on a paper tag. @param {Api.Category | null} category */
export const letterOf = (category) => (category ? LETTERS[category] : "?");
/** @param {L.Map} map @param {Api.Place & { name: string }} post */
export const postMark = (map, post) =>
  mark(map, post, { colour: "#12263a", text: "+", square: true, radius: 12, name: post.name });

/**
 * Gives a function that replaces a group of layers whenever its data has changed.
 * @template {unknown[]} Data @param {L.Map} map
 * @param {(...data: Data) => (L.Layer | null | undefined)[]} draw @returns {(...data: Data) => void}
 */
export function overlay(map, draw) {
  const group = L.layerGroup().addTo(map);
  let drawn = "";
  return (...data) => {
    const signature = JSON.stringify(data);
    if (signature === drawn) return;
    drawn = signature;
    group.clearLayers();
    for (const layer of draw(...data)) if (layer) group.addLayer(layer);
    // Lines and areas go under the marks, which share their canvas.
    for (const layer of group.getLayers()) {
      const canSink = layer instanceof L.Path || layer instanceof L.ImageOverlay;
      if (canSink && !(layer instanceof Stamp)) layer.bringToBack();
    }
  };
}
