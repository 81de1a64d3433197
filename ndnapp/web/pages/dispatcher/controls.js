// The selected call's buttons. Each keeps its place whatever the call's state, so no click can hit another.
import { fill, h } from "../common/dom.js";
import { guarded } from "../common/frame.js";
import { t, term, timeOfDay } from "../common/words.js";
import { editCall } from "./call_forms.js";
import { seenIn, showFirstUnread } from "./conversation.js";
import { closeCall, joinCalls, sendHelp, transfer } from "./dialogs.js";
import { PRIORITIES } from "./facts.js";
import { act } from "./office.js";
import { replyField } from "./reply.js";

/** @typedef {{ key: string, name: string, work: Page.Work, isOn: boolean, isPressed?: boolean }} Control */
/** @typedef {(number: number, words: string | null | undefined) => void} Tell */

const title = h("h2");
const holder = h("span.soft");
const grid = h("div.controls");
const priorities = h("div.controls", { role: "group", "aria-label": t("Priority") });
export const controlBar = h("div.control-bar", h("div.row.ends", title, holder), grid, priorities);
/** @type {Control[]} */
export let controls = [];

/** Why this desk can do nothing with it, if so. @param {Desk.Changes} desk @param {Desk.DeskCall} call */
export function obstacleTo(desk, call) {
  if (desk.role !== "dispatcher") return t("Your role may not do that.");
  if (desk.standby) return t("This machine is the standby. Work at the other, until this one is promoted.");
  if (!call.is_open) return t("This call has been closed or passed on.");
  const isOthers = call.taken_by !== null && call.taken_by !== desk.name;
  return isOthers ? t("{name} has already taken this call.", { name: call.taken_by }) : "";
}

/** @param {Desk.Changes} desk @param {Desk.DeskCall} call @param {Tell} tell @returns {Control[]} */
function controlsFor(desk, call, tell) {
  const { number } = call;
  const mayLook = !obstacleTo(desk, call);
  const mayAct = mayLook && !call.outcome;
  const maySort = desk.role === "dispatcher" && !desk.standby;
  const viaDevice = mayAct && desk.opens_incidents;
  /** @param {Promise<string | null>} work */
  const told = async (work) => tell(number, await work);
  async function close() {
    if (await closeCall(call, () => seenIn(number))) return;
    showFirstUnread();
  }
  async function send() {
    if (!call.has_place) throw Error(t("This call has no place. Ask the caller, and set it with Correct."));
    await told(sendHelp(call));
  }
  const isOffered = call.standing === "transferring";
  return [
    { key: "T", name: t("Take"), isOn: mayAct && !call.taken_by, work: () => act("take", { number }) },
    { key: "S", name: t("Send help"), isOn: viaDevice, work: send },
    { key: "R", name: t("Reply"), isOn: mayAct && call.has_caller, work: () => replyField.focus() },
    { key: "P", name: t("Correct"), isOn: mayAct, work: () => editCall(call) },
    {
      key: "B",
      name: t("Call back"),
      isOn: mayAct && call.has_caller,
      work: () => act("call_back", { number }),
    },
    {
      key: "X",
      name: isOffered ? t("Cancel transfer") : t("Transfer"),
      isOn: mayAct,
      work: () => (isOffered ? act("cancel_transfer", { number }) : transfer(call)),
    },
    {
      key: "I",
      name: t("Open incident"),
      isOn: viaDevice,
      work: () => told(joinCalls([call], () => true, t("Open incident"))),
    },
    {
      key: "U",
      name: t("Release"),
      isOn: mayAct && Boolean(call.taken_by),
      work: () => act("release", { number }),
    },
    { key: "C", name: t("Close"), isOn: mayLook, work: close },
    ...Object.entries(PRIORITIES).map(([priority, name], index) => ({
      key: String(index + 1),
      name,
      isOn: maySort && call.is_open && !call.outcome,
      isPressed: call.priority === priority,
      work: () => act("prioritise", { number, priority }),
    })),
    {
      key: "O",
      name: t("Reopen"),
      isOn: maySort && call.outcome?.how === "closed",
      work: () => act("reopen", { number }),
    },
  ];
}

/** @type {Map<string, HTMLButtonElement>} */
const buttons = new Map();

/** @param {string} key */
function buttonFor(key) {
  const known = buttons.get(key);
  if (known) return known;
  const made = h(key === "T" || key === "S" ? "button.primary" : "button", {
    type: "button",
    "aria-keyshortcuts": key,
  });
  // Each click is guarded by itself, since the last one may have been for another call.
  made.onclick = (event) => {
    const control = controls.find((each) => each.key === key);
    if (control?.isOn) guarded(control.work)(event);
  };
  (/\d|O/.test(key) ? priorities : grid).append(made);
  buttons.set(key, made);
  return made;
}

/** @param {Desk.Changes | undefined} desk @param {Desk.DeskCall | undefined} call @param {Tell} tell */
export function drawControls(desk, call, tell) {
  controls = desk && call ? controlsFor(desk, call, tell) : [];
  controlBar.hidden = !call;
  fill(
    title,
    call &&
      `${t("Call {number}", { number: call.number })} · ${term(call.kind)} · ${timeOfDay(call.received_at)}`,
  );
  fill(
    holder,
    call?.is_open && (call.taken_by ? t("Taken by {name}.", { name: call.taken_by }) : t("Waiting")),
  );
  for (const { key, name, isOn, isPressed } of controls) {
    const each = buttonFor(key);
    if (each.firstChild?.textContent !== name)
      fill(each, h("span", name), h("kbd", { "aria-hidden": true }, key));
    // It is not `disabled`, which would drop the focus.
    each.ariaDisabled = String(!isOn);
    if (isPressed !== undefined) each.ariaPressed = String(isPressed);
  }
}
