// The selected call's conversation, and which of its messages have really been on the screen.
import { h, paint } from "../common/dom.js";
import { button } from "../common/frame.js";
import { ask, askUnchecked, coalesced } from "../common/node.js";
import { OFFICES_PHRASES, codeOf, inOwnWords } from "../common/phrases.js";
import { bubble, callBubble, newThread, paintThread } from "../common/thread.js";
import { t, timeOfDay } from "../common/words.js";

const SECOND_TAP_MS = 700;
const phrases = h("div.row.phrases", { role: "group", "aria-label": t("Ready questions") });
export const thread = newThread();
export const unreadButton = button("", showFirstUnread, "danger", { hidden: true });
/** @type {Api.Call | undefined} */
let shown;
let mayReport = false;
/** @type {number[]} */
let unread = [];
// A long message may never be in view all at once.
const topsSeen = new Set();
const endsSeen = new Set();

/** @param {number} id */
const bubbleOf = (id) => thread.querySelector(`[data-id="${id}"]`);
/** @param {number} id */
const wasSeen = (id) => topsSeen.has(id) && endsSeen.has(id);

function showFirstUnread() {
  const id = unread.find((each) => !wasSeen(each)) ?? 0;
  bubbleOf(id)?.scrollIntoView({ block: topsSeen.has(id) ? "end" : "start" });
}

/**
 * Whatever clips or covers it, the browser then finds something else there.
 * @param {Element} element @param {number} id
 */
function noteIfInView(element, id) {
  if (element.querySelector("img")?.complete === false || element.querySelector("img:not([src])")) return;
  const { left, right, top, bottom } = element.getBoundingClientRect();
  /** @param {number} y */
  const isInView = (y) => element.contains(document.elementFromPoint((left + right) / 2, y));
  if (isInView(top + 8)) topsSeen.add(id);
  if (isInView(bottom - 8)) endsSeen.add(id);
}

let reported = "";
const report = coalesced(async () => {
  const request = { number: shown?.number ?? 0, seen: unread.filter(wasSeen) };
  if (!mayReport || !shown?.unread || document.hidden || reported === JSON.stringify(request)) return;
  reported = JSON.stringify(request);
  try {
    await ask("read", request);
  } catch {
    reported = ""; // The next refresh sends it again.
  }
});

function look() {
  for (const id of document.hidden ? [] : unread) {
    const element = bubbleOf(id);
    if (element) noteIfInView(element, id);
  }
  const count = unread.filter((id) => !wasSeen(id)).length;
  unreadButton.textContent = t("Not read yet: {count}", { count });
  unreadButton.hidden = !count;
  report();
}
addEventListener("scroll", look, true);
addEventListener("resize", look);
document.addEventListener("visibilitychange", look);
thread.addEventListener("load", look, true);
thread.addEventListener("click", ({ target }) => {
  if (target instanceof HTMLImageElement) target.classList.toggle("enlarged");
});

/** It is made for one call, so it can write to no other. @param {number} number @param {string} english */
const phraseButton = (number, english) =>
  button(t(english), async () => {
    await askUnchecked("say", { number, text: codeOf(english) });
    await new Promise((done) => setTimeout(done, SECOND_TAP_MS));
  });

/** @param {number | undefined} number */
function offerPhrases(number) {
  if (!phrases.isConnected) unreadButton.after(phrases);
  const offered = number === undefined ? [] : [...OFFICES_PHRASES.keys()];
  paint(phrases, [number], () => offered.map((english) => phraseButton(number ?? 0, english)));
}

/** Each line of a transferred conversation starts with who wrote it. @param {string} history */
const historyInOwnWords = (history) =>
  history.replace(/^(.+?: )(.+)$/gm, (line, writer, text) => writer + inOwnWords(text));

/** @param {Api.Call | undefined} call @param {boolean} isOurs */
export async function showConversation(call, isOurs) {
  if (call?.number !== shown?.number) {
    unread = [];
    unreadButton.hidden = true;
    paint(thread, [], () => []);
  }
  shown = call;
  mayReport = isOurs;
  offerPhrases(isOurs ? call?.number : undefined);
  if (!call) return;
  const conversation = await ask("conversation", { number: call.number });
  const { number, history, askable, unread: fresh } = conversation;
  const messages = conversation.messages.map((each) => ({ ...each, mayAsk: askable.includes(each.id) }));
  if (number !== shown?.number) return;
  paintThread(thread, history ? [history, ...messages] : messages, (entry) => {
    if (typeof entry === "string") {
      return bubble(false, historyInOwnWords(entry), timeOfDay(call.received_at), t("Before the transfer"));
    }
    const askForIt = entry.mayAsk ? () => ask("ask_for_photo", { number, notice: entry.id }) : undefined;
    const fetchPhoto = () => ask("photo", { number, id: entry.id });
    const element = callBubble(entry, t("Caller"), fetchPhoto, "", askForIt);
    element.dataset.id = String(entry.id);
    return element;
  });
  if (String(unread) !== String(fresh) || fresh.every(wasSeen)) reported = "";
  unread = fresh;
  look();
}
