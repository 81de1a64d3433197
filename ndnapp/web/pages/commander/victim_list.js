// Every victim, to sort and search.
import { h, labelled, options, paint } from "../common/dom.js";
import { matcher } from "../common/finding.js";
import { button } from "../common/frame.js";
import {
  CATEGORIES, SEXES, STAGES, ageWords, categoryName, categoryPill, flags, victimPhoto,
} from "../common/victims.js";
import { dotted, language, t, term, timeOfDay } from "../common/words.js";
import { listTools } from "./list_tools.js";

const PAGE_ROWS = 50; // Thousands of rows would not answer a key in time.
const collator = new Intl.Collator(language, { numeric: true });

/** @type {Page.Column[]} */
const COLUMNS = [
  { title: t("Tag"), key: ({ id }) => id, cell: ({ id }) => h("span.id", id) },
  {
    title: t("Category"),
    key: ({ category }) => (category ? CATEGORIES.indexOf(category) : -1),
    cell: ({ category }) => categoryPill(category),
  },
  { title: t("Full name"), key: ({ name }) => name, cell: (each) => [each.name, victimPhoto(each)] },
  { title: t("Age"), key: ({ age, age_months: months }) => (months ? months / 12 : age), cell: ageWords },
  { title: t("Sex"), key: ({ sex }) => sex && SEXES[sex] },
  { title: t("Paper tag number"), key: (each) => each.paper_tag },
  { title: t("Stage"), key: ({ stage }) => STAGES.indexOf(stage), cell: ({ stage }) => term(stage) },
  {
    title: t("Post or hospital"),
    key: ({ place }) => place,
    cell: ({ place, ambulance }) => dotted(place, ambulance),
  },
  {
    title: t("Assessed"),
    key: (each) => each.assessed_at ?? null,
    cell: ({ assessed_at: at }) => (at ? timeOfDay(at) : null),
  },
  { title: t("RTS"), key: ({ score }) => score ?? null },
  {
    title: t("Alerts"),
    key: (each) => -flags(each).length,
    cell: (each) => h("div.row", flags(each).map((flag) => h("span.pill.bad", flag))),
  },
];

/** Those with no value go last, either way. @param {Api.Victim[]} victims @param {Page.Column} column */
function sorted(victims, { key }, direction = 1) {
  const keyed = victims.map((victim) => ({ victim, value: key(victim) }));
  keyed.sort(({ value: one }, { value: other }) => {
    if (one === null || other === null) return Number(one === null) - Number(other === null);
    const areNumbers = typeof one === "number" && typeof other === "number";
    return direction * (areNumbers ? one - other : collator.compare(String(one), String(other)));
  });
  return keyed.map(({ victim }) => victim);
}

/** @param {(id: string) => unknown} open */
export function victimList(open) {
  const tools = listTools();
  let mayOpen = false;
  /** @type {Api.Victim[]} */
  let everyone = [];
  let sortedBy = COLUMNS[1];
  let direction = 1;
  let page = 0;
  const wanted = h("input", { type: "search", autocomplete: "off" });
  const category = h("select", h("option", { value: "" }, t("Any")), [
    CATEGORIES.map((each) => h("option", { value: each }, categoryName(each))),
  ]);
  const stage = h("select", options(["", ...STAGES], (each) => term(each) || t("Any")));
  const withPhoto = h("input", { type: "checkbox" });
  const pager = h("div.row.ends");
  const grid = h("div.wide", { tabIndex: 0, role: "region", "aria-label": t("Victims") });

  /** @param {number} chosen */
  function turnTo(chosen) {
    page = chosen;
    draw();
  }

  /** @param {Page.Column} column */
  function heading(column) {
    function sortBy() {
      direction = column === sortedBy ? -direction : 1;
      sortedBy = column;
      turnTo(0);
    }
    const order = direction > 0 ? "ascending" : "descending";
    return h("th", { "aria-sort": column === sortedBy ? order : "none" }, button(column.title, sortBy));
  }

  /** @param {Api.Victim} victim */
  function row(victim) {
    const [id, ...cells] = COLUMNS.map(({ cell, key }) => (cell ?? key)(victim));
    const opener = mayOpen ? button(victim.id, () => open(victim.id), "id") : id;
    return h("tr", [opener, ...cells].map((cell) => h("td", cell)));
  }

  function draw() {
    const found = everyone
      .filter((each) => ["", each.category].includes(category.value))
      .filter((each) => ["", each.stage].includes(stage.value) && (each.photo_record || !withPhoto.checked))
      .filter(matcher(wanted.value));
    const pages = Math.max(Math.ceil(found.length / PAGE_ROWS), 1);
    page = Math.min(page, pages - 1);
    const shown = sorted(found, sortedBy, direction).slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS);
    paint(pager, [found.length, page], () => [
      h("p", { role: "status" }, t("Matches: {count}", { count: found.length })),
      pages > 1 && h("div.row", [
        button(t("Previous page"), () => turnTo(page - 1), "", { disabled: page === 0 }),
        `${page + 1} / ${pages}`,
        button(t("Next page"), () => turnTo(page + 1), "", { disabled: page === pages - 1 }),
      ]),
    ]);
    paint(grid, [shown, sortedBy.title, direction], () =>
      h("table", h("thead", h("tr", COLUMNS.map(heading))), h("tbody", shown.map(row))),
    );
  }
  for (const control of [wanted, category, stage, withPhoto]) control.oninput = () => turnTo(0);

  const filters = h("div.filters", [
    labelled(t("Search"), wanted), labelled(t("Category"), category), labelled(t("Stage"), stage),
    h("label.check", withPhoto, t("Only those with a photo")),
  ]);
  wanted.placeholder = t("Search by name, age, sex or paper tag");

  /** @param {Api.Overview} overview */
  function update({ victims = [], role }) {
    mayOpen = role === "commander";
    tools.element.hidden = !mayOpen;
    if (mayOpen) tools.update();
    everyone = victims;
    draw();
  }
  return { element: h("main.sheet.stack", filters, pager, grid, tools.element), update };
}
