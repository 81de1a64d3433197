// What can be noted of a victim besides an assessment. Each of these can wait on the phone.
import { nameChoice, oneOf } from "../common/choosing.js";
import { device } from "../common/device.js";
import { fill, h, labelled, options } from "../common/dom.js";
import { confirmed } from "../common/frame.js";
import { CATEGORIES, STAGES, categoryName, victimLine } from "../common/victims.js";
import { dotted, t, term, timeOfDay } from "../common/words.js";
import { detailFields, forgetDetails } from "./details.js";
import { basisOf } from "./known.js";
import { askPosition } from "./position.js";
import { enter, requireShort, waiting } from "./waiting.js";

/** A state that an earlier release kept has neither. @returns {Page.Transport} */
export const transport = () => ({ hospital_names: [], ambulance_names: [], ...device.state });

/** @param {Api.Victim} person */
export const personLine = (person) =>
  h("div.stack", [
    victimLine(person),
    h(
      "span.soft.words",
      dotted(person.assessed_by, person.assessed_at ? timeOfDay(person.assessed_at) : null, person.note),
    ),
  ]);

/**
 * What a new record supersedes. If the tag may be on two people, it asks which, and is null for no answer.
 * @param {Page.KnownVictim} victim @returns {Promise<Api.Basis | null>}
 */
export async function basisFor(victim) {
  if (victim.sightings.length < 2) return basisOf(victim);
  /** @param {Api.Sighting} person @returns {[Api.Basis, Page.Child]} */
  function choiceOf(person) {
    const theirs = waiting.items.filter(({ fields }) => fields.seen?.includes(person.records[0]));
    return [{ seen: person.records, after: theirs.map(({ id }) => id) }, personLine(person)];
  }
  const choice = oneOf([
    ...victim.sightings.map(choiceOf),
    [{ ...basisOf(victim), is_one_person: true }, t("These are one and the same person")],
  ]);
  const question = t("This tag was recorded twice. Which person do you mean?");
  return (await confirmed(question, t("Continue"), choice.element)) ? choice.read() : null;
}

/** @param {Page.KnownVictim} victim @param {Api.Basis} basis @returns {Api.Victim} */
export const personMeant = (victim, { seen = [], is_one_person: isOne }) =>
  victim.sightings.find(({ records }) => !isOne && seen.includes(records[0])) ?? victim;

/**
 * Fixes the victim, their incident and what was seen of them, and only then asks.
 * @param {Page.KnownVictim} victim @param {(person: Api.Victim) => Promise<Partial<Api.Observed> | null>} ask
 */
async function observe(victim, ask, onKept = () => {}) {
  const incident = device.current;
  const basis = await basisFor(victim);
  const observed = basis && (await ask(personMeant(victim, basis)));
  if (!observed || !Object.keys(observed).length) return;
  const fields = { tag: victim.id, ...basis, at: null, ...observed };
  await enter({ route: "enter_victim", fields, category: observed.category }, incident, onKept);
}

/** @param {Page.KnownVictim} victim */
export function addDetails(victim) {
  const details = detailFields(victim.id);
  const hint =
    (victim.name || victim.paper_tag) &&
    h("p.soft", t("An empty field changes nothing. Type - to remove a name or a number."));
  const content = [victimLine(victim), details.element, hint];
  const ask = async () => ((await confirmed(victim.id, t("Save"), content)) ? details.read() : null);
  return observe(victim, ask, () => forgetDetails(victim.id));
}

/** @param {Page.KnownVictim} victim */
export const setPosition = (victim) =>
  observe(victim, async (person) => {
    const at = await askPosition(t("Where is {id}?", { id: victim.id }), person);
    return at && { at };
  });

/** The post that they are at, or else the nearest. @param {Api.Victim} victim */
function postChoice(victim) {
  const posts = device.state?.is_member ? device.state.posts : [];
  const from = device.fix ?? (victim.lat === null ? null : L.latLng(victim.lat, victim.lon));
  const distance = (/** @type {Api.Post} */ { lat, lon }) =>
    from ? L.latLng(from).distanceTo([lat, lon]) : 0;
  const names = posts.toSorted((one, other) => distance(one) - distance(other)).map(({ name }) => name);
  const present = victim.stage === "at_post" ? names.find((name) => name === victim.place) : null;
  return nameChoice(t("Post or hospital"), names, present ?? names[0] ?? "");
}

/** @param {Api.Victim} victim */
async function askStage(victim) {
  const { hospital_names: hospitals, ambulance_names: free } = transport();
  const hasLeft = ["evacuated", "at_hospital"].includes(victim.stage);
  const post = postChoice(victim);
  const hospital = nameChoice(t("Post or hospital"), hospitals, (hasLeft && victim.place) || "");
  const ambulance = nameChoice(t("Ambulance##vehicle"), free, (hasLeft && victim.ambulance) || "", false);
  const needed = {
    found: [],
    in_care: [],
    at_post: [post],
    evacuated: [hospital, ambulance],
    at_hospital: [hospital],
  };
  const stage = h("select", options(STAGES, term));
  stage.value = STAGES[STAGES.indexOf(victim.stage) + 1] ?? victim.stage;
  const more = h("div.stack");
  const offer = () =>
    fill(
      more,
      needed[STAGES[stage.selectedIndex]].map(({ element }) => element),
    );
  stage.onchange = offer;
  offer();
  const hint = hasLeft && h("p.soft", t("If they never left, retract that record under Correct a mistake."));
  const fields = [victimLine(victim), labelled(t("Stage"), stage), more, hint];
  if (!(await confirmed(t("Change stage"), t("Save"), fields))) return null;
  const names = needed[STAGES[stage.selectedIndex]].map(({ read }) => read());
  for (const name of names) requireShort(name, 100);
  return { stage: STAGES[stage.selectedIndex], place: names[0], ambulance: names[1] };
}

/** @param {Page.KnownVictim} victim */
export const changeStage = (victim) => observe(victim, askStage);

/** @param {Api.Victim} victim */
async function askJudgement(victim) {
  const category = h("select", h("option", { value: "" }, "–"), [
    CATEGORIES.map((each) => h("option", { value: each }, categoryName(each))),
  ]);
  const reason = h("input", { autocomplete: "off" });
  const level = h(
    "select",
    options(["", "1", "2", "3", "4", "5"], (each) => each || "–"),
  );
  category.onchange = () => reason.toggleAttribute("required", Boolean(category.value));
  const fields = [
    labelled(t("Category"), category),
    labelled(t("Reason"), reason),
    labelled(t("MAT/SET level"), level),
  ];
  if (!(await confirmed(t("Override the category"), t("Save"), victimLine(victim), fields))) return null;
  requireShort(reason.value, 300);
  return {
    ...(category.value && { category: CATEGORIES[category.selectedIndex - 1], reason: reason.value }),
    ...(level.value && { level: Number(level.value) }),
  };
}

/** @param {Page.KnownVictim} victim */
export const override = (victim) => observe(victim, askJudgement);
