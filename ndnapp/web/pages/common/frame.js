// What every page has: its bar, its banners, and controls that report their own failure.
import { fill, h, paint } from "./dom.js";
import { wordsFor } from "./errors.js";
import { checkForRelease, keepInstalled } from "./installing.js";
import { remember } from "./memory.js";
import { Refused, Unreachable, ask, coalesced, follow } from "./node.js";
import { shelf } from "./shelf.js";
import { shieldDialog } from "./taps.js";
import { dotted, language, switchLanguage, t } from "./words.js";

const linkBanner = h("div", { role: "alert" });
const failureBanner = h("div", { role: "alert" });
const releaseBanner = h("div", { role: "status" });
const who = h("span.who");
export const banners = h("div.banners", linkBanner, failureBanner, releaseBanner);
/** @param {string[]} parts */
export const setWho = (...parts) => fill(who, dotted(...parts));

/** @param {Page.Child} words @param {Page.Child[]} controls */
export const banner = (words, ...controls) => h("div.banner", h("span", words), controls);
/** @param {Page.Child} words @param {Page.Child[]} controls */
export const alarm = (words, ...controls) => h("div.banner.bad", h("span", words), controls);

const otherLanguage = language === "ja" ? "en" : "ja";
const otherName = otherLanguage === "en" ? "English" : "日本語";
const toOther = h("button", { lang: otherLanguage, onclick: () => switchLanguage(otherLanguage) }, otherName);
/** A page with more languages puts its own chooser in this. */
export const switcher = h("span.switcher", toOther);

/** @param {string} title @param {Page.Child} main @param {Page.Child[]} tools */
export function frame(title, main, ...tools) {
  document.title = title;
  fill(document.body, h("header.bar", h("h1", title), who, tools, switcher), banners, main);
  // Never by itself, since someone may be in the middle of a call or an assessment.
  const reload = () => button(t("Reload"), () => location.reload());
  keepInstalled(() => fill(releaseBanner, banner(t("A new version of this page is ready."), reload())));
}

/** @param {unknown} error */
export function complain(error) {
  const dismiss = h("button", { onclick: () => fill(failureBanner) }, t("Dismiss"));
  fill(failureBanner, alarm(wordsFor(error), dismiss));
}

/** A handler that shows what went wrong, and cannot be set off twice at once. @param {Page.Work} work */
export function guarded(work) {
  let busy = false;
  return async (/** @type {Event} */ event) => {
    event.preventDefault();
    if (busy) return;
    busy = true;
    fill(failureBanner);
    try {
      await work();
    } catch (error) {
      complain(error);
    } finally {
      busy = false;
    }
  };
}

/** @param {Page.Child} text @param {Page.Work} work @param {Page.Properties<HTMLButtonElement>} extras */
export const button = (text, work, classes = "", extras = {}) =>
  h(`button.${classes}`, { type: "button", onclick: guarded(work), "data-key": `${text}`, ...extras }, text);
/** @param {string} classes @param {Page.Work} work @param {Page.Child[]} children */
export const form = (classes, work, ...children) =>
  h(`form.${classes}`, { onsubmit: guarded(work) }, children);

export const signOutButton = () =>
  button(t("Sign out"), async () => {
    const kept = await shelf.all().catch(() => []);
    const count = kept.filter((item) => !item.reading).length;
    const warning = t("Not sent yet: {count}. Signing out will discard them.", { count });
    if (count && !(await confirmed(warning, t("Discard and sign out")))) return;
    await ask("sign_out");
    await Promise.all(kept.map((item) => shelf.remove(item.number)));
    remember("token", null);
    localStorage.clear();
    location.reload();
  });

/**
 * Give words for no too, where "Cancel" could mean either answer.
 * @param {string} question @param {string | { yes: string, no: string }} answers @param {Page.Child[]} fields
 * @returns {Promise<boolean>}
 */
export function confirmed(question, answers, ...fields) {
  const words = typeof answers === "string" ? { yes: answers, no: t("Cancel") } : answers;
  return new Promise((resolve) => {
    /** @param {boolean} agreed */
    function finish(agreed) {
      dialog.close(); // It gives the focus back.
      dialog.remove();
      resolve(agreed);
    }
    const yes = h("button.primary", words.yes);
    const choices = h("div.pair", button(words.no, () => finish(false)), yes);
    const content = form("stack", () => finish(true), h("h2", question), fields, choices);
    const dialog = h("dialog", { onclose: () => finish(false), "aria-label": question }, content);
    document.body.append(dialog);
    shieldDialog(dialog);
    dialog.showModal();
    if (!fields.length) yes.focus();
  });
}

/** @param {unknown} error @param {string} [whenCutOff] */
function explainStaleness(error, whenCutOff) {
  if (!(error instanceof Refused)) {
    return whenCutOff ?? t("No connection. This page may be out of date. Reconnecting…");
  }
  return error.status === 403 ? t("Your role may not use this page.") : wordsFor(error);
}

/** Keeps the page in step with its node. @param {Page.Work} load @param {string} [whenCutOff] */
export function keepFresh(load, gapMs = 0, whenCutOff) {
  const refresh = coalesced(async () => {
    let problem = "";
    try {
      await load();
    } catch (error) {
      problem = explainStaleness(error, whenCutOff);
      if (!(error instanceof Refused || error instanceof Unreachable)) reportError(error);
    }
    const hasChanged = paint(linkBanner, problem, () => problem && banner(problem));
    if (hasChanged && !problem) checkForRelease();
  }, gapMs);
  const reconnect = follow(refresh);
  queueMicrotask(refresh);
  return { refresh, reconnect };
}
