// Victims on a map. No mark may hide one: they lie above all else, and those that would overlap become one.
import { h, paint } from "./dom.js";
import { COLOURS, letterOf, mark, point } from "./map.js";

const APART_PIXELS = 30;
const ABOVE_NAMES = "660";
const URGENCY = ["red", null, "yellow", "green", "grey", "black"];
const NEIGHBOURS = [-1, 0, 1].flatMap((across) => [-1, 0, 1].map((down) => [across, down]));

/**
 * Each group starts with its most urgent victim, and lies where they do.
 * @template {Page.Located} Victim @param {L.Map} map @param {Victim[]} victims
 */
function groupsOf(map, victims) {
  /** @type {Map<string, { at: L.Point, members: Victim[] }[]>} */
  const cells = new Map();
  const groups = [];
  const rank = (/** @type {Victim} */ victim) => URGENCY.indexOf(victim.category);
  for (const victim of victims.toSorted((one, other) => rank(one) - rank(other))) {
    const at = map.project(point(map, victim));
    const { x, y } = at.divideBy(APART_PIXELS).floor();
    const near = NEIGHBOURS.flatMap(([across, down]) => cells.get(`${x + across} ${y + down}`) ?? []);
    const group = near.find((each) => each.at.distanceTo(at) < APART_PIXELS) ?? { at, members: [] };
    if (!group.members.length) {
      cells.set(`${x} ${y}`, [...(cells.get(`${x} ${y}`) ?? []), group]);
      groups.push(group.members);
    }
    group.members.push(victim);
  }
  return groups;
}

/**
 * Gives a function that draws them. A mark opens to a row for each of its victims.
 * @template {Page.Located} Victim @param {L.Map} map @param {(victim: Victim) => Page.Child} row
 * @param {() => number} [coveredPixels] How much of the map's top is under controls.
 */
export function victimMarks(map, row, coveredPixels = () => 0) {
  map.createPane("victims").style.zIndex = ABOVE_NAMES;
  const renderer = L.canvas({ pane: "victims" });
  const list = h("div.stack.marked");
  const popup = L.popup({ minWidth: 200, closeButton: false }).setContent(list);
  /** @type {Map<string, L.Layer>} */
  const markers = new Map();
  /** @type {Victim[]} */
  let everyone = [];
  /** @type {string[]} */
  let opened = [];

  function drawList() {
    const byId = new Map(everyone.map((victim) => [victim.id, victim]));
    const shown = opened.flatMap((id) => byId.get(id) ?? []);
    if (!shown.length) popup.close();
    else if (paint(list, shown, () => shown.map(row))) popup.update();
  }

  /** @param {Victim[]} members */
  function markOf(members) {
    const [first] = members;
    const colour = COLOURS[first.category ?? "blue"];
    // A bare number would read as a priority.
    const look =
      members.length > 1 ? { text: `×${members.length}`, radius: 14 } : { text: letterOf(first.category) };
    const marker = mark(map, first, { colour, ...look });
    const ids = members.map(({ id }) => id);
    L.Util.setOptions(marker, {
      renderer,
      bubblingMouseEvents: false,
      victims: ids,
      category: first.category,
    });
    return marker.on("click", () => {
      opened = ids;
      const maxHeight = Math.max(map.getSize().y - coveredPixels() - 100, 80);
      L.Util.setOptions(popup, { maxHeight, autoPanPaddingTopLeft: [60, coveredPixels() + 10] });
      drawList();
      popup.setLatLng(marker.getLatLng()).openOn(map);
    });
  }

  /** Only marks that have changed are made again. */
  function drawMarks() {
    const keyOf = (/** @type {Victim[]} */ members) =>
      [members[0].category, members[0].lat, members[0].lon, ...members.map(({ id }) => id)].join();
    const wanted = new Map(groupsOf(map, everyone).map((members) => [keyOf(members), members]));
    for (const [key, marker] of markers) {
      if (wanted.has(key)) continue;
      marker.remove();
      markers.delete(key);
    }
    for (const [key, members] of wanted) if (!markers.has(key)) markers.set(key, markOf(members).addTo(map));
  }
  map.on("zoomend", drawMarks);

  return (/** @type {Victim[]} */ victims) => {
    everyone = victims;
    drawMarks();
    if (popup.isOpen()) drawList();
  };
}
