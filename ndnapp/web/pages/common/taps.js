// A second tap belongs to the first. For a moment, a clear shield lies where a button was tapped, so that no
// tap reaches that button again, or whatever has taken its place.
import { h } from "./dom.js";

const SAME_BUTTON_MS = 700;
const NEW_SCREEN_MS = 3000;
const AFTER_STRAY_TAP_MS = 1000;
const AFTER_MOVING_MS = 700;
const MOVED_PIXELS = 8;
const FINGER_PIXELS = 30;
const cover = h("div.shield.whole", { "aria-hidden": true });
let coverTimer = 0;
const shield = h("div.shield", { "aria-hidden": true });
/** @type {{ button: Element, x: number, y: number, at: number, strayAt: number } | null} */
let tap = null;
let timer = 0;

function lower() {
  tap = null;
  clearTimeout(timer);
  shield.remove();
}

function lowerWhenDue() {
  if (!tap) return;
  const { button, x, y, at, strayAt } = tap;
  // One of a run of questions is followed at once by the next, which may be in the same place.
  const isBrief = button.hasAttribute("data-in-a-run") || document.elementsFromPoint(x, y).includes(button);
  const end = isBrief ? at + SAME_BUTTON_MS : Math.max(at + NEW_SCREEN_MS, strayAt + AFTER_STRAY_TAP_MS);
  if (performance.now() >= end) lower();
  else timer = setTimeout(lowerWhenDue, 100);
}

/** @param {MouseEvent} event */
function onClick(event) {
  const button = event.target instanceof Element ? event.target.closest("button") : null;
  // A finger that has followed a button to its new place means to press it again.
  const hasFollowed =
    tap && event.detail && Math.hypot(event.clientX - tap.x, event.clientY - tap.y) > FINGER_PIXELS;
  const isSameButton = button && tap?.button === button && performance.now() < tap.at + SAME_BUTTON_MS;
  const isRepeat = isSameButton && !hasFollowed;
  if (tap && (event.target === shield || isRepeat)) {
    tap.strayAt = performance.now();
    event.preventDefault();
    event.stopPropagation();
  } else if (button) raise(button, event);
}

/** @param {Element} button @param {MouseEvent} event */
function raise(button, { detail: clicks, clientX: x, clientY: y }) {
  // Enter in a field clicks its form's button, and each such message is meant.
  if (!clicks && document.activeElement !== button) return;
  lower();
  tap = { button, x, y, at: performance.now(), strayAt: -Infinity };
  timer = setTimeout(lowerWhenDue, SAME_BUTTON_MS);
  if (!clicks) return;
  const { left, top, width, height } = button.getBoundingClientRect();
  for (const [side, pixels] of Object.entries({ left, top, width, height })) {
    shield.style.setProperty(side, `${pixels}px`);
  }
  document.body.append(shield);
}

export function shieldTaps() {
  addEventListener("click", onClick, true);
  // The focus stays where it is.
  for (const each of [shield, cover]) each.addEventListener("mousedown", (event) => event.preventDefault());
  // Someone who scrolls or types has seen the new screen. A finger that only wobbles is not cancelled.
  for (const type of ["wheel", "pointercancel", "input"]) addEventListener(type, lower, { passive: true });
}

/** A modal dialog covers everything outside itself. @param {HTMLDialogElement} dialog */
export function shieldDialog(dialog) {
  if (shield.isConnected) dialog.append(shield);
}

/**
 * Draws, and takes no tap for a moment if that has moved a button: the finger was aimed at where it had been.
 * @param {Element} within @param {() => void} draw
 */
export function steadily(within, draw) {
  const topOf = (/** @type {Element} */ button) => button.getBoundingClientRect().top;
  const shown = [...within.querySelectorAll("button")].filter((each) => each.getClientRects().length);
  const before = shown.map(topOf);
  draw();
  if (shown.every((each, at) => Math.abs(topOf(each) - before[at]) <= MOVED_PIXELS)) return;
  document.body.append(cover);
  clearTimeout(coverTimer);
  coverTimer = setTimeout(() => cover.remove(), AFTER_MOVING_MS);
}
