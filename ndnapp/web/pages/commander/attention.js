// Requests for support, and every alert but a new message, which the chat's button counts.
import { alertButtons, alertWords } from "../common/alerts.js";
import { h, paint } from "../common/dom.js";
import { exercises, markOf, marked } from "../common/exercise.js";
import { button } from "../common/frame.js";
import { ring } from "../common/media.js";
import { supportBanner } from "../common/support.js";
import { warningBanner } from "../common/warnings.js";
import { coordinates, t, term, timeOfDay } from "../common/words.js";

/** @param {Api.Alert} alert @param {Api.Incident[]} incidents @param {Page.Child} controls */
function alertNote(alert, incidents, controls) {
  if (alert.kind === "warning") return warningBanner(alert.warning);
  const incident = incidents.find(({ id }) => id === alert.incident);
  const what =
    incident && ` ${marked(incident, term(incident.kind))} · ${incident.summary || coordinates(incident)}`;
  if (alert.kind === "ratify") return h("p.note.words", t("Can you confirm this incident?"), what);
  if (alert.kind === "assigned") return h("p.note.words", t("You have been assigned:"), what);
  return h("div.note.bad.words", incident && markOf(alert), " ", alertWords(alert), h("div.row", controls));
}

/** @param {(name: string) => void} writeTo @param {(id: string) => unknown} open */
export function attention(writeTo, open) {
  const requestBanners = h("div", { role: "alert" });
  const alertNotes = h("div.stack", { role: "alert" });
  /** @type {Set<string> | undefined} */
  let heard;

  /** @param {Api.Overview} overview @param {boolean} mayAct */
  function update({ alerts, incidents, current, name, role, requests = [] }, mayAct) {
    const keys = requests.map(({ by, at }) => `${by} ${at}`);
    if (heard && keys.some((key) => !heard?.has(key))) ring();
    heard = new Set(keys);
    paint(requestBanners, [requests, mayAct], () =>
      requests.map((request) => {
        const reply = mayAct && button(t("Reply"), () => writeTo(request.by));
        const timed = { ...request, text: `${request.text} (${timeOfDay(request.at)})` };
        return supportBanner(timed, { incident: current, me: mayAct ? name : null }, reply);
      }),
    );
    const shown = alerts.filter(({ kind, incident }) => kind !== "support" || incident !== current);
    const controls = (/** @type {Api.Alert} */ alert) =>
      role === "commander" && alert.incident === current && alertButtons(alert, open);
    paint(alertNotes, [shown, current, exercises.length], () =>
      shown.map((alert) => alertNote(alert, incidents, controls(alert))),
    );
    return shown.length;
  }
  return { requestBanners, alertNotes, update };
}
