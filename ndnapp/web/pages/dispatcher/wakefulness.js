// A browser may freeze or discard a hidden tab, which then cannot ring. This gives it every reason not to,
// and notices if it does all the same.
import { button } from "../common/frame.js";
import { t } from "../common/words.js";

const BEAT_MS = 5000;
// A hidden tab's timers may run only once a minute, while its socket still wakes it.
const ASLEEP_MS = 90_000;
/** @type {{ from: number, to: number }[]} */
export const sleeps = [];

const lastBeat = () => {
  try {
    return Number(sessionStorage.getItem("beat")) || Date.now();
  } catch {
    return Date.now();
  }
};
let beatAt = "wasDiscarded" in document && document.wasDiscarded ? lastBeat() : Date.now();

function beat() {
  if (Date.now() - beatAt > ASLEEP_MS) sleeps.splice(0, 1, { from: beatAt / 1000, to: Date.now() / 1000 });
  beatAt = Date.now();
  try {
    sessionStorage.setItem("beat", String(beatAt));
  } catch {
    // Only a discarded tab needs it.
  }
}

function keepScreenOn() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

export function stayAwake() {
  beat();
  setInterval(beat, BEAT_MS);
  // Chromium leaves alone a tab that holds a lock, or that may show notifications.
  navigator.locks?.request("dispatcher", { mode: "shared" }, () => new Promise(() => {}));
  document.addEventListener("visibilitychange", keepScreenOn);
  keepScreenOn();
}

const canNotify = "Notification" in window && isSecureContext;
export const notifyButton = button(
  t("Ring in the background"),
  async () => {
    await Notification.requestPermission();
    notifyButton.hidden = Notification.permission !== "default";
  },
  "",
  { hidden: !canNotify || Notification.permission !== "default" },
);

/** It has no caller's words or place, since a locked screen may show it. @param {string} words */
export function notify(words) {
  if (!document.hidden || !canNotify || Notification.permission !== "granted") return;
  try {
    new Notification(words, { tag: "calls", requireInteraction: true }).onclick = () => focus();
  } catch {
    // A phone's browser shows them only from a service worker.
  }
}
