// A public warning.
import { h } from "./dom.js";
import { language, t } from "./words.js";

/** @param {number} seconds */
const dated = (seconds) =>
  new Date(seconds * 1000).toLocaleString(language, { dateStyle: "short", timeStyle: "short" });

/** @param {Api.Warning} warning */
function doubtAbout({ sent, may_be_out_of_date: isInDoubt }) {
  if (!isInDoubt) return null;
  const words = sent
    ? t("Issued {time}. It may be out of date.", { time: dated(sent) })
    : t("It has no date, and may be out of date.");
  return h("p.words", words);
}

/** @param {Api.Warning} warning @param {Page.Child[]} controls */
export function warningBanner(warning, ...controls) {
  const { office, sent, expires } = warning;
  const facts = { office, until: dated(expires) };
  const source = sent === null ? t("From {office}", facts) : t("From {office}, until {until}", facts);
  const details = [warning.instruction && warning.description, warning.where, warning.sender_name, source]
    .filter(Boolean)
    .map((detail) => h("p.words", detail));
  const endings = { cancelled: t("Cancelled"), past: t("In the past") };
  const calm = warning.ending ? endings[warning.ending] : t("All clear");
  const kinds = [warning.exercise && t("Exercise"), warning.all_clear && calm].filter(Boolean);
  const words = h("div", [
    h("strong", kinds.join(" · ") || t("Warning"), `: ${warning.headline || warning.event}`),
    warning.audience ? h("p.words", t("For: {audience}", { audience: warning.audience })) : null,
    h("p.words", warning.instruction || warning.description),
    doubtAbout(warning),
    h("details", h("summary", t("Details")), details),
  ]);
  const tone = warning.all_clear ? "div.banner" : "div.banner.bad";
  return h(warning.exercise ? "div.banner.exercise" : tone, words, controls);
}
