// A card for each call that this member has been sent to.
import { STEPS } from "../common/callouts.js";
import { device } from "../common/device.js";
import { h, keyed } from "../common/dom.js";
import { exercises, markOf } from "../common/exercise.js";
import { button, confirmed } from "../common/frame.js";
import { remember } from "../common/memory.js";
import { ask } from "../common/node.js";
import { inOwnWords } from "../common/phrases.js";
import { coordinates, dotted, t, term } from "../common/words.js";

/** @type {Api.Answer[]} */
const ANSWERS = ["accepted", "on_the_way", "arrived", "clear"];
const MOVED_M = 25;
const LATER = "\n> ";
export const calloutCards = h("div.stack.callouts", { "aria-live": "polite" });
/** @type {Map<string, string | undefined>} */
const newsOnArrival = new Map();

/** @param {Api.Callout} callout @param {Api.Answer} step */
async function answer({ id, incident, times }, step) {
  const isEarly = step === "clear" && !times.arrived && !times.recalled;
  if (isEarly && !(await confirmed(t("Tell the dispatcher that you are not going?"), STEPS.clear))) return;
  await ask("answer_callout", { callout: id, step });
  // Victims whom they record from now on belong with the call.
  if (step !== "clear") remember("incident", incident);
  else if (device.current === incident) remember("incident", null);
  if (step !== "clear") await ask("here", { at: device.fix });
  device.refresh();
}

/** @param {Api.Place} place @param {string} far */
const placeLink = (place, far) =>
  h("a", { href: `geo:${place.lat},${place.lon}` }, dotted(coordinates(place), far));

/** @param {Api.OtherPlace} other */
function otherPlace(other) {
  const values = { metres: other.distance_m };
  const words =
    other.what === "first"
      ? t("The caller has moved {metres} m to here. They called from:", values)
      : t("The caller's phone is now {metres} m from there:", values);
  return h("p.note", words, " ", placeLink(other, ""));
}

/** @param {Api.Callout} callout */
function card(callout) {
  const { number, step, times, medical_note: note, distance_m: distance, moved_m: movedM = 0 } = callout;
  const left = ANSWERS.slice(times.recalled ? -1 : ANSWERS.findIndex((each) => each === step) + 1);
  const title = dotted(
    t("Call {number}", { number }),
    term(callout.kind),
    callout.urgent ? t("Urgent") : "",
    STEPS[step],
  );
  const [text, ...later] = callout.text.split(LATER);
  const far = distance === null ? "" : `${distance}\u00a0m`;
  const details = [
    movedM > MOVED_M &&
      h(
        "p.note.bad",
        h("strong", t("The place has changed by {metres} m since you were sent.", { metres: movedM })),
      ),
    h("p.words", h("strong", dotted(callout.address, callout.floor))),
    h("p.words", callout.nearest && t("Nearest on the map: {name}", { name: callout.nearest })),
    h("p", placeLink(callout, far)),
    callout.other_place && otherPlace(callout.other_place),
    h("p.words.lead", text),
    later.length > 0 &&
      h(
        "div.note.bad",
        h("h3", t("The caller has since written")),
        later.map((each) => h("p.words", inOwnWords(each))),
      ),
    h("p.words", callout.name),
    note && h("p.note.words", h("strong", t("Medical note"), ": "), note),
  ];
  // Each step keeps its place, so that a second tap cannot report the next.
  const buttons = ANSWERS.map((each) =>
    button(STEPS[each], () => answer(callout, each), each === left[0] ? "primary" : "", {
      disabled: !left.includes(each),
    }),
  );
  // Once there, it folds away to leave room for triage, until there is news.
  if (step !== "arrived" || !newsOnArrival.has(callout.id)) newsOnArrival.set(callout.id, callout.news);
  const isOpen = step !== "arrived" || newsOnArrival.get(callout.id) !== callout.news;
  return h("div.card.stack", [
    times.recalled ? h("p.note.bad", h("strong", t("You are no longer needed at this call."))) : null,
    h("details", { open: isOpen }, h("summary", markOf(callout), " ", title), h("div.stack", details)),
    h("div.row", buttons),
  ]);
}

/** @param {Api.Callout[]} callouts */
export const drawCallouts = (callouts) =>
  keyed(
    calloutCards,
    callouts.map((each) => ({ ...each, exercises: exercises.length })),
    ({ id }) => id,
    card,
  );
