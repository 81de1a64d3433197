import { fill, h, icon, labelled, options, paint } from "../common/dom.js";
import { alarm, button, confirmed, frame, keepFresh } from "../common/frame.js";
import { fromBase64, photoButton, ring, shrunk } from "../common/media.js";
import { draft, recall, remember } from "../common/memory.js";
import { ask } from "../common/node.js";
import { callBubble, composer, newThread, paintThread } from "../common/thread.js";
import { warningBanner } from "../common/warnings.js";
import { language, t, timeOfDay } from "../common/words.js";
import { splitText } from "../sealing/wire.js";
import {
  adoptEarlierCall,
  advanceAll,
  allCalls,
  beginCall,
  canSeal,
  forgetCall,
  photoOf,
  viewOf,
  whenKnown,
  write,
} from "./calls.js";
import { metresBetween, reaches } from "./geometry.js";
import { aboutMe } from "./particulars.js";
import { placePicker } from "./place.js";
import { NOT_SEALED, describe } from "./status.js";

const MOST_BYTES = { text: 5000, note: 200, message: 1200 };
const CLOCK_ALLOWANCE_SECONDS = 3600;
const MOVED_M = 30;
const POSITION_GAP_MS = 15_000;
const PRACTICE_LASTS_MS = 120_000;
const REPLIES = [
  t("Yes"),
  t("No"),
  t("I don't know"),
  t("I cannot speak or hear"),
  t("Someone is trapped"),
  t("Not breathing"),
  t("We are outside and safe"),
];
adoptEarlierCall();
/** The call on the screen. */
let shown =
  allCalls()
    .filter((call) => !call.draft.marks.includes("practice"))
    .at(-1)?.handle ?? null;
let isPractising = false;
let practiceTimer = 0;

const picker = placePicker(reportMove, drawWarnings);
const me = aboutMe();
const description = draft(h("textarea", { rows: 2 }), "text");
const service = h("select");
const serviceField = labelled(t("Number to call"), service);
serviceField.hidden = true;
const sealingNote = h("p.note", { hidden: true }, NOT_SEALED);
const kindButtons = [
  h("button.kind", { value: "fire" }, icon("fire"), t("Fire")),
  h("button.kind", { value: "ambulance" }, icon("ambulance"), t("Ambulance")),
  h("button", { value: "other" }, t("Something else")),
];
for (const kindButton of kindButtons) kindButton.onclick = () => chooseKind(kindButton.value);
const sendButton = button(t("Send emergency call"), () => placeCall(false), "danger.large");
const sendPracticeButton = button(t("Send a practice call"), () => placeCall(true), "large");
const practiceButton = button(t("Practise, without calling anyone"), () => practise(true));
const askingScreen = h("div.stack", [
  h("h2.headline", t("What do you need?")),
  h("div.pair", kindButtons.slice(0, 2)),
  kindButtons[2],
  serviceField,
  picker.summary,
  sealingNote,
  sendButton,
  sendPracticeButton,
  h("p.soft", t("You do not need to speak or hear. The office answers in writing.")),
  labelled(t("What has happened? (optional)"), description),
  picker.editor,
  me.element,
  practiceButton,
]);

const statusCard = h("section.card.stack", { "aria-live": "assertive" });
const thread = newThread();
const replyTools = h("div.stack", [
  composer("reply", say),
  h(
    "div.row.replies",
    REPLIES.map((text) => button(text, () => say(text))),
  ),
  photoButton(async (file) => send({ photo: fromBase64(await shrunk(file)) })),
]);
const newCallButton = button(t("Make a new call"), askAgain);
const callingScreen = h("div.stack", { hidden: true }, statusCard, thread, replyTools, newCallButton);
const otherCalls = h("div.stack");
const practiceBanner = h("div.banner.practice", { role: "status" }, [
  h("strong", t("PRACTICE. Nobody will read this, and no help will come.")),
  button(t("Make a real call"), () => practise(false)),
]);
const anchorWarning = h("div", { role: "alert" });
const warnings = h("div.warnings", { role: "alert" });
const screens = h("main.stack", otherCalls, askingScreen, callingScreen);
frame(t("Emergency call"), [practiceBanner, anchorWarning, warnings, screens]);
chooseKind(recall("kind"));

/** @param {string | null} kind */
function chooseKind(kind) {
  remember("kind", kind);
  for (const kindButton of kindButtons) kindButton.ariaPressed = String(kindButton.value === kind);
}

