// Public warnings at the dispatcher's desk: those in force, and issuing, updating and cancelling one.
import { fill, h, keyed, paint } from "../common/dom.js";
import { exercises } from "../common/exercise.js";
import { Refused, Unreachable, askUnchecked, coalesced } from "../common/node.js";
import { warningBanner } from "../common/warnings.js";
import { dotted, language, t, timeOfDay } from "../common/words.js";
import { action, close, dialog, screen, show } from "./warning_dialog.js";
import {
  discard,
  drafts,
  inPageLanguage,
  isSent,
  keep,
  newDraft,
  orderOf,
  redirected,
} from "./warning_drafts.js";
import { SEVERITIES, editor, nameOf, shapesOf, untranslatedWords } from "./warning_editor.js";
import { areaMap } from "./warning_map.js";

const POLL_MS = 1000;
const POLLS_WHILE_CLOSED = 4;

/** @type {Api.Asker<Warnings.Routes>} */
const ask = askUnchecked;
/** @type {Warnings.State | null} */
let state = null;
/** @type {import("./warning_editor.js").Kit | undefined} */
let loadedKit;
/** The ids of drafts that await an answer. @type {Set<string>} */
const sending = new Set();

export const warningsButton = h("button.warnings-button", { type: "button", onclick: open }, t("Warnings"));

async function loadKit() {
  if (loadedKit) return loadedKit;
  const [ready, own] = await Promise.all([ask("ready_warnings"), ask("warning_area", { id: "" })]);
  loadedKit ??= { ready, own, map: areaMap(own) };
  return loadedKit;
}

/** @param {number} seconds */
const dated = (seconds) =>
  new Date(seconds * 1000).toLocaleString(language, {
    dateStyle: "short",
    timeStyle: "short",
    hour12: false,
  });
const mayWrite = () => Boolean(state?.may_act && state.may_warn);
/** @param {string} id */
const inForce = (id) => state?.warnings.find((each) => each.id === id);
/** That warning, or the update that has taken its place. @param {string} id */
const latestOf = (id) => inForce(id) ?? state?.warnings.find((each) => each.replaces.includes(id));
/** @param {string} id */
const hasGoneOut = (id) => Boolean(latestOf(id) ?? state?.cancelled.find((each) => each.id === id));
/** @param {Warnings.Words[]} translations */
const titleOf = (translations) => inPageLanguage(translations).headline || inPageLanguage(translations).event;
/** @param {Warnings.Draft} draft */
const draftTitle = (draft) => draft.rows.find(isSent)?.event ?? "";

/** @param {Warnings.Count} nodes */
function reachWords(nodes) {
  if (!nodes) return t("Not counted yet.");
  const words = t("Base stations that have it: at least {count}, as of {time}.", {
    count: nodes.at_least,
    time: timeOfDay(nodes.as_of),
  });
  return nodes.lacking
    ? `${words} ${t("Still without it when last asked: {count}.", { count: nodes.lacking })}`
    : words;
}

/** @param {Warnings.Listed} warning */
const asShown = (warning) => warningBanner({ ...warning, ...inPageLanguage(warning.translations) });

/** @param {Warnings.Listed} warning */
function warningRow(warning) {
  const until = t("From {office}, until {until}", { office: warning.office, until: dated(warning.expires) });
  const languages = t("Languages: {count}", {
    count: new Set(warning.translations.map((each) => each.language)).size,
  });
  const update = action(t("Update"), async (isHere) => {
    const kept = drafts().find((each) => each.updates === warning.id);
    await edit(kept ?? newDraft((await loadKit()).ready, warning), isHere);
  });
  const actions = warning.may_change && [update, action(t("Cancel warning"), () => askToCancel(warning))];
  const facts = h("p.soft.words", dotted(SEVERITIES[warning.severity], warning.where, until, languages));
  return h(
    "li.card",
    asShown(warning),
    h("div.row.ends", h("div", facts, h("p.reach")), h("div.row", actions)),
  );
}

/** @param {Warnings.Cancelled} ended */
function cancelledRow({ office, at, translations }) {
  const words = t("{office} cancelled “{event}” at {time}.", {
    office,
    event: titleOf(translations),
    time: timeOfDay(at),
  });
  return h(
    "li.card",
    h("p.words", words),
    h("div.row", h("span.soft", t("The cancellation:")), h("p.reach")),
  );
}

/** @param {Warnings.Draft} draft */
function draftRow(draft) {
  const kind = draft.isTried ? t("No answer came. It may have gone out") : t("Draft, not sent");
  function bringBack() {
    keep(draft);
    showList();
  }
  const drop = action(t("Discard"), () => {
    discard(draft);
    showList(t("The draft was discarded."), " ", action(t("Undo"), bringBack));
  });
  const actions = h(
    "div.row",
    action(t("Continue"), (isHere) => edit(draft, isHere)),
    drop,
  );
  return h(
    "li.card.row.ends",
    h("p.words", h("strong", kind), draftTitle(draft) && `: ${draftTitle(draft)}`),
    actions,
  );
}

