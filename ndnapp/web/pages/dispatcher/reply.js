// Writing to the selected call's caller. The field stays, with its words, whatever happens to the call.
import { fill, h, labelled, paint } from "../common/dom.js";
import { button } from "../common/frame.js";
import { photoButton, shrunk } from "../common/media.js";
import { draftInput, recall, remember } from "../common/memory.js";
import { OFFICES_PHRASES, codeOf } from "../common/phrases.js";
import { t } from "../common/words.js";
import { send } from "./office.js";

const MOST_BYTES = 1200;
/** @type {{ number: number, obstacle: string } | null} */
let subject = null;
/** The call that was selected when the file chooser opened. */
let photoFor = 0;

export const replyField = draftInput("call");
const obstacleLine = h("p.obstacle", { role: "status" });
const phrases = h("div.row.phrases", { role: "group", "aria-label": t("Ready questions") });
const sendButton = h("button.primary", t("Send"));
const [photoOpener, photoInput] = photoButton(async (file) => {
  const number = photoFor;
  send("send_photo", { number, photo: await shrunk(file) });
});
photoOpener.addEventListener(
  "click",
  () => {
    photoFor = subject?.number ?? 0;
  },
  true,
);

/** @param {Event} event */
function submit(event) {
  event.preventDefault();
  const text = replyField.value;
  if (!subject || subject.obstacle || !text.trim()) return;
  if (new TextEncoder().encode(text).length > MOST_BYTES) {
    fill(obstacleLine, t("That text is too long. Shorten it."));
    return;
  }
  send("say", { number: subject.number, text });
  replyField.put("");
}

const line = h("form.line", { onsubmit: submit }, labelled(t("Message"), replyField), sendButton);
export const replyTools = h("div.reply", phrases, h("div.line", line, photoOpener, photoInput), obstacleLine);
replyField.addEventListener("input", () => fill(obstacleLine, subject?.obstacle));

/**
 * Words that the office refused go back to their own call's draft.
 * @param {number} number @param {string} text
 */
export function giveBack(number, text) {
  const whole = [text, recall(`draft call ${number}`, "")].filter(Boolean).join(" ");
  if (number === subject?.number) replyField.put(whole);
  else remember(`draft call ${number}`, whole);
}

/** @param {number | null} number @param {string} obstacle Why nothing can be sent, if so. */
export function replyTo(number, obstacle) {
  if (number !== (subject?.number ?? null)) replyField.keepAs(`call ${number}`);
  if (obstacle !== subject?.obstacle) fill(obstacleLine, obstacle);
  subject = number === null ? null : { number, obstacle };
  paint(phrases, number, () =>
    [...OFFICES_PHRASES.keys()].map((english) =>
      button(
        t(english),
        () => number && !subject?.obstacle && send("say", { number, text: codeOf(english) }),
      ),
    ),
  );
  for (const each of [sendButton, ...phrases.children]) each.ariaDisabled = String(Boolean(obstacle));
  photoOpener.toggleAttribute("disabled", Boolean(obstacle));
}
