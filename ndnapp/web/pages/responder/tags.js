// Reading and writing tags, and the victim that one leads to.
import { device } from "../common/device.js";
import { fill, h, labelled } from "../common/dom.js";
import { evacuationQueue } from "../common/evacuation.js";
import { button, form } from "../common/frame.js";
import { fileButton } from "../common/media.js";
import { draftInput } from "../common/memory.js";
import { categoryPill } from "../common/victims.js";
import { t } from "../common/words.js";
import { victimFinder } from "./finder.js";
import { hasNfc, readChip, stopNfc, writeChip } from "./nfc.js";
import { basisFor, transport } from "./observing.js";
import { readPhoto, readTyped } from "./reading.js";
import { recordCard } from "./record.js";

export const VERDICTS = {
  saved: { tone: "good", words: t("Saved. Make sure that the victim wears this id.") },
  genuine: { tone: "good", words: t("Genuine tag.") },
  older: { tone: "", words: t("This tag is older than the record. Write it again.") },
  copied: { tone: "bad", words: t("This tag was copied from another chip.") },
  altered: { tone: "bad", words: t("This tag is altered or damaged. Assess the victim again.") },
  other_incident: { tone: "bad", words: t("This tag is from another incident.") },
  unverified: { tone: "", words: t("This tag could not be verified.") },
  unchecked: { tone: "", words: t("This tag will be checked when you are back in range.") },
  photo_waits: { tone: "", words: t("The photo will be read once you are in range. Type the id to go on.") },
};

/** @param {Page.KnownVictim} victim */
async function assessAgain(victim) {
  const basis = await basisFor(victim);
  if (basis) device.show("triage", { victim: victim.id, basis });
}

/** @param {string} id */
export async function openRecord(id) {
  device.show("tags", await readTyped(id));
  scrollTo(0, 0);
}

/** @returns {Page.Tab<"tags">} */
export function tagsTab() {
  const notice = h("div.stack", { role: "status" });
  const card = recordCard((victim) => [
    button(t("Assess again"), () => assessAgain(victim)),
    hasNfc && !victim.after.length && button(t("Write NFC chip"), () => write(victim.id), "primary"),
  ]);
  const typed = draftInput("tag", { autocapitalize: "characters" });
  let readings = 0;

  /** @type {<Result>(work: () => Promise<Result>) => Promise<Result>} */
  function atChip(work) {
    fill(notice, h("p.note", t("Hold the phone to the chip.")), button(t("Cancel"), stopNfc));
    const prompt = notice.firstChild;
    return work().finally(() => prompt?.isConnected && fill(notice));
  }

  /** @param {string} victimId */
  async function write(victimId) {
    if (!(await atChip(() => writeChip(victimId)))) return;
    fill(notice, h("p.note.good", t("The chip has been written.")));
  }

  /** For a tag whose victim this phone does not know. @param {Page.Claim} tag @param {boolean} isChecked */
  function offer({ id, category, record }, isChecked) {
    if (!isChecked && record) {
      const assess = () => device.show("triage", { victim: id, basis: { seen: [record] } });
      const said = h("div.row", h("span.id", id), categoryPill(category ?? null));
      return [said, button(t("Assess again"), assess, "primary.large")];
    }
    const words = isChecked
      ? t("No victim has the tag {id} yet.", { id })
      : t("This phone knows of no victim with the tag {id}.", { id });
    const assess = () => device.show("triage", { tag: id });
    return [h("p", words), button(t("Assess a new victim"), assess, "primary.large")];
  }

  /** @param {Page.TagNews | null} news */
  function open(news) {
    stopNfc();
    readings += 1;
    card.show(news?.tag?.id ?? "");
    if (!news) return fill(notice);
    const { tag, verdict } = news;
    const { tone, words } = VERDICTS[verdict];
    const caveat = tag?.form === "qr" && ` ${t("A QR tag cannot reveal a copy.")}`;
    const isFree = card.element.hidden && tag && ["genuine", "unverified", "unchecked"].includes(verdict);
    const finding = tag?.form !== "typed" && h(`p.note.${tone}`, words, caveat);
    return fill(notice, finding, isFree && offer(tag, verdict !== "unchecked"));
  }

  /** @param {() => Promise<Page.TagNews | null>} getNews */
  async function read(getNews) {
    open(null);
    const ours = readings;
    const news = await getNews();
    if (!news || ours !== readings) return; // A slow answer must not replace a tag that was read since.
    open(news);
    scrollTo(0, 0);
  }
  const find = () => typed.spend((text) => read(() => readTyped(text)));

  const queue = evacuationQueue(transport, openRecord);
  const queuePart = h("details", h("summary", t("Evacuation queue")), queue.element);
  queuePart.ontoggle = () => queuePart.open && queue.update();

  const finder = victimFinder(openRecord);
  const element = h("div.stack", notice, card.element, [
    h("h2", t("Read a tag")),
    hasNfc && button(t("Read NFC chip"), () => read(() => atChip(readChip)), "large"),
    fileButton(t("Photo of a QR tag"), "image/*", (file) => read(() => readPhoto(file)), "large"),
    form("line", find, labelled(t("Tag id"), typed), h("button", t("Find"))),
    finder,
    queuePart,
  ]);

  function update() {
    if (queuePart.open) queue.update();
    card.update();
    finder.update();
  }
  return { element, open, update };
}
