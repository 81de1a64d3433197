// Every record and message goes by the shelf, so being out of range is no special case.
// The node enters each id once. So sending again is always safe, from any tab.
import { device } from "../common/device.js";
import { randomToken } from "../common/memory.js";
import { Refused, askUnchecked, coalesced } from "../common/node.js";
import { tellOf } from "../common/notices.js";
import { shelf } from "../common/shelf.js";
import { refusal } from "./refusal.js";

const SMALL_BYTES = 10_000;
// A site that is cut off may not know of an incident, of its members, or of a victim.
const NOT_HEARD_HERE_YET = ["no_incident", "not_a_member", "no_victim", "no_recipient"];
const otherTabs = new BroadcastChannel("shelf");

export const waiting = {
  /** @type {Page.Waiting[]} */
  items: [],
  onChange() {},
  /** @type {(incident: string, victim: Api.VictimDetail) => void} */
  onVictim() {},
};

const reload = coalesced(async () => {
  waiting.items = await shelf.all().catch(() => waiting.items);
  waiting.onChange();
});
otherTabs.onmessage = reload;
await reload();

function changed() {
  otherTabs.postMessage(null);
  return reload();
}

/** The node would refuse it later, when its writer has moved on. @param {string} text */
export function requireShort(text, mostBytes = 1000) {
  if (new Blob([text]).size > mostBytes) throw refusal("too_long");
}

/** @param {Omit<Page.Waiting, "number">} item */
async function send({ id, by, incident, madeAt, route, fields }) {
  const origin = route.startsWith("enter_") ? { id, by, age_s: (Date.now() - madeAt) / 1000 } : undefined;
  const result = await askUnchecked(route, { ...fields, incident, origin });
  if (result.victim) waiting.onVictim(incident, result.victim);
  tellOf(result);
  return result;
}

/** Whether the check of a tag tells more than the phone did. @param {Api.Reading} reading */
const isNews = ({ verdict, tag }) =>
  verdict !== "genuine" && !(verdict === "unverified" && tag?.form === "qr");

/** @param {Page.Waiting} item */
async function deliverOne(item) {
  try {
    const result = await send(item);
    const mustBeSeen = item.route === "read_photo" || (result.verdict && isNews(result));
    await (mustBeSeen ? shelf.amend(item.number, { reading: result }) : shelf.remove(item.number));
  } catch (error) {
    if (!(error instanceof Refused) || error.status === 401) throw error;
    const { code, values, status } = error;
    const isPassing = status >= 500 || NOT_HEARD_HERE_YET.includes(code);
    await shelf.amend(item.number, { refusal: { code, values }, isPassing });
  }
  await changed();
}

export const deliver = coalesced(async () => {
  await reload();
  const due = waiting.items.filter((item) => !item.reading && (!item.refusal || item.isPassing));
  // Victims must not wait behind a photo, and must keep their order even with one of their own.
  const small = due.filter(
    (item) => item.route === "enter_victim" || JSON.stringify(item.fields).length < SMALL_BYTES,
  );
  // Out of range or signed out, which the page says. Each kind keeps its order, and holds up no other.
  const stalled = new Set();
  for (const item of new Set([...small, ...due])) {
    if (!stalled.has(item.route)) await deliverOne(item).catch(() => stalled.add(item.route));
  }
});

/**
 * Settles once it is safe on the phone. `onKept` runs at that very moment, so that no reload can come
 * between.
 * @param {Page.Deed} deed
 */
export async function enter(deed, incident = device.current, onKept = () => {}) {
  const by = device.state?.name ?? "";
  const item = { ...deed, id: randomToken(12), by, incident: incident ?? "", madeAt: Date.now() };
  try {
    await shelf.add(item);
  } catch {
    await send(item); // Where the browser keeps nothing, it goes now or fails in plain sight.
  }
  onKept();
  navigator.storage?.persist?.().catch(() => {});
  await changed();
  deliver().then(device.refresh);
}

/** @param {Page.Waiting} item */
export async function tryAgain(item) {
  await shelf.amend(item.number, { refusal: undefined, by: device.state?.name ?? item.by });
  await changed();
  deliver().then(device.refresh);
}

/** @param {Page.Waiting} item */
export async function discard(item) {
  await shelf.remove(item.number);
  await changed();
}
