// The ways that a plan walks, the streets that are blocked, and the control that marks and clears them.
import { actingHere, device, locate } from "./device.js";
import { h, labelled, paint } from "./dom.js";
import { button, form } from "./frame.js";
import { COLOURS, asTyped, circle, mark, overlay, point } from "./map.js";
import { draftInput } from "./memory.js";
import { coordinates, dotted, t } from "./words.js";

const BLOCK_COLOUR = "#7b1fa2";
const RADIUS_M = "15";

/**
 * Dotted where it has to leave the streets.
 * @param {L.Map} map @param {Api.Walk} walk @param {L.PolylineOptions} style
 */
export function walkLine(map, { by, line }, style) {
  const dashArray = by === "streets" || by === "no_map" ? undefined : "2 8";
  const bends = line.map(([lat, lon]) => point(map, { lat, lon }));
  return L.polyline(bends, { color: COLOURS.blue, interactive: false, dashArray, ...style });
}

/** @param {Api.Walk | undefined} walk */
export function walkNote(walk) {
  if (!walk || walk.by === "no_map") return null;
  const distance = walk.distance_m;
  if (walk.by === "streets") return h("p", t("{distance} m on foot, by the streets", { distance }));
  const why = {
    open: t("A straight line: far from any street of the map."),
    unconnected: t("A straight line: no street of the map leads there."),
    blocked: t("A straight line: every way there is blocked."),
  };
  return h(walk.by === "blocked" ? "p.note.bad" : "p.note", why[walk.by]);
}

/** @param {Api.Walk[]} walks */
function straightNote(walks) {
  const count = walks.filter(({ by }) => by !== "streets" && by !== "no_map").length;
  const isCutOff = walks.some(({ by }) => by === "blocked");
  return count > 0 && h(isCutOff ? "p.note.bad" : "p.note", [
    t("Dotted lines are straight, where no open street leads: {count}", { count }),
  ]);
}

/** @param {Api.MapUse} use @param {boolean} hasBlocks */
function mapNote({ state }, hasBlocks) {
  const unmapped = t("This incident has no map, so routes are straight lines and ignore blocks.");
  if (state === "in_use") return null;
  if (state === "none") return hasBlocks && h("p.note", unmapped);
  if (state === "unnamed") return h("p.note", unmapped);
  return h("p.note.bad", [
    state === "missing"
      ? t("This device lacks the incident's map.")
      : t("This device's map is not the incident's."),
    " ",
    t("Its routes are straight lines, ignore blocks, and may differ from the others'."),
  ]);
}

/** @param {Api.Block} block @param {boolean} mayAct */
function blockRow(block, mayAct) {
  const name = block.street || coordinates(block);
  const clear = () => device.act("unblock", { block: block.id });
  const traits = { "aria-label": t("Clear block: {name}", { name }), "data-key": block.id };
  const words = h("span.words", dotted(name, block.note, block.by));
  return h("div.row.ends", words, mayAct && button(t("Clear block"), clear, "", traits));
}

/** While its form is open, a click on the map gives the place. @param {L.Map} map */
export function newBlocks(map) {
  const place = draftInput("block at");
  const note = draftInput("block note", { required: false });
  const radius = h("input", { type: "number", min: "1", max: "500", required: true, value: RADIUS_M });
  const drawChoice = overlay(map, (/** @type {Api.Place | null} */ chosen) => [
    chosen && mark(map, chosen, { colour: BLOCK_COLOUR, text: "?" }),
  ]);
  const drawBlocks = overlay(map, (/** @type {Api.Block[]} */ blocks) =>
    blocks.flatMap((block) => [
      circle(map, { ...block, accuracy_m: block.radius_m }, { color: BLOCK_COLOUR, fillOpacity: 0.25 }),
      mark(map, block, { colour: BLOCK_COLOUR, text: "×" }),
    ]),
  );

  async function save() {
    const act = actingHere();
    const obstacle = { radius_m: Number(radius.value), note: note.value };
    await act("block", { ...obstacle, at: await locate(place.value) });
    for (const field of [place, note]) field.put("");
    editor.open = false;
  }

  const fields = form("stack", save, [
    labelled(t("Where the obstacle is (type it, or tap the map)"), place),
    h("div.pair", labelled(t("What is in the way"), note), labelled(t("Radius, m"), radius)),
    h("button.primary", t("Mark as blocked")),
  ]);
  const editor = h("details", h("summary", t("Block a street")), fields);
  editor.addEventListener("toggle", () => drawChoice(null));
  map.on("click", ({ latlng }) => {
    if (!editor.open) return;
    place.put(asTyped(latlng));
    drawChoice({ lat: latlng.lat, lon: latlng.lng });
  });
  const list = h("div.stack");
  const element = h("div.stack", list, editor);

  /**
   * @param {Partial<Api.Streets>} streets @param {Api.Walk[]} walks
   * @param {{ mayAct: boolean, mayChooseMap: boolean }} rights
   */
  function draw({ blocks = [], map: use }, walks, { mayAct, mayChooseMap }) {
    element.hidden = !use;
    editor.hidden = !mayAct || use?.state === "none";
    drawBlocks(blocks);
    map.getContainer().dataset.blocks = String(blocks.length);
    const offersMap = mayChooseMap && (use?.state === "unnamed" || use?.state === "different");
    paint(list, [blocks, use, walks.map(({ by }) => by), mayAct, offersMap], () => use && [
      mapNote(use, blocks.length > 0),
      offersMap && button(t("Have everyone plan on this device's map"), () => device.act("use_map")),
      straightNote(walks),
      blocks.length > 0 && h("h3", t("Blocked streets")),
      blocks.map((block) => blockRow(block, mayAct)),
    ]);
  }
  return { element, draw };
}
