// Triage, one question to a screen and one tap to a question. It needs no node.
import { oneOf } from "../common/choosing.js";
import { device } from "../common/device.js";
import { fill, h, labelled, options, paint } from "../common/dom.js";
import { PROTOCOLS } from "../common/findings.js";
import { banner, button, confirmed, form } from "../common/frame.js";
import { remember } from "../common/memory.js";
import { CATEGORIES, categoryName, categoryPill, victimLine } from "../common/victims.js";
import { t, term } from "../common/words.js";
import { detailFields, drafted, hasDetails } from "./details.js";
import { knownVictim } from "./known.js";
import { basisFor, personMeant } from "./observing.js";
import { assess } from "./protocols.js";
import { readTyped } from "./reading.js";
import { newId, readId } from "./tag_id.js";
import { finish, hasBegun, keyOf, setAside, turnTo, turnToNewVictim, underWay } from "./unfinished.js";
import { enter } from "./waiting.js";

/** @type {Rules.Book} */
const book = await (await fetch("/rules.json")).json();

const DOUBLE_TAP_MS = 300;

/** @param {number} first @param {number} last @param {number} step */
const steps = (first, last, step) =>
  [...Array((last - first) / step + 1).keys()].map((index) => String(first + index * step));
/** What a count over 30 s, or of the pulse over 6 s, can give. Any other value is typed. */
const USUAL_NUMBERS = new Map([
  ["rr", steps(4, 50, 2)],
  ["hr", steps(30, 200, 10)],
  ["sbp", steps(40, 210, 10)],
  ["gcs", steps(3, 15, 1)],
]);

/** @param {Page.Subject} subject */
function subjectLine({ victim, tag, basis = {} }) {
  const known = victim && knownVictim(victim);
  if (known) return h("div.note", h("strong", t("Assess again")), victimLine(personMeant(known, basis)));
  const id = victim ?? tag;
  return id && h("p", victim ? t("Assess again") : t("Tag"), " ", h("span.id", id));
}

/** @param {Page.Verdict} verdict */
const verdictName = ({ category, label }) => (label ? term(label) : categoryName(category));

/** @param {string} protocol @param {Rules.Outcome} outcome */
function grounds(protocol, { category, step, score, warnings, label }) {
  const basis = score === null ? t("Decided at step {step}", { step }) : t("Trauma score {score}", { score });
  const { blind_spot: blindSpot } = book.protocols[protocol];
  const caveat = blindSpot && ["yellow", "green"].includes(category) && t(blindSpot);
  return [
    h("p.soft", `${PROTOCOLS[protocol]} · ${basis}`, caveat && h("strong.caveat", caveat)),
    label && h("p.note.bad", t("They count as red until a clinician has assessed them.")),
    warnings.map((warning) => h("p.note.bad", t(warning))),
  ];
}

/** Where a new victim is. @returns {Api.LatLon | null} */
function here() {
  const shared = device.state?.position;
  return device.fix ?? (shared ? [shared.lat, shared.lon] : null);
}

function positionNote() {
  const words = here()
    ? t("This phone cannot find itself, so your last shared position will be used.")
    : t("No position. You can give one afterwards, under Details.");
  return !device.fix && h("p.note", words);
}

/** Who a new victim turns out to be, by the id that was typed. @returns {Promise<Page.Subject | null>} */
async function subjectByTag() {
  const typed = drafted(keyOf({}), "tag").trim();
  if (!typed) return { tag: newId() };
  const tag = readId(typed);
  await readTyped(tag).catch(() => {}); // Only to learn whether it is taken.
  const known = knownVictim(tag);
  if (!known) return { tag };
  const question = t("The tag {tag} is already on a victim. Is this the same person?", { tag });
  const answers = { yes: t("Same person"), no: t("Another person") };
  if (!(await confirmed(question, answers, victimLine(known)))) return { tag: newId() };
  const basis = await basisFor(known);
  return basis && { victim: known.id, basis };
}

