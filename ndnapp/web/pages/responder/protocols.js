// Applies ndnapp/triage/rules.json, as triage/protocols.py does. A test holds the two together.
import { refusal } from "./refusal.js";

const DECIMAL = /^[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d{1,2})?$/i;

/** @param {Rules.Question} question @param {string} typed */
function readAnswer({ span, whole }, typed) {
  if (!span) return typed;
  const text = typed
    .normalize("NFKC")
    .replace(/\p{Cf}/gu, "")
    .replace(/[\u2010-\u2015\u2212]/g, "-")
    .trim();
  if (!DECIMAL.test(text)) throw refusal("not_a_number");
  const number = Number(text.replace(",", "."));
  if (number < span[0] || number > span[1] || (whole && !Number.isInteger(number))) {
    throw refusal("answer_out_of_range", { least: span[0], most: span[1] });
  }
  return number;
}

/** @param {Rules.Known} known */
function contradicts(known) {
  if (!("rr" in known && "breathing" in known)) return false;
  // A rate may have been counted once the breathing was restored.
  const isRevived = [known.breathes_after_airway, known.breathes_after_breaths].includes("yes");
  return (known.rr === 0) !== (known.breathing === "no") && !(isRevived && known.rr);
}

/** @param {Rules.Book} book @param {Rules.Known} known */
function traumaScore(book, known) {
  const points = Object.values(book.trauma_score).map(
    (bands) => bands.find(([when]) => outcomeOf(book, when, known) === true)?.[1] ?? 0,
  );
  return points.reduce((sum, each) => sum + each);
}

/**
 * True, false, or the name of the answer that it still needs.
 * @param {Rules.Book} book @param {Rules.Condition} condition @param {Rules.Known} known
 * @returns {boolean | string}
 */
function outcomeOf(book, condition, known) {
  switch (condition[0]) {
    case "scores": {
      const needed = Object.keys(book.trauma_score).find((name) => !(name in known));
      return needed ?? traumaScore(book, known) === condition[1];
    }
    case "is": {
      const [, name, ...values] = condition;
      return name in known ? values.includes(String(known[name])) : name;
    }
    case "over":
    case "at_least":
    case "under": {
      const [verb, name, limit] = condition;
      const given = Number(known[name]);
      if (!(name in known)) return name;
      return { over: given > limit, at_least: given >= limit, under: given < limit }[verb];
    }
    default: {
      const [verb, ...parts] = condition;
      const outcomes = parts.map((part) => outcomeOf(book, part, known));
      const decisive = verb !== "all";
      if (outcomes.includes(decisive)) return decisive;
      if (verb === "any_measured") return !outcomes.includes(false) && outcomes[0];
      return outcomes.find((outcome) => typeof outcome === "string") ?? !decisive;
    }
  }
}

/**
 * The names of the answers that it reads.
 * @param {Rules.Book} book @param {Rules.Condition} condition @returns {string[]}
 */
function answersIn(book, condition) {
  switch (condition[0]) {
    case "scores":
      return Object.keys(book.trauma_score);
    case "is":
    case "over":
    case "at_least":
    case "under":
      return [condition[1]];
    default: {
      const [, ...parts] = condition;
      return parts.flatMap((part) => answersIn(book, part));
    }
  }
}

/** @param {Rules.Book} book @param {Rules.Rule[]} applied @param {Rules.Known} given */
function ignoredDangers(book, applied, given) {
  const read = applied.flatMap(([, , when]) => answersIn(book, when));
  const ignored = Object.entries(book.red_elsewhere).filter(
    ([name]) => name in given && !read.includes(name),
  );
  return ignored.map(([, sign]) => sign).filter(({ when }) => outcomeOf(book, when, given));
}

/**
 * The next question, or the category.
 * @param {Rules.Book} book @param {string} protocol @param {Api.Answers} answers @returns {Rules.Assessment}
 */
export function assess(book, protocol, answers) {
  const { rules, assumed, wording, scored, warnings = [] } = book.protocols[protocol];
  const given = Object.fromEntries(
    Object.entries(answers).map(([name, typed]) => [name, readAnswer(book.questions[name], typed)]),
  );
  if (contradicts(given)) throw refusal("answers_contradict");
  const known = { ...assumed, ...given };
  if ("rr" in known) known.breathing ??= known.rr ? "yes" : "no";
  for (const [at, [step, category, when, label]] of rules.entries()) {
    const outcome = outcomeOf(book, when, known);
    if (typeof outcome === "string") {
      const question = book.questions[outcome];
      return { next: outcome, question: { ...question, text: wording?.[outcome] ?? question.text } };
    }
    if (!outcome) continue;
    const raised = warnings.filter((warning) => outcomeOf(book, warning.when, known) === true);
    if (["yellow", "green"].includes(category))
      raised.push(...ignoredDangers(book, rules.slice(0, at + 1), given));
    const score = scored ? traumaScore(book, known) : null;
    return {
      question: null,
      category,
      step,
      score,
      label,
      warnings: [...new Set(raised.map(({ text }) => text))],
    };
  }
  throw refusal("failed");
}
