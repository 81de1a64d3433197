// The commander's chat. It is the responder's, so messages wait on the shelf in the same way.
import { device } from "../common/device.js";
import { h } from "../common/dom.js";
import { ask } from "../common/node.js";
import { language } from "../common/words.js";
import { chatTab } from "../responder/chat.js";
import { deliver, waiting } from "../responder/waiting.js";
import { waitingList } from "../responder/waiting_list.js";

export function conversationView() {
  const chat = chatTab();
  const kept = waitingList();
  const element = h("main.sheet.discussion", chat.element);

  function update() {
    kept.draw();
    if (device.state?.is_member && !element.hidden) chat.update(device.state);
  }
  waiting.onChange = update;

  /** Gives the count of unread messages. */
  async function load() {
    const state = await ask("state", { incident: device.current, language, even_closed: true });
    device.state = state;
    deliver();
    const alertsHere = state.alerts.filter(({ incident }) => incident === state.current);
    return alertsHere.filter(({ kind }) => kind === "message").length;
  }
  return { element, notices: kept.notices, dialog: kept.dialog, update, load, addressTo: chat.open };
}
