// The evacuation queue, with a hospital for each victim.
import { nameChoice } from "./choosing.js";
import { actingHere, device } from "./device.js";
import { h, keyed, paint } from "./dom.js";
import { button, confirmed } from "./frame.js";
import { coalesced } from "./node.js";
import { victimButton, victimCount, victimLine } from "./victims.js";
import { t } from "./words.js";

const SHOWN = 20;

/** @param {() => Page.Transport} namesOf @param {(id: string) => unknown} open */
export function evacuationQueue(namesOf, open) {
  const notes = h("div.stack");
  const list = h("ol.list");
  /** @type {Api.Queued[]} */
  let queued = [];

  /** @param {Api.Queued} victim */
  async function send(victim) {
    const act = actingHere();
    const { ambulance_names: ambulances, hospital_names: hospitals } = namesOf();
    const ambulance = nameChoice(t("Ambulance##vehicle"), ambulances, ambulances[0] ?? "");
    const hospital = nameChoice(t("Hospital"), hospitals, victim.suggested_hospital ?? "");
    const others = queued.filter(({ id }) => id !== victim.id);
    const ticks = others.map(({ id }) => h("input", { type: "checkbox", value: id }));
    const companions = others.length > 0 && h("details", [
      h("summary", t("Others in the same ambulance")),
      h("div.ticks", others.map((each, at) => h("label.tick", ticks[at], victimLine(each)))),
    ]);
    const fields = [victimLine(victim), ambulance.element, hospital.element, companions];
    if (!(await confirmed(t("Send to hospital"), t("It has left"), fields))) return;
    const victims = [victim.id, ...ticks.filter((each) => each.checked).map((each) => each.value)];
    await act("depart", { ambulance: ambulance.read(), to: hospital.read(), victims, from_stage: "at_post" });
  }

  /** @param {Api.Queued} victim */
  function row(victim) {
    const { id, suggested_hospital: name } = victim;
    const where = name ? h("strong", t("Suggested: {name}", { name })) : h("span.pill.bad", t("No bed"));
    const naming = { "aria-label": `${t("Send to hospital")}: ${id}` };
    const control = button(t("Send to hospital"), () => send(victim), "", naming);
    return h("li.queued", victimButton(victim, open), h("div.row.ends", where, control));
  }

  const update = coalesced(async () => {
    const queue = await device.ask("queue", { most: SHOWN }).catch(() => null);
    queued = queue?.victims ?? [];
    keyed(list, queued, ({ id }) => id, row);
    paint(notes, [queue?.without_bed, queued.length], () => {
      if (!queue) return h("p.soft", t("The queue cannot be shown now."));
      const { without_bed: count } = queue;
      return [
        count > 0 && h("p.note.bad", t("No bed is left for {victims}.", { victims: victimCount(count) })),
        !queued.length && h("p.soft", t("Nobody is waiting at a post.")),
      ];
    });
  }, 300);
  return { element: h("div.stack", notes, list), update };
}
