// The caller's page: which screen is shown, and keeping every call going.
import "./speaking.js"; // First, since the others take their words while they load.
import { fill, focusOn, h, keyed } from "../common/dom.js";
import { button, complain, confirmed, frame, keepFresh } from "../common/frame.js";
import { remember } from "../common/memory.js";
import { ask } from "../common/node.js";
import { inOwnWords } from "../common/phrases.js";
import { shieldTaps, steadily } from "../common/taps.js";
import { t, timeOfDay } from "../common/words.js";
import { askingScreen } from "./asking.js";
import { keepAwake, signal } from "./attention.js";
import { callScreen } from "./calling.js";
import { adoptEarlierCall, advanceAll, allCalls, forgetCall, isPractice, viewOf } from "./calls.js";
import { cutOffNote, drawCutOff, keepTelling } from "./cut_off.js";
import { exposure, offered, takeOffer, whenSealingChanges } from "./deployment.js";
import { exposureBanners } from "./exposure.js";
import { drawLapse, lapseNote, plainNote } from "./lapse.js";
import { reportFix } from "./moves.js";
import { placePicker } from "./place.js";
import { portalNote, takeCarriedCall } from "./portal.js";
import { drawWarnings, warnings } from "./public_warnings.js";
import { isInCharge, takeTurnsWithTabs } from "./tabs.js";

const PRACTICE_LASTS_MS = 120_000;

/** @type {ReturnType<typeof callScreen> | null} */
let calling = null;
/** With no call on the screen. @type {Caller.Mode} */
let mode = "asking";
let practiceTimer = 0;
let isOutOfTouch = false;
/** @type {{ fix: Api.Place, at: number } | null} */
let lastFix = null;
/** What came before the page was loaded does not ring. @type {Map<string, number>} */
const heardSoFar = new Map();

const picker = placePicker(
  (fix, at) => {
    lastFix = { fix, at };
    queueMicrotask(tick);
  },
  () => queueMicrotask(draw),
);
const asking = askingScreen(picker, { onCall: show, onPractise: () => enter("practising") });
const exposures = exposureBanners(update);
const realCallButton = (/** @type {string} */ classes) =>
  button(t("Make a real call"), () => enter("asking"), classes);
const practiceBanner = h("div.banner.practice", { role: "status" }, [
  h("strong", t("PRACTICE. Nobody will read this, and no help will come.")),
  realCallButton(""),
]);
const endedHeading = h("h2.headline", t("The practice has ended. No call was made."));
const practiceEnded = h("section.card.stack", endedHeading, realCallButton("primary.large"));
const otherCalls = h("div.stack");
const screen = h("div");
const main = h(
  "main.stack",
  lapseNote,
  cutOffNote,
  otherCalls,
  screen,
  plainNote,
  portalNote(() => calling?.handle ?? null),
);

/** The focus goes to the heading, where a key that is pressed again does nothing. */
function showScreen() {
  const ended = mode === "practice ended" && { element: practiceEnded, heading: endedHeading };
  const { element, heading } = calling ?? (ended || asking);
  fill(screen, element);
  drawAll();
  scrollTo(0, 0);
  focusOn(heading);
}

/** @param {Caller.Mode} next */
function enter(next) {
  if ((next === "practising") !== (mode === "practising")) asking.practise(next === "practising");
  mode = next;
  calling = null;
  if (next !== "practising") for (const call of allCalls().filter(isPractice)) forgetCall(call.handle);
  keepPractising();
  showScreen();
}

/** A practice that is left alone ends, so that nobody picks up a phone that is still practising. */
function keepPractising() {
  clearTimeout(practiceTimer);
  if (mode === "practising") practiceTimer = setTimeout(() => enter("practice ended"), PRACTICE_LASTS_MS);
}

/** @param {string} handle */
function show(handle) {
  const call = allCalls().find((each) => each.handle === handle);
  if (!call) return;
  if (!isPractice(call) && mode !== "asking") enter("asking");
  calling = callScreen(call, { onChange: update, onNewCall: () => askAgain(handle) });
  // A node that makes the call itself wakes the page by the call's own token.
  if (call.plain || exposure()?.kind === "unsealed") remember("token", handle);
  showScreen();
  reconnect(); // A crowded node may also have taken this page's socket back.
  refresh();
  setTimeout(refresh, 1000 * (call.waitsUntil ?? 0) - Date.now() + 10);
}

