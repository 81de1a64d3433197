// A site's problems in words, and the dispatcher's banner of them.
import { h, paint } from "../common/dom.js";
import { t } from "../common/words.js";

/** @param {Desk.Problem} problem */
export function problemWords({ kind, program, day }) {
  return {
    cut_off: t("It is cut off, or switched off."),
    silent: t("It is linked, but does not report."),
    stopped: t("{program} has stopped.", { program }),
    disk: t("Its disk is full, or cannot be written to."),
    filling: t("Its disk will soon be full."),
    keys: t("Its certificates end on {day}.", { day }),
    pages: t("Its pages' certificate ends on {day}.", { day }),
    clock: t("Its clock is wrong."),
    test_call: t("Its daily test call has failed."),
    backup: t("{program} cannot make its backups.", { program }),
    other: t("{program} needs attention.", { program }),
  }[kind];
}

export const sitesLink = h("a", { href: "/sites", target: "sites", hidden: true }, t("Sites"));
export const siteBanners = h("div", { role: "alert" });

/** @param {Desk.SiteAlert[] | null} sites */
export function showSites(sites) {
  sitesLink.hidden &&= !sites;
  const cutOff = (sites ?? []).filter(({ up }) => up === false).map(({ name }) => name);
  const ailing = (sites ?? []).filter(({ up }) => up !== false);
  const lines = ailing.map(
    ({ name, problems }) => `${name}: ${[...new Set(problems.map(problemWords))].join(" ")}`,
  );
  paint(siteBanners, [cutOff, lines], () => [
    cutOff.length > 0 &&
      h(
        "div.banner.bad",
        t("Cut off: {sites}. Calls from there cannot reach you now.", { sites: cutOff.join(", ") }),
      ),
    lines.map((line) => h("div.banner", h("span.words", line))),
  ]);
}
