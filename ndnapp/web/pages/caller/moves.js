// Telling a call where the phone is, when it first knows or has moved.
import { allCalls, edit, viewOf, write } from "./calls.js";
import { metresBetween } from "./geometry.js";

const MOVED_M = 30;
const GAP_SECONDS = 15;
const FRESH_SECONDS = 120;
const now = () => Date.now() / 1000;

/** @param {Api.Place | null | undefined} before @param {Api.Place} fix */
function isNews(before, fix) {
  const isSharper = (before?.accuracy_m ?? 0) > Math.max(3 * (fix.accuracy_m ?? 0), MOVED_M);
  return !before || isSharper || metresBetween(before, fix) > Math.max(MOVED_M, fix.accuracy_m ?? 0);
}

/**
 * To the call on the screen, and to any that has no place. It may be given the same fix again.
 * @param {Api.Place} fix @param {number} fixAt @param {string | null} shown
 * @returns {boolean} Whether there is anything new to send.
 */
export function reportFix(fix, fixAt, shown) {
  let hasNews = false;
  for (const call of allCalls()) {
    const { handle, draft, reported } = call;
    if (!draft.place && !reported && !call.sealed && !call.plain) {
      edit(handle, (kept) => Object.assign(kept.draft, { place: fix, fix_at: fixAt }));
      hasNews = true;
      continue;
    }
    const before = reported?.fix ?? (draft.marks.includes("by_hand") ? draft.details.fix : draft.place);
    const isDue = !reported || Math.abs(now() - reported.at) >= GAP_SECONDS;
    // A position has no age of its own, so an old fix would pass for a new one.
    const isWanted = (handle === shown || !(draft.place ?? reported)) && now() - fixAt < FRESH_SECONDS;
    if (!isDue || !isWanted || !isNews(before, fix) || call.isWithdrawn || viewOf(handle).ended) continue;
    edit(handle, (kept) => Object.assign(kept, { reported: { at: now(), fix } }));
    write(handle, { place: fix });
    hasNews = true;
  }
  return hasNews;
}
