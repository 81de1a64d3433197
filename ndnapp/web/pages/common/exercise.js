// The mark of an exercise. While one is going on, whatever is real says so too.
import { oneOf } from "./choosing.js";
import { h, paint } from "./dom.js";
import { button, confirmed } from "./frame.js";
import { randomToken } from "./memory.js";
import { t } from "./words.js";

/** @typedef {{ id: string, name: string }} Exercise */
/** @typedef {{ exercise?: string | boolean | null }} Marked */

/** Those that are going on. @type {Exercise[]} */
export let exercises = [];
export const exerciseBanners = h("div", { role: "status" });
export const newExerciseId = () => randomToken(4);

/** @param {Marked} thing */
export function markOf({ exercise }) {
  if (exercise) return h("span.pill.exercise", t("EXERCISE"));
  return exercises.length > 0 && h("span.pill.real", t("REAL"));
}

/** For where there is only text. @param {Marked} thing @param {string} words */
export function marked({ exercise }, words) {
  if (exercise) return `${t("EXERCISE")} · ${words}`;
  return exercises.length > 0 ? `${t("REAL")} · ${words}` : words;
}

/** While an exercise is going on, whoever makes something must say which it is. There is no default. */
export function realOrExercise() {
  if (!exercises.length) return { element: null, read: () => null };
  /** @type {[string | null, Page.Child][]} */
  const choices = exercises.map(({ id, name }) => [id, h("span", markOf({ exercise: id }), " ", name)]);
  return oneOf([[null, h("span", markOf({}), " ", t("Not part of the exercise"))], ...choices]);
}

/** @param {Exercise} exercise @param {(id: string) => unknown} end */
function endButton({ id, name }, end) {
  async function endIfConfirmed() {
    const words = h("p", t("Its calls, callouts, incidents and warnings all end. Nothing real is changed."));
    if (await confirmed(t("End the exercise {name} for everyone?", { name }), t("End it"), words))
      await end(id);
  }
  return button(t("End the exercise"), endIfConfirmed);
}

/**
 * It must come before anything else is drawn. The page has a striped edge while its subject is an exercise's.
 * @param {Exercise[]} goingOn @param {Marked | undefined} subject The call or incident that is on the screen.
 * @param {((id: string) => unknown) | null} end
 */
export function showExercises(goingOn, subject, end) {
  exercises = goingOn;
  document.body.classList.toggle("in-exercise", Boolean(subject?.exercise));
  const hasEnded = Boolean(subject?.exercise) && !goingOn.some(({ id }) => id === subject?.exercise);
  const isReal = Boolean(subject) && !subject?.exercise;
  paint(exerciseBanners, [goingOn, hasEnded, isReal, Boolean(end)], () => [
    goingOn.map((each) =>
      h(
        isReal ? "div.banner.beside-exercise" : "div.banner.exercise",
        isReal
          ? h("span", markOf({}), " ", t("This is not part of the exercise {name}.", { name: each.name }))
          : h("span", `${t("EXERCISE")}: ${each.name}`),
        end && endButton(each, end),
      ),
    ),
    hasEnded && h("div.banner.exercise", h("span", t("This was part of an exercise, which has ended."))),
  ]);
}
