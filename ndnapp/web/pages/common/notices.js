// What the person must be told of something that was done. It stays, through a reload, until it is dismissed.
import { h, keyed } from "./dom.js";
import { refusalWords } from "./errors.js";
import { banner, button } from "./frame.js";
import { recallAnew, remember } from "./memory.js";
import { t } from "./words.js";

export const noticeBanners = h("div", { role: "status" });
const kept = () => recallAnew("notices", []);

/** @param {string[]} notices */
function show(notices) {
  const dismiss = (/** @type {string} */ words) => keep(kept().filter((each) => each !== words));
  keyed(noticeBanners, notices, String, (words) => banner(words, button(t("Dismiss"), () => dismiss(words))));
}

/** @param {string[]} notices */
function keep(notices) {
  remember("notices", notices);
  show(notices);
}

/** @param {string} words */
export const tell = (words) => keep([...new Set([...kept(), words])]);

/** The node's warnings about something that it has recorded. @param {{ notices?: Api.Refusal[] }} result */
export const tellOf = ({ notices = [] }) => notices.map(refusalWords).forEach(tell);

show(kept());
addEventListener("storage", ({ key }) => key === "notices" && show(kept()));
