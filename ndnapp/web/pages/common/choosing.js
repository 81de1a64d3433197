// Fields for choosing among what the incident has.
import { h, labelled } from "./dom.js";
import { t } from "./words.js";

const UNLISTED = "\n"; // No name has one.

/**
 * A list, and a way past it: this device may not have heard of every name, and the record must be true.
 * @param {string} label @param {string[]} names @param {string} chosen
 */
export function nameChoice(label, names, chosen, required = true) {
  const typed = h("input", { required, autocomplete: "off", value: names.length ? "" : chosen });
  if (!names.length) return { element: labelled(label, typed), read: () => typed.value.trim() };
  const list = h("select", { required }, [
    h("option", { value: "" }, "–"),
    [...new Set([...names, chosen])].filter(Boolean).map((name) => h("option", { value: name }, name)),
    h("option", { value: UNLISTED }, t("Not on the list…")),
  ]);
  list.value = chosen;
  const other = labelled(t("What it is called"), typed);
  function offerTyping() {
    typed.disabled = list.value !== UNLISTED;
    other.hidden = typed.disabled;
  }
  list.onchange = offerTyping;
  offerTyping();
  const read = () => (list.value === UNLISTED ? typed.value.trim() : list.value);
  return { element: h("div.stack", labelled(label, list), other), read };
}

/**
 * One of several, with none chosen at first.
 * @template Value @param {[value: Value, words: Page.Child][]} choices
 */
export function oneOf(choices) {
  const inputs = choices.map(() => h("input", { type: "radio", name: "one", required: true }));
  const element = h("div.stack", choices.map(([, words], at) => h("label.tick", inputs[at], words)));
  return { element, read: () => choices[inputs.findIndex((each) => each.checked)][0] };
}
