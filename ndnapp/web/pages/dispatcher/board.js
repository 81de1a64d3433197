// The open calls, kept in step with the office by its changes alone.
import { ask } from "./office.js";

const SAME_SPOT_M = 100;
const LOADING_MS = 700;
const CELL_DEGREES = 0.001; // Of latitude. It is wider than a spot.
/** @type {Map<string, Desk.DeskCall>} */
const open = new Map();
/** @type {Desk.DeskCall[]} */
let calls = [];
/** Those that have just gone to another office, by id. @type {Map<string, Desk.DeskCall>} */
const left = new Map();
let cursor = "";
let hasChanged = false;

/** Gives each call the number of the oldest from its spot. Those with no fix share a circle, not a spot. */
function findSpots() {
  /** @type {Map<number, Desk.DeskCall[]>} */
  const firsts = new Map();
  const width = CELL_DEGREES / Math.min(1, ...calls.map(({ lat }) => Math.cos((lat * Math.PI) / 180) + 1e-6));
  const cellOf = (/** @type {number} */ row, /** @type {number} */ column) => row * 1e6 + column;
  for (const call of calls) {
    call.spot = call.number;
    if (!call.has_fix || (call.accuracy_m ?? 0) > 3 * SAME_SPOT_M) continue;
    const row = Math.round(call.lat / CELL_DEGREES);
    const column = Math.round(call.lon / width);
    const place = L.latLng(call.lat, call.lon);
    let first;
    for (let at = 0; at < 9 && !first; at++) {
      const near = firsts.get(cellOf(row - 1 + Math.floor(at / 3), column - 1 + (at % 3)));
      first = near?.find(
        ({ lat, lon, exercise }) => exercise === call.exercise && place.distanceTo([lat, lon]) <= SAME_SPOT_M,
      );
    }
    if (first) call.spot = first.number;
    else firsts.set(cellOf(row, column), [...(firsts.get(cellOf(row, column)) ?? []), call]);
  }
}

async function takeChanges() {
  const update = await ask("changes", { cursor });
  if (update.afresh) open.clear();
  for (const id of update.gone) open.delete(id);
  for (const id of [...update.gone, ...update.calls.map((call) => call.id)]) left.delete(id);
  for (const call of update.left) left.set(call.id, call);
  for (const call of update.calls) open.set(call.id, call);
  hasChanged ||= update.afresh || update.gone.length + update.calls.length > 0;
  cursor = update.cursor;
  return update;
}

/** Its `calls` are all that are open, so that no search can silence a new one. */
export async function catchUp() {
  // Drawing takes far longer than loading, so a long queue is drawn only now and then while it loads.
  const drawAt = performance.now() + (open.size ? LOADING_MS : 0);
  let update = await takeChanges();
  while (update.more && performance.now() < drawAt) update = await takeChanges();
  if (hasChanged) {
    hasChanged = false;
    calls = [...open.values()].sort((one, other) => one.number - other.number);
    findSpots();
  }
  return { ...update, calls, left: [...left.values()] };
}

export function forgetAll() {
  open.clear();
  left.clear();
  calls = [];
  cursor = "";
}
