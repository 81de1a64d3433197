// What the page says of one call.
import { nearestLine } from "../common/addresses.js";
import { STEPS } from "../common/callouts.js";
import { h } from "../common/dom.js";
import { exercises, markOf } from "../common/exercise.js";
import { button } from "../common/frame.js";
import { coordinates, dotted, language, t, term, timeOfDay } from "../common/words.js";

/** @type {Record<string, string>} */
export const PRIORITIES = { urgent: t("Urgent"), normal: t("Normal"), low: t("Low") };
/** @type {Record<string, string>} */
export const WAYS = { phone: t("By phone"), radio: t("By radio"), foot: t("On foot") };
/** @type {Record<string, string>} */
const CREW_ALERTS = {
  silent: t("Someone you sent has not answered. Reach them another way, or send another."),
  gave_up: t("Those you sent have cleared without arriving. Send another."),
};
/** @type {Record<string, string | undefined>} */
const CAME_AS = {
  backup: t("No covering office answered, so this came to you as a backup."),
  near: t("It lies outside your area, but within its accuracy of it. No covering office answered."),
  last_resort: t("No other office answered, so this came to you as the last resort."),
  again: t("This office had lost this call, so its caller has sent it again."),
  unseen: t("Nobody at its own office had seen it, so this came to you as a backup."),
};
/** @type {Record<string, string>} */
const ALERTS = {
  taken_elsewhere: t("Another office has taken this call. Check with them, and then close it."),
  not_accepted: t("The transfer was not accepted. This call is yours again."),
  wrote_again: t("The caller wrote after this call was closed, so it is open again."),
  unseen: t("Nobody has seen this call, so any backup office is being shown it too."),
};
const WITHDRAWN = t("The caller withdrew this call. It stays open until you close it.");
/** @type {Record<string, { tone: string, sign: string, words: string }>} */
const VERDICTS = {
  verified: { tone: "good", sign: "✓", words: t("The carrier confirms this area.") },
  mismatched: {
    tone: "bad",
    sign: "≠",
    words: t("The carrier places the caller elsewhere. Ask where they are."),
  },
  unverified: { tone: "", sign: "?", words: t("Only the caller's word. No carrier has confirmed it.") },
};

/** @param {number} seconds */
export function span(seconds) {
  const units = /** @type {const} */ ([
    ["day", 86_400],
    ["hour", 3600],
    ["minute", 60],
  ]);
  const [unit, size] = units.find(([, each]) => seconds >= 2 * each) ?? ["second", 1];
  const format = new Intl.NumberFormat(language, { style: "unit", unit, unitDisplay: "long" });
  return format.format(Math.floor(seconds / size));
}

/** @param {Api.Place} one @param {Api.Place} other */
export const metresBetween = (one, other) =>
  Math.round(L.latLng(one.lat, one.lon).distanceTo([other.lat, other.lon]));
/** @param {string} step */
export const stepWords = (step) => STEPS[/** @type {Api.CalloutStep} */ (step)];
/** @param {Desk.DeskCall} call */
export const crewsOut = (call) => call.sent.filter(({ step }) => step !== "clear" && step !== "recalled");

/** How it left the queue, if it has. @param {Desk.DeskCall} call */
export function outcomeWords({ outcome }) {
  if (!outcome) return "";
  const { how, who } = outcome;
  if (how === "closed") return who ? t("Closed by {name}", { name: who }) : t("Closed");
  const office = who || t("another office");
  return how === "transferred"
    ? t("Transferred to {office}", { office })
    : t("Taken over by {office}", { office });
}

/** @param {Desk.DeskCall} call */
export function verdictPill(call) {
  if (call.entered_by && call.has_place) return h("span.pill", WAYS[call.entered_by]);
  if (call.place_set_by !== null) return h("span.pill", `✎ ${t("Corrected")}`);
  if (!call.has_place) return h("span.pill.bad", t("Place unknown"));
  if (!call.has_fix) return h("span.pill", `≈ ${t("Rough area")}`);
  if (call.by_hand && call.location_status !== "mismatched") return h("span.pill", `✎ ${t("Set by hand")}`);
  if (call.old_fix && call.location_status !== "mismatched")
    return h("span.pill.bad", t("Fix {age} old", { age: span(call.fix_age_s ?? 0) }));
  const { tone, sign } = VERDICTS[call.location_status];
  return h(`span.pill.${tone}`, `${sign} ${term(call.location_status)}`);
}

/** @param {Desk.SentView} sent @param {((unit: string) => unknown) | null} recall */
function sentLine({ unit, step, times, silent }, recall) {
  const isOut = step !== "clear" && step !== "recalled";
  const words = silent ? t("No answer") : stepWords(step);
  return h("div.row", [
    h("strong.words", unit),
    h(silent ? "span.pill.bad" : "span.pill", `${words} ${timeOfDay(times[step] ?? 0)}`),
    isOut && recall && button(t("Recall {unit}", { unit }), () => recall(unit)),
  ]);
}

