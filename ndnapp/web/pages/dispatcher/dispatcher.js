// The dispatcher's page: the queue, the map, and the selected call.
import { fill, focusOn, h, paint } from "../common/dom.js";
import { wordsFor } from "../common/errors.js";
import { exerciseBanners, showExercises } from "../common/exercise.js";
import { banners, button, frame, keepFresh, setWho, signOutButton } from "../common/frame.js";
import { ring } from "../common/media.js";
import { recall, remember } from "../common/memory.js";
import { Refused, coalesced, signIn } from "../common/node.js";
import { shieldTaps } from "../common/taps.js";
import { showTroubles } from "../common/troubles.js";
import { t, term } from "../common/words.js";
import { showSites, siteBanners, sitesLink } from "../sites/problems.js";
import { catchUp, forgetAll } from "./board.js";
import { enterCall } from "./call_forms.js";
import { controlBar, controls, drawControls, obstacleTo } from "./controls.js";
import { showConversation, thread, unreadButton } from "./conversation.js";
import { deskMap } from "./desk_map.js";
import { joinCalls, recallCrew, replyToMany } from "./dialogs.js";
import { beginExercise, endExercise, exportLog } from "./exercises.js";
import { PRIORITIES, describe } from "./facts.js";
import { followKeys, isComposing } from "./keys.js";
import { drawNotices, notices, refusals, unansweredIn } from "./notices.js";
import { ask, listeners, resume } from "./office.js";
import {
  drawQueue,
  fewEnough,
  filterField,
  findField,
  groupsShown,
  isHistory,
  isNarrowed,
  isWaiting,
  markSelected,
  queue,
  setClocks,
} from "./queue.js";
import { giveBack, replyField, replyTo, replyTools } from "./reply.js";
import { notify, notifyButton, stayAwake } from "./wakefulness.js";
import { warningsButton } from "./warnings.js";

const REMINDER_MS = 15_000;
const HINT_MS = 4000;
const KEYS = t("J, K: next, previous. W: first waiting. /: find.");
/** So that a search finds what the queue shows in this page's language. */
const TERMS = {
  ...PRIORITIES,
  ...Object.fromEntries(["fire", "ambulance", "other"].map((kind) => [kind, term(kind)])),
  closed: t("Closed"),
};
/** @type {Desk.Found} */
const NO_RESULTS = { found: null, past: [], past_count: 0 };
/** @type {Desk.Changes | undefined} */
let state;
let results = NO_RESULTS;
let selected = recall("selected");
/**
 * Of the selected call, which stays on the screen when it leaves the queue.
 * @type {Desk.Conversation | undefined}
 */
let conversation;
/** Until its conversation has been loaded. @type {Desk.DeskCall | undefined} */
let lastSelected;
/**
 * What came of the last action. It goes when its call does.
 * @type {{ number: number | null, words: string } | null}
 */
let told = null;
/** @type {Desk.DeskCall[]} */
let shown = [];
/** Of those, the ones that the queue has room for. @type {Desk.DeskCall[]} */
let drawn = [];
let mapShows = "";
let clockOffset = 0;
let rangAt = 0;
let hintedAt = 0;
/** Each unread call's id, with how many of its words were unread. @type {Map<string, number>} */
let announced = new Map();
await signIn();

const queueHeading = h("h2");
const queueNote = h("p.soft");
const keysHint = h("p.soft.keys", { role: "status" }, KEYS);
const queueTools = h("span.tools");
const facts = h("div.stack.facts", { tabIndex: 0, role: "group", "aria-label": t("Selected call") });
const outcome = h("p.note.good", { role: "status" });
const field = h("div.field");
const talk = h("section.talk", thread, unreadButton, replyTools);
const desk = h("main.desk", [
  h("section.panel.calls", queueHeading, h("div.pair", findField, filterField), queueNote, queue, keysHint),
  field,
  h("section.panel.chosen", controlBar, outcome, facts),
  talk,
]);
frame(t("Dispatch"), desk, queueTools, warningsButton, sitesLink, notifyButton, signOutButton());
// Over the map, where they can come and go without moving a button.
field.append(banners);
banners.append(siteBanners, notices, exerciseBanners);
const map = deskMap(field, select);
shieldTaps();
stayAwake();

function selectedCall() {
  const isIt = (/** @type {Desk.DeskCall} */ call) => call.number === selected;
  const others = [conversation?.call, ...(state?.left ?? []), ...results.past, lastSelected];
  return state && (state.calls.find(isIt) ?? others.find((call) => call && isIt(call)));
}

/** @param {number} number */
function select(number) {
  selected = number;
  remember("selected", selected);
  told = null;
  mapShows = "";
  drawSelected();
  markSelected(selected)?.scrollIntoView({ block: "nearest" });
  loadConversation().catch(refresh);
}

