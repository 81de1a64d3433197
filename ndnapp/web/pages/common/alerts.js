// The words for the alerts that only need reading.
import { button } from "./frame.js";
import { t } from "./words.js";

const NAMED = 5;

/** @param {string[]} ids */
const some = (ids) => ids.slice(0, NAMED).join(", ") + (ids.length > NAMED ? ` +${ids.length - NAMED}` : "");

/** @param {Api.Alert} alert */
export function alertWords(alert) {
  const values = {
    victims: "victims" in alert ? some(alert.victims) : null,
    count: "count" in alert ? alert.count : null,
    post: "post" in alert ? alert.post : null,
  };
  switch (alert.kind) {
    case "revoked": return t("This device may no longer be used. It will see nothing new.");
    case "strangers": return t("Another town's staff are near. Ask their commander to admit you.");
    case "removed": return t("You are no longer in the incident. Your victims are still shown there.");
    case "callout": return t("You have been sent to a call.");
    case "callout_news": return t("There is news of call {call}. Read its card again.", { call: alert.call });
    case "recalled": return t("You are no longer needed at call {call}.", { call: alert.call });
    case "report": return t("A report from another place has joined this incident.");
    case "doubted": return t("Assess {victims} again: someone who was removed wrote of them.", values);
    case "unread": return t("Assess {victims} again: part of their record cannot be read here.", values);
    case "same_paper_tag": return t("{victims} have one paper tag number. Merge or correct them.", values);
    case "shared_tag": return t("The tag {victims} may be on two people.", values);
    case "not_breathing": return t("A clinician must assess {victims}, found not breathing.", values);
    case "after_close": return t("News of {victims} came after the incident was closed.", values);
    case "reassigned": return t("You have been sent to {victims}.", values);
    case "unreadable": return t("Records of victims that cannot be read here: {count}", values);
    case "post_full": return t("The post {post} is over its capacity, with {count}.", values);
    default: return alert.text;
  }
}

/** One for each victim that it names. @param {Api.Alert} alert @param {(id: string) => unknown} open */
export const alertButtons = (alert, open) =>
  "victims" in alert && alert.victims.slice(0, NAMED).map((id) => button(id, () => open(id), "id"));
