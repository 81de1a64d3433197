// What this phone believes about the deployment. A node is believed only for what the anchor has signed.
import { recall, recallAnew, remember } from "../common/memory.js";

const LIBRARY_PATIENCE_MS = 15_000;

/** Undefined while it is loading. @type {typeof import("../sealing/call.js") | null | undefined} */
let library;
let isOverdue = false;
/** What nodes have offered, until the library can check it. */
let unchecked = [recall("deployment")].flatMap((each) => (each ? [each] : []));
/** @type {Page.KeptKeys | null} */
let strangers = null;

// Only a browser that has all of these can seal. One that has not must still be able to call.
const loading = import("../sealing/call.js")
  .catch(() => null)
  .then((loaded) => {
    library = loaded;
    check();
  });
const patience = new Promise((settle) => setTimeout(settle, LIBRARY_PATIENCE_MS)).then(() => {
  isOverdue = true;
});

export const sealing = () => library;
/** @param {() => void} onChange */
export function whenSealingChanges(onChange) {
  for (const each of [loading, patience]) each.then(onChange);
}

/** The last node's own word. */
export const offered = () => recall("deployment");

/** @param {string} anchor */
const isKnown = (anchor) => anchor === recallAnew("anchor") || anchor in recallAnew("keys", {});

function check() {
  if (!library) return;
  for (const offer of unchecked) {
    const kept = recallAnew("keys", {});
    const met = strangers?.anchor === offer.anchor ? strangers : null;
    const best = library.bestOf(kept[offer.anchor] ?? met, offer);
    if (!isKnown(offer.anchor)) strangers = best;
    else if (JSON.stringify(best) !== JSON.stringify(kept[offer.anchor])) {
      remember("keys", { ...kept, [offer.anchor]: best });
    }
  }
  unchecked = [];
}

/** @param {Api.Deployment} offer */
export function takeOffer(offer) {
  if (!recallAnew("anchor")) remember("anchor", offer.anchor);
  remember("deployment", offer);
  remember("clock offset", offer.now - Date.now() / 1000);
  unchecked = [...unchecked.slice(0, 1), offer];
  check();
}

/** The phone may have come to another town, or to a false node. */
export function isAmongStrangers() {
  const anchor = offered()?.anchor;
  return anchor !== undefined && Boolean(recallAnew("anchor")) && !isKnown(anchor);
}

/** @param {string} anchor The one that the caller was looking at. */
export function trust(anchor) {
  remember("anchor", anchor);
  if (strangers?.anchor === anchor) remember("keys", { ...recallAnew("keys", {}), [anchor]: strangers });
}

/** @type {{ given: string, read: import("../sealing/call.js").Deployment | null } | undefined} */
let latest;

/** @param {string} anchor */
export function keysOf(anchor) {
  const kept = recallAnew("keys", {})[anchor] ?? (strangers?.anchor === anchor ? strangers : null);
  if (!library || !kept?.key) return null;
  const given = JSON.stringify(kept);
  if (latest?.given !== given) latest = { given, read: library.readDeployment(kept) };
  return latest.read;
}

/**
 * Of a call that is made now. Undefined while that is not known.
 * @returns {Caller.Exposure | null | undefined}
 */
export function exposure() {
  const anchor = offered()?.anchor;
  if (library === undefined && !isOverdue) return undefined;
  if (library && anchor === undefined) return undefined;
  if (!keysOf(anchor ?? "")) return { kind: "unsealed", anchor: anchor ?? "" };
  return isAmongStrangers() ? { kind: "stranger", anchor: anchor ?? "" } : null;
}
