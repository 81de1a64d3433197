// The screen of one call. It is made for that call, so nothing on it can act on another.
import { h, keyed, paint } from "../common/dom.js";
import { button, confirmed } from "../common/frame.js";
import { fromBase64, photoButton, shrunk } from "../common/media.js";
import { recall, remember } from "../common/memory.js";
import { CALLERS_PHRASES, answersTo, codeOf, codeOfAnswer } from "../common/phrases.js";
import { bubble, callBubble, composer, newThread } from "../common/thread.js";
import { t, timeOfDay } from "../common/words.js";
import { splitText } from "../sealing/wire.js";
import { photoOf, viewOf, withdraw, write } from "./calls.js";
import { headlineOf, notesOn, whatWasSent } from "./status.js";

const MOST_MESSAGE_BYTES = 1200;

/** Nothing is refused for its length. @param {string} handle @param {string} text */
export function writeText(handle, text) {
  for (let rest = text.trim(); rest;) {
    const [piece, after] = splitText(rest, MOST_MESSAGE_BYTES);
    if (piece.trim()) write(handle, { text: piece });
    rest = after;
  }
}

/** The page of 0.2.0 kept one half-written reply for all calls. @param {string} handle */
function replyDraftOf(handle) {
  const earlier = recall("draft reply");
  if (earlier) remember(`draft reply ${handle}`, earlier);
  remember("draft reply", null);
  return `reply ${handle}`;
}

/** @param {Caller.Call} call @param {{ onChange(): void, onNewCall(): unknown }} then */
export function callScreen({ handle }, then) {
  /** @param {string} text */
  function say(text) {
    writeText(handle, text);
    then.onChange();
  }

  /** @param {Parameters<typeof write>[1]} content */
  async function send(content) {
    await write(handle, content);
    then.onChange();
  }

  async function withdrawIt() {
    const answers = { yes: t("Withdraw the call"), no: t("Keep my call") };
    if (!(await confirmed(t("Withdraw this call? No help will come."), answers))) return;
    // An office may have answered while the question was open.
    if (viewOf(handle).office) say(codeOf("I no longer need help"));
    else withdraw(handle);
    then.onChange();
  }

  /** The office's last words that are on the screen. */
  let lastAsked = "";
  /** @param {string} english @param {string} [question] */
  const phraseButton = (english, question) =>
    button(t(english), () => say(codeOfAnswer(english, question ?? lastAsked)));
  const heading = h("h2.headline");
  const notes = h("div.stack");
  const thread = newThread();
  const replyTools = h("div.stack", [
    composer(replyDraftOf(handle), say),
    h(
      "div.row.replies",
      CALLERS_PHRASES.map((each) => phraseButton(each)),
    ),
    photoButton(async (file) => send({ photo: fromBase64(await shrunk(file)) })),
  ]);
  const withdrawButton = button(t("Withdraw this call"), withdrawIt);
  const newCallButton = button(t("Make a new call"), then.onNewCall);
  const card = h(
    "section.card.stack",
    h("div", { "aria-live": "assertive" }, heading),
    notes,
    withdrawButton,
  );
  const element = h("div.stack", card, thread, replyTools, newCallButton);

  /** @param {Api.CallMessage & { mayAsk?: boolean, answers: string[] }} message */
  function drawMessage(message) {
    const askForIt = message.mayAsk ? () => send({ wanted: message.id }) : undefined;
    const drawn = callBubble(message, t("Dispatcher"), () => photoOf(handle, message.id), handle, askForIt);
    const answers = message.answers.map((each) => phraseButton(each, message.text));
    if (answers.length) drawn.append(h("div.row.replies", answers));
    return drawn;
  }

  /** @param {Caller.Call} call @param {Caller.View} view */
  function draw({ draft }, view) {
    const isOver = view.ended || (Boolean(view.withdrawn) && !view.office);
    const headline = headlineOf(view);
    paint(heading, headline, () => headline);
    keyed(
      notes,
      notesOn(view, draft),
      ({ key }) => key,
      (note) => note.draw(),
    );
    const messages = view.messages.map((message) => ({
      ...message,
      mayAsk: view.askable?.includes(message.id),
      // They stay after one is chosen, so that nothing moves, and so that a wrong answer can be corrected.
      answers: message.mine || message.kind !== "text" || isOver ? [] : answersTo(message.text),
    }));
    lastAsked = view.messages.findLast(({ mine, kind }) => !mine && kind === "text")?.text ?? "";
    const sent = { id: "sent", lines: whatWasSent(draft, view) };
    const added = keyed(
      thread,
      [sent, ...messages],
      ({ id }) => id,
      (each) =>
        "lines" in each
          ? bubble(
              true,
              each.lines.map((line) => h("p", line)),
              timeOfDay(draft.at),
            )
          : drawMessage(each),
    );
    if (added.length && messages.length) thread.scrollTop = thread.scrollHeight;
    replyTools.hidden = isOver || view.isPractice;
    withdrawButton.hidden = isOver || view.isPractice || Boolean(view.office);
    newCallButton.className = isOver ? "primary" : "";
    newCallButton.hidden = view.isPractice || (!view.office && !isOver && !view.placeless);
  }

  return {
    handle,
    element,
    heading,
    draw,
    lastHeard: () => [...thread.querySelectorAll("li:not(.mine)")].at(-1),
  };
}
