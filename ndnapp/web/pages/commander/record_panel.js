// A victim's record, beside whichever view led to it.
import { actingHere, device } from "../common/device.js";
import { focusOn, h, labelled, options } from "../common/dom.js";
import { button, confirmed } from "../common/frame.js";
import { isOnTheField, victimLine } from "../common/victims.js";
import { dotted, t, term } from "../common/words.js";
import { keepVictim } from "../responder/known.js";
import { recordCard } from "../responder/record.js";

/** @param {Page.KnownVictim} victim */
async function reassign(victim) {
  const act = actingHere();
  const roster = device.state?.is_member ? device.state.roster : [];
  const able = roster.filter(({ lat, state }) => lat !== null && state !== "away");
  const choice = h(
    "select",
    options([""], () => t("Nobody: let the plan choose again")),
    [
      able.map(({ name, role, state }) =>
        h("option", { value: name }, dotted(name, term(role), term(state))),
      ),
    ],
  );
  if (!(await confirmed(t("Send someone"), t("Save"), victimLine(victim), labelled(t("Staff"), choice))))
    return;
  await act("reassign", { victim: victim.id, to: choice.value || null });
}

export function recordPanel() {
  const card = recordCard(
    (victim) => isOnTheField(victim) && button(t("Send someone"), () => reassign(victim)),
  );
  const element = h("aside.drawer.stack", { hidden: true, "aria-label": t("Victim's record") });
  /** @type {Element | null} */
  let opener = null;

  function close() {
    card.show("");
    element.hidden = true;
    if (opener instanceof HTMLElement) opener.focus();
  }
  element.append(h("div.row.ends", h("h2", t("Victim's record")), button(t("Back"), close)), card.element);
  element.onkeydown = ({ key, isComposing }) => void (key === "Escape" && !isComposing && close());

  /** @param {string} id */
  async function open(id) {
    const incident = device.current ?? "";
    opener = document.activeElement;
    keepVictim(incident, await device.ask("victim", { victim: id }));
    card.show(id);
    element.hidden = false;
    focusOn(element);
  }

  function update() {
    if (element.hidden) return;
    card.update();
    element.hidden = card.element.hidden;
  }
  return { element, open, update };
}
