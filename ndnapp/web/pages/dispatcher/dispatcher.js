import { searchBox } from "../common/addresses.js";
import { fill, h, paint } from "../common/dom.js";
import {
  alarm, banner, banners, button, confirmed, frame, guarded, keepFresh, setWho, signOutButton,
} from "../common/frame.js";
import { showTroubles } from "../common/troubles.js";
import { COLOURS, around, circle, fit, mark, newMap, overlay, point } from "../common/map.js";
import { canSound, photoButton, ring, shrunk } from "../common/media.js";
import { recall, remember } from "../common/memory.js";
import { ask, askUnchecked, coalesced, signIn } from "../common/node.js";
import { composer } from "../common/thread.js";
import { t } from "../common/words.js";
import { catchUp } from "./board.js";
import { showConversation, thread, unreadButton } from "./conversation.js";
import { enterCall, exportLog, joinCalls, replyToMany, sendHelp, transfer } from "./dialogs.js";
import { PRIORITIES, describe } from "./facts.js";
import {
  drawQueue, fewEnough, filterField, findField, groupsShown, isHistory, isNarrowed, markSelected, queue,
  setClocks,
} from "./queue.js";
import { warningsButton } from "./warnings.js";

const REMINDER_MS = 15_000;
/** @type {Api.OfficeState | undefined} */
let state;
/** @type {L.GeoJSON | undefined} */
let area;
let selected = recall("selected");
let clockOffset = 0;
let rangAt = 0;
let announced = new Set();
/** @type {Api.Found} */
const NO_RESULTS = { found: null, past: [], past_count: 0 };
let results = NO_RESULTS;
await signIn();

/** @param {string} route @param {object} fields */
async function actUnchecked(route, fields = {}, number = selected) {
  await askUnchecked(route, { number, ...fields });
  await refresh();
}
/** @type {Api.Asker<Api.CallActions, [number: number | null]>} */
const act = actUnchecked;

const queueHeading = h("h2");
const keysHint = h("p.soft", t("Keys: J and K move through the queue. Escape leaves a field."));
const mapElement = h("div.map");
const wholeAreaButton = button(t("Whole area"), () => area && fit(map, area.getBounds()));
const facts = h("div.stack");
const actionRow = h("div.row");
const outcome = h("p.note.good", { role: "status" });
const priorityRow = h("div.row", { role: "group", "aria-label": t("Priority") });
const queueNote = h("p.soft");
const queueTools = h("div.row");
const reply = composer(`call ${selected}`, (text) => act("say", { text }));
const replyTools = h("div.line", reply, photoButton(sendPhoto));
const talk = h("section.talk", thread, unreadButton, replyTools);
const notices = h("div", { role: "alert" });
const soundButton = button(t("Turn the sound on"), () => {});
const filters = h("div.pair", findField, filterField);
const desk = h("main.desk", [
  h("section.panel.calls", queueHeading, filters, queueTools, queueNote, queue, keysHint),
  h("div.field", mapElement, h("div.row.over", wholeAreaButton)),
  h("section.panel.chosen", { "aria-label": t("Selected call") }, facts, outcome, priorityRow, actionRow),
  talk,
]);
frame(t("Dispatch"), desk, warningsButton, signOutButton());
banners.append(notices);

const map = newMap(mapElement);
const search = searchBox(map);
wholeAreaButton.before(search);
// Apart, so that choosing a call does not make every other call's mark again.
const drawCalls = overlay(map, (/** @type {Marked[]} */ calls) => calls.map((call) => callMark(call, 10)));
const drawChosen = overlay(map, chosenLayers);
/** @type {Api.Call[]} */
let shown = [];
/** Of those, the ones that the queue has room for. @type {Api.Call[]} */
let drawn = [];
const allCalls = () => (state ? [...state.calls, ...state.past] : []);
const selectedCall = () => allCalls().find((call) => call.number === selected);
const waitingCalls = () => state?.calls.filter((call) => !call.taken_by) ?? [];
const unansweredCalls = () => state?.calls.filter((call) => call.crew_alert) ?? [];

