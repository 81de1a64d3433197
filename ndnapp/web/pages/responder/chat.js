import { device } from "../common/device.js";
import { h, labelled, options, paint } from "../common/dom.js";
import { button } from "../common/frame.js";
import { attachment, photoButton, shrunk, toBase64, voiceButton } from "../common/media.js";
import { recall, remember } from "../common/memory.js";
import { bubble, composer, newThread, paintThread } from "../common/thread.js";
import { t, term, timeOfDay } from "../common/words.js";
import { refusal } from "./refusal.js";
import { enter, requireShort, waiting } from "./waiting.js";

const MESSAGES_SHOWN = 200;
const chosenAudience = () => recall("audience", "everyone");

/** @param {string} audience @returns {Pick<Api.Draft, "role" | "to">} */
function addressOf(audience) {
  if (audience.startsWith("role:")) return { role: audience.slice("role:".length) };
  if (audience.startsWith("staff:")) return { to: audience.slice("staff:".length) };
  return {};
}

/** @param {string} audience */
function audienceName(audience) {
  const { role, to } = addressOf(audience);
  return role ? t("Every {role}", { role: term(role) }) : (to ?? t("Everyone"));
}

/**
 * Fixes whom a message is for when the person acts, since a photo or a recording is ready only later.
 * @param {string} audience @returns {(message: Api.Draft) => Promise<void>}
 */
function senderTo(audience) {
  const incident = device.current;
  return (message) => {
    requireShort(message.text ?? "");
    if (!message.attachment && !message.text?.trim()) throw refusal("empty_message");
    return enter({ route: "enter_message", fields: { ...message, ...addressOf(audience) } }, incident);
  };
}

/** Without its attachment, which is too large to compare at each redraw. @param {Page.Waiting} item */
const unsent = ({ fields: { text, to, role }, madeAt, refusal: refused }) => ({
  text: text ?? t("Photo or voice note"),
  audience: `→ ${role ? audienceName(`role:${role}`) : (to ?? t("Everyone"))}`,
  at: madeAt / 1000,
  progress: refused ? t("Not accepted") : t("Waiting to be sent"),
});

/** @param {Api.ChatMessage | ReturnType<typeof unsent>} message @param {(name: string) => void} replyTo */
function anyBubble(message, replyTo) {
  if (!("progress" in message)) return chatBubble(message, replyTo);
  const element = bubble(true, message.text, timeOfDay(message.at), message.audience, message.progress);
  element.classList.add("waiting");
  return element;
}

/** @param {Api.ChatMessage} message */
function attachmentOf({ id, attachment: attached }) {
  if (!attached) return null;
  // The answer is that it has not come yet.
  const askForIt = () => device.ask("attachment", { message: id, by_radio: true }).catch(() => null);
  if (!attached.complete)
    return h("div", h("em", t("Still arriving…")), button(t("Fetch it even over a radio"), askForIt));
  return attachment(id, attached.media, () => device.ask("attachment", { message: id }));
}

/** @param {Api.ChatMessage} message @param {(name: string) => void} replyTo */
function chatBubble(message, replyTo) {
  const counts = message.read_by && { delivered: message.delivered_to.length, read: message.read_by.length };
  const receipt = counts && t("Delivered to {delivered}, read by {read}", counts);
  const isMine = message.from === device.state?.name;
  const parties = `${message.from} → ${audienceName(message.to)}`;
  const element = bubble(
    isMine,
    [message.text, attachmentOf(message)],
    timeOfDay(message.at),
    parties,
    receipt,
  );
  if (!isMine && message.to !== "everyone") {
    element.append(button(t("Reply"), () => replyTo(message.from), "reply", { "data-key": message.id }));
  }
  return element;
}

/** @returns {Page.Tab<"chat">} */
export function chatTab() {
  const thread = newThread();
  const audienceChoice = h("select");
  audienceChoice.onchange = () => remember("audience", audienceChoice.value);
  const writing = composer("chat", (text) => senderTo(chosenAudience())({ text }));
  const element = h("div.stack", [
    thread,
    labelled(t("To"), audienceChoice),
    writing,
    h("div.pair", [
      photoButton(async (file) => {
        const send = senderTo(chosenAudience());
        await send({ attachment: await shrunk(file) });
      }),
      voiceButton(() => {
        const atFirst = chosenAudience();
        const sendAsBegun = senderTo(atFirst);
        return async (sound) => {
          // While it records, To can make it private, and never public.
          const send = atFirst === "everyone" ? senderTo(chosenAudience()) : sendAsBegun;
          await send({ attachment: await toBase64(sound) });
        };
      }),
    ]),
  ]);

  function drawAudiences() {
    const { state } = device;
    const others = state?.is_member ? state.roster.filter((member) => member.name !== state.name) : [];
    const roles = others.filter((member) => member.role).map((member) => `role:${member.role}`);
    const people = others.map((member) => `staff:${member.name}`);
    // The chosen one stays even if they have left, or a private message would go to everyone.
    const audiences = [...new Set(["everyone", ...roles, ...people, chosenAudience()])];
    paint(audienceChoice, audiences, () => options(audiences, audienceName));
    audienceChoice.value = chosenAudience();
  }

  /** @param {string} name */
  function replyTo(name) {
    remember("audience", `staff:${name}`);
    drawAudiences();
    writing.field.focus();
  }

  /** @param {Api.MemberState} state */
  async function update(state) {
    drawAudiences();
    const ours = waiting.items.filter(
      ({ route, incident }) => route === "enter_message" && incident === state.current,
    );
    const shown = [...state.messages.slice(-MESSAGES_SHOWN), ...ours.map(unsent)];
    paintThread(thread, shown, (message) => anyBubble(message, replyTo));
    const alertsHere = state.alerts.filter((alert) => alert.incident === state.current);
    const hasUnread = alertsHere.some((alert) => alert.kind === "message");
    if (hasUnread && !document.hidden && !device.isCutOff) await device.ask("messages").catch(() => {});
  }
  return { element, update, open: replyTo };
}