export function triageTab() {
  const lastSaved = h("div.stack", { role: "status" });
  const screen = h("div.stack");
  const reminders = h("div", { role: "status" });
  const details = detailFields(keyOf(underWay()));
  const outright = button(t("Copy the category from a paper tag"), saveOutright);
  const whose = h("strong");
  const extras = h("details", h("summary", whose, t("Name, tag, photo or note")));
  extras.append(h("div.stack", details.tagField, details.element, outright));
  const element = h("div.stack", lastSaved, screen, extras);
  let shownKey = "";

  function drawReminders() {
    const others = [...setAside(), ...(element.hidden ? [underWay()] : [])].filter(hasBegun);
    const nameOf = (/** @type {Page.Subject} */ each) =>
      each.victim ?? each.tag ?? (drafted(keyOf(each), "name") || t("a new victim"));
    paint(reminders, [others, others.map(nameOf)], () =>
      others.map((each) => {
        const resume = button(t("Go on"), () => device.show("triage", each));
        return banner(t("Not saved yet: {name}", { name: nameOf(each) }), resume);
      }),
    );
  }

  function draw() {
    const triage = underWay();
    const isNamed = Boolean(triage.victim ?? triage.tag);
    const hasAnswers = Object.keys(triage.answers).length > 0;
    if (hasAnswers || isNamed) for (const each of [lastSaved, whose]) fill(each);
    if (shownKey !== keyOf(triage)) extras.open = hasDetails(keyOf(triage));
    shownKey = keyOf(triage);
    details.show(shownKey);
    details.tagField.hidden = isNamed;
    outright.hidden = Boolean(triage.victim);
    drawReminders();
    const result = assess(book, triage.protocol, triage.answers);
    fill(screen, [
      subjectLine(triage),
      result.question ? questionScreen(triage, result.next, result.question) : outcomeScreen(triage, result),
      hasAnswers && !triage.victim && positionNote(),
      !hasAnswers && protocolChoice(triage),
      (hasBegun(triage) || isNamed) &&
        h("div.pair", [
          hasAnswers && button(t("Back"), () => goBack(triage), "", { "data-in-a-run": true }),
          button(t("Cancel"), () => cancel(triage)),
        ]),
    ]);
    // A gloved second touch may land beside the first, where the shield is not.
    for (const choice of screen.querySelectorAll(".answers > button")) {
      choice.toggleAttribute("disabled", true);
      setTimeout(() => choice.toggleAttribute("disabled", false), DOUBLE_TAP_MS);
    }
    screen.querySelector("h2")?.focus({ preventScroll: true });
  }

  /** @param {Page.Triage} triage */
  function show(triage) {
    turnTo(triage);
    draw();
  }

  /** @param {Page.TriageUnderWay} triage */
  function protocolChoice(triage) {
    const choice = h(
      "select",
      options(Object.keys(PROTOCOLS), (protocol) => PROTOCOLS[protocol]),
    );
    choice.value = triage.protocol;
    choice.onchange = () => {
      remember("protocol", choice.value);
      show({ ...triage, protocol: choice.value });
    };
    return [labelled(t("Protocol"), choice), h("p.soft", t(book.protocols[triage.protocol].edition))];
  }

  function drawAfresh() {
    shownKey = "";
    draw();
    scrollTo(0, 0);
  }

  /** @param {Page.TriageUnderWay} triage */
  async function cancel(triage) {
    const answers = { yes: t("Discard"), no: t("Go on") };
    const question = t("Discard this? Nobody else will ever see it.");
    if (hasDetails(keyOf(triage)) && !(await confirmed(question, answers))) return;
    finish(triage);
    drawAfresh();
  }

  /** @param {Page.TriageUnderWay} triage */
  const goBack = (triage) =>
    show({ ...triage, answers: Object.fromEntries(Object.entries(triage.answers).slice(0, -1)) });

  /** @param {Page.TriageUnderWay} triage @param {string} name @param {Rules.Question} question */
  function questionScreen(triage, name, { text, choices = [], span }) {
    const number = Object.keys(triage.answers).length + 1;
    /** The answer that decides also saves, unless it is the first: one stray touch must not make a victim. */
    function outcomeOf(/** @type {string} */ value) {
      const result = assess(book, triage.protocol, { ...triage.answers, [name]: value });
      return result.question || number === 1 ? null : result;
    }
    /** @param {string} value */
    function answer(value) {
      const answered = { ...triage, answers: { ...triage.answers, [name]: value } };
      const outcome = outcomeOf(value);
      return outcome ? saveOutcome(answered, outcome) : show(answered);
    }
    const answerButton = (/** @type {string} */ value) =>
      button(
        term(value),
        () => answer(value),
        span ? "" : "large",
        outcomeOf(value) ? {} : { "data-in-a-run": true },
      );
    const measure = h("input", { inputMode: "decimal", required: true, "aria-label": t(text) });
    return [
      h("p.soft", PROTOCOLS[triage.protocol], ` · ${t("Question {number}", { number })}`),
      h("h2.question", { tabIndex: -1 }, t(text)),
      h(
        span ? "div.answers.numbers" : "div.answers.stack",
        (USUAL_NUMBERS.get(name) ?? choices).map(answerButton),
      ),
      span && form("pair", () => answer(measure.value), measure, h("button.primary", t("Continue"))),
    ];
  }

  /** @param {string} id @param {Page.Verdict} verdict @param {Page.Child} basis */
  function showSaved(id, verdict, basis) {
    const open = () => device.show("tags", { verdict: "saved", tag: { id, form: "saved" } });
    fill(whose, t("For the next victim:"), " "); // The last one's card is above these fields.
    fill(lastSaved, [
      h(`div.saved.${verdict.category}`, [
        h("p.row.ends", h("strong", verdictName(verdict)), h("span.id", id)),
        h(
          "div.line",
          h("p", t("Saved. Make sure that the victim wears this id.")),
          button(t("Details"), open),
        ),
      ]),
      basis,
    ]);
  }

  /**
   * Gives the id that it was saved under, if it was.
   * @param {Page.Subject} subject @param {Partial<Api.Observed>} found @param {Page.Verdict} verdict
   */
  async function save(subject, found, { category, warnings, label }) {
    if (screen.inert) return null;
    screen.toggleAttribute("inert", true); // Each answer is a button of its own, and two must not both save.
    const incident = subject.incident ?? device.current;
    const place = here();
    try {
      const given = await details.read();
      const person = (subject.victim ?? subject.tag) ? subject : await subjectByTag();
      if (!person) return null;
      // Someone may be assessed again from afar, so only a first record takes the phone's position.
      const fields = {
        tag: keyOf(person),
        ...person.basis,
        ...found,
        ...given,
        at: person.victim ? null : place,
      };
      await enter({ route: "enter_victim", fields, category, warnings, label }, incident, () =>
        finish(subject),
      );
      drawAfresh();
      return fields.tag;
    } finally {
      screen.toggleAttribute("inert", false);
    }
  }

  /** @param {Page.TriageUnderWay} triage @param {Rules.Outcome} outcome */
  async function saveOutcome(triage, outcome) {
    const { protocol, answers } = triage;
    const id = await save(triage, { protocol, answers }, outcome);
    if (!id) return;
    if (!Object.keys(underWay().answers).length) showSaved(id, outcome, grounds(protocol, outcome));
    // Whoever came by a tag goes back to its record.
    if (triage.victim ?? triage.tag) device.show("tags", { verdict: "saved", tag: { id, form: "saved" } });
  }

  async function saveOutright() {
    const subject = underWay();
    const choice = oneOf(CATEGORIES.map((each) => [each, categoryPill(each)]));
    if (!(await confirmed(t("Category"), t("Save"), choice.element))) return;
    const category = choice.read();
    const id = await save(subject, { category }, { category });
    if (id) showSaved(id, { category }, null);
  }

  /** @param {Page.TriageUnderWay} triage @param {Rules.Outcome} outcome */
  const outcomeScreen = (triage, outcome) => [
    h(`h2.verdict.${outcome.category}`, { tabIndex: -1 }, verdictName(outcome)),
    grounds(triage.protocol, outcome),
    h(
      "div.answers",
      button(t("Save"), () => saveOutcome(triage, outcome), "primary.large"),
    ),
  ];

  addEventListener("storage", ({ key }) => {
    if (key === "triage" || key === "set aside") draw();
    else if (key?.startsWith(`draft ${shownKey} `)) details.show(shownKey);
  });

  function update() {
    if (!screen.firstChild) draw();
  }

  /** Someone who turns to Triage has a new victim before them, whoever they were looking at. */
  function openNew() {
    turnToNewVictim();
    draw();
  }
  return { element, open: show, openNew, update, reminders, drawReminders };
}
