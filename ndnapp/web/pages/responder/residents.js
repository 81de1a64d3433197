// Residents at this site whose calls cannot get out, and who have chosen to tell the staff here.
import { device } from "../common/device.js";
import { h, keyed } from "../common/dom.js";
import { banners, button, confirmed } from "../common/frame.js";
import { ring } from "../common/media.js";
import { ask } from "../common/node.js";
import { inOwnWords } from "../common/phrases.js";
import { coordinates, dotted, t, term, timeOfDay } from "../common/words.js";

const shown = h("div", { role: "alert" });
banners.append(shown);
/** @type {Set<string> | undefined} */
let known;

/** @param {string} id @param {boolean} isDone */
async function answer(id, isDone) {
  if (isDone && !(await confirmed(t("Take this off every phone here?"), t("Dealt with")))) return;
  await ask("answer_resident", { id, is_done: isDone });
  device.refresh();
}

/** @param {Api.Resident} resident */
function residentBanner({
  id,
  kind,
  lines,
  lat,
  lon,
  marks,
  at,
  is_withdrawn: isWithdrawn,
  answered_by: by,
}) {
  const unable = marks.flatMap((each) => (each.startsWith("cannot_") ? [term(each)] : []));
  const place = lat === null || lon === null ? "" : coordinates({ lat, lon });
  return h(by || isWithdrawn ? "div.banner" : "div.banner.bad", [
    h("div.stack", [
      h(
        "strong",
        isWithdrawn ? t("A resident here has withdrawn their call.") : t("A resident here needs help."),
      ),
      h("span.words", dotted(timeOfDay(at), term(kind), ...unable, place)),
      lines.map((line) => h("span.words", inOwnWords(line))),
      by && h("span.words", t("{name} is going.", { name: by })),
    ]),
    !by && !isWithdrawn && button(t("I am going"), () => answer(id, false)),
    button(t("Dealt with"), () => answer(id, true)),
  ]);
}

/** @param {Api.Basics} state */
export function showResidents({ residents = [] }) {
  const news = residents.map(({ id, lines }) => `${id} ${lines.length}`);
  if (known && news.some((each) => !known?.has(each))) ring();
  known = new Set(news);
  keyed(shown, residents, ({ id }) => id, residentBanner);
}
