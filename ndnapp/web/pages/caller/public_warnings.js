// The public warnings that reach the caller. The phone itself picks them, and their language.
import { h, keyed } from "../common/dom.js";
import { recall } from "../common/memory.js";
import { warningBanner } from "../common/warnings.js";
import { chosen, familyOf, language } from "../common/words.js";
import { signal } from "./attention.js";
import { offered } from "./deployment.js";
import { reaches } from "./geometry.js";

const CLOCK_ALLOWANCE_SECONDS = 3600;
export const warnings = h("div.warnings", { role: "alert" });

/** @param {Api.Deployment["warnings"][number]} warning */
function inOwnLanguage({ translations = [], ...warning }) {
  /** @type {((tag: string) => boolean)[]} */
  const preferences = [
    (tag) => tag.toLowerCase() === chosen.toLowerCase(),
    (tag) => familyOf(tag) === language,
    (tag) => familyOf(tag).split("-")[0] === language.split("-")[0], // Chinese in its other script.
    (tag) => familyOf(tag) === "en",
  ];
  const [best] = preferences.flatMap((suits) => translations.filter((each) => suits(each.language)));
  return { ...warning, ...best };
}

/** @param {Api.Place | null} place */
export function drawWarnings(place) {
  const offer = offered();
  // Out of the node's reach the phone's clock must do. It is wrong if it is before the node's last word.
  const now = Date.now() / 1000 + recall("clock offset", 0);
  const isClockWrong = now < (offer?.now ?? 0) - CLOCK_ALLOWANCE_SECONDS;
  const inForce = (offer?.warnings ?? [])
    .map((each) => ({ ...inOwnLanguage(each), may_be_out_of_date: each.may_be_out_of_date || isClockWrong }))
    .filter((each) => each.may_be_out_of_date || each.expires > now)
    .filter((each) => reaches(each.area, place ?? offer?.coverage ?? null));
  const keyOf = (/** @type {Api.Warning} */ each) =>
    JSON.stringify([each.office, each.sent, each.event, each.headline, each.instruction, each.where]);
  const [news] = keyed(warnings, inForce, keyOf, (each) => warningBanner(each));
  if (news) signal(news);
}
