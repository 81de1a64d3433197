// Shortcuts. They act only on keys that are meant as shortcuts, and never on what someone is writing.
import { guarded } from "../common/frame.js";

const WRITING_MS = 1500;
const FIELDS = "input, select, textarea";
let wroteAt = -Infinity;
/** A field had the focus, and lost it without anyone's doing. */
let isCutShort = false;

/** Escape and Enter then belong to the input method. @param {KeyboardEvent} event */
export const isComposing = (event) => event.isComposing || event.key === "Process";

/**
 * @param {{ shortcuts(): { key: string, work: Page.Work }[], onEscape(): void, onStrayWords(): void }} page
 */
export function followKeys({ shortcuts, onEscape, onStrayWords }) {
  /** @type {Element | null} */
  let field = null;
  addEventListener("focusin", ({ target }) => {
    field = target instanceof Element && target.matches(FIELDS) && !target.closest("dialog") ? target : null;
    isCutShort = false;
  });
  addEventListener("pointerdown", () => {
    field = null;
    isCutShort = false;
    wroteAt = -Infinity;
  });

  addEventListener("keydown", (event) => {
    const { target } = event;
    const key = event.key?.toUpperCase() ?? "";
    if (!(target instanceof Element) || document.querySelector("dialog[open]") || isComposing(event)) return;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (key === "ESCAPE") {
      event.preventDefault(); // A search field would empty itself.
      field = null;
      isCutShort = false;
      wroteAt = -Infinity;
      onEscape();
    }
    if (target.matches(FIELDS)) return;
    isCutShort ||= Boolean(field) && target === document.body;
    const isWriting = isCutShort || performance.now() - wroteAt < WRITING_MS;
    const isLetter = /^\p{L}$/u.test(event.key ?? "");
    const shortcut = shortcuts().find((each) => each.key === key);
    // A sentence starts with a capital, or soon has a letter that is no shortcut.
    if (isWriting ? key.length === 1 || key === "ENTER" : isLetter && (event.shiftKey || !shortcut)) {
      event.preventDefault();
      wroteAt = performance.now();
      onStrayWords();
    } else if (shortcut && (!event.repeat || "JK".includes(key))) guarded(shortcut.work)(event);
  });
}
