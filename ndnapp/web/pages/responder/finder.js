// Finding a victim whose tag is not at hand. Out of range, only among those that this phone knows.
import { device } from "../common/device.js";
import { h, labelled, paint } from "../common/dom.js";
import { matcher } from "../common/finding.js";
import { button } from "../common/frame.js";
import { coalesced, sleep } from "../common/node.js";
import { victimLine, victimPhoto } from "../common/victims.js";
import { t } from "../common/words.js";
import { knownVictims } from "./known.js";

const SHOWN = 20;
const PATIENCE_MS = 4000;

/** @param {(id: string) => unknown} choose */
export function victimFinder(choose, leftOut = "") {
  const wanted = h("input", { type: "search", autocomplete: "off" });
  const withPhoto = h("input", { type: "checkbox" });
  const results = h("div.stack");

  /** @param {Api.Victim} victim */
  const choice = (victim) =>
    button([victimLine(victim), victimPhoto(victim)], () => choose(victim.id), "choice", {
      "data-key": victim.id,
    });

  const search = coalesced(async () => {
    const query = { text: wanted.value, with_photo: withPhoto.checked };
    if (!query.text.trim() && !query.with_photo) return void paint(results, null, () => null);
    const asked = device.isCutOff ? null : device.ask("find_victims", query).catch(() => null);
    const told = asked && (await Promise.race([asked, sleep(PATIENCE_MS)]));
    const onPhone = () =>
      knownVictims()
        .filter(matcher(query.text))
        .filter((each) => each.photo_record || !query.with_photo);
    const victims = told ? told.victims : onPhone();
    const count = told ? told.count : victims.length;
    return paint(results, [victims, count, !told], () => [
      !told && h("p.note", t("Out of range, so only victims known to this phone are searched.")),
      h("p.soft", { role: "status" }, t("Matches: {count}", { count })),
      victims
        .filter((/** @type {Api.Victim} */ { id }) => id !== leftOut)
        .slice(0, SHOWN)
        .map(choice),
    ]);
  });
  wanted.oninput = search;
  withPhoto.onchange = search;
  const element = h("div.stack", [
    labelled(t("Search by name, age, sex or paper tag"), wanted),
    h("label.check", withPhoto, t("Only those with a photo")),
    results,
  ]);
  return Object.assign(element, { update: search });
}
