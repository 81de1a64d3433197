// Entering a call, and correcting one.
import { nearestLine } from "../common/addresses.js";
import { h, labelled, options } from "../common/dom.js";
import { realOrExercise } from "../common/exercise.js";
import { randomToken, recall, remember } from "../common/memory.js";
import { coordinates, dotted, t, term } from "../common/words.js";
import { keepDraft, submitted } from "./dialog.js";
import { WAYS } from "./facts.js";
import { act } from "./office.js";
import { placeField } from "./place_field.js";

const newFields = () => ({
  text: h("textarea", { required: true, rows: 2 }),
  kind: h("select", options(["ambulance", "fire", "other"], term)),
  address: h("input"),
  floor: h("input"),
  name: h("input"),
  medical_note: h("input"),
});

/** @param {ReturnType<typeof newFields>} fields */
const particulars = ({ address, floor, name }) => [
  h("div.pair", labelled(t("Address or building"), address), labelled(t("Floor or flat"), floor)),
  labelled(t("Name and phone number"), name),
];

export function enterCall() {
  const fields = newFields();
  const by = h(
    "select",
    options(Object.keys(WAYS), (name) => WAYS[name]),
  );
  const place = placeField(true);
  const which = realOrExercise();
  const forgetFields = keepDraft("new call", { ...fields, by, place: place.field });
  place.lookUp();
  // It is kept with the draft, so saving again after a lost answer or a reload makes no second call.
  const action = recall("draft new call's id", "") || randomToken(16);
  remember("draft new call's id", action);
  function forget() {
    forgetFields();
    remember("draft new call's id", null);
  }
  async function save() {
    const { text, kind, address, floor, name, medical_note: note } = fields;
    const words = { text: text.value, kind: kind.value, by: by.value, note: note.value };
    const exercise = which.read();
    const chosen = await place.chosen();
    const where = chosen.place ? address.value || chosen.words : dotted(chosen.words, address.value);
    const details = { address: where, floor: floor.value, name: name.value };
    const entered = await act("enter", { ...words, ...details, place: chosen.place, exercise, action });
    forget();
    return entered;
  }
  const content = [
    labelled(t("What has happened?"), fields.text),
    which.element,
    place.element,
    h("div.pair", labelled(t("Kind"), fields.kind), labelled(t("How it came"), by)),
    particulars(fields),
    labelled(t("Medical note"), fields.medical_note),
  ];
  return submitted(t("Enter a call"), t("Save"), content, save, { onDiscard: forget });
}

/** @param {Desk.DeskCall} call */
export function editCall(call) {
  const { number, has_caller: hasCaller } = call;
  const fields = newFields();
  const names = /** @type {(keyof typeof fields)[]} */ (Object.keys(fields));
  for (const name of names) fields[name].value = call[name];
  const before = Object.fromEntries(names.map((name) => [name, fields[name].value]));
  const place = placeField(false);
  const forget = keepDraft(`edit ${call.id}`, { ...fields, place: place.field });
  // What the caller typed is the likeliest thing to look for.
  if (!call.has_fix && !place.field.value) place.field.value = call.address;
  place.lookUp();
  let wasWarned = false;
  async function save() {
    // Only what was changed here, so that nothing that has come meanwhile is undone.
    const changed = names.filter((name) => fields[name].value !== before[name]);
    const words = Object.fromEntries(changed.map((name) => [name, fields[name].value]));
    const chosen = await place.chosen();
    if (chosen.words && !fields.address.value) words.address = chosen.words;
    else if (chosen.place && call.has_fix && call.address && !("address" in words) && !wasWarned) {
      wasWarned = true;
      fields.address.focus();
      throw Error(t("The crew is shown this address too. If it still holds, save again."));
    }
    await act("edit", { number, words, place: chosen.place });
    forget();
  }
  const now = call.has_place ? (nearestLine(call) ?? coordinates(call)) : t("Place unknown");
  const content = [
    h("p.soft", t("Its place now:"), " ", now),
    place.element,
    !hasCaller && labelled(t("What has happened?"), fields.text),
    particulars(fields),
    labelled(t("Kind"), fields.kind),
    !hasCaller && labelled(t("Medical note"), fields.medical_note),
  ];
  return submitted(t("Correct call {number}", { number }), t("Save"), content, save, { onDiscard: forget });
}
