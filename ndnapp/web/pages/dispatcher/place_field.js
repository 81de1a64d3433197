// Typing a place. The dispatcher sees what it was taken for, and in which town, before anything is saved.
import { nameOf, nearestLine } from "../common/addresses.js";
import { fill, h, labelled } from "../common/dom.js";
import { wordsFor } from "../common/errors.js";
import { Refused, coalesced } from "../common/node.js";
import { coordinates, dotted, t } from "../common/words.js";
import { distance } from "./dialog.js";
import { ask } from "./office.js";

const TYPING_MS = 250;

/** @param {Desk.PlaceChoice} match */
function doubtAbout({ outside_m: metres, covered_by: office, is_swapped: isSwapped }) {
  if (!metres) return "";
  return [
    t("This place is {distance} outside your area.", { distance: distance(metres) }),
    office && t("It lies in the area of {office}.", { office }),
    isSwapped && t("Latitude and longitude look swapped."),
  ]
    .filter(Boolean)
    .join(" ");
}

/** @param {Desk.PlaceChoice} match */
function wordsOf(match) {
  const { kind, nearest, outside_m: metres } = match;
  const isWide = kind === "street" || kind === "district";
  return [
    h("strong.words", dotted(nameOf(match), match.town) || coordinates(match)),
    kind !== "address" && !isWide && h("small", nearestLine({ nearest })),
    isWide &&
      h("small", t("Only somewhere within {distance}.", { distance: distance(match.accuracy_m ?? 0) })),
    metres > 0 && h("small.doubt", doubtAbout(match)),
  ];
}

/** @param {boolean} required */
export function placeField(required) {
  const field = h("input", { required, autocomplete: "off", placeholder: t("An address, or 34.49, 135.31") });
  const list = h("div.ticks.places", { "aria-live": "polite" });
  /** @type {{ text: string, matches: Desk.PlaceChoice[], error: unknown }} */
  let shown = { text: "", matches: [], error: null };

  const keepUnplaced = h("input", { type: "checkbox" });
  const unplaced = h("label.tick", keepUnplaced, h("span", t("Save it with no place, and keep these words")));

  async function lookUp() {
    const text = field.value.trim();
    if (text === shown.text && !shown.error) return;
    const found = {
      text,
      matches: /** @type {Desk.PlaceChoice[]} */ ([]),
      error: /** @type {unknown} */ (null),
    };
    let count = 0;
    try {
      if (text) ({ matches: found.matches, count } = await ask("places", { text }));
    } catch (error) {
      found.error = error;
    }
    if (text !== field.value.trim() || (text === shown.text && !shown.error)) return;
    shown = found;
    // A place outside the area is saved only once it has been chosen.
    const isPlain = count === 1 && !found.matches[0].outside_m;
    fill(list, [
      Boolean(found.error) && h("p.soft", wordsFor(found.error)),
      required && found.error instanceof Refused && unplaced,
      count > 1 && h("p.soft", t("{count} places match. Choose one, or add the town.", { count })),
      found.matches.map((match, at) => {
        const choice = h("input", { type: "radio", name: "place", value: String(at), checked: isPlain });
        return h("label.tick", choice, h("span", wordsOf(match)));
      }),
    ]);
  }
  const lookUpSoon = coalesced(lookUp, TYPING_MS);
  field.addEventListener("input", lookUpSoon);

  /** With the words for it. It fails until the dispatcher has had the chance to see the place. */
  async function chosen() {
    const wasShown = shown.text === field.value.trim() && !shown.error;
    await lookUp();
    if (!shown.text || (shown.error instanceof Refused && keepUnplaced.checked))
      return { place: null, words: shown.text };
    if (shown.error) throw shown.error;
    const choices = [...list.querySelectorAll("input")];
    const match = shown.matches[choices.findIndex((each) => each.checked)];
    if (!match) {
      choices[0]?.focus();
      throw Error(t("Choose the place from the list, or correct what you typed."));
    }
    if (!wasShown && match.kind !== "coordinates") throw Error(t("Check the place, and then save again."));
    const place = { lat: match.lat, lon: match.lon, accuracy_m: match.accuracy_m };
    return { place, words: match.kind === "coordinates" ? "" : dotted(nameOf(match), match.town) };
  }

  const element = h("div.place-field", labelled(t("Coordinates, or an address on the map"), field), list);
  return { element, field, chosen, lookUp };
}
