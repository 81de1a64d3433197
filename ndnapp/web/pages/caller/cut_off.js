// At a site that no office can be reached from: saying so, and telling the staff there if the caller wishes.
import { h, paint } from "../common/dom.js";
import { button, confirmed } from "../common/frame.js";
import { ask } from "../common/node.js";
import { t } from "../common/words.js";
import { fromText, join, splitText, toText, utf8 } from "../sealing/wire.js";
import { allCalls, edit, viewOf } from "./calls.js";
import { offered, sealing } from "./deployment.js";

const MOST_LINE_BYTES = 600;
const MOST_LATER_LINES = 5;
export const cutOffNote = h("div.stack", { role: "status", hidden: true });
/** What the site last said of each call that it has been told. @type {Map<string, boolean>} */
const answered = new Map();

/** @param {Caller.Call} call @param {string} key */
async function sealedFor({ handle, draft, isWithdrawn = false }, key) {
  const { agree, digest, exchangeKey, randomBytes, seal } = await import("../sealing/primitives.js");
  const view = viewOf(handle);
  const later = view.messages.filter(({ mine, text }) => mine && text).map(({ text }) => text);
  const { name, address, floor } = draft.details;
  const lines = [draft.text, address, floor, name, draft.note, ...later.slice(-MOST_LATER_LINES)];
  const id = Array.from(digest("told", utf8(handle)).slice(0, 16), (each) =>
    each.toString(16).padStart(2, "0"),
  );
  const { lat, lon } = view.place ?? draft.place ?? {};
  const told = {
    id: id.join(""),
    kind: draft.kind,
    lines: lines.flatMap((each) => (each ? [splitText(each, MOST_LINE_BYTES)[0]] : [])),
    lat,
    lon,
    marks: draft.marks,
    is_withdrawn: isWithdrawn,
  };
  const secret = randomBytes();
  const sealed = seal(agree(secret, fromText(key), "told to the staff"), utf8(JSON.stringify(told)));
  return toText(join(exchangeKey(secret), sealed));
}

/** Again each time, with what has been written since. It never holds up the call itself. */
export async function keepTelling() {
  const key = offered()?.site?.staff_key;
  for (const call of allCalls().filter((each) => key && each.staffTold === key)) {
    try {
      const { is_answered: isAnswered } = await ask("tell_staff", {
        sealed: await sealedFor(call, key ?? ""),
      });
      answered.set(call.handle, isAnswered);
    } catch {
      answered.delete(call.handle);
    }
  }
}

/** @param {string} handle @param {string} key @param {() => unknown} onChange */
async function tell(handle, key, onChange) {
  const question = t("The staff here will see what you wrote, and where you are. Tell them?");
  if (!(await confirmed(question, { yes: t("Yes"), no: t("No") }))) return;
  // It is told only to the site that the caller was asked about.
  edit(handle, (call) => Object.assign(call, { staffTold: key }));
  onChange();
}

/** @param {Caller.Call | undefined} call The one on the screen. @param {() => unknown} onChange */
export function drawCutOff(call, onChange) {
  const { is_cut_off: isCutOff, staff_key: key } = offered()?.site ?? {};
  const view = call && viewOf(call.handle);
  const isWaiting = Boolean(view && !view.office && !view.ended && !view.withdrawn && !view.isPractice);
  const isTold = Boolean(key) && call?.staffTold === key;
  const mayTell = isWaiting && Boolean(key) && !isTold && Boolean(sealing());
  const answer = call && answered.get(call.handle);
  cutOffNote.hidden = !isCutOff || Boolean(view?.ended);
  paint(cutOffNote, [cutOffNote.hidden, call?.handle, key, mayTell, isTold, answer], () => [
    h(
      "p.note",
      t("No office can be reached from here just now. A call is kept, and goes as soon as it can."),
    ),
    mayTell &&
      button(t("Tell the staff here"), () => tell(call?.handle ?? "", key ?? "", onChange), "primary"),
    isTold && answer === undefined && h("p.note", t("The staff here have not been told yet.")),
    isTold && answer === false && h("p.note", t("It is on the staff's phones. Nobody has answered yet.")),
    isTold && answer && h("p.note", t("A member of the staff here has answered you.")),
  ]);
}
