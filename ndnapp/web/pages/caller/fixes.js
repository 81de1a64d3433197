// The browser's fix, and how old it is.
import { t } from "../common/words.js";

const FRESH_SECONDS = 120;
const ASKING = { enableHighAccuracy: true };
const ASK_AGAIN_MS = 30_000;

/** @param {Placing.Fix} fix */
export const isFresh = (fix) => Date.now() / 1000 - fix.at < FRESH_SECONDS;

/** @param {number} at In seconds. */
export function ageInWords(at) {
  const minutes = Math.max(1, Math.floor((Date.now() / 1000 - at) / 60));
  if (minutes < 120) return t("{minutes} min ago", { minutes });
  const hours = Math.floor(minutes / 60);
  return hours < 48
    ? t("{hours} hours ago", { hours })
    : t("{days} days ago", { days: Math.floor(hours / 24) });
}

/** Settles at the first fix or failure. @param {(fix: Placing.Fix) => void} onFix */
export const watchFixes = (onFix) =>
  new Promise((settle) => {
    /** @type {Placing.Fix | null} */
    let latest = null;
    /** @param {GeolocationPosition} position */
    function take({ coords, timestamp }) {
      const place = { lat: coords.latitude, lon: coords.longitude, accuracy_m: coords.accuracy };
      latest = { place, at: timestamp / 1000 };
      settle(null);
      onFix(latest);
    }
    if (!navigator.geolocation) return settle(null);
    navigator.geolocation.watchPosition(take, settle, ASKING);
    // A watch may say nothing more while the phone lies still.
    setInterval(() => {
      if (latest && !isFresh(latest) && !document.hidden)
        navigator.geolocation.getCurrentPosition(take, null, { ...ASKING, timeout: ASK_AGAIN_MS });
    }, ASK_AGAIN_MS);
  });
