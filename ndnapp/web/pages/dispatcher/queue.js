// The queue and its filters. Only the entries that changed are drawn again.
import { nearestLine } from "../common/addresses.js";
import { h, options } from "../common/dom.js";
import { exercises, markOf } from "../common/exercise.js";
import { inOwnWords } from "../common/phrases.js";
import { t, term, timeOfDay } from "../common/words.js";
import { PRIORITIES, outcomeWords, span, stepWords, verdictPill } from "./facts.js";

/** @param {Desk.DeskCall} call */
const crewsAtWork = (call) =>
  call.sent.filter(({ step, times }) => times.arrived || (step !== "clear" && step !== "recalled"));
/** For any desk to take. @param {Desk.DeskCall} call */
export const isWaiting = (call) => call.is_open && !call.taken_by;
/** Beyond the call itself. @param {Desk.DeskCall} call */
const hasNews = (call) => call.unread && Boolean(call.taken_by || call.unread_words);
/** @type {Record<string, [name: string, admits: (call: Desk.DeskCall, me: string) => unknown]>} */
const FILTERS = {
  open: [t("All open calls"), () => true],
  waiting: [t("Waiting"), isWaiting],
  mine: [t("Mine"), (call, me) => call.taken_by === me],
  urgent: [t("Urgent"), (call) => call.priority === "urgent"],
  unsent: [t("Nobody sent"), (call) => !crewsAtWork(call).length],
  alerts: [t("With an alert"), (call) => call.alert || call.crew_alert || call.withdrawn || hasNews(call)],
  fire: [term("fire"), (call) => call.kind === "fire"],
  ambulance: [term("ambulance"), (call) => call.kind === "ambulance"],
  history: [t("History"), () => true],
};
const RANKS = Object.keys(PRIORITIES);
/** @type {Intl.DateTimeFormatOptions} */
const WHEN = { month: "numeric", day: "numeric", hour: "2-digit", minute: "2-digit", hour12: false };
const FIRST_DRAWN = 400;
const NEWEST_DRAWN = 100;
/** @param {Desk.DeskCall} call */
const madeAt = (call) => call.made_at ?? call.received_at;
/** @param {Desk.DeskCall} call */
const rankOf = (call) => RANKS.indexOf(call.priority);
/**
 * Waiting calls first, then those with news. An exercise's follow all the real ones.
 * @param {Desk.DeskCall} call
 */
function bandOf(call) {
  const first = call.exercise ? 3 : 0;
  if (isWaiting(call)) return first;
  return first + (call.unread || call.alert || call.crew_alert ? 1 : 2);
}

export const queue = h("div.queue", { tabIndex: -1 });
export const findField = h("input", {
  type: "search",
  placeholder: t("Find a call"),
  "aria-label": t("Find a call"),
});
export const filterField = h(
  "select",
  { "aria-label": t("Show") },
  options(Object.keys(FILTERS), (name) => FILTERS[name][0]),
);
export const isHistory = () => filterField.value === "history";
export const isNarrowed = () => filterField.value !== "open" || Boolean(findField.value.trim());

/** Those that pass the filters, in groups from one spot. @param {Desk.State} state */
export function groupsShown({ calls, found, past, name }) {
  if (isHistory()) return past.map((call) => [call]);
  const matches = found && new Set(found);
  const ordered = calls
    .filter((call) => (!matches || matches.has(call.number)) && FILTERS[filterField.value][1](call, name))
    .sort(
      (one, other) =>
        bandOf(one) - bandOf(other) || rankOf(one) - rankOf(other) || madeAt(one) - madeAt(other),
    );
  // A spot stands where its most urgent and oldest call would.
  return [...Map.groupBy(ordered, (call) => `${bandOf(call)} ${call.spot}`).values()];
}

/**
 * A browser cannot draw thousands. These are the head of the queue, and those with news.
 * @param {Desk.DeskCall[][]} groups @param {number | null} selected
 */
export function fewEnough(groups, selected) {
  const all = groups.flat();
  if (all.length <= FIRST_DRAWN + NEWEST_DRAWN) return groups;
  const newest = all.toSorted((one, other) => other.number - one.number).slice(0, NEWEST_DRAWN);
  const pressing = all.filter((call) => call.crew_alert || hasNews(call));
  const kept = new Set([...all.slice(0, FIRST_DRAWN), ...newest, ...pressing.slice(-NEWEST_DRAWN)]);
  return groups
    .map((calls) => calls.filter((call) => kept.has(call) || call.number === selected))
    .filter((calls) => calls.length);
}