/** @typedef {Api.Place & Pick<Api.Call, "number" | "taken_by">} Marked */
/** @param {Marked} call @param {number} radius */
function callMark(call, radius) {
  const square = Boolean(call.taken_by);
  const colour = call.taken_by ? COLOURS.blue : COLOURS.red;
  const look = { colour, square, radius, text: call.number };
  return mark(map, call, look).on("click", () => select(call.number));
}

/** @param {Api.Call | undefined} chosen */
function chosenLayers(chosen) {
  const carrierStyle = { color: COLOURS.green, dashArray: "8", fillOpacity: 0.03 };
  const placed = chosen?.has_place ? chosen : null;
  return [
    chosen?.carrier && circle(map, chosen.carrier, carrierStyle),
    placed && circle(map, placed, { color: COLOURS.red }),
    chosen?.phone_fix && mark(map, chosen.phone_fix, { name: t("The phone's own fix") }),
    chosen?.moved_to && circle(map, chosen.moved_to, { color: COLOURS.blue }),
    chosen?.moved_to && mark(map, chosen.moved_to, { name: t("Latest position") }),
    placed && callMark(placed, 13),
  ];
}

/** @param {number} number */
function select(number) {
  selected = number;
  remember("selected", selected);
  reply.field.keepAs(`call ${selected}`);
  fill(outcome);
  const call = selectedCall();
  if (!call) return;
  drawSelected();
  const bounds = around(map, call);
  if (call.location_status === "mismatched" && call.carrier) bounds.extend(around(map, call.carrier));
  for (const other of [call.phone_fix, call.moved_to]) if (other) bounds.extend(around(map, other));
  if (call.has_place) fit(map, bounds, 16.5);
  markSelected(selected)?.scrollIntoView({ block: "nearest" });
  loadConversation().catch(refresh);
}

queue.addEventListener("click", ({ target }) => {
  const entry = target instanceof Element && target.closest("button");
  if (entry) select(Number(entry.dataset.key));
});
findField.addEventListener("input", () => refresh());
filterField.addEventListener("change", () => {
  draw();
  refresh();
});

/** @param {Promise<string | null>} work */
async function announce(work) {
  fill(outcome, await work);
  await refresh();
}

async function enter() {
  const entered = await enterCall();
  if (!entered) return;
  await refresh();
  select(entered.number);
}

/** What was searched for, or else the selected call's spot. @param {Api.Call} call */
const isMeant = (call) => isNarrowed() || call.spot === selectedCall()?.spot;

/** @param {Blob} file */
async function sendPhoto(file) {
  const number = selected; // Another call may be selected while the photo shrinks.
  await act("send_photo", { photo: await shrunk(file) }, number);
}

/** @param {number} number */
async function openIncident(number) {
  if (!(await confirmed(t("Open an incident from call {number}?", { number }), t("Open incident")))) return;
  const { id, unheard } = await ask("open_incident", { number });
  const caveat = unheard && ` ${t("Nobody will hear of it until this office's staff device is started.")}`;
  fill(outcome, t("Incident {id} is open.", { id }), caveat);
}

/** @param {number} number */
async function closeCall(number) {
  if (await confirmed(t("Close call {number}?", { number }), t("Close"))) await act("close", {}, number);
}

/** @param {Api.Call} call */
const isOurs = (call) => call.taken_by === state?.name;
/** @param {Api.Call} call */
const mayAct = (call) =>
  state?.role === "dispatcher" && !state.standby && state.calls.includes(call) &&
  (call.taken_by === null || isOurs(call));

