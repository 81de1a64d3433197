// The fields in which a warning is written. Every change is kept at once.
import { fill, h, labelled, options, paint } from "../common/dom.js";
import { t } from "../common/words.js";
import { inPageLanguage, isSent, keep, leftBehind, rowsOf, typedRows } from "./warning_drafts.js";

/** @type {Record<string, string>} */
export const SEVERITIES = {
  Extreme: t("Extreme danger"),
  Severe: t("Severe danger"),
  Moderate: t("Moderate danger"),
  Minor: t("Minor danger"),
  Unknown: t("Unknown danger"),
};

/**
 * @typedef {object} Kit
 * @property {Warnings.Ready} ready
 * @property {Warnings.Shapes} own The office's area.
 * @property {ReturnType<typeof import("./warning_map.js").areaMap>} map
 */

/** @param {Kit} kit @param {string} tag */
export const nameOf = (kit, tag) => kit.ready.languages[tag] ?? tag;

/** @param {Kit} kit @param {Warnings.Draft} draft */
export function untranslatedWords(kit, draft) {
  const languages = leftBehind(draft)
    .map((row) => nameOf(kit, row.language))
    .join(", ");
  return (
    languages && t("Your changes are not in {languages}. Change those too, or untick them.", { languages })
  );
}

/** @param {Kit} kit @param {Warnings.Draft} draft @param {Warnings.Shapes | null} same */
export function shapesOf(kit, { area, corners }, same) {
  if (area === "drawn") return { polygons: corners.length ? [corners] : [], circles: [] };
  return area === "same" && same ? same : kit.own;
}

/** @param {string} text @param {() => void} onclick */
const plainButton = (text, onclick) => h("button", { type: "button", onclick }, text);

/** @param {Warnings.Row} row @param {string} name @param {() => void} changed */
function wordingRow(row, name, changed) {
  const tick = h("input", { type: "checkbox", checked: row.isOn });
  /** @param {string} label @param {string} value */
  const traits = (label, value) => ({
    value,
    lang: row.language,
    placeholder: label,
    "aria-label": `${label} (${name})`,
  });
  const event = h("input", { ...traits(t("What it is"), row.event), maxLength: 100, autocomplete: "off" });
  const instruction = h("textarea", {
    ...traits(t("What people should do"), row.instruction),
    maxLength: 500,
  });
  const element = h(
    "div.wording",
    h("label.tick", tick, h("span", { lang: row.language }, name)),
    event,
    instruction,
  );
  element.addEventListener("input", ({ target }) => {
    tick.checked ||= target !== tick;
    Object.assign(row, { isOn: tick.checked, event: event.value, instruction: instruction.value });
    changed();
  });
  return element;
}

/** @param {Kit} kit @param {Warnings.Draft} draft @param {() => void} changed */
function textFields(kit, draft, changed) {
  const { texts, languages } = kit.ready;
  const readyNames = options(Object.keys(texts), (name) => inPageLanguage(texts[name].wordings).event);
  const ready = h("select", h("option", { value: "" }, t("Choose…")), readyNames);
  const severity = h(
    "select",
    options(Object.keys(SEVERITIES), (name) => SEVERITIES[name]),
  );
  const hours = h("input", { type: "number", min: "0", step: "any", value: String(draft.hours) });
  const isOver = h("input", { type: "checkbox" });
  const isExercise = h("input", {
    type: "checkbox",
    checked: draft.exercise,
    disabled: Boolean(draft.updates),
  });
  const rows = h("div.wordings");
  const ticked = h("span.soft");
  const untranslated = h("p.note", { role: "status" });
  const bringBack = plainButton(t("Bring back what I typed"), () => {
    use({ ...draft.before, before: undefined });
    ready.focus();
  });

  function noteChange() {
    changed();
    drawNote();
  }
  function drawNote() {
    const counts = { count: draft.rows.filter(isSent).length, all: draft.rows.length };
    fill(ticked, t("Languages: {count} of {all}", counts));
    const words = untranslatedWords(kit, draft);
    paint(untranslated, words, () => words);
  }
  function draw() {
    ready.value = draft.ready;
    severity.value = draft.severity;
    isOver.checked = draft.all_clear;
    bringBack.hidden = !draft.before;
    fill(
      rows,
      draft.rows.map((row) => wordingRow(row, nameOf(kit, row.language), noteChange)),
    );
    drawNote();
  }
  /** @param {Partial<Warnings.Draft>} fields */
  function use(fields) {
    Object.assign(draft, fields);
    changed();
    draw();
  }

  ready.addEventListener("change", () => {
    const { wordings = [], ...text } = texts[ready.value] ?? { all_clear: false };
    const fresh = rowsOf(Object.keys(languages), wordings);
    const before = typedRows(draft).length ? textOf(draft) : draft.before;
    use({ ...text, ready: ready.value, rows: fresh, original: structuredClone(fresh), before });
  });
  for (const field of [severity, hours, isOver, isExercise]) {
    field.addEventListener("input", () => {
      const kinds = { all_clear: isOver.checked, exercise: isExercise.checked };
      Object.assign(draft, { severity: severity.value, hours: Number(hours.value), ...kinds });
      changed();
    });
  }
  draw();
  return h("div.column", [
    h(
      "div.terms",
      labelled(t("Ready text"), ready),
      labelled(t("Severity"), severity),
      labelled(t("Hours"), hours),
    ),
    h("div.row", [
      h("label.tick", isOver, t("This is an all-clear")),
      h("label.tick", isExercise, t("This is an exercise")),
      ticked,
      bringBack,
    ]),
    rows,
    untranslated,
    h("p.soft", t("A model translated the ready texts. No native speaker has reviewed them.")),
  ]);
}

