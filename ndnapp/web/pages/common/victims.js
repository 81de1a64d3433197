// Showing victims. A category is always a word or a number as well as a colour.
import { nearestLine } from "./addresses.js";
import { device } from "./device.js";
import { h } from "./dom.js";
import { button } from "./frame.js";
import { letterOf } from "./map.js";
import { attachment } from "./media.js";
import { dotted, t, term } from "./words.js";

/** @type {Api.Category[]} */
export const CATEGORIES = ["red", "yellow", "green", "grey", "black"];
/** @type {Api.Stage[]} */
export const STAGES = ["found", "in_care", "at_post", "evacuated", "at_hospital"];
/** @type {Record<string, string>} */
export const SEXES = { female: t("Female"), male: t("Male"), other: t("Other") };

/** @param {Api.Category | null} category */
export function categoryName(category) {
  if (!category) return term("unassessed");
  const prefix = category === "grey" ? "" : "P";
  return `${term(category)} · ${prefix}${letterOf(category)}`;
}

/** @param {Api.Category | null} category */
export const categoryPill = (category) => h(`span.pill.${category ?? ""}`, categoryName(category));

/** @param {Api.Victim} victim */
export const isOnTheField = ({ stage }) => stage === "found" || stage === "in_care";

/** @param {Api.Victim} victim */
export function flags(victim) {
  const { conflict, doubted, disputed_hospitals: sentTo } = victim;
  return [
    victim.not_breathing && t("Found not breathing: needs a clinician"),
    sentTo.length > 0 && t("Recorded at two hospitals: {names}", { names: sentTo.join(" / ") }),
    conflict.length > 0 && t("Conflict: {categories}", { categories: conflict.map(term).join(" / ") }),
    victim.shared_tag && t("Tag may be on two people"),
    doubted.length > 0 && t("By {names}, who was removed", { names: doubted.join(", ") }),
    victim.unread.length > 0 && t("Partly unreadable"),
    Boolean(victim.cautions?.length) && t("May be worse than the category"),
    victim.lat === null && isOnTheField(victim) && t("No position"),
    victim.overdue && t("Overdue"),
    victim.provisional && t("Provisional"),
  ].filter(Boolean);
}

/** @param {Api.Victim} victim */
export function victimPhoto({ id, photo_record: record }, shownIn = "list") {
  if (!record) return null;
  const fetchPhoto = () => device.ask("victim_photo", { victim: id });
  return h("span.face", attachment(`${shownIn} ${record}`, "image", fetchPhoto));
}

/** @param {Partial<Api.Person>} details */
export function ageWords({ age, age_months: months }) {
  if (months === 1) return t("1 month");
  if (typeof months === "number") return t("{count} months", { count: months });
  return typeof age === "number" ? String(age) : null;
}

/** @param {Partial<Api.Person>} details */
export function detailWords(details) {
  const { name, sex, paper_tag: number } = details;
  const age = ageWords(details);
  const years = age && t("Age {age}", { age });
  return dotted(name, years, sex && SEXES[sex], number && t("Paper tag {number}", { number }));
}

/** @param {Api.Victim} victim */
export function victimLine(victim, isNamedAbove = false) {
  const ride = victim.stage === "evacuated" ? victim.ambulance : null;
  const whereabouts = h("span", dotted(term(victim.stage), victim.place, ride));
  const pills = flags(victim).map((flag) => h("span.pill.bad", flag));
  const identity = [!isNamedAbove && h("span.id", victim.id), categoryPill(victim.category)];
  const who = detailWords(victim);
  return h("div.row", identity, who && h("strong", who), whereabouts, pills, nearestLine(victim));
}

/** @param {Api.Victim} victim @param {(id: string) => unknown} open */
export const victimButton = (victim, open) =>
  button(victimLine(victim), () => open(victim.id), "choice", { "data-key": victim.id });

/** @param {number} count */
export const victimCount = (count) => (count === 1 ? t("1 victim") : t("{count} victims", { count }));
/** @param {number} count */
export const unplacedNote = (count) =>
  count > 0 && h("p.note", t("No post has room for {victims}.", { victims: victimCount(count) }));
/** @param {number} count */
export const unlocatedNote = (count) =>
  count > 0 && h("p.note", t("No position is known for {victims}.", { victims: victimCount(count) }));