/** @typedef {{ key: string, name: string, work: Page.Work }} Action */
/** @param {Api.Call | undefined} call @returns {Action[]} */
function actionsFor(call) {
  if (!call || !mayAct(call)) return [];
  const { number } = call;
  const offer = () => transfer(number, (fields) => act("transfer", fields, number));
  const throughDevice = [
    { key: "S", name: t("Send help"), work: () => announce(sendHelp(number)) },
    ...(call.incident ? [] : [{ key: "I", name: t("Open incident"), work: () => openIncident(number) }]),
  ];
  const toCaller = [
    { key: "R", name: t("Reply"), work: () => reply.field.focus() },
    { key: "B", name: t("Call back"), work: () => act("call_back") },
    call.standing === "transferring"
      ? { key: "X", name: t("Cancel transfer"), work: () => act("cancel_transfer") }
      : { key: "X", name: t("Transfer"), work: offer },
  ];
  return [
    call.taken_by
      ? { key: "U", name: t("Release"), work: () => act("release") }
      : { key: "T", name: t("Take"), work: () => act("take") },
    ...(state?.opens_incidents ? throughDevice : []),
    ...(call.has_caller ? toCaller : []),
    { key: "C", name: t("Close"), work: () => closeCall(number) },
  ];
}

/** @param {Api.Call | undefined} call @returns {Action[]} */
function prioritiesFor(call) {
  if (!call || !mayAct(call)) return [];
  return Object.entries(PRIORITIES).map(([priority, name], index) => (
    { key: String(index + 1), name, work: () => act("prioritise", { priority }) }
  ));
}

/** @returns {Action[]} */
function queueActions() {
  if (state?.role !== "dispatcher" || state.standby) return [];
  const join = { key: "G", name: t("Join calls"), work: () => announce(joinCalls(shown, isMeant)) };
  return [
    { key: "N", name: t("Enter a call"), work: enter },
    { key: "M", name: t("Reply to many"), work: () => announce(replyToMany(shown, isMeant)) },
    ...(state.opens_incidents ? [join] : []),
    { key: "E", name: t("Export"), work: exportLog },
  ];
}

/** @param {Action} action */
function actionButton({ key, name, work }, extras = {}) {
  const label = [name, h("kbd", { "aria-hidden": true }, key)];
  return button(label, work, key === "T" ? "primary" : "", { "aria-keyshortcuts": key, ...extras });
}

function ringNow() {
  rangAt = Date.now();
  if (!state?.standby) ring();
}

function tick() {
  setClocks(Date.now() / 1000 + clockOffset);
  const isStandby = Boolean(state?.standby);
  const isCutOff = state?.subscribed === false && !isStandby;
  const isMute = !canSound();
  const unanswered = unansweredCalls().map((call) => call.number);
  const numbers = unanswered.join(", ");
  const showFirst = () => button(t("Show"), () => select(unanswered[0]));
  paint(notices, [isStandby, isCutOff, isMute, unanswered], () => [
    isStandby && banner(t("This machine is the standby. Work at the other, until this one is promoted.")),
    isCutOff && alarm(t("This office is cut off from the network. No call can arrive.")),
    unanswered.length > 0 &&
      alarm(t("Those sent have not taken on call {numbers}.", { numbers }), showFirst()),
    isMute && banner(t("New calls will not ring until you touch this page."), soundButton),
  ]);
  if ((waitingCalls().length || unanswered.length) && Date.now() - rangAt > REMINDER_MS) ringNow();
}

function drawSelected() {
  const call = selectedCall();
  const isOpenToUs = Boolean(call && mayAct(call));
  /** @param {string} unit */
  const recallUnit = (unit) => act("recall", { unit });
  paint(facts, [call, isOpenToUs], () => describe(call, isOpenToUs ? recallUnit : null));
  const actions = actionsFor(call);
  paint(actionRow, [selected, actions], () => actions.map((action) => actionButton(action)));
  paint(priorityRow, [call?.priority, isOpenToUs], () => prioritiesFor(call).map((action) =>
    actionButton(action, { "aria-pressed": call && action.name === PRIORITIES[call.priority] }),
  ));
  replyTools.hidden = !isOpenToUs;
  talk.hidden = !call?.has_caller;
  drawChosen(call);
}

