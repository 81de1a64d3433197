// Where the caller is: the browser's fix, and perhaps a place that they gave. Both are sent.
import { focusOn, h, labelled, paint } from "../common/dom.js";
import { button, confirmed } from "../common/frame.js";
import { recall } from "../common/memory.js";
import { sleep } from "../common/node.js";
import { coordinates, t } from "../common/words.js";
import { addressList, fetchAddresses } from "./address_list.js";
import { ageInWords, isFresh, watchFixes } from "./fixes.js";
import { metresBetween } from "./geometry.js";
import { givenPlace, isPicked, pointOf } from "./given.js";
import { pinMap } from "./pin_map.js";
import { isDoubtful, savedPlaces } from "./saved_places.js";
import { circleAround, slipIn } from "./slips.js";

const SEARCH_MS = 8000;
const AGEING_MS = 5000;
const SAME_SPOT_M = 50;
const SHARP_FIX_M = 100;
const LONGEST_QUOTE = 40;

/** @param {Api.Place} place */
const asText = ({ lat, lon }) => `${lat.toFixed(6)}, ${lon.toFixed(6)}`;
/** So that Send stays in view. @param {string} text */
const quoted = (text) => (text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}…` : text);

/** @param {(fix: Api.Place, at: number) => void} onFix @param {() => void} onChange */
export function placePicker(onFix, onChange) {
  /** @type {Placing.Fix | null} */
  let fix = null;
  /** @type {Api.Place | null} */
  let coverage = null;
  /** @type {Api.Place | null} */
  let shown = null;
  let isSearching = true;
  let hasWaited = false;
  let hasOpened = false;
  const freshFix = () => (fix && isFresh(fix) ? fix.place : null);

  const given = givenPlace(update);
  const { fields } = given;
  const saved = savedPlaces(() => {
    const now = given.current();
    return { address: now.address, floor: now.floor, place: pointOf(now)?.place ?? null, fix: freshFix() };
  }, useSaved);
  const map = pinMap(dropPin, update);
  const addressOffers = addressList(fields.address, (chosen) => pick(chosen, true));
  const typedOffers = addressList(fields.place, (chosen) => pick(chosen, false));
  const words = h("p", { role: "status" });
  const remedies = h("div.row");
  const note = h("div.note.placed", words, remedies);
  // The summary is out of sight from here, so a slip is told beside its field too.
  const typedSlip = h("div.note.bad.placed");
  const editor = h(
    "details",
    h("summary", t("Set the location yourself")),
    h("div.stack", [
      labelled(t("Address or building"), fields.address),
      addressOffers.element,
      labelled(t("Floor or room"), fields.floor),
      labelled(t("Type coordinates, paste a map link, or tap the map"), fields.place),
      typedOffers.element,
      typedSlip,
      map.elements,
      saved.editor,
    ]),
  );

  /** @param {string} typed */
  function givePoint(typed) {
    given.replace({ ...given.current(), typed, chosen: null });
  }

  /** A finger that scrolls past the map must not undo a picked address. @param {string} typed */
  async function dropPin(typed) {
    const before = given.current();
    if (!before.chosen || !isPicked(before)) return givePoint(typed);
    const question = t("Use this pin instead of {place}?", { place: before.chosen.address });
    if (!(await confirmed(question, t("Use the pin")))) return;
    const pin = pointOf({ ...before, typed, chosen: null })?.place;
    const isThere = pin && metresBetween(pin, before.chosen.place) <= SAME_SPOT_M;
    given.replace({ typed, address: isThere ? before.address : "", floor: before.floor });
  }

  /** @param {Placing.Chosen} chosen @param {boolean} isFromAddress */
  function pick(chosen, isFromAddress) {
    const now = given.current();
    // Words in the other field, such as a building's name, go on with the call.
    const other = isFromAddress || isPicked(now) ? "" : now.address;
    const typed = isFromAddress && !pointOf(now) ? now.typed : "";
    const address = [chosen.address, other].filter(Boolean).join(", ");
    given.replace({ typed, address, floor: now.floor, chosen });
    addressOffers.showOutcome();
  }

  /** @param {Placing.Saved} place */
  function useSaved(place) {
    const { address, floor } = place;
    const chosen = place.place && !isDoubtful(place) ? { address, place: place.place } : null;
    given.replace({ address, floor, chosen });
  }

  function forget() {
    given.replace({});
  }

  function openAddress() {
    editor.open = true;
    fields.address.focus();
    fields.address.scrollIntoView({ block: "center" });
  }

  /** What would be sent now. Both the screen and the call are made from it. */
  function situation() {
    given.setAsideIfOld();
    const now = given.current();
    const aside = given.aside();
    const fresh = freshFix();
    const earlier = aside && pointOf(aside)?.place;
    const isSharp = fresh && (fresh.accuracy_m ?? 0) <= SHARP_FIX_M;
    const isStillThere = earlier && isSharp && metresBetween(earlier, fresh) <= SAME_SPOT_M;
    const { address, floor } = isStillThere ? aside : now;
    const reading = pointOf(now);
    const unread = pointOf({ ...now, address: "", chosen: null }) ? "" : now.typed;
    const circles = [coverage, circleAround(recall("map bounds")), fresh].flatMap((each) => each ?? []);
    const slip = reading && !isPicked(now) ? slipIn(reading.place, circles) : null;
    const doubtful = reading ? undefined : saved.doubtful(now.address);
    return { now, address, floor, reading, unread, slip, doubtful, lapsed: isStillThere ? null : aside };
  }

  /** @typedef {ReturnType<typeof situation>} Situation */

  /** @param {Placing.Given} lapsed */
  function lapsedName(lapsed) {
    const place = pointOf(lapsed)?.place;
    return lapsed.address || (place ? coordinates(place) : lapsed.typed || lapsed.floor);
  }

  /** @param {Situation} state */
  function slipWords({ reading, slip }) {
    if (slip?.isSwapped)
      return t("That is {kilometres} km away. The two numbers look swapped.", {
        kilometres: slip.kilometres,
      });
    if (slip) return t("That is {kilometres} km away. Check the numbers.", { kilometres: slip.kilometres });
    if (reading?.isSwapped) return t("The longitude came first, so we swapped the two numbers.");
    return reading?.isView ? t("This link has no pin. We use the middle of its map.") : "";
  }

  /** The tone, the words in bold, the rest of their line, and more lines. @param {Situation} state */
  function sentences(state) {
    const { now, address, reading, unread, slip, doubtful, lapsed } = state;
    const fresh = freshFix();
    if (reading) {
      const metres = fresh && Math.round(metresBetween(reading.place, fresh));
      const gap =
        fresh && !slip ? t("Your phone puts you {metres} m from there. We send both.", { metres }) : "";
      const rest = [`${coordinates(reading.place)} ${quoted(address)}`, slipWords(state), gap];
      return [slip ? "bad" : "good", t("The place that you gave:"), ...rest];
    }
    let caveat = "";
    if (doubtful)
      caveat = t("The saved point may be wrong, so we send only its words: {place}", {
        place: quoted(address),
      });
    else if (unread) caveat = t("The place that you typed could not be read. We send it as words.");
    else if (now.address)
      caveat = t("Not picked from the list, so sent only as words: {place}", { place: quoted(address) });
    else if (lapsed) {
      const values = { place: quoted(lapsedName(lapsed)), age: ageInWords(lapsed.at / 1000) };
      caveat = fresh
        ? t("You gave {place} {age}. We do not use it unless you are still there.", values)
        : t("You gave {place} {age}. The office is told that you may have moved.", values);
    }
    if (fresh) {
      const where = `${coordinates(fresh)} ${caveat ? "" : quoted(address)}`;
      return [caveat ? "" : "good", t("Your location:"), where, caveat];
    }
    if (fix) {
      const title = t("Where your phone was {age}:", { age: ageInWords(fix.at) });
      return ["", title, coordinates(fix.place), caveat || t("If you have moved, set your location below.")];
    }
    if (caveat) return ["bad", "", t("Your exact location is not known."), caveat];
    if (isSearching && !hasWaited) return ["", "", t("Finding your location…")];
    if (coverage)
      return ["", "", t("Your exact location is not known. You can still send, or set it below.")];
    return [
      "bad",
      "",
      t("Your location is not known, so your call may not reach the nearest office. Set it below."),
    ];
  }

  /** @param {Situation} state @returns {[string, () => void][]} */
  function remediesFor({ now, reading, slip, doubtful, lapsed }) {
    const meant = slip?.meant;
    if (meant) return [[t("Use {place}", { place: coordinates(meant) }), () => givePoint(asText(meant))]];
    if (reading) return freshFix() ? [[t("Use the phone's location instead"), forget]] : [];
    /** @type {[string, () => void]} */
    const find = [t("Find the address"), openAddress];
    if (doubtful) return [find, [t("I saved it there"), () => saved.vouchFor(doubtful)]];
    if (lapsed)
      return [
        [t("I am still there"), () => given.replace(lapsed)],
        [t("I am not there"), forget],
      ];
    return now.address && !editor.open ? [find] : [];
  }

  /** @param {Situation} state */
  function drawNotes(state) {
    const [tone, title, first, ...rest] = sentences(state);
    note.className = `note placed ${tone}`;
    const lines = () => rest.map((each) => each && h("span", ` ${each}`));
    paint(words, [title, first, rest], () => [title && h("strong", title), ` ${first}`, lines()]);
    const focused = document.activeElement;
    const offered = remediesFor(state);
    const buttons = () => offered.map(([text, work]) => button(text, work));
    const subjects = [offered.map(([text]) => text), state.doubtful, state.lapsed, state.slip?.meant];
    paint(remedies, subjects, buttons);
    const slipped = slipWords(state);
    const hadFocus = typedSlip.contains(focused);
    paint(typedSlip, [slipped, subjects], () => [
      h("p", slipped),
      state.slip?.meant && h("div.row", buttons()),
    ]);
    typedSlip.hidden = !slipped;
    if (focused && !focused.isConnected && document.activeElement === document.body)
      focusOn(hadFocus ? fields.place : words);
  }

  function update() {
    const state = situation();
    const { now, reading, unread } = state;
    shown = reading?.place ?? fix?.place ?? null;
    drawNotes(state);
    map.draw(reading?.place ?? null, fix?.place ?? null, coverage);
    const picked = isPicked(now) ? t("We send this address, with its point on the map.") : "";
    addressOffers.draw(reading && (isPicked(now) || !now.typed) ? "" : now.address, picked, Boolean(reading));
    typedOffers.draw(unread, "", Boolean(reading));
    saved.draw();
    onChange();
  }

  const firstFixOrFailure = watchFixes((latest) => {
    fix = latest;
    update();
    onFix(latest.place, latest.at);
  }).then(() => {
    isSearching = false;
  });
  Promise.race([firstFixOrFailure, sleep(SEARCH_MS)]).then(() => {
    hasWaited = true;
    update();
  });
  document.addEventListener("visibilitychange", update);
  setInterval(update, AGEING_MS);
  // Not before they are wanted, since the call may need the same thin link.
  editor.addEventListener("toggle", () => {
    if (hasOpened || !editor.open) return;
    hasOpened = true;
    map.fetchBackground(coverage);
    fetchAddresses(update);
  });

  return {
    summary: [saved.choices, note],
    editor,
    forget,
    shown: () => shown,
    /** Whether the phone may yet give its first fix. */
    isSearching: () => isSearching,
    /** Swaps to the drafts whose keys start so. @param {Placing.Prefix} prefix */
    keepAs(prefix) {
      given.keepAs(prefix);
      saved.practise(Boolean(prefix));
      update();
    },
    value() {
      const { address, floor, reading, unread, lapsed } = situation();
      // With nothing better, the dispatcher is told of it. They read this, so it is not translated.
      const earlier = lapsed && !freshFix() && [lapsed.address, lapsed.floor, lapsed.typed].filter(Boolean);
      return {
        place: reading?.place ?? fix?.place ?? null,
        isByHand: Boolean(reading),
        misread: earlier ? `${earlier.join(", ")} (given earlier; the caller may have moved)` : unread,
        details: { address, floor, fix: reading && fix && fix.place },
        fixAt: fix && fix.at,
      };
    },
    /** @param {Api.Place | null} circle */
    cover(circle) {
      if (JSON.stringify(circle) === JSON.stringify(coverage)) return;
      coverage = circle;
      update();
    },
  };
}
