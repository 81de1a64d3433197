// An incident as tables, for the commander's screen and for paper.
import { h, table } from "../common/dom.js";
import { CATEGORIES, STAGES, categoryName, detailWords, flags, victimCount } from "../common/victims.js";
import { coordinates, language, t, term, timeOfDay } from "../common/words.js";

/** @type {Record<string, string>} */
const ACTS = {
  found: t("Reported"),
  ratify: t("Confirmed"),
  join: t("Joined"),
  assign: t("Assigned staff"),
  update: t("Updated"),
  merge: t("Merged"),
  remove: t("Removed a member"),
  abort: t("Aborted"),
  close: t("Closed"),
  reopen: t("Reopened"),
  keep: t("Kept as one event"),
  split: t("Split off a report"),
  guest: t("Admitted a guest"),
  expel: t("Shut out a lost device"),
  erase: t("Asked for erasure"),
};

/** @param {Api.Counts} counts */
export function countsTable(counts) {
  /** @type {(Api.Category | "unassessed")[]} */
  const columns = counts.by_category.unassessed ? [...CATEGORIES, "unassessed"] : CATEGORIES;
  const rows = STAGES.map((stage) => {
    const cells = columns.map((category) => counts.by_category_and_stage[category][stage]);
    return [term(stage), ...cells, counts.by_stage[stage]];
  });
  const totals = [t("All"), ...columns.map((category) => counts.by_category[category]), counts.total];
  const element = table(["", ...columns.map(term), t("All")], [...rows, totals]);
  element.className = "totalled";
  return element;
}

/**
 * So that the posts add up to those at a post.
 * @param {Record<string, number>} counts @returns {[string, number][]}
 */
export const unlistedPosts = (counts = {}) =>
  Object.entries(counts).map(([name, count]) => [
    name ? t("{name} (not an open post)", { name }) : t("No post named"),
    count,
  ]);

/** @param {Api.Act[]} history */
export function historyTable(history) {
  const rows = history.map(({ at, act, provisional, by }) => {
    const entry = [ACTS[act] ?? term(act), provisional && h("span.soft", ` (${t("Provisional")})`)];
    return [h("time", timeOfDay(at)), entry, by];
  });
  return table([t("Time"), t("Event"), t("By")], rows);
}

/** @param {Api.Incident} incident */
export function standing({ state, ratified_by: name }) {
  if (state === "created") return t("Not yet confirmed");
  if (state === "inactive") return t("Closed");
  return name ? t("Confirmed by {name}", { name }) : undefined;
}

/** @param {Api.Overview} overview */
export function report({
  incident,
  counts,
  victims = [],
  posts = [],
  name,
  now,
  at_unlisted_posts: unlisted,
}) {
  if (!incident) return null;
  const printedAt = new Date(now * 1000).toLocaleString(language);
  const postRows = posts.map((post) => [post.name, coordinates(post), post.present, post.capacity]);
  postRows.push(...unlistedPosts(unlisted).map(([place, count]) => [place, "", count, null]));
  const staffRows = incident.roster.map((member) => [member.name, term(member.role), member.agency]);
  const victimRows = victims.map((victim) => [
    [victim.id, h("div", detailWords(victim))],
    categoryName(victim.category),
    `${term(victim.stage)} ${victim.place ?? ""}`,
    victim.lat === null ? "" : coordinates(victim),
    [...flags(victim), victim.note].join(" "),
  ]);
  return [
    h(
      "h1",
      incident.exercise && `${t("EXERCISE")} · `,
      t("Incident report"),
      ` · ${term(incident.kind)} ${incident.id}`,
    ),
    h("p", `${printedAt} · ${name} · ${standing(incident)} · ${coordinates(incident)}`),
    h("p.words", incident.summary),
    counts && [h("h2", victimCount(counts.total)), countsTable(counts)],
    table([t("Post"), t("Position"), t("Present"), t("Capacity")], postRows),
    table([t("Resource"), t("Count")], Object.entries(incident.resources)),
    table([t("Staff"), t("Role"), t("Agency")], staffRows),
    table([t("Tag"), t("Category"), t("Stage"), t("Position"), t("Note")], victimRows),
    historyTable(incident.history),
  ];
}