/** @param {string} handle */
async function askAgain(handle) {
  const { ended, withdrawn, office } = viewOf(handle);
  const question = t("This call goes on. Make another one as well?");
  if (ended && withdrawn !== "asked") forgetCall(handle);
  else if ((!withdrawn || office) && !(await confirmed(question, t("Make a new call")))) return;
  asking.clear();
  enter("asking");
}

/** @param {Caller.View} view */
const isLive = (view) => !view.ended && !view.isPractice && (!view.withdrawn || Boolean(view.office));

/** The office's words, if they are the last in the call. @param {Caller.View} view */
function replyIn({ messages }) {
  const last = messages.at(-1);
  return last && !last.mine ? `${t("Dispatcher")}: ${inOwnWords(last.text) || "…"}` : "";
}

function draw() {
  if (calling) steadily(calling.element, drawAll);
  else drawAll();
}

function drawAll() {
  const calls = allCalls().map((call) => ({ call, view: viewOf(call.handle) }));
  const current = calls.find(({ call }) => call.handle === calling?.handle);
  if (calling && !current) return enter(mode);
  if (current) calling?.draw(current.call, current.view);
  practiceBanner.hidden = mode !== "practising";
  asking.draw(offered()?.services ?? []);
  exposures.draw();
  drawCutOff(current?.call, update);
  const live = calls.filter(({ view }) => isLive(view)).map(({ call }) => call.handle);
  drawLapse(live, isOutOfTouch);
  drawWarnings(picker.shown());
  keepAwake(live.length > 0);
  const others = calls
    .filter((each) => each !== current && isLive(each.view))
    .map(({ call, view }) => ({ handle: call.handle, time: timeOfDay(call.draft.at), reply: replyIn(view) }));
  keyed(
    otherCalls,
    others,
    ({ handle }) => handle,
    ({ handle, time, reply }) => {
      const words = [t("Back to your call of {time}", { time }), reply && h("small.words", reply)];
      return button(words, () => show(handle), "primary.back", { "data-key": handle });
    },
  );
  otherCalls.hidden = !others.length;
  for (const each of calls.filter(({ view }) => view.state !== "unsent")) {
    const heard = each.view.messages.filter((message) => !message.mine).length;
    const before = heardSoFar.get(each.call.handle);
    const newest = each === current ? calling?.lastHeard() : otherCalls;
    if (before === undefined && each === current) newest?.scrollIntoView({ block: "nearest" });
    if (heard > (before ?? Infinity)) signal(newest);
    heardSoFar.set(each.call.handle, heard);
  }
}

function update() {
  draw();
  refresh();
}

/** For what changes with time alone, whether or not a node is in reach. */
function tick() {
  if (lastFix && isInCharge() && reportFix(lastFix.fix, lastFix.at, calling?.handle ?? null)) refresh();
  draw();
}

function takeLink() {
  takeCarriedCall().then((handle) => handle && show(handle), complain);
}

const { refresh, reconnect } = keepFresh(async () => {
  const offer = await ask("deployment", {}).catch((error) => {
    isOutOfTouch = true;
    throw error;
  });
  isOutOfTouch = false;
  takeOffer(offer);
  picker.cover(offer.coverage);
  draw();
  keepTelling().then(draw);
  await advanceAll(offer, draw).finally(draw);
});

frame(t("Emergency call"), [practiceBanner, exposures.elements, warnings, main]);
shieldTaps();
takeTurnsWithTabs(() => queueMicrotask(refresh));
adoptEarlierCall();
picker.cover(offered()?.coverage ?? null);
enter("asking");
const latest = allCalls().findLast((call) => !call.isWithdrawn || viewOf(call.handle).withdrawn === "asked");
if (latest) show(latest.handle);
whenSealingChanges(update);
takeLink();
addEventListener("hashchange", takeLink);
addEventListener("storage", ({ key }) => key === "calls" && draw());
for (const type of ["pointerup", "keydown"]) addEventListener(type, keepPractising);
document.addEventListener("visibilitychange", tick);
setInterval(tick, 2000);