/** @param {Api.OfficeState} latest */
function queueWords({ calls, past_count: count }) {
  if (isHistory()) return t("The latest {shown} of {count} that have ended.", { shown: shown.length, count });
  const all = { count: shown.length };
  if (drawn.length < shown.length)
    return t("Showing the first and the newest of {count}. Search or filter to see the rest.", all);
  return isNarrowed() ? t("Showing {shown} of {count}.", { shown: shown.length, count: calls.length }) : "";
}

function draw() {
  if (!state) return;
  const waiting = waitingCalls().length;
  fill(queueHeading, t("{open} open, {waiting} waiting", { open: state.calls.length, waiting }));
  document.title = waiting ? `(${waiting}) ${t("Dispatch")}` : t("Dispatch");
  const matching = groupsShown(state);
  const groups = fewEnough(matching, selected);
  shown = matching.flat();
  drawn = groups.flat();
  drawQueue(groups);
  markSelected(selected);
  fill(queueNote, queueWords(state));
  const tools = queueActions();
  paint(queueTools, tools, () => tools.map((action) => actionButton(action)));
  search.hidden = !state.has_map;
  const placed = drawn.filter((call) => call.has_place);
  drawCalls(placed.map(({ number, lat, lon, taken_by: by }) => ({ number, lat, lon, taken_by: by })));
  drawChosen(undefined); // So that its mark is made again, on top.
  drawSelected();
  tick();
}

/** @param {number} step */
function moveSelection(step) {
  const index = drawn.findIndex((call) => call.number === selected);
  const next = drawn[Math.max(index + step, 0)];
  if (next) select(next.number);
}

addEventListener("keydown", (event) => {
  const key = event.key?.toUpperCase();
  if (key === "ESCAPE" && document.activeElement instanceof HTMLElement) document.activeElement.blur();
  const isTyping = event.target instanceof Element && event.target.closest("input, select, textarea, dialog");
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  if (key === "J") moveSelection(1);
  if (key === "K") moveSelection(-1);
  const call = selectedCall();
  const find = { key: "/", work: () => findField.focus() };
  const offered = [...actionsFor(call), ...prioritiesFor(call), ...queueActions(), find];
  const action = offered.find((each) => each.key === key);
  if (action && !event.repeat) guarded(action.work)(event);
});
setInterval(tick, 1000);

async function loadArea() {
  area = L.geoJSON(await ask("area"), {
    style: { color: COLOURS.blue, weight: 2, fill: false },
    interactive: false,
    coordsToLatLng: ([lon, lat]) => point(map, { lat, lon }),
  }).addTo(map);
  fit(map, area.getBounds());
}

function loadConversation() {
  const call = selectedCall();
  return showConversation(call, Boolean(call && isOurs(call) && mayAct(call)));
}

// Apart from the changes, so that a slow search holds up no new call.
const lookUp = coalesced(async () => {
  const wanted = { find: findField.value, history: isHistory() };
  const before = results;
  results = wanted.find || wanted.history ? await ask("find", wanted).catch(() => before) : NO_RESULTS;
  if (!state || results === before) return;
  state = { ...state, ...results };
  draw();
});

const { refresh } = keepFresh(async () => {
  const fresh = { ...(await catchUp()), ...results };
  state = fresh;
  if (fresh.more) setTimeout(refresh);
  else lookUp();
  showTroubles(fresh);
  clockOffset = fresh.now - Date.now() / 1000;
  setWho(`${fresh.office} ${fresh.service}`, fresh.name);
  const unread = fresh.calls.filter((call) => call.unread).map((call) => call.number);
  if (unread.some((number) => !announced.has(number))) ringNow();
  announced = new Set(unread);
  if (!area) await loadArea();
  draw();
  await loadConversation();
});
