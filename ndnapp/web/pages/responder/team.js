// Your own position and state, and who is near.
import { device, locate } from "../common/device.js";
import { h, labelled, paint } from "../common/dom.js";
import { marked } from "../common/exercise.js";
import { button, form, signOutButton } from "../common/frame.js";
import { draftInput, remember } from "../common/memory.js";
import { ask } from "../common/node.js";
import { coordinates, t, term } from "../common/words.js";

/** @param {Api.StaffRoutes["here"][0]} presence */
async function share(presence) {
  await ask("here", presence);
  await device.refresh();
}

export function teamPanel() {
  const nearList = h("ul.list");
  const ownLine = h("div.row.ends");
  const typed = draftInput("position");
  const shareTyped = () => typed.spend(async (text) => share({ at: await locate(text) }));
  const incidentChoice = h("select");
  incidentChoice.onchange = () => {
    remember("incident", incidentChoice.value);
    remember("lingering", null);
    device.refresh();
  };
  const nearCard = h("section.card.stack", h("h2", t("Who is near")), nearList);
  const ownCard = h("section.card.stack", [
    h("h2", t("You")),
    ownLine,
    form("line", shareTyped, labelled(t("Type your position"), typed), h("button", t("Share"))),
    labelled(t("Incident"), incidentChoice),
    signOutButton(),
  ]);

  /** @param {Api.MemberState} state */
  function drawNear({ roster, near, not_on_the_roster: strangers }) {
    const members = roster.filter((member) => near.includes(member.name));
    const shown = members.map(({ name, role, state }) => ({ name, role, state }));
    paint(nearList, [shown, strangers], () => [
      shown.map(({ name, role, state }) => {
        const who = h("span", h("strong", name), ` ${term(role)}`);
        return h("li.row.ends", who, state && h("span.pill", term(state)));
      }),
      strangers.map((name) =>
        h("li.row.ends", h("strong", name), h("span.pill.bad", t("Not on the roster"))),
      ),
      !shown.length && !strangers.length && h("li.soft", t("Nobody is in direct range.")),
    ]);
  }

  /** @param {Api.MemberState} state */
  function update(state) {
    drawNear(state);
    nearCard.hidden = device.isCutOff;
    const isAway = state.roster.find((member) => member.name === state.name)?.state === "away";
    paint(ownLine, [state.position, isAway], () => [
      h("span", state.position ? coordinates(state.position) : t("No position")),
      button(isAway ? t("I am back") : t("I am away"), () => share({ state: isAway ? "free" : "away" })),
    ]);
    const choices = state.incidents
      .filter((incident) => incident.state !== "inactive" || incident.id === state.current)
      .map((each) => ({
        value: each.id,
        text: marked(each, `${term(each.kind)} · ${each.summary || each.id}`),
      }));
    paint(incidentChoice, choices, () => choices.map(({ value, text }) => h("option", { value }, text)));
    incidentChoice.value = state.current;
  }
  return { element: h("div.stack", nearCard, ownCard), update };
}
