// Warnings that are being written. Each has its id from the start, so that sending it twice is harmless.
import { randomToken, recallAnew, remember } from "../common/memory.js";
import { chosen, familyOf } from "../common/words.js";

const KEY = "draft warnings";
const ID_BYTES = 6;

/** @returns {Warnings.Draft[]} */
export const drafts = () => JSON.parse(recallAnew(KEY, "[]"));

/** @param {string} id @param {Warnings.Draft[]} successors */
function replace(id, ...successors) {
  remember(KEY, JSON.stringify([...drafts().filter((each) => each.id !== id), ...successors]));
}
/** @param {Warnings.Draft} draft */
export const keep = (draft) => replace(draft.id, draft);
/** @param {Warnings.Draft} draft */
export const discard = (draft) => replace(draft.id);

/** The same words under a new id, as an update of another warning or as a new one. */
export function redirected(/** @type {Warnings.Draft} */ draft, /** @type {Warnings.Listed=} */ warning) {
  const subject = { updates: warning?.id ?? "", exercise: warning?.exercise ?? draft.exercise };
  const area = !warning && draft.area === "same" ? "drawn" : draft.area;
  const successor = { ...draft, ...subject, area, id: randomToken(ID_BYTES), isTried: false, isSpent: false };
  replace(draft.id, successor);
  return successor;
}

/** @template {{ language: string }} Each @param {Each[]} translations */
export const inPageLanguage = (translations) =>
  translations.find((each) => each.language === chosen) ??
  translations.find((each) => familyOf(each.language) === chosen) ??
  translations[0];

/** The page's own language comes first. @param {string[]} tags @param {Warnings.Wording[]} wordings */
export function rowsOf(tags, wordings) {
  const languages = new Set([chosen, ...wordings.map((each) => each.language), ...tags]);
  return [...languages].map((language) => {
    const wording = wordings.find((each) => each.language === language);
    return { language, event: "", instruction: "", ...wording, isOn: Boolean(wording) };
  });
}

/** @param {Warnings.Ready} ready @param {Warnings.Listed} [updated] @returns {Warnings.Draft} */
export function newDraft(ready, updated) {
  const wordings = (updated?.translations ?? []).map((each) => ({
    language: each.language,
    event: each.headline || each.event,
    instruction: each.instruction || each.description,
  }));
  const rows = rowsOf(Object.keys(ready.languages), wordings);
  const length = updated?.sent ? Math.ceil((updated.expires - updated.sent) / 3600) : 6;
  return {
    id: randomToken(ID_BYTES),
    updates: updated?.id ?? "",
    rows,
    original: structuredClone(rows),
    ready: "",
    severity: updated?.severity ?? "Severe",
    hours: length,
    area: updated ? "same" : "office",
    corners: [],
    where: "",
    exercise: updated?.exercise ?? false,
    all_clear: updated?.all_clear ?? false,
  };
}

/** @param {Warnings.Row} row */
export const isSent = (row) => row.isOn && Boolean(`${row.event}${row.instruction}`.trim());

/** @param {Warnings.Draft} draft */
export function typedRows({ rows, original }) {
  return rows.filter(
    (row, at) => row.event !== original[at].event || row.instruction !== original[at].instruction,
  );
}

/** The languages that would go out with their old words, though another's have been changed. */
export function leftBehind(/** @type {Warnings.Draft} */ draft) {
  const typed = typedRows(draft);
  const sent = draft.rows.filter(isSent);
  return sent.some((row) => typed.includes(row)) ? sent.filter((row) => !typed.includes(row)) : [];
}

/** @param {Warnings.Draft} draft @returns {Warnings.Order} */
export function orderOf({
  id,
  updates,
  rows,
  severity,
  hours,
  area,
  corners,
  where,
  exercise,
  all_clear: isOver,
}) {
  const wordings = rows
    .filter(isSent)
    .map(({ language, event, instruction }) => ({ language, event, instruction }));
  const place = { area, corners: area === "drawn" ? structuredClone(corners) : [], where };
  return { id, updates, wordings, severity, hours, ...place, exercise, all_clear: isOver };
}
