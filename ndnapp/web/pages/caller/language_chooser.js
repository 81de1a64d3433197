// The bar's list of languages, each named in itself.
import { fill, h } from "../common/dom.js";
import { complain, switcher } from "../common/frame.js";
import { remember } from "../common/memory.js";
import { chosen, familyOf, languages, t } from "../common/words.js";
import { carryAcrossReload } from "./spare_storage.js";

const PATIENCE_MS = 5000;

/** Out of range, a page that is not installed would not come back, and a waiting call would stop. */
async function canReload() {
  if (navigator.serviceWorker?.controller) return true;
  const asking = fetch(location.pathname, { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });
  return asking.then(({ ok }) => ok).catch(() => false);
}

async function choose() {
  if (!(await canReload())) {
    chooser.value = chosen;
    return complain(Error(t("There is no connection, so the language cannot be changed now.")));
  }
  remember("language", chooser.value);
  carryAcrossReload();
  location.reload();
}

const choices = [...languages].map(([tag, name]) =>
  h("option", { value: tag, lang: familyOf(tag), selected: tag === chosen }, name),
);
const chooser = h("select", { "aria-label": t("Language"), onchange: choose }, choices);
fill(switcher, chooser);

/** It stands at the foot of the page, in any language but the one that the page was written in. */
const origin = h("p.soft.translated", t("This page is model-translated, and may have mistakes."));
if (chosen !== "en") {
  addEventListener("DOMContentLoaded", () => document.querySelector("main")?.append(origin));
}
