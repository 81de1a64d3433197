// When the phone's incident is closed, the phone says so and moves on, unless someone is still recording in
// it.
import { device } from "../common/device.js";
import { h, paint } from "../common/dom.js";
import { marked } from "../common/exercise.js";
import { alarm, banner, button } from "../common/frame.js";
import { recall, remember } from "../common/memory.js";
import { ask } from "../common/node.js";
import { coordinates, language, t, term } from "../common/words.js";
import { hasBegun, underWay } from "./unfinished.js";

export const closureBanner = h("div", { role: "alert" });

/** @param {Api.Incident} incident */
export const describe = (incident) =>
  marked(incident, `${term(incident.kind)} · ${incident.summary || coordinates(incident)}`);

/** @param {Api.StaffState} state @param {string | null} id */
const closedOne = ({ incidents }, id) =>
  incidents.find((each) => each.id === id && each.state === "inactive");

/** The incident that is going on, in which someone will hear us. @param {Api.StaffState} state */
export const openIncident = (state) =>
  state.incidents.find(({ id }) => id === state.current && !closedOne(state, id)) ??
  state.incidents.findLast((each) => each.state !== "inactive" && each.participants?.includes(state.name));

/** @param {string | null} id */
export function lingerIn(id) {
  remember("lingering", id);
  return device.refresh();
}

export async function stateOfOurIncident() {
  const state = await ask("state", { incident: recall("incident"), language });
  const left = closedOne(state, device.current ?? recall("incident"));
  if (left && recall("closed") !== left.id) {
    remember("closed", left.id);
    if (recall("incident") === left.id) remember("incident", null);
    if (recall("tab") === "triage" && hasBegun(underWay())) remember("lingering", left.id);
  }
  if (!closedOne(state, recall("closed"))) remember("closed", null);
  const lingering = closedOne(state, recall("lingering"));
  if (lingering) return ask("state", { incident: lingering.id, language, even_closed: true });
  remember("lingering", null);
  return state;
}

/** @param {Api.StaffState} state */
export function drawClosure(state) {
  const stillIn = closedOne(state, state.current);
  const closed = stillIn ?? closedOne(state, recall("closed"));
  const next = closed && openIncident(state);
  paint(closureBanner, [closed?.id, next?.id, Boolean(stillIn)], () => {
    if (!closed) return null;
    const ended = `${t("This incident has been closed:")} ${describe(closed)}`;
    const onward =
      next && h("div", stillIn ? t("Another is going on:") : t("You are now in:"), ` ${describe(next)}`);
    if (stillIn)
      return alarm(
        [ended, onward],
        button(t("Leave it"), () => lingerIn(null)),
      );
    function dismiss() {
      remember("closed", null);
      drawClosure(state);
    }
    return banner(
      [ended, onward],
      button(t("Record in it"), () => lingerIn(closed.id)),
      button(t("Dismiss"), dismiss),
    );
  });
}