/** @param {Warnings.Draft} draft */
const textOf = ({ rows, original, ready, severity, all_clear: isOver }) => ({
  rows,
  original,
  ready,
  severity,
  all_clear: isOver,
});

/**
 * @param {Kit} kit @param {Warnings.Draft} draft @param {Warnings.Shapes | null} same
 * @param {() => void} changed
 */
function areaFields(kit, draft, same, changed) {
  const areas = {
    ...(same && { same: t("The same as before") }),
    office: t("This office's area"),
    drawn: t("A shape that I draw"),
  };
  const area = h(
    "select",
    Object.entries(areas).map(([value, name]) => h("option", { value }, name)),
  );
  const where = h("input", { value: draft.where, maxLength: 100, autocomplete: "off" });
  const count = h("span", { role: "status" });
  /** @param {Warnings.Corner[]} corners */
  function setCorners(corners) {
    draft.corners = corners;
    changed();
    draw();
  }
  const pen = {
    /** @param {Warnings.Corner} corner */
    add(corner) {
      if (String(corner) !== String(draft.corners.at(-1))) setCorners([...draft.corners, corner]);
    },
    undo: () => setCorners(draft.corners.slice(0, -1)),
  };
  const tools = h("div.stack", [
    h("p.soft", t("Click each corner, or use the arrow keys on the map and Enter. Backspace removes one.")),
    h(
      "div.row",
      plainButton(t("Remove the last corner"), pen.undo),
      plainButton(t("Start again"), () => setCorners([])),
      count,
    ),
  ]);
  function draw() {
    const isDrawn = draft.area === "drawn";
    tools.hidden = !isDrawn;
    where.required = isDrawn;
    where.placeholder = isDrawn ? "" : t("Optional");
    fill(count, t("Corners: {count}", { count: draft.corners.length }));
    kit.map.show(shapesOf(kit, draft, same), isDrawn ? pen : null);
  }
  area.value = draft.area;
  for (const field of [area, where]) {
    field.addEventListener("input", () => {
      Object.assign(draft, { area: area.value, where: where.value });
      changed();
      draw();
    });
  }
  draw();
  kit.map.fitTo(draft.area === "drawn" ? shapesOf(kit, draft, same) : (same ?? kit.own));
  const fields = h("div.pair", labelled(t("Area"), area), labelled(t("The area, in words"), where));
  return h("div.column", fields, kit.map.element, tools);
}

/**
 * @param {Kit} kit @param {Warnings.Draft} draft
 * @param {Warnings.Shapes | null} same The area of the warning that it updates.
 */
export function editor(kit, draft, same) {
  function changed() {
    draft.isTried = false;
    keep(draft);
  }
  return h("div.halves", textFields(kit, draft, changed), areaFields(kit, draft, same, changed));
}
