// Places that the caller often is. One has a point only if the caller gave it, or said that they were there.
import { focusOn, h, keyed, paint } from "../common/dom.js";
import { button } from "../common/frame.js";
import { recall, remember } from "../common/memory.js";
import { t } from "../common/words.js";

const MOST_PLACES = 8;

/**
 * Earlier releases saved wherever the phone was. Only such a point had an accuracy.
 * @param {Placing.Saved} saved
 */
export const isDoubtful = (saved) => !saved.isMeant && typeof saved.place?.accuracy_m === "number";

/**
 * @param {() => Page.SavedPlace & { fix: Api.Place | null }} current What is given, and any fresh fix.
 * @param {(saved: Placing.Saved) => void} use
 */
export function savedPlaces(current, use) {
  const choices = h("div.row.homes");
  const removals = h("div.row");
  const isHere = h("input", { type: "checkbox" });
  const hereField = h("label.check", isHere, t("I am at this place now. Save the phone's location with it."));
  const outcome = h("p.soft", { role: "status" });
  /** A practice changes only a copy. @type {Placing.Saved[] | null} */
  let copy = null;
  let subject = "";
  /** @returns {Placing.Saved[]} */
  const all = () => copy ?? recall("places", []);
  const say = (/** @type {string} */ words) => paint(outcome, words, () => words);

  /** @param {Placing.Saved[]} places */
  function keep(places) {
    if (copy) copy = places;
    else remember("places", places);
    draw();
  }

  /** @param {string} address */
  const allBut = (address) => all().filter((each) => each.address !== address);

  /** @param {string} address */
  function remove(address) {
    say(t("{place} is no longer saved.", { place: address }));
    focusOn(outcome);
    keep(allBut(address));
  }

  function save() {
    const { address, floor, place: given, fix } = current();
    if (!address) return say(t("Type the address first."));
    if (allBut(address).length >= MOST_PLACES) return say(t("No more places fit. Forget one first."));
    const place = given ?? (isHere.checked ? fix : null);
    keep([{ address, floor, place, isMeant: true }, ...allBut(address)]);
    say(place ? t("Saved, with its point on the map.") : t("Saved as words only, with no point on the map."));
  }

  function draw() {
    const { address, floor, place, fix } = current();
    // What was said of one address is not true of the next.
    if (subject !== JSON.stringify([address, place])) {
      isHere.checked = false;
      say("");
    }
    subject = JSON.stringify([address, place]);
    hereField.hidden = Boolean(place) || !fix || !(address || floor);
    const addressOf = (/** @type {Placing.Saved} */ saved) => saved.address;
    keyed(choices, all(), addressOf, (saved) => button(`⌂ ${saved.address}`, () => use(saved)));
    keyed(removals, all(), addressOf, (saved) =>
      button(t("Forget {place}", { place: saved.address }), () => remove(saved.address)),
    );
  }

  return {
    choices,
    editor: [hereField, button(t("Save this place on the phone"), save), outcome, removals],
    draw,
    /** @param {string} address */
    doubtful: (address) => all().find((each) => each.address === address && isDoubtful(each)),
    /** @param {Placing.Saved} saved */
    vouchFor(saved) {
      const meant = { ...saved, isMeant: true };
      keep(all().map((each) => (each.address === saved.address ? meant : each)));
      use(meant);
    },
    /** @param {boolean} isPractice */
    practise(isPractice) {
      copy = isPractice ? recall("places", []) : null;
      subject = "";
    },
  };
}
