// The fields that say who a victim is. What is given there belongs to one subject, and outlasts a reload.
import { h, labelled, options } from "../common/dom.js";
import { fileButton, shrunk } from "../common/media.js";
import { recallAnew, remember } from "../common/memory.js";
import { SEXES } from "../common/victims.js";
import { t } from "../common/words.js";
import { readAge } from "./age.js";
import { requireShort } from "./waiting.js";

const PHOTO_SIDE = 640;
const PARTS = ["tag", "name", "paper tag", "age", "sex", "note", "photo"];

/** @param {string} subject @param {string} part */
export const drafted = (subject, part) => recallAnew(`draft ${subject} ${part}`, "");
/** @param {string} subject */
export const hasDetails = (subject) => PARTS.some((part) => drafted(subject, part).trim());
/** @param {string} subject */
export const forgetDetails = (subject) => PARTS.forEach((part) => remember(`draft ${subject} ${part}`, null));

/** @param {string} subject */
export function detailFields(subject) {
  const text = () => h("input", { autocomplete: "off" });
  const sex = h(
    "select",
    options(["", ...Object.keys(SEXES)], (each) => SEXES[each] ?? "–"),
  );
  const fields = { tag: text(), name: text(), "paper tag": text(), age: text(), sex, note: text() };
  fields.age.placeholder = t("34, or 6 months");
  const preview = h("img.face", { alt: t("Photo") });
  /** @type {Promise<unknown>} */
  let shrinking = Promise.resolve();

  /** @param {string} chosen */
  function show(chosen) {
    subject = chosen;
    for (const [part, field] of Object.entries(fields)) {
      if (field.value !== drafted(subject, part)) field.value = drafted(subject, part);
    }
    const photo = drafted(subject, "photo");
    preview.hidden = !photo;
    if (photo) preview.src = `data:image/jpeg;base64,${photo}`;
  }
  for (const [part, field] of Object.entries(fields)) {
    field.oninput = () => remember(`draft ${subject} ${part}`, field.value);
  }

  /** @param {Blob} file */
  function takePhoto(file) {
    const whose = subject;
    const kept = shrunk(file, PHOTO_SIDE).then((photo) => {
      remember(`draft ${whose} photo`, photo);
      show(subject);
    });
    shrinking = kept.catch(() => {});
    return kept;
  }

  /** Only those that were given. @returns {Promise<Api.GivenDetails>} */
  async function read() {
    const whose = subject;
    await shrinking;
    const [, name, paperTag, typedAge, chosenSex, typedNote, photo] = PARTS.map((part) =>
      drafted(whose, part).trim(),
    );
    const age = readAge(typedAge);
    // A victim is never refused for an age that cannot be read.
    const note = [typedAge && !age && t("Age {age}", { age: typedAge }), typedNote]
      .filter(Boolean)
      .join("; ");
    requireShort(name, 100);
    requireShort(paperTag, 40);
    requireShort(note);
    const texts = Object.entries({ name, paper_tag: paperTag, note, sex: chosenSex, photo });
    return { ...Object.fromEntries(texts.filter(([, value]) => value)), ...age };
  }

  show(subject);
  const element = h("div.stack", [
    h(
      "div.pair",
      labelled(t("Full name"), fields.name),
      labelled(t("Paper tag number"), fields["paper tag"]),
    ),
    h("div.pair", labelled(t("Age"), fields.age), labelled(t("Sex"), sex)),
    labelled(t("Note"), fields.note),
    h("div.row", fileButton(t("Take a photo"), "image/*,.heic,.heif", takePhoto), preview),
  ]);
  return { element, tagField: labelled(t("Id on a printed tag (optional)"), fields.tag), show, read };
}
