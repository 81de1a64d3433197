// The usual questions, instructions and answers, which each side reads in its own language.
// A phrase's code is its own sentence, in English or Japanese, so a page or a command that does not know the
// phrase still shows words. A sentence that has been released must therefore never change.
import japanese from "./japanese.js";
import { language, t } from "./words.js";

/** Marks a sentence for translation, and leaves it in English. @param {string} english */
const phrase = (english) => english;
const UNKNOWN = phrase("I don't know");
const NOT_BREATHING = phrase("Not breathing");
const OUTSIDE = phrase("We are outside and safe");

/** They mean nothing without their question, and another may have been asked by the time that they arrive. */
const SHORT_ANSWERS = [phrase("Yes"), phrase("No"), UNKNOWN];
const LONGEST_QUOTE = 150;
const ANSWERED = /^“([^]*)” → (.+)$/;

export const CALLERS_PHRASES = [
  ...SHORT_ANSWERS,
  phrase("I cannot speak"),
  phrase("I cannot speak or hear"),
  phrase("Someone is trapped"),
  NOT_BREATHING,
  OUTSIDE,
];
const NO_NEED = phrase("I no longer need help");
const HELP_IS_COMING = phrase("Help is on its way to you.");
/** What stands before words that the call itself could not carry. It is always sent in English. */
const LEADS = [
  phrase("Place as typed:"),
  phrase("Continued:"),
  phrase("Medical note:"),
  phrase("Medical note, continued:"),
];

/** Each with its answers, which say enough without the question. @type {Map<string, string[]>} */
export const OFFICES_PHRASES = new Map([
  [phrase("Is the person awake?"), [phrase("Awake"), phrase("Not awake"), UNKNOWN]],
  [phrase("Is the person breathing?"), [phrase("Breathing"), NOT_BREATHING, UNKNOWN]],
  [
    phrase("How many people need help?"),
    [
      phrase("One person"),
      phrase("Two people"),
      phrase("Three to five people"),
      phrase("More than five people"),
      UNKNOWN,
    ],
  ],
  // Countries number their floors differently, so the answers count from the street.
  [
    phrase("Which floor are you on?"),
    [
      phrase("Below the street"),
      phrase("At street level"),
      phrase("One floor above the street"),
      phrase("Two floors above the street"),
      phrase("Three or more floors above the street"),
      UNKNOWN,
    ],
  ],
  [phrase("Leave the building now, if you can."), [OUTSIDE, phrase("We cannot get out")]],
]);

/** @type {Record<string, string>} */
const inJapanese = japanese;
const known = [...CALLERS_PHRASES, NO_NEED, HELP_IS_COMING, ...[...OFFICES_PHRASES].flat(2)];
const byCode = new Map(
  known.flatMap((each) => [
    [inJapanese[each] ?? each, each],
    [each, each],
  ]),
);
// The office itself sends this one, in both languages at once.
byCode.set(`${HELP_IS_COMING} ${inJapanese[HELP_IS_COMING]}`, HELP_IS_COMING);

/** What to send for a phrase. @param {string} english */
export const codeOf = (english) => (language.startsWith("ja") && inJapanese[english]) || english;

/** As `codeOf`, with the question where it is needed. @param {string} english @param {string} [question] */
export function codeOfAnswer(english, question) {
  if (!question || !SHORT_ANSWERS.includes(english)) return codeOf(english);
  const letters = [...question];
  const quote = letters.length > LONGEST_QUOTE ? `…${letters.slice(-LONGEST_QUOTE).join("")}` : question;
  return `“${quote}” → ${codeOf(english)}`;
}

/** Any other text stays as it is. @param {string} text @returns {string} */
export function inOwnWords(text) {
  const [, question, answer] = text.match(ANSWERED) ?? [];
  if (byCode.has(answer)) return `“${inOwnWords(question)}” → ${inOwnWords(answer)}`;
  const english = byCode.get(text);
  if (english) return t(english);
  const lead = LEADS.find((each) => text.startsWith(`${each} `));
  return lead ? t(lead) + text.slice(lead.length) : text;
}

/** @param {string} text */
export const answersTo = (text) => OFFICES_PHRASES.get(byCode.get(text) ?? "") ?? [];
