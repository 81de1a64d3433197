// The small window in which a phone shows a Wi-Fi network's page. It may have no location, photos or storage,
// so its call can be carried to the real browser, in the part of a link that no node is sent.
import { h } from "../common/dom.js";
import { button, confirmed } from "../common/frame.js";
import { t } from "../common/words.js";
import { fromText, textOf, toText, utf8 } from "../sealing/wire.js";
import { allCalls, beginCall } from "./calls.js";

const CARRIED = "#call=";
const agent = navigator.userAgent;
const isInstalled = matchMedia("(display-mode: standalone)").matches || Boolean(Object(navigator).standalone);
const isInWindow =
  /; wv\)/.test(agent) || (/iPhone|iPad|Macintosh/.test(agent) && !/Safari|Firefox/.test(agent));

/** @param {string | null} handle */
export function linkTo(handle) {
  const call = allCalls().find((each) => each.handle === handle);
  // Photos are too large, and stay behind.
  const carried = call && { ...call, waiting: call.waiting.filter((each) => !("photo" in each)) };
  return `${location.origin}/${carried ? CARRIED + toText(utf8(JSON.stringify(carried))) : ""}`;
}

/** @param {() => string | null} shown */
export function portalNote(shown) {
  if (!isInWindow || isInstalled) return null;
  const copied = h("p", { role: "status" });
  const link = h("a", { href: linkTo(null), target: "_blank" }, t("Open it in my browser"));
  link.onclick = () => Object.assign(link, { href: linkTo(shown()) });
  // The clipboard's own API needs HTTPS.
  function copy() {
    const text = linkTo(shown());
    const give = (/** @type {ClipboardEvent} */ event) => {
      event.clipboardData?.setData("text/plain", text);
      event.preventDefault();
    };
    addEventListener("copy", give);
    getSelection()?.selectAllChildren(link);
    const isCopied = document.execCommand("copy");
    removeEventListener("copy", give);
    copied.textContent = isCopied ? t("Copied. Paste it into your browser, and give it to nobody.") : text;
  }
  const words = t(
    "You can call from this window, but it may not find you, and it forgets your call when it closes.",
  );
  const where = t("It is safer to open {address} in your browser.", { address: location.host });
  return h(
    "section.note.stack.portal",
    h("p", words, " ", where),
    link,
    button(t("Copy the link"), copy),
    copied,
  );
}

/** @param {string} written @returns {Caller.Call | null} */
function readCall(written) {
  try {
    const call = JSON.parse(textOf(fromText(decodeURIComponent(written))));
    const { text, note, marks, details, at } = call.draft;
    const isWhole =
      /^[0-9a-f]{64}$/.test(call.handle) &&
      [text, note, ...marks].every((each) => typeof each === "string") &&
      [marks, call.waiting].every(Array.isArray) &&
      [details, ...call.waiting].every((each) => each?.constructor === Object) &&
      Number.isFinite(at);
    return isWhole ? call : null;
  } catch {
    return null;
  }
}

/** Whoever made the link can read the call, so the caller must say that it is theirs. Gives its handle. */
export async function takeCarriedCall() {
  if (!location.hash.startsWith(CARRIED)) return null;
  const call = readCall(location.hash.slice(CARRIED.length));
  history.replaceState(null, "", location.pathname);
  if (!call)
    throw Error(t("This link is damaged. Your call goes on in the other window, or you can call again."));
  if (allCalls().some(({ handle }) => handle === call.handle)) return call.handle;
  const question = t("Is this your own call, from the Wi-Fi window? Go on only if you made it yourself.");
  if (!(await confirmed(question, t("Go on with my call"), h("p.words", call.draft.text)))) return null;
  // What the caller accepted there, this browser has not been told.
  return beginCall(call.draft, { ...call, accepted: [] });
}
