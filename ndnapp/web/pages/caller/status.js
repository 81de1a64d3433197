// How far a call has got, in words.
import { h } from "../common/dom.js";
import { PROGRESS } from "../common/thread.js";
import { coordinates, t } from "../common/words.js";

export const NOT_SEALED = t(
  "This call cannot be sealed on your phone. Whoever runs this Wi-Fi can read it, with your location.",
);

/** @param {Page.ShownCall} call */
function headline({ state, office, ended, isPractice }) {
  if (isPractice && office)
    return t("The practice worked. A real call would go to the {office} office.", { office });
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
const waitForRadio = (seconds) =>
  seconds < 90
    ? t("Waiting for the radio: about a minute, or less.")
    : t("Waiting for the radio: about {minutes} minutes.", { minutes: Math.round(seconds / 60) });

/** @param {Page.ShownCall} call */
export function describe(call) {
  const { state, text, place, placeless, unseen, isPlain, isPractice, radio_wait_s: radioWait } = call;
  const reached = Object.keys(PROGRESS).indexOf(state);
  const steps = Object.values(PROGRESS).map((step, index) =>
    index <= reached ? h("li.done", `✓ ${step}`) : h("li", step),
  );
  const where = place ? coordinates(place) : t("Only your rough area is known. Write where you are.");
  const noPlace = t("We do not know where you are. Write it here, or make a new call with your location.");
  return [
    h("h2.headline", headline(call)),
    !isPractice && h("ol.steps", steps),
    h("p.words", text),
    state !== "unsent" && !placeless && h("p.soft", where),
    placeless && h("p.note", noPlace),
    unseen && h("p.note", t("No dispatcher has seen your call yet. We are asking the backup offices too.")),
    typeof radioWait === "number" && h("p.note", waitForRadio(radioWait)),
    isPlain && h("p.note", NOT_SEALED),
  ];
}