/**
 * Counts change often, so they are drawn apart from their rows, whose buttons then stay under the finger.
 * @template {{ id: string, office: string, nodes: Warnings.Count }} Item
 * @param {HTMLElement} list @param {Item[]} items @param {(item: Item) => Element} draw
 */
function drawCounted(list, items, draw) {
  const uncounted = items.map((each) => ({ ...each, nodes: null }));
  const unique = [...new Map(uncounted.map((each, at) => [`${each.office} ${each.id}`, at])).values()];
  keyed(
    list,
    unique.map((at) => uncounted[at]),
    (each) => `${each.office} ${each.id}`,
    draw,
  );
  for (const [row, line] of list.querySelectorAll(".reach").entries()) {
    const words = reachWords(items[unique[row]].nodes);
    paint(line, words, () => words);
  }
}

function listNotes() {
  if (!state) return [t("The list has not come yet.")];
  return [
    !state.is_current && t("The base station does not answer, so this list may be out of date."),
    !state.may_warn && t("This office is not allowed to issue warnings. Whoever enrolled it can allow that."),
    state.may_warn && !state.may_act && t("You may look at warnings, but not change them."),
    state.is_current && !state.warnings.length && t("No warning is in force."),
  ].filter(Boolean);
}

/** @param {Page.Child[]} outcome */
function showList(...outcome) {
  const notes = h("div.stack", { role: "status" });
  const unsent = h("ul.stack");
  const current = h("ul.stack");
  const ended = h("ul.stack");
  const told = h("p.note.good", { role: "status" });
  const write = action(
    t("New warning"),
    async (isHere) => edit(newDraft((await loadKit()).ready), isHere),
    "primary",
  );
  function update() {
    const words = listNotes();
    paint(notes, words, () => words.map((each) => h("p.note", each)));
    write.hidden = !mayWrite();
    keyed(unsent, mayWrite() ? drafts() : [], (each) => each.id, draftRow);
    const warnings = (state?.warnings ?? []).map((each) => ({
      ...each,
      may_change: each.may_change && mayWrite(),
    }));
    drawCounted(current, warnings, warningRow);
    drawCounted(ended, state?.cancelled ?? [], cancelledRow);
  }
  const body = h("div.stack", told, notes, unsent, current, ended);
  show({
    title: t("Public warnings"),
    body,
    left: action(t("Close this list"), close),
    right: write,
    back: close,
    update,
  });
  fill(told, outcome); // Once it is on the page, so that a screen reader says it.
}

/** What has happened to a draft's subject meanwhile, and the ways on. @param {Warnings.Draft} draft */
function overtaken(draft) {
  const element = h("div", { role: "alert" });
  function update() {
    const isOut = !draft.isTried && (draft.isSpent || hasGoneOut(draft.id));
    const isStale = !draft.isTried && draft.updates && state && !inForce(draft.updates);
    const successor = latestOf(isOut ? draft.id : draft.updates);
    paint(element, [isOut, isStale, successor?.id], () => {
      if (!isOut && !isStale) return null;
      const words = isOut
        ? t("An earlier form of this draft has gone out already.")
        : t("The warning that this updates has been replaced or has ended.");
      /** @param {string} text @param {Warnings.Listed} [warning] */
      const way = (text, warning) => action(text, (isHere) => edit(redirected(draft, warning), isHere));
      const ways = [
        successor?.may_change && way(t("Update the one in force"), successor),
        way(t("Make it a new warning")),
      ];
      const now = successor && ` ${t("In force now: {event}", { event: titleOf(successor.translations) })}`;
      return h("div.note.row.ends", h("span.words", words, now), h("div.row", ways));
    });
  }
  return { element, update };
}

/** @param {Warnings.Draft} draft @param {() => boolean} isHere */
async function edit(draft, isHere) {
  const kit = await loadKit();
  // A warning that has ended may be forgotten, and its draft must still open.
  const same = draft.updates ? await ask("warning_area", { id: draft.updates }).catch(noShapesIfGone) : null;
  if (!isHere()) return;
  const { element, update } = overtaken(draft);
  const back = () => showList();
  show({
    title: draft.updates ? t("Update a warning") : t("New warning"),
    body: [element, editor(kit, draft, same)],
    left: action(t("Back"), back),
    right: action(t("Preview"), (isStill) => preview(kit, draft, same, isStill), "primary"),
    back,
    update,
    draft,
  });
}

/** @param {unknown} error @returns {Warnings.Shapes} */
function noShapesIfGone(error) {
  if (error instanceof Refused && error.code === "warning_gone") return { polygons: [], circles: [] };
  throw error;
}

/**
 * @param {import("./warning_editor.js").Kit} kit @param {Warnings.Draft} draft
 * @param {Warnings.Shapes | null} same @param {() => boolean} isHere
 */
