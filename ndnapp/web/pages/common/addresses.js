// Addresses on the staff's pages. The caller's page must not search: it would tell the node their place.
import { fill, h } from "./dom.js";
import { button, form } from "./frame.js";
import { centre, mark, overlay } from "./map.js";
import { Refused, ask } from "./node.js";
import { coordinates, dotted, language, t } from "./words.js";

const ROUGH_M = 50; // A fix that is worse than this may be at another house.

/** @param {{ name: string | null, name_ja: string | null }} named */
export const nameOf = ({ name, name_ja: japanese }) => (language === "ja" && japanese) || name;

/** @param {Api.Whereabouts & { accuracy_m?: number | null }} place */
export function nearestLine({ nearest, accuracy_m: radius }) {
  if (!nearest) return null;
  const values = { name: nameOf(nearest), metres: nearest.distance_m };
  const words = nearest.distance_m ? t("{metres} m from {name}", values) : t("At {name}", values);
  return h("span.words", words, radius && radius > ROUGH_M ? ` (±${Math.round(radius)} m)` : "");
}

/** @param {Api.Match} match */
const titleOf = (match) => dotted(nameOf(match), match.town) || coordinates(match);

/** @param {string} text */
async function matchesFor(text) {
  try {
    return await ask("search", { text });
  } catch (error) {
    if (error instanceof Refused && error.code === "no_address") return { matches: [], count: 0 };
    throw error;
  }
}

/** It starts hidden, for its page to show if the node has a map. @param {L.Map} map */
export function searchBox(map) {
  const label = t("Address or place");
  const field = h("input", { type: "search", placeholder: label, "aria-label": label });
  const results = h("div.matches", { "aria-live": "polite" });
  const drawFound = overlay(map, (/** @type {Api.Match=} */ match) => [
    match && mark(map, match, { colour: "#7a2fb0", radius: 7, name: titleOf(match) }),
  ]);

  /** @param {Api.Match} match */
  function show(match) {
    centre(map, match, 18);
    drawFound(match);
  }

  function clear() {
    fill(results);
    drawFound(undefined);
  }

  /** @param {Api.Match} match */
  function choice(match) {
    const { kind, nearest } = match;
    const detail = (kind === "landmark" && nearestLine({ nearest })) || coordinates(match);
    return button([h("strong.words", titleOf(match)), detail], () => show(match), "choice");
  }

  async function search() {
    clear();
    if (!field.value.trim()) return;
    const { matches, count } = await matchesFor(field.value);
    const several = t("{count} places match. Choose one, or add the town.", { count });
    if (count === 1) show(matches[0]);
    else if (count) fill(results, h("p.note", several), matches.map(choice));
    else fill(results, h("p.note", t("The map has no such address or name.")));
  }

  field.addEventListener("input", clear);
  const box = form("search", search, h("div.row", field, h("button", t("Search"))), results);
  return Object.assign(box, { role: "search", hidden: true });
}