/** @param {Desk.DeskCall} call */
function pillsOf(call) {
  const { taken_by: takenBy, priority } = call;
  const delay = call.received_at - madeAt(call);
  if (!call.is_open) return h("span.pill", outcomeWords(call));
  const isPlaceInDoubt = call.location_status === "mismatched" || !call.has_fix || call.old_fix;
  return [
    priority !== "normal" && h(priority === "urgent" ? "span.pill.red" : "span.pill", PRIORITIES[priority]),
    call.withdrawn && h("span.pill.bad", t("Withdrawn by the caller")),
    ((call.alert && call.alert !== "unseen") || call.crew_alert) && h("span.pill.bad", t("Needs attention")),
    hasNews(call) && h("span.pill.bad", t("New message")),
    delay > 0 &&
      h(
        "span.pill.bad",
        { title: t("Made {time}", { time: timeOfDay(madeAt(call)) }) },
        t("{age} late", { age: span(delay) }),
      ),
    takenBy && h("span.pill", takenBy),
    crewsAtWork(call).map(({ unit, step }) =>
      h(step === "dispatched" ? "span.pill" : "span.pill.good", `${unit}: ${stepWords(step)}`),
    ),
    isPlaceInDoubt && verdictPill(call),
  ];
}

/** Two lines, so that a dozen fit a laptop's screen. @param {Desk.DeskCall} call */
function entry(call) {
  const clock = call.is_open
    ? h("span.clock", { "data-since": madeAt(call) })
    : h("span.soft", new Date(call.received_at * 1000).toLocaleString(document.documentElement.lang, WHEN));
  const latest =
    call.is_open &&
    call.unread_words > 0 &&
    call.last_words &&
    h("strong.latest", inOwnWords(call.last_words), " ← ");
  const where = call.address ? h("span.words", call.address) : nearestLine(call);
  return h(
    `button${isWaiting(call) ? ".waiting" : ""}${call.exercise ? ".exercise" : ""}`,
    { "aria-current": false, "data-key": call.number },
    [
      h(
        "span.line",
        markOf(call),
        h("strong", `${call.number} · ${term(call.kind)}`),
        h("span.words", latest, call.text),
        clock,
      ),
      h("span.line", isWaiting(call) && h("span.unseen", t("Waiting")), pillsOf(call), where),
    ],
  );
}

/** Moves only what is out of place, which keeps the focus. @param {Element} parent @param {Element[]} all */
function arrange(parent, all) {
  const wanted = new Set(all);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of all) {
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** @type {Map<number, { signature: string, element: HTMLElement }>} */
let entries = new Map();
/** @type {Map<string, HTMLElement>} */
let spots = new Map();

/** @param {Desk.DeskCall[][]} groups */
export function drawQueue(groups) {
  const focused = queue.contains(document.activeElement) && document.activeElement?.getAttribute("data-key");
  const before = { entries, spots };
  entries = new Map();
  spots = new Map();
  /** @param {Desk.DeskCall} call */
  function entryFor(call) {
    const signature = JSON.stringify([call, exercises.length]);
    const known = before.entries.get(call.number);
    const kept = known?.signature === signature ? known : { signature, element: entry(call) };
    entries.set(call.number, kept);
    return kept.element;
  }
  arrange(
    queue,
    groups.map((calls) => {
      if (calls.length === 1) return entryFor(calls[0]);
      const key = `${bandOf(calls[0])} ${calls[0].spot}`;
      const spot = before.spots.get(key) ?? h("div.spot", h("h3"));
      const [heading] = spot.children;
      const words = t("{count} calls from one spot", { count: calls.length });
      if (heading.textContent !== words) heading.textContent = words;
      arrange(spot, [heading, ...calls.map(entryFor)]);
      spots.set(key, spot);
      return spot;
    }),
  );
  if (focused) (entries.get(Number(focused))?.element ?? queue).focus({ preventScroll: true });
}

/** @param {number | null} number */
export function markSelected(number) {
  const before = entries.get(Number(queue.querySelector("[aria-current=true]")?.getAttribute("data-key")));
  before?.element.setAttribute("aria-current", "false");
  const element = entries.get(number ?? 0)?.element;
  // The conversation shows the selected call's latest words. The next drawing puts them back in the row.
  element?.querySelector(".latest")?.remove();
  if (before && before.element !== element) before.signature = "";
  element?.setAttribute("aria-current", "true");
  return element;
}

/** @param {number} now */
export function setClocks(now) {
  for (const clock of queue.querySelectorAll(".clock")) {
    const seconds = Math.max(0, Math.floor(now - Number(clock.getAttribute("data-since"))));
    const words = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
    if (clock.textContent !== words) clock.textContent = words;
  }
}
