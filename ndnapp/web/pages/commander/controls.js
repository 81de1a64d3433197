import { actingHere } from "../common/device.js";
import { h } from "../common/dom.js";
import { button, confirmed, form } from "../common/frame.js";
import { t } from "../common/words.js";

/** @param {string} title @param {Page.Work} save @param {Page.Child} controls */
export const editor = (title, save, controls) =>
  h("details", h("summary", title), form("stack", save, controls, h("button.primary", t("Save"))));

/** @param {string} question @param {string} text @param {(act: Page.Device["act"]) => unknown} work */
export function confirmingButton(question, text, work) {
  async function workIfConfirmed() {
    const act = actingHere();
    if (await confirmed(question, text)) await work(act);
  }
  // Someone who works the page by voice says the word that they see.
  const name = question.includes(text) ? question : `${text}: ${question}`;
  return button(text, workIfConfirmed, "", { "aria-label": name, "data-key": name });
}
