// All that a phone keeps of a sealed call, so that a reload loses nothing.
import { NOWHERE } from "./body.js";
import { numberedId } from "./frames.js";
import { newState } from "./machine.js";
import { FORMS } from "./messages.js";
import { randomBytes } from "./primitives.js";
import { givePositions } from "./transcript.js";
import { toText } from "./wire.js";

/** @param {Page.CallDraft} draft @returns {Page.Sealed} */
export const newRecord = (draft, secret = toText(randomBytes())) => ({
  secret,
  body: "",
  place: NOWHERE,
  attempts: {},
  chosenAfter: 0,
  messages: [],
  state: newState(draft.marks.includes("practice")),
});

/** In the order of asking. @param {Api.Place} place */
export function audiencesOf({ accuracy_m: accuracy }) {
  if (accuracy === NOWHERE.accuracy_m) return [FORMS.last_resort];
  const metres = /** @type {const} */ ([200, 2500]).find((each) => (accuracy ?? 0) <= each) ?? 20000;
  return [FORMS.first, ...(accuracy ? [FORMS[`near_${metres}`]] : []), FORMS.backup, FORMS.last_resort];
}

/**
 * The page of 0.2.0 kept the state among the rest, and knew messages by their numbers alone.
 * @param {Page.Sealed} call @param {Page.CallDraft} draft
 */
export function upgrade(call, draft) {
  if (call.state) {
    call.state = { ...newState(false), ...call.state };
    return;
  }
  const { sent, answer, epoch, released, confirmed, lacksParts, unseenAt, ended } =
    /** @type {Page.CallState & { sent: boolean }} */ (/** @type {unknown} */ (call));
  const kept = { isSent: sent, answer, epoch, released, confirmed, lacksParts, unseenAt, ended };
  const derived = { audiences: call.body ? audiencesOf(call.place) : [], officeLacksParts: lacksParts };
  call.state = { ...newRecord(draft).state, ...kept, ...derived, unseenFrom: draft.at };
  for (const each of call.messages)
    Object.assign(each, { uid: numberedId(each.number), follows: numberedId(each.number - 1) });
  for (const office of new Set(call.messages.map(({ from }) => from).filter(Boolean)))
    givePositions(call.messages.filter(({ from }) => from === office));
}
