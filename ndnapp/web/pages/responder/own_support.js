// Asking for support, and what has come of it.
import { device } from "../common/device.js";
import { alarm, banner, button, confirmed } from "../common/frame.js";
import { whoIsComing } from "../common/support.js";
import { t } from "../common/words.js";
import { lingerIn, openIncident } from "./closure.js";

export async function requestSupport() {
  const incident = device.state && openIncident(device.state);
  if (!incident)
    throw Error(t("This incident has ended, so nobody would be alerted. Use the radio, or call."));
  if (!(await confirmed(t("Alert the nearest colleagues that you need help?"), t("Request support")))) return;
  await device.act("support", { at: device.fix, incident: incident.id });
  if (incident.id !== device.current) lingerIn(null);
}

/** @param {Api.Request} request @param {Page.Child} dismiss */
export function ownRequestBanner({ alerted, coming, cleared_by: name, lat }, dismiss) {
  if (name) return banner(t("{name} has cleared your request for support.", { name }), dismiss);
  const heard = alerted.length
    ? t("Alerting: {names}.", { names: alerted.join(", ") })
    : t("Nobody is free, so only a commander will see it.");
  const words = [
    t("You have asked for support."),
    whoIsComing(coming) || heard,
    lat === null && t("Your position is not known: say in the chat where you are."),
  ];
  const cancel = button(t("Cancel"), () => device.act("support", { cancel: true }));
  return alarm(words.filter(Boolean).join(" "), cancel);
}
