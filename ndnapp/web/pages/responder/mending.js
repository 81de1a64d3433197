// Putting a victim's record right. These need the node, since they rest on what it holds.
import { actingHere, device } from "../common/device.js";
import { fill, h, labelled } from "../common/dom.js";
import { confirmed } from "../common/frame.js";
import { tell } from "../common/notices.js";
import { victimLine } from "../common/victims.js";
import { t } from "../common/words.js";
import { victimFinder } from "./finder.js";
import { newId, readId } from "./tag_id.js";

/** Null if they think better of it. @param {string} question @param {Page.Child} shown */
async function askReason(question, shown) {
  const reason = h("input", { required: true, autocomplete: "off" });
  return (await confirmed(question, t("Retract"), shown, labelled(t("Reason"), reason)))
    ? reason.value
    : null;
}

/** @param {string} question @param {Page.Child} shown */
async function askTag(question, shown) {
  const typed = h("input", { autocomplete: "off", autocapitalize: "characters" });
  if (!(await confirmed(question, t("Save"), shown, labelled(t("Id on a printed tag (optional)"), typed))))
    return null;
  return typed.value.trim() ? readId(typed.value) : newId();
}

/** @param {Page.KnownVictim} victim */
export async function retractVictim(victim) {
  const act = actingHere();
  const reason = await askReason(t("Take this victim out of every count and list?"), victimLine(victim));
  const seen = victim.history.map(({ record }) => record);
  if (reason) await act("retract", { victim: victim.id, reason, seen });
}

/** @param {Page.KnownVictim} victim @param {string} record @param {Page.Child} shown */
export async function retractRecord(victim, record, shown) {
  const act = actingHere();
  const standing = victim.history.filter((each) => !each.retracted && !each.retracts?.length);
  if (standing.length === 1) return retractVictim(victim);
  const reason = await askReason(t("Retract this record? What it replaced will stand again."), shown);
  return reason && act("retract", { victim: victim.id, reason, record });
}

/** @param {Page.KnownVictim} victim @param {string} record @param {Page.Child} shown */
export async function giveOwnTag(victim, record, shown) {
  const act = actingHere();
  const { tag: worn } = victim.history.find((each) => each.record === record) ?? {};
  const firstOf = victim.history.find((each) => each.tag === worn);
  const isMerge = (/** @type {Page.KnownEvent} */ each) =>
    !each.retracted &&
    !each.lost &&
    each.same_as &&
    each.same_as !== each.tag &&
    [each.tag, each.same_as].includes(worn);
  if (firstOf?.record === record && victim.history.some(isMerge)) {
    if (!(await confirmed(t("Undo the merge? Each keeps the tag that they wear."), t("Save"), shown))) return;
    await act("split_victim", { victim: victim.id, record });
    return;
  }
  const tag = await askTag(t("Record this as another person, with a tag of their own?"), shown);
  if (!tag) return;
  await act("split_victim", { victim: victim.id, record, tag });
  tell(
    t("The other person is now {tag}, and no longer {id}. Make sure that they wear that id.", {
      tag,
      id: victim.id,
    }),
  );
}

/** @param {Page.KnownVictim} victim */
export async function sayOnePerson({ id }) {
  const act = actingHere();
  const question = t("Are you sure that this tag is on only one person?");
  if (await confirmed(question, t("Same person"))) await act("merge_victims", { victim: id, other: id });
}

/** @param {Page.KnownVictim} victim */
export async function merge(victim) {
  const act = actingHere();
  const other = h("input", { required: true, autocomplete: "off", autocapitalize: "characters" });
  const chosen = h("div");
  const finder = victimFinder((id) => {
    other.value = id;
    fill(chosen, h("p.note", t("Chosen: {id}", { id })));
  }, victim.id);
  const fields = [victimLine(victim), labelled(t("The other tag's id"), other), chosen, finder];
  if (!(await confirmed(t("Which other record is of this same person?"), t("Continue"), fields))) return;
  const second = await device.ask("victim", { victim: readId(other.value) });
  const question = t("Make these two one victim?");
  if (!(await confirmed(question, t("Merge"), victimLine(victim), victimLine(second)))) return;
  await act("merge_victims", { victim: victim.id, other: second.id });
}

/** @param {Page.KnownVictim} victim */
export async function replaceTag(victim) {
  const act = actingHere();
  const tag = await askTag(
    t("Give this victim a new tag? The old id will still find them."),
    victimLine(victim),
  );
  if (!tag) return;
  await act("replace_tag", { victim: victim.id, tag });
  tell(t("{id} is now {tag}. Make sure that they wear that id.", { tag, id: victim.id }));
}
