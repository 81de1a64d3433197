// Getting the caller's attention, and keeping the phone awake so that there is a page to get it.
import { h } from "../common/dom.js";
import { ring } from "../common/media.js";

const flash = h("div.flash");

/** It flashes too, for someone who cannot hear the tone. @param {Element | null | undefined} news */
export function signal(news) {
  ring();
  news?.scrollIntoView({ block: "nearest" });
  document.body.append(flash);
  const colours = ["#ffcd1f", "#ffcd1f00"].map((colour) => ({ boxShadow: `inset 0 0 0 100vmax ${colour}` }));
  flash.animate(colours, { duration: 700, iterations: 3 });
}

/** @type {Promise<WakeLockSentinel | null> | null} */
let lock = null;

/** A browser lets go when the page is hidden, so this is called at each drawing. @param {boolean} isWanted */
export function keepAwake(isWanted) {
  const letGo = () => {
    lock = null;
  };
  if (!isWanted) {
    lock?.then((held) => held?.release());
    letGo();
  } else if (!lock && !document.hidden && navigator.wakeLock) {
    const asked = navigator.wakeLock.request("screen").catch(() => null);
    lock = asked;
    asked.then((held) =>
      held ? held.addEventListener("release", () => lock === asked && letGo()) : letGo(),
    );
  }
}
