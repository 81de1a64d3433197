// What a dispatcher must know of calls that may be out of view. Each notice lasts as long as what it says is
// true.
import { h, keyed } from "../common/dom.js";
import { alarm, banner, button } from "../common/frame.js";
import { canSound } from "../common/media.js";
import { recall, remember } from "../common/memory.js";
import { t, timeOfDay } from "../common/words.js";
import { outcomeWords } from "./facts.js";
import { isWaiting } from "./queue.js";
import { sleeps } from "./wakefulness.js";

const DEPARTURES_NAMED = 3;
const REAL_NAMED = 10;
const NOTICE_SECONDS = 900;
export const notices = h("div", { role: "alert", tabIndex: -1 });
/** Words that the office refused. @type {{ key: string, number: number, words: string }[]} */
export const refusals = [];

/** @typedef {{ key: string, words: string, isGrave?: boolean, number?: number, keys?: string[] }} Notice */

/** @param {Desk.Changes} state @returns {Notice[]} */
function departures({ left, now }) {
  const keyOf = (/** @type {Desk.DeskCall} */ call) => `${call.id} ${call.outcome?.at}`;
  const dismissed = recall("dismissed", []);
  const fresh = left.filter(
    (call) => now - (call.outcome?.at ?? 0) < NOTICE_SECONDS && !dismissed.includes(keyOf(call)),
  );
  if (fresh.length > DEPARTURES_NAMED) {
    const words = t("{count} calls have gone to other offices. History says where.", { count: fresh.length });
    return [{ key: "departures", words, keys: fresh.map(keyOf) }];
  }
  return fresh.map((call) => ({
    key: keyOf(call),
    words: `${t("Call {number}", { number: call.number })}: ${outcomeWords(call)}`,
    number: call.number,
    keys: [keyOf(call)],
  }));
}

/** @param {Desk.Changes} state @param {number | null} selected @returns {Notice[]} */
function noticesOf(state, selected) {
  const { calls, standby, name } = state;
  const unanswered = unansweredIn(state);
  const written = calls.filter((call) => call.taken_by === name && call.unread && call.number !== selected);
  const real = calls.filter((call) => !call.exercise && isWaiting(call)).map((call) => call.number);
  const numbers = written.map((call) => call.number);
  /** @type {(Notice | false)[]} */
  const all = [
    standby && {
      key: "standby",
      words: t("This machine is the standby. Work at the other, until this one is promoted."),
    },
    !state.subscribed &&
      !standby && {
        key: "cut off",
        isGrave: true,
        words: t("This office is cut off from the network. No call can arrive."),
      },
    state.exercises.length > 0 &&
      real.length > 0 && {
        key: "real",
        isGrave: true,
        number: real[0],
        words: t("REAL CALL {numbers}. This is not the exercise.", {
          numbers: real.slice(0, REAL_NAMED).join(", "),
        }),
      },
    unanswered.length > 0 && {
      key: "crews",
      isGrave: true,
      number: unanswered[0],
      words: t("Those sent have not taken on call {numbers}.", { numbers: unanswered.join(", ") }),
    },
    ...refusals.map((each) => ({ ...each, isGrave: true, keys: [each.key] })),
    numbers.length > 0 && {
      key: "news",
      number: numbers[0],
      words: t("There is news in your call {numbers}.", { numbers: numbers.join(", ") }),
    },
    ...departures(state),
    ...sleeps.map(({ from, to }) => ({
      key: `slept ${from}`,
      isGrave: true,
      keys: [`slept ${from}`],
      words: t("This page slept from {from} to {to}, and could not ring. Keep it in a window of its own.", {
        from: timeOfDay(from),
        to: timeOfDay(to),
      }),
    })),
    !canSound() && { key: "mute", words: t("New calls will not ring until you touch this page.") },
  ];
  const dismissed = recall("dismissed", []);
  return all.filter((each) => each !== false).filter(({ key }) => !dismissed.includes(key));
}

/**
 * The numbers of calls to which nobody is known to be going, though someone was sent.
 * @param {Desk.Changes} state
 */
export const unansweredIn = ({ calls, silent }) => [
  ...new Set([...silent, ...calls.filter((call) => call.crew_alert).map((call) => call.number)]),
];

/**
 * @param {Desk.Changes | undefined} state
 * @param {number | null} selected @param {(number: number) => void} select
 */
export function drawNotices(state, selected, select) {
  /** @param {Notice} notice */
  function draw({ key, words, isGrave, number, keys }) {
    function dismiss() {
      remember("dismissed", [...recall("dismissed", []).slice(-2000), ...(keys ?? [])]);
      drawNotices(state, selected, select);
    }
    return (isGrave ? alarm : banner)(
      words,
      number && button(t("Show"), () => select(number)),
      keys && button(t("Dismiss"), dismiss),
      key === "mute" && button(t("Turn the sound on"), () => {}),
    );
  }
  keyed(notices, state ? noticesOf(state, selected) : [], ({ key }) => key, draw);
}
