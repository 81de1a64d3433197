// What is wrong with the machine that serves a staff page. The details are for whoever keeps it.
import { h, paint } from "./dom.js";
import { banners } from "./frame.js";
import { t } from "./words.js";

const CLOCKS_AGREE_SECONDS = 3600;
const shown = h("div", { role: "status" });
banners.append(shown);

/** @param {Api.Trouble} trouble */
function wordsOf({ check, day }) {
  switch (check) {
    case "clock": return t("The base station's clock may be wrong, and so may the times shown here.");
    case "certificate": return t("The base station's certificate ends on {day}. Have it renewed.", { day });
    case "others": return t("Another station's certificate has ended. Have it renewed.");
    case "revocation": return t("This device may no longer be used. Ask for a new one.");
    case "storage": return t("The base station cannot save calls. Its disk may be full.");
    case "damage": return t("The base station's records were damaged. Some may be missing.");
    case "backup": return t("The base station cannot make its backups.");
    case "generation": return t("This office cannot open new calls. Restart it with its new keys.");
    case "twin": return t("This office's two machines need attention.");
    default: return t("The base station needs attention.");
  }
}

/** @param {{ troubles?: Api.Trouble[], now: number }} state */
export function showTroubles({ troubles = [], now }) {
  const differs = Math.abs(now - Date.now() / 1000) > CLOCKS_AGREE_SECONDS;
  const isUntold = differs && !troubles.some(({ check }) => check === "clock");
  paint(shown, [troubles, isUntold], () => [
    troubles.map((trouble) => {
      const isGrave = ["storage", "revocation", "damage", "generation"].includes(trouble.check);
      const detail = h("p.words", { lang: "en" }, trouble.detail);
      const words = h("details", h("summary", wordsOf(trouble)), detail);
      return h(isGrave ? "div.banner.bad" : "div.banner", words);
    }),
    isUntold && h("div.banner", t("This device's clock and the base station's differ. One is wrong.")),
  ]);
}
