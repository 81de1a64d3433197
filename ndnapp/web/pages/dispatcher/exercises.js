// Beginning an exercise, and exporting one's calls apart from the real ones.
import { oneOf } from "../common/choosing.js";
import { fill, h, labelled } from "../common/dom.js";
import { markOf, newExerciseId } from "../common/exercise.js";
import { download, fromBase64 } from "../common/media.js";
import { t } from "../common/words.js";
import { submitted, tick, ticked } from "./dialog.js";
import { fillOrRetry } from "./dialogs.js";
import { act, ask } from "./office.js";

const MOST_OFFERED = 10;

export function beginExercise() {
  const name = h("input", { required: true });
  const list = h("div.ticks");
  fillOrRetry(list, async () => {
    const { offices } = await ask("offices", {});
    fill(
      list,
      offices.map((each) => tick(each.name, false, each.name)),
    );
  });
  const content = [
    labelled(t("Name of the exercise"), name),
    h("p.soft", t("Other offices that take part. No other office sees its calls.")),
    list,
    h("p.note", t("Real calls still come, and stand first in the queue.")),
  ];
  const exercise = newExerciseId();
  const begin = () => act("begin_exercise", { exercise, name: name.value, offices: ticked(list) });
  return submitted(t("Begin an exercise"), t("Begin"), content, begin);
}

/** @param {string} exercise */
export const endExercise = (exercise) => act("end_exercise", { exercise });

/** @param {string | null} exercise */
async function save(exercise) {
  const { data } = await ask("call_log", { exercise });
  download(exercise ? `exercise-${exercise}-calls.csv` : "calls.csv", fromBase64(data));
}

export async function exportLog() {
  const { exercises } = await ask("exercises");
  if (!exercises.length) return save(null);
  /** @type {[string | null, Page.Child][]} */
  const choices = exercises
    .slice(0, MOST_OFFERED)
    .map(({ id, name }) => [id, h("span", markOf({ exercise: id }), " ", name)]);
  const choice = oneOf([[null, h("span", t("Real calls"))], ...choices]);
  return submitted(t("Export"), t("Export"), choice.element, () => save(choice.read()));
}
