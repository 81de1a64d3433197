// Victims as this phone knows them: what it was last told, and then what waits on it.
import { device } from "../common/device.js";
import { recall, remember } from "../common/memory.js";
import { waiting } from "./waiting.js";

const MOST_KEPT = 200;

/** @param {string} incident @param {Api.VictimDetail} victim */
export function keepVictim(incident, victim) {
  const others = recall("victims", []).filter(
    (kept) => kept.incident !== incident || !kept.victim.tags.some((tag) => victim.tags.includes(tag)),
  );
  remember("victims", [...others.slice(1 - MOST_KEPT), { incident, victim }]);
}
waiting.onVictim = keepVictim;

/** @param {string} tag */
export function forgetVictim(tag) {
  remember(
    "victims",
    recall("victims", []).filter(({ victim }) => !victim.tags.includes(tag)),
  );
}

/** @param {string} tag @returns {Page.KnownVictim} */
const blank = (tag) => ({
  id: tag,
  tags: [tag],
  category: null,
  stage: "found",
  place: null,
  note: null,
  lat: null,
  lon: null,
  conflict: [],
  overdue: false,
  provisional: false,
  doubted: [],
  unread: [],
  shared_tag: false,
  name: null,
  age: null,
  sex: null,
  paper_tag: null,
  photo_record: null,
  known_as: [tag],
  ambulance: null,
  disputed_hospitals: [],
  history: [],
  after: [],
  sightings: [],
  age_months: null,
});

/** @param {Page.KnownVictim} victim @param {Page.Waiting} item @returns {Page.KnownVictim} */
function withWaiting(victim, { id, by, madeAt, category, warnings = [], label, refusal, fields }) {
  const { at, stage, place, note, name, age, age_months: months, sex, paper_tag: paperTag } = fields;
  const findings = { protocol: fields.protocol ?? null, answers: fields.answers ?? {}, score: null };
  const event = {
    record: "",
    at: madeAt / 1000,
    by,
    stage: stage ?? null,
    note: note ?? null,
    retracted: false,
    assessment: category ? { ...findings, category, reason: fields.reason ?? null } : null,
    place,
    isWaiting: true,
    isRefused: Boolean(refusal),
  };
  // What is said of one of two people under a tag must not hide the other.
  const isOfOne = victim.sightings.length > 1 && !fields.is_one_person;
  return {
    ...(at ? { ...victim, lat: at[0], lon: at[1] } : victim),
    ...(category &&
      !isOfOne && {
        category,
        overdue: false,
        ...findings,
        cautions: category === "red" ? [] : warnings,
        assessed_at: event.at,
        assessed_by: by,
      }),
    ...(label && { not_breathing: true }),
    ...(fields.is_one_person && { sightings: [], shared_tag: false }),
    ...((age ?? months) !== undefined && { age: age ?? Math.floor((months ?? 0) / 12), age_months: months }),
    note: [victim.note, note].filter(Boolean).join("\n") || null,
    ...(stage &&
      !isOfOne && { stage, place: place ?? null, ambulance: fields.ambulance ?? victim.ambulance }),
    name: name ?? victim.name,
    sex: sex ?? victim.sex,
    paper_tag: paperTag ?? victim.paper_tag,
    known_as: [...victim.known_as, name ?? "", paperTag ?? ""],
    history: [...victim.history, event],
    after: [...victim.after, id],
  };
}

/** @param {string} tag */
export function knownVictim(tag) {
  const told = recall("victims", []).find(
    ({ incident, victim }) => incident === device.current && victim.tags.includes(tag),
  );
  const start = { ...blank(tag), ...told?.victim };
  const ours = waiting.items.filter(
    ({ incident, fields }) => incident === device.current && start.tags.includes(fields.tag ?? ""),
  );
  return told || ours.length ? ours.reduce(withWaiting, start) : null;
}

export function knownVictims() {
  const told = recall("victims", []).map(({ victim }) => victim.id);
  const tags = [...told, ...waiting.items.flatMap(({ fields }) => fields.tag ?? [])];
  const victims = [...new Set(tags)].flatMap((tag) => knownVictim(tag) ?? []);
  return [...new Map(victims.map((victim) => [victim.id, victim])).values()].reverse();
}

/** A new record supersedes only what its writer had before them. @param {Page.KnownVictim} victim */
export const basisOf = ({ history, after }) => ({
  seen: history
    .map(({ record }) => record)
    .filter(Boolean)
    .slice(-100),
  after,
});
