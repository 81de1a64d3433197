// A conversation, and the field to add to it.
import { h, labelled, paint } from "./dom.js";
import { button, form } from "./frame.js";
import { attachment } from "./media.js";
import { draftInput } from "./memory.js";
import { inOwnWords } from "./phrases.js";
import { dotted, t, timeOfDay } from "./words.js";

export const PROGRESS = { queued: t("Queued"), sent: t("Sent"), received: t("Received"), read: t("Read") };
const MESSAGE_STATES = {
  ...PROGRESS, queued: t("Waiting to be sent"),
  delivered: t("Delivered"), undelivered: t("Not delivered yet"),
};

export function newThread() {
  const thread = h("ol.thread", { tabIndex: 0, "aria-label": t("Conversation"), "aria-live": "polite" });
  // A photo takes its room only once it has loaded, and would push what follows out of view.
  thread.addEventListener("load", ({ target }) => {
    const below = thread.scrollHeight - thread.scrollTop - thread.clientHeight;
    if (target instanceof Element && below <= target.clientHeight + 2) thread.scrollTop = thread.scrollHeight;
  }, true);
  // What was drawn while it was hidden could not be scrolled to.
  let wasHidden = true;
  new ResizeObserver(() => {
    if (wasHidden) thread.scrollTop = thread.scrollHeight;
    wasHidden = !thread.clientHeight;
  }).observe(thread);
  return thread;
}

/** @param {boolean} mine @param {Page.Child} content @param {(string | null)[]} details */
export const bubble = (mine, content, ...details) =>
  h(mine ? "li.mine" : "li", h("div.words", content), h("small", dotted(...details)));

/** @type {<Message>(thread: Element, messages: Message[], draw: (message: Message) => Page.Child) => void} */
export function paintThread(thread, messages, draw) {
  const countBefore = thread.children.length;
  paint(thread, messages, () => messages.map(draw));
  if (thread.children.length !== countBefore) thread.scrollTop = thread.scrollHeight;
}

/** @param {Api.CallMessage} message @param {(() => unknown) | undefined} askForIt */
function waitingPhoto({ photo_bytes: size = 0 }, askForIt) {
  const words = t("A photo of {size} kB has to wait for a better link than the radio.", {
    size: Math.ceil(size / 1000),
  });
  return h("div", h("p", words), askForIt && button(t("Ask for it anyway"), askForIt));
}

/**
 * @param {Api.CallMessage} message @param {string} peer @param {() => Promise<Api.File>} fetchPhoto
 * @param {() => unknown} [askForPhoto]
 */
export function callBubble(message, peer, fetchPhoto, call = "", askForPhoto = undefined) {
  const drawContent = {
    text: () => inOwnWords(message.text),
    photo: () => attachment(call + message.id, "image", fetchPhoto),
    callback: () => h("strong", t("The office is calling back. Please answer.")),
    close: () => h("strong", t("The office has ended the call.")),
    photo_waits: () => waitingPhoto(message, askForPhoto),
    photo_wanted: () => t("Please send the photo over the radio. It may take many minutes."),
  }[message.kind];
  const detail = message.mine ? MESSAGE_STATES[message.state] : peer;
  return bubble(message.mine, drawContent(), timeOfDay(message.at), detail);
}

/** @param {string} draftKey @param {(text: string) => unknown} send */
export function composer(draftKey, send) {
  const field = draftInput(draftKey);
  const sendButton = h("button.primary", t("Send"));
  const element = form("line", () => field.spend(send), labelled(t("Message"), field), sendButton);
  return Object.assign(element, { field });
}