/** It ends by itself, so that nobody picks up a phone that is still practising. @param {boolean} isOn */
function practise(isOn) {
  isPractising = isOn;
  clearTimeout(practiceTimer);
  if (isOn) practiceTimer = setTimeout(() => practise(false), PRACTICE_LASTS_MS);
  else forgetPractice();
  scrollTo(0, 0);
  draw();
}

function forgetPractice() {
  for (const call of allCalls()) if (call.draft.marks.includes("practice")) forgetCall(call.handle);
}

/** Nothing is refused for its length. @param {string} handle @param {string} text */
async function writeInPieces(handle, text) {
  for (let rest = text.trim(); rest;) {
    const [piece, after] = splitText(rest, MOST_BYTES.message);
    if (piece.trim()) await write(handle, { text: piece });
    rest = after;
  }
}

/** @param {string} text */
async function say(text) {
  if (shown) await writeInPieces(shown, text);
  draw();
  refresh();
}

/** @param {Parameters<typeof write>[1]} content */
async function send(content) {
  if (shown) await write(shown, content);
  draw();
  refresh();
}

let lastReported = { at: 0, handle: shown, fix: /** @type {Api.Place | null} */ (null) };

/** @param {Api.Place} fix */
function reportMove(fix) {
  const call = allCalls().find((each) => each.handle === shown);
  if (!call || isPractising || viewOf(call.handle).ended) return;
  const first = call.draft.marks.includes("by_hand") ? call.draft.details.fix : call.draft.place;
  const before = lastReported.handle === shown ? (lastReported.fix ?? first) : first;
  const isSharper = (before?.accuracy_m ?? 0) > Math.max(3 * (fix.accuracy_m ?? 0), MOVED_M);
  const isNews = !before || isSharper || metresBetween(before, fix) > Math.max(MOVED_M, fix.accuracy_m ?? 0);
  if (!isNews) return;
  const waitMs = lastReported.at + POSITION_GAP_MS - Date.now();
  clearTimeout(moveTimer);
  if (waitMs > 0) moveTimer = setTimeout(() => reportMove(fix), waitMs);
  else {
    lastReported = { at: Date.now(), handle: shown, fix };
    send({ place: fix });
  }
}
let moveTimer = 0;

/** @param {boolean} isPractice */
async function placeCall(isPractice) {
  const [text, moreText] = splitText(description.value.trim(), MOST_BYTES.text);
  const [note, moreNote] = splitText(me.note.value.trim(), MOST_BYTES.note);
  const { place, isByHand, misread, details } = await picker.value();
  /** @type {Page.Mark[]} */
  const marks = [...me.marks(), ...(isByHand ? /** @type {const} */ (["by_hand"]) : [])];
  const given = Object.entries({ ...details, name: me.name.value.trim() }).filter(([, value]) => value);
  const handle = beginCall({
    kind: recall("kind", "other"),
    text,
    note,
    place,
    service: service.value,
    at: Date.now() / 1000,
    marks: isPractice ? [...marks, "practice"] : marks,
    details: Object.fromEntries(given),
  });
  const later = [moreText && `Continued: ${moreText}`, moreNote && `Medical note: ${me.note.value}`];
  for (const each of [misread && `Place as typed: ${misread}`, ...later]) await writeInPieces(handle, each);
  if (!isPractice) description.put("");
  show(handle);
}

/** @param {string | null} handle */
function show(handle) {
  shown = handle;
  // A node that makes the call itself wakes the page by the call's own token.
  if (handle && canSeal() === false) remember("token", handle);
  // A crowded node may also have taken this page's socket back.
  if (handle) reconnect();
  draw();
  scrollTo(0, 0);
  refresh();
}

async function askAgain() {
  if (!shown) return;
  const question = t("This call goes on. Make another one as well?");
  if (viewOf(shown).ended) forgetCall(shown);
  else if (!(await confirmed(question, t("Make a new call")))) return;
  picker.forget();
  chooseKind(null);
  show(null);
}

/** What came before the page was loaded does not ring. @type {Map<string, number>} */
const incomingHeard = new Map();

/** For someone who cannot hear the tone. @param {Element | null} news */
function signal(news) {
  ring();
  news?.scrollIntoView({ block: "center" });
  const colours = ["#ffcd1f", "#ffcd1f00"].map((colour) => ({ boxShadow: `inset 0 0 0 100vmax ${colour}` }));
  flash.animate(colours, { duration: 700, iterations: 3 });
}
const flash = h("div.flash");
document.body.append(flash);