/** @param {Desk.DeskCall} call */
function whereabouts(call) {
  const { phone_fix: fix, moved_to: latest } = call;
  const byHand = t("The caller set this place by hand.");
  const ownFix =
    fix &&
    t("Their phone puts them at {place}, {metres} m away.", {
      place: coordinates(fix),
      metres: metresBetween(call, fix),
    });
  const moved =
    latest &&
    t("At {time} their phone was at {place}.", {
      time: timeOfDay(latest.at),
      place: coordinates(latest),
    });
  const age =
    call.fix_age_s !== null &&
    t("The phone's fix was {age} old when the call was sent.", {
      age: span(call.fix_age_s),
    });
  const first =
    call.callers_place &&
    t("It had been {place}, {metres} m away.", {
      place: coordinates(call.callers_place),
      metres: metresBetween(call, call.callers_place),
    });
  const isDoubtful = call.old_fix && !call.by_hand;
  return [
    age && (isDoubtful ? h("p.note.bad", age, " ", t("Ask where they are now.")) : h("p.soft", age)),
    call.nearest && h("p", h("strong", nearestLine(call))),
    (call.address || call.floor) && h("p.words", h("strong", dotted(call.address, call.floor))),
    call.by_hand && h("p.note", byHand, " ", ownFix),
    moved && h("p.note", moved, call.follows_phone && ` ${t("Crews are sent there.")}`),
    call.place_set_by !== null &&
      h("p.soft", t("{name} set this place.", { name: call.place_set_by }), " ", first),
  ];
}

/** @param {Desk.DeskCall} call */
function whenMade({ made_at: madeAt, received_at: receivedAt }) {
  if (madeAt === null)
    return h("p.soft", t("The caller's clock is wrong, so it is not known when they called."));
  const time = new Date(madeAt * 1000).toLocaleString(document.documentElement.lang);
  const words = t("Made {time} by the caller's clock, which may be wrong.", { time });
  const delay = t("It came {age} late.", { age: span(receivedAt - madeAt) });
  return madeAt < receivedAt && h("p.note", h("strong", delay), " ", words);
}

/** @param {Desk.DeskCall} call */
function whereItWent(call) {
  if (!call.outcome) return null;
  const words = dotted(outcomeWords(call), call.outcome.at ? timeOfDay(call.outcome.at) : "");
  return h(
    "p.note",
    h("strong", words),
    call.is_record_owed && [" ", t("They do not have its conversation yet.")],
  );
}

/** @param {Desk.DeskCall} call @param {((unit: string) => unknown) | null} recall */
export function describe(call, recall) {
  const { transfer_from: sender, transfer_to: receiver } = call;
  const noFix = call.has_place
    ? t("The caller has no fix. This is only the carrier's circle.")
    : t("The caller has no fix, and no carrier. Ask where they are.");
  const cameAs = CAME_AS[call.came_as];
  return [
    call.exercise && h("p.note", markOf(call), " ", t("This call is not real.")),
    !call.exercise &&
      exercises.length > 0 &&
      h("p.note.bad", markOf(call), " ", h("strong", t("This call is real."))),
    whereItWent(call),
    call.alert && h("p.note.bad", { role: "alert" }, h("strong", ALERTS[call.alert])),
    call.alert === "not_accepted" &&
      h("p.soft", t("No office of that name answered. It may be misspelt, down or cut off.")),
    call.crew_alert && h("p.note.bad", { role: "alert" }, h("strong", CREW_ALERTS[call.crew_alert])),
    call.withdrawn && h("p.note.bad", { role: "alert" }, h("strong", WITHDRAWN)),
    h("p.words.lead", call.text),
    call.transfer_notes.map((note) => h("p.note.words", h("strong", t("With the transfer"), ": "), note)),
    whenMade(call),
    h("div.row", [
      call.name && h("strong.words", call.name),
      call.cannot_hear && h("span.pill.bad", t("Cannot hear")),
      call.cannot_speak && h("span.pill.bad", t("Cannot speak")),
    ]),
    call.medical_note && h("p.note.words", h("strong", t("Medical note"), ": "), call.medical_note),
    !call.whole && h("p.note", t("The rest of this call has not come yet. It may hold a medical note.")),
    h("div.row", call.has_place && h("strong", coordinates(call)), verdictPill(call)),
    call.has_caller &&
      call.place_set_by === null &&
      h("p.soft", call.has_fix ? VERDICTS[call.location_status].words : noFix),
    whereabouts(call),
    call.sent.map((sent) => sentLine(sent, recall)),
    call.incident && h("p.soft", t("It is part of an incident.")),
    cameAs && h("p.note", cameAs),
    sender && h("p.note", t("Transferred from {office}.", { office: sender })),
    receiver &&
      call.standing === "transferring" &&
      h("p.note", t("Offered to {office}. It is yours until they accept.", { office: receiver })),
    call.handled_by.length > 0 &&
      h("p.soft", t("Handled by {names}.", { names: call.handled_by.join(", ") })),
  ];
}
