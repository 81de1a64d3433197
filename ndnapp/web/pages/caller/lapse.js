// The page under plain HTTP, and a call that was waiting under HTTPS when its certificate lapsed.
// The two keep their calls apart, but share their cookies.
import { h, paint } from "../common/dom.js";
import { recall } from "../common/memory.js";
import { t } from "../common/words.js";
import { offered } from "./deployment.js";
import { linkTo } from "./portal.js";

const WAITING = "call=waiting";
const COOKIE_SECONDS = 7 * 24 * 3600;
const isPlain = location.protocol === "http:";
export const lapseNote = h("div.stack", { hidden: true });

/** Only where the page is kept, since it then opens with no certificate. @param {boolean} isWaiting */
function leaveWord(isWaiting) {
  const isWanted = isWaiting && Boolean(navigator.serviceWorker?.controller);
  if (isWanted !== document.cookie.includes(WAITING)) {
    document.cookie = `${WAITING}; path=/; samesite=lax; max-age=${isWanted ? COOKIE_SECONDS : 0}`;
  }
}

/** @param {string} handle */
function onwardLink(handle) {
  const link = h("a.primary", { href: "/" }, t("Go on with my call"));
  // Made at the tap, so that it has all that was written.
  link.onclick = () => Object.assign(link, { href: linkTo(handle).replace("https:", "http:") });
  return link;
}

/** @param {string[]} live The calls that are going on here. @param {boolean} isOutOfTouch */
export function drawLapse(live, isOutOfTouch) {
  if (!isPlain) leaveWord(live.length > 0);
  const endsAt = offered()?.certificate_ends_at;
  const hasLapsed = Boolean(endsAt) && Date.now() / 1000 + recall("clock offset", 0) > (endsAt ?? 0);
  const isStranded = !isPlain && hasLapsed && isOutOfTouch;
  const isElsewhere = isPlain && hasLapsed && !live.length && document.cookie.includes(WAITING);
  lapseNote.hidden = !isStranded && !isElsewhere;
  paint(lapseNote, [isStranded && live, isElsewhere], () => [
    isStranded && [
      h(
        "p.note",
        { role: "alert" },
        t("This page can no longer reach the Wi-Fi's station. Use the link below."),
      ),
      live.length ? live.map(onwardLink) : h("a", { href: `http://${location.host}/` }, t("Make a new call")),
    ],
    isElsewhere && h("a", { href: `https://${location.host}/` }, t("Open my earlier call")),
  ]);
}

export const plainNote =
  !isSecureContext &&
  h(
    "p.soft",
    t("This connection is not private. Someone on this Wi-Fi could alter this page, and read your call."),
  );
