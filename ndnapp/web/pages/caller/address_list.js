// The list under a field, from which the caller picks an address. Nothing is picked for them.
import { focusOn, h, keyed, paint } from "../common/dom.js";
import { button } from "../common/frame.js";
import { sleep } from "../common/node.js";
import { coordinates, language, t } from "../common/words.js";

const RETRY_MS = 5000;
/** @type {Placing.Book | null} */
let book = null;
let hasFailed = false;

/** The same request from every phone, whatever is typed. @param {() => void} onChange */
export async function fetchAddresses(onChange) {
  while (!book) {
    try {
      const index = await (await fetch("/addresses.json")).json();
      book = (await import("./address_search.js")).addressBook(index);
    } catch {
      hasFailed = true;
    }
    onChange();
    if (!book) await sleep(RETRY_MS);
  }
}

/** @param {Placing.Match} match */
const titleOf = ({ name, japanese, town }) =>
  [(language.startsWith("ja") && japanese) || name, town].filter(Boolean).join(", ");

/** @param {Placing.Found | undefined} found */
function advice(found) {
  if (!book || !found) return hasFailed ? t("The address list is out of reach.") : t("Loading addresses…");
  if (book.isEmpty) return t("There is no address list here.");
  if (!found.count && book.isWhole) return t("The map has no such address or name.");
  if (!found.count) return t("Not in the list. This map is too large to list every place.");
  if (found.isLoose) return t("No exact match. Pick one of these only if it is right.");
  const { count, matches } = found;
  if (count > matches.length) return t("{count} places match. Pick yours, or type more.", { count });
  return t("Pick your place from the list.");
}

/** @param {HTMLInputElement} field @param {(chosen: Placing.Chosen) => void} onPick */
export function addressList(field, onPick) {
  const status = h("p.soft", { role: "status" });
  const list = h("div.addresses", { role: "group", "aria-label": t("Places that match") });
  const element = h("div.stack.offers", status, list);
  let searched = "";
  let isOnlyOne = false;

  /** @param {Placing.Match & { hasNamesake: boolean }} match */
  function choice({ hasNamesake, ...match }) {
    const address = titleOf(match);
    const isWide = match.kind === "street" || match.kind === "district";
    const metres = match.place.accuracy_m ?? 0;
    const detail = [
      isWide && t("Only its middle, within {metres} m", { metres }),
      hasNamesake && coordinates(match.place),
    ];
    const content = [h("span.words", address), detail.map((each) => each && h("small", each))];
    return button(content, () => onPick({ address, place: match.place }), "", { "data-key": address });
  }

  /** It picks only what is the one exact match. Otherwise it shows the choice. */
  function enter() {
    const first = list.querySelector("button");
    if (isOnlyOne) first?.click();
    else list.scrollIntoView({ block: "nearest" });
  }

  /** @param {KeyboardEvent} event */
  function move(event) {
    // While Japanese is being composed, these keys belong to the input method.
    if (event.isComposing || event.keyCode === 229) return;
    const stops = [field, ...list.querySelectorAll("button")];
    const at = stops.findIndex((each) => each === event.target);
    if (event.key === "Enter" && event.target === field) return enter();
    const next = { ArrowDown: stops[at + 1], ArrowUp: stops[at - 1], Escape: field }[event.key];
    if (!next) return;
    event.preventDefault();
    next.focus();
  }

  /**
   * @param {string} text What is still to be placed. @param {string} outcome What to say if nothing is.
   * @param {boolean} hasPoint Whether the call has a point without it.
   */
  function draw(text, outcome, hasPoint) {
    const signature = JSON.stringify([text, outcome, hasPoint, Boolean(book), hasFailed]);
    if (signature === searched) return;
    searched = signature;
    const found = text ? book?.find(text) : undefined;
    const otherwise = hasPoint
      ? t("If you pick nothing, we send the pin on the map.")
      : t("If you pick nothing, we send it only as words.");
    const isAsked = text && (!hasPoint || found?.count);
    const words = isAsked ? `${advice(found)} ${otherwise}` : outcome;
    paint(status, words, () => words);
    const matches = found?.matches ?? [];
    const shown = matches.map((match) => ({
      ...match,
      hasNamesake: matches.some((other) => other !== match && titleOf(other) === titleOf(match)),
    }));
    isOnlyOne = Boolean(found?.isFirstExact);
    const hadFocus = list.contains(document.activeElement);
    keyed(list, shown, (match) => JSON.stringify(match), choice);
    list.hidden = !shown.length;
    element.hidden = !words;
    // With the keyboard up there is little room below the field.
    if (shown.length && document.activeElement === field)
      list.firstElementChild?.scrollIntoView({ block: "nearest" });
    if (hadFocus && list.hidden) focusOn(words ? status : field);
  }

  for (const each of [field, list]) each.onkeydown = move;
  function showOutcome() {
    focusOn(status);
    status.scrollIntoView({ block: "nearest" });
  }

  return { element, draw, showOutcome };
}
