// Below the victim list: those who were retracted, and tables in and out.
import { actingHere, device } from "../common/device.js";
import { h, paint } from "../common/dom.js";
import { button, confirmed } from "../common/frame.js";
import { download, fileButton, fromBase64, toBase64 } from "../common/media.js";
import { coalesced } from "../common/node.js";
import { tell } from "../common/notices.js";
import { victimLine } from "../common/victims.js";
import { t } from "../common/words.js";

const FORMS = ["csv", "xlsx", "geojson", "json"];

const exportTable = async () => download("victims.csv", fromBase64((await device.ask("export")).data));

/** @param {Blob} file */
async function importTable(file) {
  const act = actingHere();
  const name = file instanceof File ? file.name : "";
  const form = FORMS.find((each) => name.toLowerCase().endsWith(`.${each}`)) ?? "csv";
  const update = h("input", { type: "checkbox" });
  const choice = h("label.check", update, t("Also change victims who are already known"));
  if (!(await confirmed(t("Import the victims in {name}?", { name }), t("Import"), choice))) return;
  const { added, updated } = await act("import", {
    data: await toBase64(file),
    form,
    update: update.checked,
  });
  tell(t("Imported. New victims: {added}. Changed: {updated}.", { added, updated }));
}

/** @param {Api.Victim} victim */
function retractedRow(victim) {
  const restore = () => device.act("restore_victim", { victim: victim.id });
  const naming = { "aria-label": `${t("Restore")}: ${victim.id}`, "data-key": victim.id };
  return h(
    "li.row.ends",
    victimLine({ ...victim, overdue: false }),
    button(t("Restore"), restore, "", naming),
  );
}

export function listTools() {
  const retracted = h("div.stack");
  const update = coalesced(async () => {
    const found = await device.ask("retracted_victims").catch(() => null);
    if (!found) return;
    paint(
      retracted,
      found,
      () =>
        found.victims.length > 0 && [
          h("h3", t("Retracted, and not counted")),
          h("ul.list", found.victims.map(retractedRow)),
        ],
    );
  }, 1000);
  const accepted = FORMS.map((each) => `.${each}`).join();
  const tables = h(
    "div.row",
    button(t("Export"), exportTable),
    fileButton(t("Import"), accepted, importTable),
  );
  return { element: h("div.stack", retracted, tables), update };
}
