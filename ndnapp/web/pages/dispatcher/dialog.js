// A dialog that loses nothing: a refusal leaves it open, and what is typed in it outlives Escape and a
// reload.
import { fill, h } from "../common/dom.js";
import { wordsFor } from "../common/errors.js";
import { button, form } from "../common/frame.js";
import { recall, remember } from "../common/memory.js";
import { shieldDialog } from "../common/taps.js";
import { t } from "../common/words.js";
import { isComposing } from "./keys.js";

const WRITING_MS = 1500;

/**
 * @template Result @param {string} title @param {string} yesText @param {Page.Child} fields
 * @param {() => Promise<Result>} work @param {{ onDiscard?(): void, isQuestion?: boolean }} manner
 * @returns {Promise<Result | null>}
 */
export function submitted(title, yesText, fields, work, { onDiscard, isQuestion } = {}) {
  return new Promise((resolve) => {
    let isBusy = false;
    /** @param {Result | null} result */
    function finish(result) {
      dialog.close(); // It gives the focus back.
      dialog.remove();
      resolve(result);
    }
    const problem = h("p.note.bad", { role: "alert" });
    const yes = h("button.primary", yesText);
    async function submit() {
      isBusy = true;
      fill(problem);
      fill(yes, t("Please wait…"));
      await work().then(finish, (error) => fill(problem, wordsFor(error)));
      fill(yes, yesText);
      isBusy = false;
    }
    function cancel() {
      if (isBusy) return; // It is on its way, so it is too late to say that nothing was done.
      onDiscard?.();
      finish(null);
    }
    const choices = h("div.pair", button(onDiscard ? t("Discard") : t("Cancel"), cancel), yes);
    const content = form("stack", submit, h("h2", title), fields, problem, choices);
    const dialog = h("dialog.desk-dialog", { "aria-label": title }, content);
    let wroteAt = -Infinity;
    dialog.addEventListener("keydown", (event) => {
      if (event.key === "Escape" && (isComposing(event) || isBusy)) event.preventDefault();
      if (!isQuestion) return;
      // Someone who is still writing a sentence has not seen the question.
      const isWriting = performance.now() - wroteAt < WRITING_MS;
      if (/^\S$/u.test(event.key) || (isWriting && event.key === " ")) wroteAt = performance.now();
      if ((isWriting && event.key === "Enter") || event.key === " ") event.preventDefault();
    });
    dialog.addEventListener("close", () => isBusy || finish(null));
    document.body.append(dialog);
    shieldDialog(dialog);
    dialog.showModal();
    if (isQuestion) yes.focus();
  });
}

/**
 * Keeps what is in these fields under one key, and puts back what was kept. Gives a function that forgets it.
 * @param {string} key @param {Record<string, HTMLInputElement | HTMLTextAreaElement | HTMLSelectElement>}
 * fields
 */
export function keepDraft(key, fields) {
  /** @type {Record<string, string>} */
  const kept = JSON.parse(recall(`draft ${key}`, "{}"));
  for (const [name, field] of Object.entries(fields)) {
    if (name in kept) field.value = kept[name];
    field.addEventListener("input", () => {
      kept[name] = field.value;
      remember(`draft ${key}`, JSON.stringify(kept));
    });
  }
  return () => remember(`draft ${key}`, null);
}

/** @param {string | number} value @param {boolean} checked @param {Page.Child[]} words */
export const tick = (value, checked, ...words) =>
  h("label.tick", h("input", { type: "checkbox", value: String(value), checked }), h("span", words));

/** @param {Element} list */
export const ticked = (list) =>
  [...list.querySelectorAll("input")].filter((box) => box.checked).map((box) => box.value);

/** @param {number} metres */
export const distance = (metres) =>
  metres < 1000 ? `${Math.round(metres)} m` : `${(Math.round(metres / 100) / 10).toLocaleString("en")} km`;
