// The selected call's conversation, and which of its messages have really been on the screen.
import { h, keyed } from "../common/dom.js";
import { button } from "../common/frame.js";
import { coalesced } from "../common/node.js";
import { inOwnWords } from "../common/phrases.js";
import { bubble, callBubble, newThread } from "../common/thread.js";
import { dotted, t, timeOfDay } from "../common/words.js";
import { logWords } from "./log.js";
import { act, ask, pending } from "./office.js";

export const thread = newThread();
export const unreadButton = button("", showFirstUnread, "danger", { hidden: true });
/** @type {Desk.Conversation | undefined} */
let shown;
let isOurs = false;
// A long message may never be in view all at once.
const topsSeen = new Set();
const endsSeen = new Set();

/** @param {number} id */
const bubbleOf = (id) => thread.querySelector(`[data-id="${id}"]`);
/** @param {number} id */
const wasSeen = (id) => topsSeen.has(`${shown?.call.id} ${id}`) && endsSeen.has(`${shown?.call.id} ${id}`);
const unseen = () => shown?.unread.filter((id) => !wasSeen(id)) ?? [];

/** The ids of that call's unread messages that have been on this screen. @param {number} number */
export const seenIn = (number) => (shown?.number === number ? shown.unread.filter(wasSeen) : []);

export function showFirstUnread() {
  const [id] = unseen();
  bubbleOf(id)?.scrollIntoView({ block: topsSeen.has(`${shown?.call.id} ${id}`) ? "end" : "start" });
}

/**
 * Whatever clips or covers it, the browser then finds something else there.
 * @param {Element} element @param {string} key
 */
function noteIfInView(element, key) {
  if (element.querySelector("img")?.complete === false || element.querySelector("img:not([src])")) return;
  const { left, right, top, bottom } = element.getBoundingClientRect();
  /** @param {number} y */
  const isInView = (y) => element.contains(document.elementFromPoint((left + right) / 2, y));
  if (isInView(top + 8)) topsSeen.add(key);
  if (isInView(bottom - 8)) endsSeen.add(key);
}

let reported = "";
const report = coalesced(async () => {
  if (!shown) return;
  const request = { number: shown.number, seen: seenIn(shown.number), if_mine: true };
  if (!isOurs || !shown.call.unread || document.hidden || reported === JSON.stringify(request)) return;
  reported = JSON.stringify(request);
  try {
    await ask("read", request);
  } catch {
    reported = ""; // The next refresh sends it again.
  }
});

export function look() {
  for (const id of document.hidden ? [] : unseen()) {
    const element = bubbleOf(id);
    if (element) noteIfInView(element, `${shown?.call.id} ${id}`);
  }
  const count = shown?.call.is_open ? unseen().length : 0;
  if (!count && document.activeElement === unreadButton) thread.focus();
  unreadButton.textContent = t("Not read yet: {count}", { count });
  unreadButton.hidden = !count;
  report();
}
addEventListener("scroll", look, true);
addEventListener("resize", look);
addEventListener("close", look, true); // Of a dialog.
document.addEventListener("visibilitychange", look);
thread.addEventListener("load", look, true);

/** @param {HTMLImageElement} photo */
function enlarge({ src }) {
  const close = h("button", { onclick: () => dialog.close() }, t("Back"));
  const dialog = h("dialog.photo", { "aria-label": t("Photo") }, close, h("img", { src, alt: t("Photo") }));
  dialog.addEventListener("click", () => dialog.close());
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
}

/** @param {Desk.DeskCall} call @param {Desk.DeskMessage & { mayAsk: boolean }} message */
function messageBubble({ number, id: call }, message) {
  const askForIt = message.mayAsk ? () => act("ask_for_photo", { number, notice: message.id }) : undefined;
  const element = callBubble(
    message,
    t("Caller"),
    () => ask("photo", { number, id: message.id }),
    call,
    askForIt,
  );
  element.dataset.id = String(message.id);
  if (message.via) element.lastElementChild?.append(` · ${message.via}`);
  const photo = element.querySelector("img");
  if (photo) {
    const opener = h("button.photo", { "aria-label": t("Enlarge the photo"), onclick: () => enlarge(photo) });
    photo.replaceWith(opener);
    opener.append(photo);
  }
  return element;
}

/** Each line starts with who wrote it. @param {string} line */
function earlierInOwnWords(line) {
  const [, writer, text] = line.match(/^(.+?): (.+)$/) ?? [];
  const who =
    new Map([
      ["caller", t("Caller")],
      ["note", t("Note")],
    ]).get(writer) ?? writer;
  return writer ? `${who}: ${inOwnWords(text)}` : line;
}

/**
 * The log's entries go between the messages, which keep their order.
 * @param {Desk.Conversation} conversation
 */
function itemsOf({ call, messages, askable, log, earlier }) {
  /** @type {{ key: string, at: number, facts: unknown, draw(): Element }[]} */
  const items = messages
    .filter(({ kind }) => kind !== "close")
    .map((each) => {
      const facts = { ...each, mayAsk: askable.includes(each.id) };
      return { key: `${call.id} ${each.id}`, at: each.at, facts, draw: () => messageBubble(call, facts) };
    });
  /** @param {string} key @param {number} at @param {unknown} facts @param {() => Element} draw */
  function insert(key, at, facts, draw) {
    items.splice(items.findLastIndex((each) => each.at <= at) + 1, 0, { key, at, facts, draw });
  }
  for (const entry of log) {
    const who = entry.by ? `${entry.by} (${entry.office})` : entry.office;
    insert(entry.id, entry.at, entry, () =>
      h("li.logged.words", dotted(timeOfDay(entry.at), logWords(entry), who)),
    );
  }
  if (earlier.length) {
    const words = earlier.map(earlierInOwnWords).join("\n");
    const at = log.findLast((each) => each.act === "offered")?.at ?? 0;
    insert(`${call.id} earlier`, at, words, () => bubble(false, words, t("With the transfer")));
  }
  for (const { route, fields } of pending) {
    if (fields.number !== call.number || (route !== "say" && route !== "send_photo")) continue;
    const words = route === "say" ? inOwnWords(String(fields.text)) : t("Photo");
    const draw = () => bubble(true, words, t("Waiting to be sent"));
    items.push({ key: String(fields.action), at: Infinity, facts: words, draw });
  }
  return items;
}

/** @param {Desk.Conversation | undefined} conversation @param {boolean} mayReport */
export function showConversation(conversation, mayReport) {
  if (String(shown?.unread) !== String(conversation?.unread) || conversation?.unread.every(wasSeen))
    reported = "";
  shown = conversation;
  isOurs = mayReport;
  const items = conversation ? itemsOf(conversation) : [];
  const added = keyed(
    thread,
    items,
    ({ key }) => key,
    ({ draw }) => draw(),
  );
  // What was handed on from another office goes above, and is no reason to scroll.
  if (added.includes(/** @type {Element} */ (thread.lastElementChild)))
    thread.scrollTop = thread.scrollHeight;
  look();
}
