// A colleague's request for support, as the responder and the commander see it.
import { actingHere, device } from "./device.js";
import { h } from "./dom.js";
import { button, confirmed } from "./frame.js";
import { coordinates, t } from "./words.js";

/** @param {string[]} coming */
export const whoIsComing = (coming) =>
  coming.length > 0 && t("Coming: {names}.", { names: coming.join(", ") });

/**
 * @param {Api.MaybePlace & { id: string, by: string, text: string, coming: string[] }} request
 * @param {{ incident: string | null, me: string | null, distance?: number | null }} viewer
 * @param {Page.Child[]} controls
 */
export function supportBanner(request, { incident, me, distance }, ...controls) {
  const { id, by: name, coming } = request;
  const away = typeof distance === "number" ? ` (${distance} m)` : "";
  const plea =
    request.lat === null
      ? t("{name} needs support. Their position is not known.", { name })
      : t("{name} needs support at {where}.", { name, where: coordinates(request) + away });
  const about = { request: id, incident: incident ?? undefined };
  async function clear() {
    const act = actingHere();
    const question = t("Does {name} no longer need support? This clears it for everyone.", { name });
    if (await confirmed(question, t("Clear it")))
      await act("answer_support", { ...about, answer: "cleared" });
  }
  const isComing = coming.includes(me ?? "");
  const answer = () => device.act("answer_support", { ...about, answer: isComing ? "not_coming" : "coming" });
  return h("div.banner.bad", [
    h("span.words", [plea, request.text, whoIsComing(coming)].filter(Boolean).join(" ")),
    me && [button(isComing ? t("I cannot come") : t("I am coming"), answer), button(t("Dealt with"), clear)],
    controls,
  ]);
}