/** @param {number | null} number @param {string | null | undefined} words */
function tell(number, words) {
  told = words ? { number, words } : told;
  drawSelected();
}

async function enter() {
  const entered = await enterCall();
  if (entered) select(entered.number);
}

/**
 * What was searched for, or else the selected call's spot. Never both real calls and an exercise's.
 * @param {Desk.DeskCall} call
 */
const isMeant = (call) =>
  call.exercise === (selectedCall() ?? shown[0])?.exercise &&
  (isNarrowed() || call.spot === selectedCall()?.spot);

function queueActions() {
  if (state?.role !== "dispatcher" || state.standby) return [];
  const open = () => shown.filter((call) => !call.outcome);
  const join = async () => tell(selected, await joinCalls(open(), isMeant, t("Join calls")));
  return [
    // First, so that its going moves no other button.
    ...(state.exercises.length ? [] : [{ key: "Z", name: t("Exercise"), work: beginExercise }]),
    { key: "N", name: t("Enter a call"), work: enter },
    {
      key: "M",
      name: t("Reply to many"),
      work: async () => tell(selected, await replyToMany(open(), isMeant)),
    },
    ...(state.opens_incidents ? [{ key: "G", name: t("Join calls"), work: join }] : []),
    { key: "E", name: t("Export"), work: exportLog },
  ];
}

const drawExercises = () =>
  showExercises(state?.exercises ?? [], selectedCall(), state?.role === "dispatcher" ? endExercise : null);

function drawSelected() {
  const call = selectedCall();
  lastSelected = call;
  drawExercises();
  const obstacle = state && call ? obstacleTo(state, call) : "";
  if (told && (told.number !== selected || call?.outcome)) told = null;
  const mayRecall = state?.role === "dispatcher" && (!obstacle || !call?.is_open);
  paint(facts, [call, mayRecall, state?.exercises.length], () => {
    if (!call)
      return h(
        "p.soft",
        selected && state && !conversation ? t("Please wait…") : t("Choose a call from the queue."),
      );
    return describe(call, mayRecall ? (unit) => recallCrew(call, unit) : null);
  });
  paint(outcome, told, () => told?.words);
  drawControls(state, call, tell);
  const hasLeft = call?.outcome ? t("This call has been closed or passed on.") : "";
  replyTo(call?.has_caller ? call.number : null, obstacle || hasLeft);
  replyTools.hidden = !call?.has_caller;
  talk.hidden = !call;
  const isOurs = Boolean(call && !obstacle && call.taken_by === state?.name);
  showConversation(call && conversation?.number === call.number ? conversation : undefined, isOurs);
  map.drawChosen(call);
  const place = call ? `${call.id} ${call.lat} ${call.lon}` : "";
  if (call && place !== mapShows) map.goTo(call);
  mapShows = place;
}

/** @param {Desk.Changes} latest */
function queueWords({ calls }) {
  const count = results.past_count;
  if (isHistory()) return t("The latest {shown} of {count} that have ended.", { shown: shown.length, count });
  if (drawn.length < shown.length) {
    return t("Showing the first and the newest of {count}. Search or filter to see the rest.", {
      count: shown.length,
    });
  }
  return isNarrowed() ? t("Showing {shown} of {count}.", { shown: shown.length, count: calls.length }) : "";
}

/** Real calls and an exercise's are counted apart. @param {Desk.Changes} latest */
function counted({ calls, exercises }) {
  const words = (/** @type {Desk.DeskCall[]} */ some) =>
    t("{open} open, {waiting} waiting", { open: some.length, waiting: some.filter(isWaiting).length });
  const played = calls.filter((call) => call.exercise);
  const real = words(calls.filter((call) => !call.exercise));
  if (!played.length && !exercises.length) return [real];
  return [`${t("REAL")}: ${real}`, `${t("EXERCISE")}: ${words(played)}`];
}

function draw() {
  drawExercises();
  const waiting = state?.calls.filter((call) => isWaiting(call) && !call.exercise).length;
  const [real, played] = state ? counted(state) : [];
  fill(queueHeading, real, played && h("small.exercise", played));
  document.title = waiting ? `(${waiting}) ${t("Dispatch")}` : t("Dispatch");
  const matching = state ? groupsShown({ ...state, ...results }) : [];
  const groups = fewEnough(matching, selected);
  shown = matching.flat();
  drawn = groups.flat();
  drawQueue(groups);
  markSelected(selected);
  fill(queueNote, state && queueWords(state));
  const tools = queueActions();
  paint(queueTools, tools, () =>
    tools.map(({ key, name, work }) =>
      button([name, h("kbd", { "aria-hidden": true }, key)], work, "", { "aria-keyshortcuts": key }),
    ),
  );
  map.search.hidden = !state?.has_map;
  map.drawCalls(drawn);
  drawSelected();
  tick();
}

