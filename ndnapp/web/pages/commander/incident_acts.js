// What a commander does to an incident as a whole, each after a question.
import { oneOf } from "../common/choosing.js";
import { actingHere, device, locate } from "../common/device.js";
import { h, labelled, options } from "../common/dom.js";
import { newExerciseId } from "../common/exercise.js";
import { confirmed } from "../common/frame.js";
import { remember } from "../common/memory.js";
import { ask } from "../common/node.js";
import { categoryName, victimCount } from "../common/victims.js";
import { coordinates, dotted, t, term } from "../common/words.js";
import { isMeant } from "../responder/position.js";

/** @param {Api.Victim[]} victims */
function leftBehind(victims) {
  const left = victims.filter(
    (each) =>
      !["evacuated", "at_hospital"].includes(each.stage) && (each.category !== "black" || each.not_breathing),
  );
  const kinds = /** @type {const} */ (["red", null, "yellow", "green", "grey", "black"]);
  const counts = kinds.map((kind) => ({
    kind,
    count: left.filter(({ category }) => category === kind).length,
  }));
  return (
    left.length > 0 &&
    h("div.note.bad", [
      h("strong", t("Still on the scene: {victims}.", { victims: victimCount(left.length) })),
      counts.map(({ kind, count }) => count > 0 && h("p", `${categoryName(kind)}: ${count}`)),
      h("p", t("Once it is closed, nobody is sent to them.")),
    ])
  );
}

/** @param {"close" | "abort"} verb @param {string} question @param {string} text */
export async function end(verb, question, text) {
  const act = actingHere();
  const incident = device.current;
  const warning = leftBehind((await device.ask("victims")).victims);
  if (!(await confirmed(question, warning ? t("End it anyway") : text, ...(warning ? [warning] : []))))
    return;
  remember("incident", incident); // So that it stays on the screen, to be printed or reopened.
  await act(verb);
}

/** @param {Api.Incident} incident */
export async function change(incident) {
  const act = actingHere();
  const before = `${incident.lat.toFixed(6)}, ${incident.lon.toFixed(6)}`;
  const summary = h("input", { value: incident.summary });
  const place = h("input", { required: true, value: before });
  const radius = h("input", {
    type: "number",
    min: "1",
    max: "50000",
    required: true,
    value: String(Math.round(incident.radius_m)),
  });
  const risk = h("select", options(["1", "2", "3", "4", "5"], String));
  risk.value = String(incident.risk);
  const inviteOnly = h("input", { type: "checkbox", checked: incident.access.invite_only });
  const fields = [
    labelled(t("Summary"), summary),
    labelled(t("Position"), place),
    h("div.pair", labelled(t("Risk"), risk), labelled(t("Radius, m"), radius)),
    h("label.check", inviteOnly, t("Only assigned staff may join")),
  ];
  if (!(await confirmed(t("Change this incident"), t("Save"), fields))) return;
  const at = place.value === before ? undefined : await locate(place.value);
  if (at && !(await isMeant(at, incident))) return;
  const given = {
    summary: summary.value,
    risk: Number(risk.value),
    radius_m: Number(radius.value),
    invite_only: inviteOnly.checked,
  };
  // Only what was changed, so that a colleague's change meanwhile stands.
  const old = new Map(
    Object.entries({ ...incident, ...incident.access, radius_m: Math.round(incident.radius_m) }),
  );
  const changes = Object.entries(given).filter(([name, value]) => value !== old.get(name));
  if (at || changes.length) await act("update", { ...Object.fromEntries(changes), at });
}

/** @param {Api.Incident[]} others */
export async function mergeWith(others) {
  const act = actingHere();
  const choice = oneOf(
    others.map((each) => [each.id, dotted(term(each.kind), each.summary, coordinates(each))]),
  );
  if (!(await confirmed(t("Which incident is the same event as this one?"), t("Merge"), choice.element)))
    return;
  await act("merge", { other: choice.read() });
}

/** False if nobody was assigned. @param {string} typed @param {string[]} known */
export async function assign(typed, known) {
  const act = actingHere();
  const folded = (/** @type {string} */ text) => text.normalize("NFKC").trim().toLowerCase();
  const name =
    known.find((each) => each === typed.trim()) ?? known.find((each) => folded(each) === folded(typed));
  const question = t("Nobody called {name} has been heard from. Is the id spelt right?", {
    name: typed.trim(),
  });
  if (!name && !(await confirmed(question, t("Assign anyway"), h("p.soft", known.join(", "))))) return false;
  await act("assign", { staff: [name ?? typed.trim()] });
  return true;
}

export async function beginExercise() {
  const name = h("input", { required: true });
  const words = h(
    "p.soft",
    t("It is for staff alone. An exercise with calls begins at a dispatcher's desk."),
  );
  const exercise = newExerciseId();
  if (
    !(await confirmed(t("Begin an exercise"), t("Begin"), labelled(t("Name of the exercise"), name), words))
  )
    return;
  await ask("begin_exercise", { name: name.value, exercise });
  device.refresh();
}
