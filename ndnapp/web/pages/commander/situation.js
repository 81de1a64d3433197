// The situation report. Every part has a limit, so that it fits one page.
import { h, table } from "../common/dom.js";
import { victimCount } from "../common/victims.js";
import { coordinates, dotted, language, t, term } from "../common/words.js";
import { countsTable, standing, unlistedPosts } from "./report.js";
import { BEDS, bedCells } from "./transport.js";

const ROWS = 8;

/** The rest are summed in one last row. @param {Api.SituationReport} report */
function postTable(report) {
  const unlisted = unlistedPosts(report.at_unlisted_posts).map(([name, present]) => ({
    name,
    present,
    capacity: null,
  }));
  const posts = [...report.posts, ...unlisted];
  const busiestFirst = posts.toSorted((one, other) => other.present - one.present);
  const rest = busiestFirst.slice(ROWS);
  const rows = busiestFirst.slice(0, ROWS).map((post) => [post.name, post.present, post.capacity ?? "–"]);
  const present = rest.reduce((sum, post) => sum + post.present, 0);
  if (rest.length) rows.push([t("{count} more", { count: rest.length }), present, ""]);
  return rows.length > 0 && table([t("Post"), t("Present"), t("Capacity")], rows);
}

/** @param {Api.SituationReport} report */
function hospitalTable({ hospitals, beds_free: free }) {
  const rest = hospitals.slice(ROWS);
  const rows = hospitals.slice(0, ROWS).map((hospital) => [hospital.name, ...bedCells(hospital)]);
  /** @param {"beds" | "taken"} part @param {Api.Bed} bed */
  const sum = (part, bed) => rest.reduce((total, hospital) => total + hospital[part][bed], 0);
  const summed = BEDS.map((bed) => `${sum("taken", bed)} / ${sum("beds", bed)}`);
  if (rest.length) rows.push([t("{count} more", { count: rest.length }), ...summed]);
  const freeRow = [t("Free beds"), ...BEDS.map((bed) => free[bed])];
  return table([t("Beds taken / offered"), ...BEDS.map(term)], [...rows, freeRow]);
}

/** @param {string} title @param {string[]} parts */
const line = (title, parts) => h("p.brief", h("strong", title), " ", dotted(...parts) || "–");

/** @param {Api.SituationReport} report */
export function situationSheet(report) {
  const { incident, counts, ambulances_free: free, ambulances_carrying: carrying } = report;
  const madeAt = new Date(report.at * 1000).toLocaleString(language);
  const waiting = { count: report.awaiting_transport, bedless: report.without_bed };
  return h("div.situation", [
    h(
      "h1",
      incident.exercise && `${t("EXERCISE")} · `,
      t("Situation report"),
      ` · ${term(incident.kind)} ${incident.id}`,
    ),
    h("p.brief", dotted(madeAt, report.by, standing(incident), coordinates(incident))),
    h("p.brief", incident.summary),
    h("h2", victimCount(counts.total)),
    countsTable(counts),
    h(
      "p",
      dotted(
        t("Need a new look: {count}", { count: report.overdue }),
        report.not_breathing
          ? `${t("Found not breathing: needs a clinician")} (${report.not_breathing})`
          : null,
      ),
    ),
    h("p", t("Awaiting transport: {count}. Without a bed: {bedless}.", waiting)),
    postTable(report),
    hospitalTable(report),
    line(t("Ambulances"), [t("{free} free, {carrying} carrying", { free, carrying })]),
    line(
      t("Staff"),
      Object.entries(report.staff).map(([role, count]) => `${term(role)} ${count}`),
    ),
    line(
      t("Resource"),
      Object.entries(incident.resources).map((pair) => pair.join(" ")),
    ),
    line(t("Needing support"), report.needing_support),
  ]);
}