async function preview(kit, draft, same, isHere) {
  const order = orderOf(draft);
  const shown = await ask("preview_warning", { draft: order });
  if (!isHere()) return;
  // More may have been typed while the answer came.
  if (JSON.stringify(order) !== JSON.stringify(orderOf(draft))) return preview(kit, draft, same, isHere);
  const banners = shown.translations.map((words) => {
    const banner = warningBanner({ ...shown, ...words, may_be_out_of_date: false });
    return h("li", { lang: words.language }, h("span.soft", nameOf(kit, words.language)), banner);
  });
  const shapes = shapesOf(kit, draft, same);
  const replaced = inForce(draft.updates);
  const notes = [
    replaced &&
      t("It replaces “{event}”, from {office}.", {
        event: titleOf(replaced.translations),
        office: replaced.office,
      }),
    shown.leaves_area && t("The shape goes beyond this office's area."),
    !shapes.polygons.length && !shapes.circles.length && t("It has no shape, so everyone will see it."),
    untranslatedWords(kit, draft),
  ];
  const until = t("From {office}, until {until}", { office: shown.office, until: dated(shown.expires) });
  const facts = h("p.words", dotted(SEVERITIES[order.severity], shown.translations[0].where, until));
  kit.map.show(shapes);
  kit.map.fitTo(shapes);
  const { element, update } = overtaken(draft);
  const back = action(t("Back"), (isStill) => edit(draft, isStill));
  show({
    title: shown.exercise ? t("Send this exercise to the public?") : t("Send this to the public?"),
    body: [
      element,
      !shown.exercise &&
        exercises.length > 0 &&
        h("p.note.bad", h("strong", t("An exercise is going on, and this warning is REAL."))),
      h("div.halves", [
        h(
          "div.column",
          h("p.soft", t("Residents will see it like this, each in one language.")),
          h("ul.wordings", banners),
        ),
        h(
          "div.column",
          facts,
          notes.map((each) => each && h("p.note", each)),
          kit.map.element,
        ),
      ]),
    ],
    left: back,
    confirm: action(
      draft.updates ? t("Issue the update") : t("Issue the warning"),
      () => issue(draft, order),
      "danger",
    ),
    back: () => back.click(),
    update,
    draft,
  });
}

/** @param {Warnings.Draft} draft @param {Warnings.Order} order */
async function issue(draft, order) {
  keep(Object.assign(draft, { isTried: true }));
  sending.add(draft.id);
  try {
    await ask("warn", { draft: order });
  } catch (error) {
    if (!(error instanceof Refused) || error.status >= 500)
      throw Error(t("No answer came, so it may have gone out. Try again: it cannot go out twice."), {
        cause: error,
      });
    keep(Object.assign(draft, { isTried: false, isSpent: error.code === "issued_already" }));
    screen?.update?.();
    throw error;
  } finally {
    sending.delete(draft.id);
  }
  // It may have been changed while the answer came, and those changes have not gone out.
  const kept = drafts().find((each) => each.id === draft.id);
  if (kept && !kept.isTried) return;
  discard(draft);
  await refresh();
  const isInView = screen && (screen.draft?.id === draft.id || !(screen.draft || screen.confirm));
  if (isInView) showList(t("“{event}” has been issued.", { event: order.wordings[0].event }));
}

/** Only the server can tell whether what went out, when an answer was lost, is what the draft now says. */
function settleUnanswered() {
  for (const stored of drafts()) {
    const draft = screen?.draft?.id === stored.id ? screen.draft : stored;
    if (draft.isTried && !sending.has(draft.id) && hasGoneOut(draft.id))
      issue(draft, orderOf(draft)).catch(() => {});
  }
}

/** @param {Warnings.Listed} warning */
function askToCancel(warning) {
  const event = titleOf(warning.translations);
  /** @param {() => boolean} isHere */
  async function cancel(isHere) {
    await ask("cancel_warning", { id: warning.id }).catch((error) => {
      throw error instanceof Unreachable
        ? Error(t("No answer came, so it may still be in force. Try again."))
        : error;
    });
    await refresh();
    if (isHere()) showList(t("“{event}” has been cancelled.", { event }));
  }
  const back = () => showList();
  show({
    title: t("Cancel “{event}”, from {office}?", { event, office: warning.office }),
    body: h("div.stack", [
      asShown(warning),
      h("p", t("It will vanish from residents' screens, with no message.")),
      h("p", t("To tell them that the danger is over, update it with an all-clear.")),
    ]),
    left: action(t("Back"), back),
    confirm: action(t("Cancel the warning"), cancel, "danger"),
    back,
  });
}

const refresh = coalesced(async () => {
  try {
    state = await ask("warnings", { count: dialog.open });
  } catch (error) {
    const isSignedOut = error instanceof Refused && error.status === 401;
    state = isSignedOut ? null : state && { ...state, is_current: false };
    if (isSignedOut) close();
  }
  const count = state?.warnings.length ?? 0;
  const isKnown = state && (state.is_current || count);
  const label = isKnown ? t("Warnings ({count})", { count }) : t("Warnings");
  paint(warningsButton, label, () => label);
  warningsButton.classList.toggle("in-force", count > 0);
  settleUnanswered();
  screen?.update?.();
});

function open() {
  showList();
  refresh();
}

let polls = 0;
setInterval(() => {
  if (dialog.open || !(polls++ % POLLS_WHILE_CLOSED)) refresh();
}, POLL_MS);
