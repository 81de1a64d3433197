// A browser's tabs share their storage with no lock, so only the one that was used last seals and sends.
// Another takes over if that one closes, or is frozen.
import { randomToken, recallAnew, remember } from "../common/memory.js";

const BEAT_MS = 2000;
const BEATS_MISSED = 4;
const me = randomToken(8);
let beats = 0;
let lastSeen = "";
let missed = 0;

export const isInCharge = () => (recallAnew("in charge")?.tab ?? me) === me;

/** @param {() => void} onTakingCharge */
export function takeTurnsWithTabs(onTakingCharge) {
  function takeCharge() {
    const wasInCharge = isInCharge();
    remember("in charge", { tab: me, beat: beats++ });
    if (!wasInCharge) onTakingCharge();
  }

  setInterval(() => {
    const seen = JSON.stringify(recallAnew("in charge"));
    missed = seen === lastSeen ? missed + 1 : 0;
    lastSeen = seen;
    if (isInCharge() || missed >= BEATS_MISSED) takeCharge();
  }, BEAT_MS);
  for (const type of ["pointerdown", "keydown", "click"]) addEventListener(type, takeCharge, true);
  document.addEventListener("visibilitychange", () => document.hidden || takeCharge());
  addEventListener("pagehide", () => isInCharge() && remember("in charge", null));
  takeCharge();
}
