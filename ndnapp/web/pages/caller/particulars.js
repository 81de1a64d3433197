// What a caller keeps on the phone to send with a call, about who they are.
import { h, labelled } from "../common/dom.js";
import { draft, draftInput, recall, remember } from "../common/memory.js";
import { t } from "../common/words.js";

const LONGEST_NAME = 30;

/** @param {"cannot_hear" | "cannot_speak"} mark @param {string} text */
function markBox(mark, text) {
  const box = h("input", { type: "checkbox", checked: recall(mark, false) });
  box.onchange = () => remember(mark, box.checked);
  return h("label.check", box, text);
}

export function aboutMe() {
  const name = draftInput("name", { required: false, maxLength: LONGEST_NAME });
  const note = draft(h("textarea", { rows: 2 }), "note");
  const element = h(
    "details",
    h("summary", t("About you, and a medical note")),
    h("div.stack", [
      markBox("cannot_hear", t("I cannot hear")),
      markBox("cannot_speak", t("I cannot speak")),
      labelled(t("Your name"), name),
      labelled(t("Medical note. Kept on this phone, and sent with each call"), note),
    ]),
  );
  const marks = () => /** @type {const} */ (["cannot_hear", "cannot_speak"]).filter((each) => recall(each));
  return { element, name, note, marks };
}
