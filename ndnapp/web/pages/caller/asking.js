// The screen on which a call is made. A practice has drafts of its own, so nothing of it reaches a real call.
import { h, icon, labelled, options, paint } from "../common/dom.js";
import { button } from "../common/frame.js";
import { draft, recall, remember } from "../common/memory.js";
import { t } from "../common/words.js";
import { splitText } from "../sealing/wire.js";
import { beginCall } from "./calls.js";
import { writeText } from "./calling.js";
import { exposureNote } from "./exposure.js";
import { aboutMe } from "./particulars.js";

const MOST_BYTES = { text: 5000, note: 1500 };
const WAIT_FOR_FIX_SECONDS = 2.5;
const CUT = "…";
const WORDS_LAST_MS = 30 * 60_000;

/**
 * @param {ReturnType<typeof import("./place.js").placePicker>} picker
 * @param {{ onCall(handle: string): void, onPractise(): void }} then
 */
export function askingScreen(picker, then) {
  let isPractice = false;
  let kind = recall("kind");
  const me = aboutMe();
  const note = exposureNote();
  const description = draft(h("textarea", { rows: 2 }), "text");
  description.addEventListener("input", () => isPractice || remember("text written", Date.now()));
  const earlierWords = h("div.stack", { hidden: true });
  const service = h("select");
  const serviceField = labelled(t("Number to call"), service);
  const kindButtons = [
    h("button.kind", { value: "fire" }, icon("fire"), t("Fire")),
    h("button.kind", { value: "ambulance" }, icon("ambulance"), t("Ambulance")),
    h("button", { value: "other" }, t("Something else")),
  ];
  for (const kindButton of kindButtons) kindButton.onclick = () => chooseKind(kindButton.value);
  const sendButton = button(t("Send emergency call"), () => placeCall([]), "danger.large");
  const sendPracticeButton = button(t("Send a practice call"), () => placeCall(["practice"]), "large");
  const practiceButton = button(t("Practise, without calling anyone"), then.onPractise);
  const heading = h("h2.headline", t("What do you need?"));
  const element = h("div.stack", [
    heading,
    h("div.pair", kindButtons.slice(0, 2)),
    kindButtons[2],
    serviceField,
    picker.summary,
    note.element,
    sendButton,
    sendPracticeButton,
    h("p.soft", t("You do not need to speak or hear. The office answers in writing.")),
    labelled(t("What has happened? (optional)"), description),
    earlierWords,
    picker.editor,
    me.element,
    practiceButton,
  ]);

  /** @param {string | null} chosen */
  function chooseKind(chosen) {
    kind = chosen;
    if (!isPractice) remember("kind", kind);
    for (const kindButton of kindButtons) kindButton.ariaPressed = String(kindButton.value === kind);
  }

  /** All of it is read, and stored, before anything is waited for. @param {Page.Mark[]} marks */
  function placeCall(marks) {
    setOldWordsAside();
    const at = Date.now() / 1000;
    const [text, moreText] = splitText(description.value.trim(), MOST_BYTES.text);
    const [start, moreNote] = splitText(me.note.value.trim(), MOST_BYTES.note - 3 * CUT.length);
    const { place, isByHand, misread, details, fixAt } = picker.value();
    const given = Object.entries({ ...details, name: me.name.value.trim() }).filter(([, value]) => value);
    /** @type {Page.CallDraft} */
    const made = {
      kind: kind ?? "other",
      text,
      note: moreNote ? start + CUT : start,
      place,
      fix_at: fixAt,
      service: service.value,
      at,
      marks: [...marks, ...me.marks(), ...(isByHand ? /** @type {const} */ (["by_hand"]) : [])],
      details: Object.fromEntries(given),
    };
    const waitsUntil = at + (picker.isSearching() ? WAIT_FOR_FIX_SECONDS : 0);
    const handle = beginCall(made, { accepted: note.read(), waitsUntil });
    // The dispatcher reads these, so they are not in the caller's language.
    if (misread) writeText(handle, `Place as typed: ${misread}`);
    if (moreText) writeText(handle, `Continued: ${moreText}`);
    if (moreNote) writeText(handle, `Medical note, continued: ${moreNote}`);
    description.put("");
    if (!isPractice) remember("text set aside", null);
    then.onCall(handle);
  }

  /** For the next call, which may be for someone else, somewhere else. */
  function clear() {
    description.put("");
    picker.forget();
    chooseKind(null);
  }

  /** @param {boolean} isOn */
  function practise(isOn) {
    isPractice = isOn;
    description.keepAs(isOn ? "practice text" : "text");
    picker.keepAs(isOn ? "practice " : "");
    if (isOn) clear();
    else chooseKind(recall("kind"));
    sendButton.hidden = isOn;
    sendPracticeButton.hidden = !isOn;
    practiceButton.hidden = isOn;
  }

  /** The field may be out of sight, so words from hours ago must not go with a call unasked. */
  function setOldWordsAside() {
    const isOld = Math.abs(Date.now() - recall("text written", 0)) > WORDS_LAST_MS;
    if (isPractice || !isOld || !description.value.trim()) return;
    remember("text set aside", description.value);
    description.put("");
  }

  /** @param {string} words */
  function takeBack(words) {
    description.put(`${words} ${description.value}`.trim());
    remember("text written", Date.now());
    remember("text set aside", null);
    description.focus();
    drawEarlierWords();
  }

  function drawEarlierWords() {
    setOldWordsAside();
    const words = isPractice ? null : recall("text set aside");
    const said = h("p.soft.words", t("You wrote this earlier, and it will not be sent:"), " ", words);
    paint(earlierWords, words, () => words && [said, button(t("Use these words"), () => takeBack(words))]);
    earlierWords.hidden = !words;
  }

  /** @param {string[]} services */
  function draw(services) {
    drawEarlierWords();
    paint(service, services, () => options(services, String));
    serviceField.hidden = services.length < 2;
    note.draw();
  }

  practise(false);
  return { element, heading, draw, practise, clear };
}