/** @param {string} handle @param {Page.ShownCall} call */
function drawCall(handle, call) {
  paint(statusCard, [handle, { ...call, messages: null }], () => describe(call));
  paintThread(
    thread,
    call.messages.map((message) => ({ ...message, handle, mayAsk: call.askable?.includes(message.id) })),
    (message) => {
      const askForIt = message.mayAsk ? () => send({ wanted: message.id }) : undefined;
      return callBubble(message, t("Dispatcher"), () => photoOf(handle, message.id), handle, askForIt);
    },
  );
  thread.hidden = !call.messages.length;
  replyTools.hidden = call.ended || call.isPractice;
  newCallButton.className = call.ended ? "primary" : "";
  newCallButton.hidden = call.isPractice || (!call.office && !call.ended && !call.placeless);
}

function draw() {
  const calls = allCalls().map((call) => ({ ...call, view: viewOf(call.handle) }));
  const current = calls.find(({ handle }) => handle === shown);
  if (!current) shown = null;
  askingScreen.hidden = Boolean(current);
  callingScreen.hidden = !current;
  practiceBanner.hidden = !isPractising;
  sendButton.hidden = isPractising;
  sendPracticeButton.hidden = !isPractising;
  practiceButton.hidden = isPractising;
  sealingNote.hidden = canSeal() !== false;
  if (current) drawCall(current.handle, current.view);
  const others = calls.filter((call) => call !== current && call.view.office && !call.view.ended);
  paint(
    otherCalls,
    others.map(({ handle }) => handle),
    () =>
      others.map(({ handle, draft: { at } }) =>
        button(t("Back to your call of {time}", { time: timeOfDay(at) }), () => show(handle), "primary"),
      ),
  );
  otherCalls.hidden = !others.length;
  for (const { handle, view } of calls.filter((call) => call.view.state !== "unsent")) {
    const incoming = view.messages.filter((message) => !message.mine).length;
    if (incoming > (incomingHeard.get(handle) ?? Infinity)) {
      signal(handle === shown ? ([...thread.querySelectorAll("li:not(.mine)")].at(-1) ?? null) : otherCalls);
    }
    incomingHeard.set(handle, incoming);
  }
}

function drawWarnings() {
  const deployment = recall("deployment");
  const here = picker.shown() ?? deployment?.coverage ?? null;
  // Out of the node's reach the phone's clock must do. It is wrong if it is before the node's last word.
  const isClockWrong = Date.now() / 1000 + clockOffset < (deployment?.now ?? 0) - CLOCK_ALLOWANCE_SECONDS;
  const inForce = (deployment?.warnings ?? [])
    .map((warning) => ({ ...warning, may_be_out_of_date: warning.may_be_out_of_date || isClockWrong }))
    .filter((warning) => warning.may_be_out_of_date || warning.expires > Date.now() / 1000 + clockOffset)
    .filter((warning) => reaches(warning.area, here));
  if (paint(warnings, inForce, () => inForce.map((warning) => warningBanner(warning))) && inForce.length)
    ring();
}
let clockOffset = 0;

/** The call still goes: it may be that the phone has come to another town. @param {string} anchor */
function checkAnchor(anchor) {
  if (!recall("anchor")) remember("anchor", anchor);
  function accept() {
    remember("anchor", anchor);
    fill(anchorWarning);
  }
  const words = t("This is not the emergency service that this phone used before. It may be a false one.");
  const hasChanged = recall("anchor") !== anchor;
  paint(
    anchorWarning,
    hasChanged && anchor,
    () => hasChanged && alarm(words, button(t("I trust it"), accept)),
  );
}

/** @param {Api.Deployment} deployment */
function drawDeployment(deployment) {
  picker.cover(deployment.coverage);
  paint(service, deployment.services, () => options(deployment.services, String));
  serviceField.hidden = deployment.services.length < 2;
  drawWarnings();
}

const { refresh, reconnect } = keepFresh(async () => {
  const fresh = await ask("deployment", { language });
  const before = recall("deployment");
  // A node with an older list must not bring a revoked office back.
  const lists = [...fresh.revocations, ...(before?.anchor === fresh.anchor ? before.revocations : [])];
  const deployment = {
    ...fresh,
    revocations: [...new Set(lists)].sort((one, other) => other.length - one.length),
  };
  remember("deployment", { ...deployment, revocations: deployment.revocations.slice(0, 3) });
  clockOffset = fresh.now - Date.now() / 1000;
  checkAnchor(fresh.anchor);
  drawDeployment(deployment);
  await advanceAll(deployment, draw).finally(draw);
});
forgetPractice();
draw();
whenKnown().then(draw);
const remembered = recall("deployment");
if (remembered) drawDeployment(remembered);
