// Asking the office. An action is a value, made when the dispatcher acts: it names its call and has an id, so
// it can be sent again until it is answered. The actions on one call go in order, and outlive a reload.
import { randomToken } from "../common/memory.js";
import { Refused, Unreachable, askUnchecked, sleep } from "../common/node.js";
import { t } from "../common/words.js";

const RETRY_MS = 1500;
const PATIENCE_MS = 30_000;
/** Words wait for as long as it takes. Anything else could do harm if it were done much later. */
const WORDS = ["say", "send_photo", "say_to_many"];

/** @type {Api.Asker<Desk.Routes>} */
export const ask = askUnchecked;

/** @typedef {{ route: string, fields: Record<string, unknown>, by: string, at: number }} Action */
/** @type {Action[]} */
export const pending = [];
/** @type {Map<unknown, Promise<unknown>>} */
const lanes = new Map();
export const listeners = {
  /** An action was made, or has had its answer. */
  onChange() {},
  /** It must be shown before the action stops being pending. @type {() => unknown} */
  onDone: () => null,
  /** @type {(action: Action, error: unknown) => void} */
  onLost() {},
};
let dispatcher = "";

function keep() {
  const words = pending.filter(({ route }) => WORDS.includes(route));
  for (const kept of [words, words.filter(({ route }) => route !== "send_photo")]) {
    try {
      sessionStorage.setItem("actions", JSON.stringify(kept));
      break;
    } catch {
      // A photo may not fit.
    }
  }
  listeners.onChange();
}

/** @param {Action} action */
async function deliver({ route, fields, at }) {
  while (true) {
    if (!WORDS.includes(route) && Date.now() - at > PATIENCE_MS) {
      throw Error(t("The office did not answer, so that may not have been done. Look, and try again."));
    }
    try {
      return await askUnchecked(route, fields);
    } catch (error) {
      if (!(error instanceof Unreachable || (error instanceof Refused && error.status === 503))) throw error;
      if (error instanceof Refused && !WORDS.includes(route)) throw error;
      await sleep(RETRY_MS);
    }
  }
}

/** @param {Action} action */
function enqueue(action) {
  const lane = action.fields.number ?? action.fields.action;
  const before = lanes.get(lane) ?? Promise.resolve();
  // Words that are stuck ahead of it must not make it wait for ever.
  const turn = WORDS.includes(action.route) ? before : Promise.race([before, sleep(PATIENCE_MS + RETRY_MS)]);
  const answered = turn.then(() => deliver(action));
  const settled = answered.catch(() => {});
  const last = Promise.all([before, settled]);
  lanes.set(lane, last);
  last.then(() => lanes.get(lane) === last && lanes.delete(lane));
  pending.push(action);
  keep();
  settled.then(async () => {
    await listeners.onDone();
    pending.splice(pending.indexOf(action), 1);
    keep();
  });
  return answered;
}

/** @param {string} route @param {object} fields */
const actionOf = (route, fields) => ({
  route,
  fields: { action: randomToken(16), ...fields },
  by: dispatcher,
  at: Date.now(),
});

/** @param {string} route @param {object} fields */
const actUnchecked = (route, fields = {}) => enqueue(actionOf(route, fields));
/** It fails if the office refuses. @type {Api.Asker<Desk.Routes>} */
export const act = actUnchecked;

/** @param {Action} action */
const post = (action) => void enqueue(action).catch((error) => listeners.onLost(action, error));

/**
 * For words to a caller, which nobody waits for.
 * @template {"say" | "send_photo"} Name @param {Name} route @param {Desk.Routes[Name][0]} fields
 */
export const send = (route, fields) => post(actionOf(route, fields));

/** Once it is known who is at this desk. Nobody else's words are sent in their name. @param {string} name */
export function resume(name) {
  if (dispatcher) return;
  dispatcher = name;
  /** @type {Action[]} */
  let kept = [];
  try {
    kept = JSON.parse(sessionStorage.getItem("actions") ?? "[]");
  } catch {
    // Storage is refused, so nothing was kept.
  }
  for (const action of kept) if (action.by === name) post(action);
}
