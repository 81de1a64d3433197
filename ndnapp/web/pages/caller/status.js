// How far a call has got, and what it said, in words.
import { h } from "../common/dom.js";
import { PROGRESS } from "../common/thread.js";
import { coordinates, dotted, language, t } from "../common/words.js";
import { EXPOSURES } from "./exposure.js";

const OLD_SECONDS = 120;
/** @type {Record<string, string>} */
const KINDS = { fire: t("Fire"), ambulance: t("Ambulance"), other: t("Something else") };

/** @param {Caller.View} call */
export function headlineOf({ state, office, ended, isPractice, withdrawn }) {
  if (isPractice && office)
    return t("The practice worked. A real call would go to the {office} office.", { office });
  if (withdrawn && !office) return t("You have withdrawn this call.");
  if (ended) return t("The office has ended the call.");
  return {
    unsent: t("Your call is still on this phone. Keep this page open."),
    queued: t("Waiting for the network. We will keep trying."),
    sent: t("Sent. No office has it yet. We will keep trying."),
    received: t("The {office} office has your call.", { office }),
    read: t("A dispatcher at {office} has read your call.", { office }),
  }[state];
}

/** @param {number} seconds */
function ago(seconds) {
  const units = /** @type {const} */ ([
    ["day", 86_400],
    ["hour", 3600],
    ["minute", 60],
  ]);
  const [unit, size] = units.find(([, each]) => seconds >= 2 * each) ?? units[2];
  return new Intl.RelativeTimeFormat(language).format(-Math.floor(seconds / size), unit);
}

/** @param {number} seconds */
const waitForRadio = (seconds) =>
  seconds < 90
    ? t("Waiting for the radio: about a minute, or less.")
    : t("Waiting for the radio: about {minutes} minutes.", { minutes: Math.round(seconds / 60) });

/** @param {Caller.View} call @param {Page.CallDraft} draft */
function warningsOf(call, draft) {
  const { state, office, place, placeless, withdrawn, radio_wait_s: radioWait } = call;
  if (withdrawn === "asked")
    return [t("It may already have left. Keep this page open, so that we can stop it.")];
  if (withdrawn && !office) return [];
  const age = Date.now() / 1000 - draft.at;
  const isRough = state !== "unsent" && !placeless && !place;
  return [
    withdrawn && t("The office got your call before you withdrew it, and is told that you did."),
    !office &&
      age > OLD_SECONDS &&
      t("You made this call {ago}. It goes by itself unless you withdraw it.", {
        ago: ago(age),
      }),
    isRough && t("Only your rough area is known. Write where you are."),
    placeless &&
      (draft.details.address
        ? t("Your address went only as words. A dispatcher will have to find it.")
        : t("We do not know where you are. Write it here, or make a new call with your location.")),
    call.unseen && t("No dispatcher has seen your call yet. We are asking the backup offices too."),
    call.isOfficeSilent && t("The office is not answering just now. We will keep trying."),
    typeof radioWait === "number" && waitForRadio(radioWait),
    call.isPlain && EXPOSURES.unsealed,
  ];
}

/**
 * What stands under the headline. Each has a key that changes with it.
 * @param {Caller.View} call @param {Page.CallDraft} draft
 */
export function notesOn(call, draft) {
  const reached = Object.keys(PROGRESS).indexOf(call.state);
  const step = (/** @type {string} */ name, /** @type {number} */ index) =>
    index <= reached ? h("li.done", `✓ ${name}`) : h("li", name);
  const steps = { key: call.state, draw: () => h("ol.steps", Object.values(PROGRESS).map(step)) };
  const awake = { key: "awake", draw: () => h("p.soft", t("Keep this page open and the screen on.")) };
  const isLive = !call.isPractice && !call.ended && (!call.withdrawn || call.office);
  const afterwards = !call.isPractice && !call.withdrawn && t("If you still need help, make a new call.");
  const warnings = (call.ended ? [afterwards] : warningsOf(call, draft)).flatMap((words) =>
    words ? [{ key: words, draw: () => h("p.note", { role: "status" }, words) }] : [],
  );
  return isLive ? [steps, ...warnings, awake] : warnings;
}

/** @param {Page.CallDraft} draft @param {Caller.View} call */
export function whatWasSent({ kind, text, note, marks, details }, { place }) {
  const unable = [
    marks.includes("cannot_hear") ? t("I cannot hear") : "",
    marks.includes("cannot_speak") ? t("I cannot speak") : "",
  ];
  return [
    t("Your call: {kind}", { kind: KINDS[kind] ?? kind }),
    text,
    dotted(details.address, details.floor),
    place ? coordinates(place) : "",
    dotted(details.name, ...unable),
    note && t("Medical note: {note}", { note }),
  ].filter(Boolean);
}
