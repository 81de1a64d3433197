// Telling the caller, before a call goes, that someone other than the office could read it.
import { h, keyed, paint } from "../common/dom.js";
import { alarm, button } from "../common/frame.js";
import { t } from "../common/words.js";
import { signal } from "./attention.js";
import { accept, allCalls, edit, unacceptedExposure } from "./calls.js";
import { exposure, isAmongStrangers, offered, trust } from "./deployment.js";

const COUNTDOWN_SECONDS = 10;
const TIME_TO_READ_MS = 1500;
export const EXPOSURES = {
  unsealed: t(
    "This call cannot be sealed on your phone. Whoever runs this Wi-Fi can read it, with your location.",
  ),
  stranger: t("This is not the emergency service that this phone used before. It may be a false one."),
};

/** To stand just above Send. */
export function exposureNote() {
  const element = h("p.note", { hidden: true, role: "alert" });
  let shownSince = 0;
  /** @type {Caller.Exposure | null | undefined} */
  let shown;
  return {
    element,
    draw() {
      shown = exposure();
      element.hidden = !shown;
      if (paint(element, shown ?? null, () => shown && EXPOSURES[shown.kind])) shownSince = performance.now();
    },
    /** One that appeared under the finger has not been read. */
    read: () => (shown && performance.now() - shownSince >= TIME_TO_READ_MS ? [shown] : []),
  };
}

/** @param {() => void} onChange */
export function exposureBanners(onChange) {
  const countdowns = h("div.countdowns");
  const stranger = h("div");
  /** The seconds left of each countdown. A reload starts it again. @type {Map<string, number>} */
  const left = new Map();

  const waiting = () =>
    allCalls().flatMap((call) => {
      const found = unacceptedExposure(call);
      const key = JSON.stringify([call.handle, found]);
      return found ? [{ key, handle: call.handle, found, isStopped: Boolean(call.isStopped) }] : [];
    });

  /** @param {string} handle @param {Caller.Exposure} found */
  function send(handle, found) {
    accept(handle, found);
    onChange();
  }

  /** @param {string} handle */
  function stop(handle) {
    edit(handle, (call) => Object.assign(call, { isStopped: true }));
    onChange();
  }

  /** @param {ReturnType<typeof waiting>[number]} countdown */
  function drawOne({ key, handle, found, isStopped }) {
    const sendButton = button(t("Send it now"), () => send(handle, found), "danger");
    const words = isStopped ? h("strong", t("Your call has not been sent.")) : h("strong.seconds");
    const buttons = isStopped ? sendButton : [sendButton, button(t("Stop"), () => stop(handle))];
    const content = [h("p", { role: "alert" }, EXPOSURES[found.kind]), words, h("div.pair", buttons)];
    return h("section.card.stack.countdown", { "data-countdown": key }, content);
  }

  function draw() {
    const calls = waiting();
    for (const key of left.keys()) if (!calls.some((each) => each.key === key)) left.delete(key);
    const [news] = keyed(countdowns, calls, ({ key }) => key, drawOne);
    if (news) signal(news);
    for (const words of countdowns.querySelectorAll(".seconds")) {
      const seconds = left.get(words.parentElement?.dataset.countdown ?? "") ?? COUNTDOWN_SECONDS;
      words.textContent = t("It will be sent anyway in {seconds} s.", { seconds });
    }
    const anchor = isAmongStrangers() && !calls.length && offered()?.anchor;
    const trustIt = () => [anchor && trust(anchor), onChange()];
    paint(stranger, anchor, () => anchor && alarm(EXPOSURES.stranger, button(t("I trust it"), trustIt)));
  }

  // It counts ticks and not the clock, so only seconds in which it could be seen count.
  setInterval(() => {
    for (const { key, handle, found, isStopped } of document.hidden ? [] : waiting()) {
      if (isStopped) continue;
      const seconds = left.has(key) ? (left.get(key) ?? 0) - 1 : COUNTDOWN_SECONDS;
      left.set(key, seconds);
      if (seconds <= 0) send(handle, found);
      else draw();
    }
  }, 1000);

  return { elements: [countdowns, stranger], draw };
}
