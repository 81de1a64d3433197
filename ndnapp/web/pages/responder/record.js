// One victim's whole record, with all that can be done to it. The responder and the commander have the same.
import { device } from "../common/device.js";
import { h, paint } from "../common/dom.js";
import { briefing, findingWords } from "../common/findings.js";
import { button } from "../common/frame.js";
import { download } from "../common/media.js";
import { Refused, coalesced } from "../common/node.js";
import { steadily } from "../common/taps.js";
import { categoryPill, detailWords } from "../common/victims.js";
import { coordinates, dotted, t, term, timeOfDay } from "../common/words.js";
import { forgetVictim, keepVictim, knownVictim } from "./known.js";
import { giveOwnTag, merge, replaceTag, retractRecord, retractVictim, sayOnePerson } from "./mending.js";
import { addDetails, changeStage, override, personLine, setPosition } from "./observing.js";

const CLINICIANS = ["doctor", "nurse", "paramedic"];

/** @param {Page.KnownEvent} event */
function eventWords(event) {
  const { assessment, isWaiting, isRefused, lat, lon, same_as: sameAs } = event;
  const isMerge = sameAs && sameAs !== event.tag;
  return h("div.row", [
    h("span.soft", `${timeOfDay(event.at)} ${event.by}`),
    event.retracted && h("span.pill.bad", t("Retracted")),
    isRefused && h("span.pill.bad", t("Not accepted")),
    isWaiting && !isRefused && h("span.pill.waiting", t("Waiting to be sent")),
    assessment && categoryPill(assessment.category),
    h(
      "span.words",
      dotted(
        event.retracts?.length ? t("Retraction") : null,
        sameAs && (isMerge ? `${event.tag} = ${sameAs}` : t("Same person")),
        term(event.stage),
        event.place,
        event.ambulance,
        assessment?.reason,
        event.note,
        detailWords({ ...event.details, age_months: event.age_months }),
        event.has_photo ? t("Photo") : null,
      ),
    ),
    h(
      "span.soft",
      dotted(
        findingWords({ ...assessment, level: event.level }),
        typeof lat === "number" && typeof lon === "number" ? coordinates({ lat, lon }) : null,
      ),
    ),
  ]);
}

/** @param {Page.KnownVictim} victim @param {Page.KnownEvent} event @param {boolean} isMending */
function historyEntry(victim, event, isMending) {
  const { record } = event;
  const assessments = victim.history.filter((each) => each.assessment && !each.retracted && each.record);
  const mayPart = assessments.indexOf(event) > 0;
  const key = (/** @type {string} */ act) => ({ "data-key": `${act} ${record}` });
  return h(
    "li.stack",
    eventWords(event),
    isMending &&
      record &&
      !event.retracted &&
      !event.retracts?.length && [
        h("div.row", [
          button(t("Retract"), () => retractRecord(victim, record, eventWords(event)), "", key("retract")),
          mayPart &&
            button(
              t("This was another person"),
              () => giveOwnTag(victim, record, eventWords(event)),
              "",
              key("part"),
            ),
        ]),
      ],
  );
}

/** @param {Page.KnownVictim} victim */
function twoPeople(victim) {
  /** @param {Api.Sighting} person */
  function row(person) {
    const [record] = person.records;
    const line = () => personLine(person);
    const part = () => giveOwnTag(victim, record, line());
    return [line(), button(t("Give this person another tag"), part, "", { "data-key": record })];
  }
  return (
    victim.sightings.length > 1 &&
    h("div.note.bad.stack", [
      h("strong", t("This tag was recorded twice. Is it on two people?")),
      victim.sightings.map(row),
      button(t("These are one and the same person"), () => sayOnePerson(victim)),
    ])
  );
}

/** @param {Page.KnownVictim} victim */
async function saveForHospital({ id }) {
  download(`${id}.json`, JSON.stringify(await device.ask("fhir", { victim: id })));
}

/** @param {(victim: Page.KnownVictim) => Page.Child} ownControls Those that only one of the pages has. */
export function recordCard(ownControls) {
  const element = h("section.card.stack.record", { hidden: true });
  let shownId = "";
  let shownIn = device.current;
  let isMending = false;
  let isRetracted = false;

  function toggleMending() {
    isMending = !isMending;
    draw();
  }

  /** @param {Page.KnownVictim} victim */
  const content = (victim) => [
    briefing(victim, "card"),
    victim.lat !== null && h("p.soft", coordinates(victim)),
    twoPeople(victim),
    h("div.pair", [
      ownControls(victim),
      button(t("Change stage"), () => changeStage(victim)),
      button(t("Add name, age or photo"), () => addDetails(victim)),
      button(t("Set position"), () => setPosition(victim), victim.lat === null ? "primary" : ""),
      CLINICIANS.includes(device.state?.role ?? "") &&
        button(t("Override the category"), () => override(victim)),
      button(t("Correct a mistake"), toggleMending, "", { "aria-pressed": isMending }),
    ]),
    isMending &&
      h("div.pair", [
        button(t("Merge with another record"), () => merge(victim)),
        button(t("Replace a lost tag"), () => replaceTag(victim)),
        button(t("Retract this victim"), () => retractVictim(victim)),
      ]),
    h(
      "ol.list",
      victim.history.map((event) => historyEntry(victim, event, isMending)),
    ),
    button(t("Save the record for the hospital (FHIR)"), () => saveForHospital(victim)),
  ];

  /** @param {string} id */
  const retracted = (id) => [
    h("p.note", t("{id} has been retracted, and is no longer counted.", { id })),
    button(t("Restore"), () => device.act("restore_victim", { victim: id })),
  ];

  function draw() {
    if (shownIn !== device.current) shownId = "";
    const victim = shownId ? knownVictim(shownId) : null;
    element.hidden = !victim && !(shownId && isRetracted);
    const data = [victim, shownId, isMending, isRetracted, device.state?.role];
    paint(element, data, () => (victim ? content(victim) : !element.hidden && retracted(shownId)));
  }

  const fetchRecord = coalesced(async () => {
    const id = shownId;
    const incident = device.current ?? "";
    if (!id || device.isCutOff) return;
    try {
      keepVictim(incident, await device.ask("victim", { victim: id }));
    } catch (error) {
      if (!(error instanceof Refused && error.code === "no_victim")) return;
      if (id === shownId && knownVictim(id)?.history.some(({ record }) => record)) isRetracted = true;
      forgetVictim(id);
    }
    steadily(element, draw);
  });

  /** @param {string} id */
  function show(id) {
    shownId = id;
    shownIn = device.current;
    isMending = false;
    isRetracted = false;
    draw();
  }

  function update() {
    draw();
    return fetchRecord();
  }
  return { element, show, update };
}
