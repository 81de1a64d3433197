// The dialog that holds one screen about warnings at a time, and keeps its keys and clicks to itself.
import { fill, focusOn, h } from "../common/dom.js";
import { wordsFor } from "../common/errors.js";

const heading = h("h2", { id: "warning-heading" });
const problem = h("p.note.bad", { role: "alert" });
export const dialog = h("dialog.warning-desk", { "aria-labelledby": heading.id });
/** @type {Warnings.Screen | null} */
export let screen = null;
/** @type {Warnings.Screen | null} */
let firstClickedOn = null;

/** @param {Warnings.Screen} next */
export function show(next) {
  screen = next;
  const footer = h(
    "footer",
    [next.left, next.confirm, next.right].map((each) => h("div", each)),
  );
  const body = h("div.body", next.body);
  // The answers to a question come first for the keyboard, though they are drawn last.
  fill(dialog, fill(heading, next.title), next.confirm ? [footer, body] : [body, footer], fill(problem));
  if (!dialog.isConnected) document.body.append(dialog);
  if (!dialog.open) dialog.showModal();
  next.update?.();
  focusOn(heading);
}

/**
 * A button whose failure shows in the dialog. Its work is told whether its screen is still the one shown.
 * @param {string} text @param {(isHere: () => boolean) => unknown} work
 */
export function action(text, work, classes = "") {
  const element = h(`button.${classes}`, { type: "button", "data-key": text }, text);
  element.addEventListener("click", async () => {
    if (element.ariaDisabled) return;
    const pressedOn = screen;
    element.ariaDisabled = "true"; // Not `disabled`, which would drop the focus.
    fill(problem);
    try {
      await work(() => screen === pressedOn);
    } catch (error) {
      if (screen === pressedOn) fill(problem, wordsFor(error));
    } finally {
      element.ariaDisabled = null;
    }
  });
  return element;
}

export function close() {
  screen = null;
  dialog.close();
}
dialog.addEventListener("close", () => {
  if (!dialog.open) screen = null;
});

// A second click belongs to the first, whatever has come to lie under it.
addEventListener(
  "click",
  (event) => {
    if (event.detail < 2) firstClickedOn = screen;
    else if (firstClickedOn !== screen) {
      event.preventDefault();
      event.stopPropagation();
    }
  },
  true,
);

/** @param {KeyboardEvent} event */
function onKey(event) {
  event.stopImmediatePropagation();
  const isForInputMethod = event.isComposing || event.keyCode === 229;
  if (event.key !== "Escape" || isForInputMethod) return;
  event.preventDefault();
  if (!event.repeat) screen?.back();
}
dialog.addEventListener("keydown", onKey);
// The focus falls to the page when what had it goes, and keys must not then act on a call behind the dialog.
addEventListener(
  "keydown",
  (event) => dialog.open && !(event.target instanceof Node && dialog.contains(event.target)) && onKey(event),
  true,
);
// Escape is handled above. The browser's own answer to it would also close the dialog during composition.
dialog.addEventListener("cancel", (event) => event.preventDefault());