function ringNow() {
  rangAt = Date.now();
  if (!state || state.standby) return;
  ring();
  notify(counted(state).join("\n"));
}

function tick() {
  setClocks(Date.now() / 1000 + clockOffset);
  drawNotices(state && { ...state, now: Date.now() / 1000 + clockOffset }, selected, select);
  if (hintedAt && Date.now() - hintedAt > HINT_MS) {
    hintedAt = 0;
    fill(keysHint, KEYS).classList.remove("stray");
  }
  const isDue = state && (state.calls.some(isWaiting) || unansweredIn(state).length);
  if (isDue && Date.now() - rangAt > REMINDER_MS) ringNow();
}
setInterval(tick, 1000);

/** From a call that has left the queue, it goes to the first. @param {number} step */
function moveSelection(step) {
  const index = drawn.findIndex((call) => call.number === selected);
  moveTo(drawn[Math.max(index + step, 0)]);
}

/** @param {Desk.DeskCall | undefined} call */
function moveTo(call) {
  if (!call) return;
  select(call.number);
  markSelected(selected)?.focus({ preventScroll: true });
}

followKeys({
  shortcuts: () => [
    { key: "J", work: () => moveSelection(1) },
    { key: "K", work: () => moveSelection(-1) },
    { key: "W", work: () => moveTo(drawn.find(isWaiting)) },
    { key: "/", work: () => findField.focus() },
    ...controls.map((each) => (each.isOn ? each : { ...each, work() {} })),
    ...queueActions(),
  ],
  onEscape: () => focusOn(markSelected(selected) ?? queue),
  onStrayWords() {
    hintedAt = Date.now();
    fill(
      keysHint,
      t("You are not in a field, so that did nothing. Press Escape, and then R to reply."),
    ).classList.add("stray");
  },
});
queue.addEventListener("click", ({ target }) => {
  const entry = target instanceof Element && target.closest("button");
  if (entry) select(Number(entry.dataset.key));
});
findField.addEventListener("input", () => refresh());
findField.addEventListener("keydown", (event) => {
  if (!["Enter", "ArrowDown"].includes(event.key) || isComposing(event)) return;
  event.preventDefault();
  moveTo(drawn[0]);
});
filterField.addEventListener("change", () => {
  draw();
  refresh();
});

async function loadConversation() {
  const number = selected;
  if (number === null) return;
  try {
    const loaded = await ask("conversation", { number });
    if (number === selected) conversation = loaded;
  } catch (error) {
    if (!(error instanceof Refused && error.code === "no_call")) throw error;
    if (number === selected) selected = null;
  }
  drawSelected();
}

// Apart from the changes, so that a slow search holds up no new call.
const lookUp = coalesced(async () => {
  const wanted = { find: findField.value, history: isHistory(), terms: TERMS };
  const before = results;
  results = wanted.find || wanted.history ? await ask("find", wanted).catch(() => before) : NO_RESULTS;
  if (state && results !== before) draw();
});

/** Someone who may no longer see the calls must not go on seeing them. */
function clear() {
  forgetAll();
  state = undefined;
  conversation = undefined;
  results = NO_RESULTS;
  for (const dialog of document.querySelectorAll("dialog")) dialog.remove();
  setWho();
  draw();
}

async function load() {
  const isFirst = !state;
  const fresh = await catchUp();
  state = fresh;
  resume(fresh.name);
  if (fresh.more) setTimeout(refresh);
  else lookUp();
  showTroubles(fresh);
  showSites(fresh.sites);
  clockOffset = fresh.now - Date.now() / 1000;
  setWho(`${fresh.office} ${fresh.service}`, fresh.name);
  const news = fresh.calls.filter((call) => call.unread);
  if (news.some((call) => call.unread_words > (announced.get(call.id) ?? -1))) ringNow();
  announced = new Map(news.map((call) => [call.id, call.unread_words]));
  draw();
  // A reload may have come in the middle of a sentence.
  if (isFirst && replyField.value && document.activeElement === document.body) replyField.focus();
  await Promise.all([map.loadArea(), loadConversation()]);
}

const { refresh } = keepFresh(() =>
  load().catch((error) => {
    if (error instanceof Refused && [401, 403].includes(error.status)) clear();
    throw error;
  }),
);

listeners.onChange = drawSelected;
listeners.onDone = () => {
  refresh();
  return loadConversation().catch(() => {});
};
listeners.onLost = ({ route, fields }, error) => {
  const number = Number(fields.number);
  if (route === "say") giveBack(number, String(fields.text));
  const words = `${t("Your message in call {number} was not sent.", { number })} ${wordsFor(error)}`;
  refusals.push({ key: String(fields.action), number, words });
  tick();
};
