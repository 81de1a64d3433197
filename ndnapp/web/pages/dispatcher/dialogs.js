// What a dispatcher is asked before an action. Each dialog is made for its calls, so it can act on no others.
import { nameOf } from "../common/addresses.js";
import { fill, h, labelled } from "../common/dom.js";
import { wordsFor } from "../common/errors.js";
import { marked } from "../common/exercise.js";
import { button } from "../common/frame.js";
import { randomToken } from "../common/memory.js";
import { coordinates, dotted, t, term } from "../common/words.js";
import { distance, keepDraft, submitted, tick, ticked } from "./dialog.js";
import { crewsOut, metresBetween, stepWords } from "./facts.js";
import { act, ask } from "./office.js";

/** @type {Record<string, string | undefined>} */
const STATES = { on_a_call: t("On a call"), unknown: t("State unknown") };
const LONGEST_LABEL = 40;

/** @param {{ unheard?: boolean }} result */
const caveat = ({ unheard }) =>
  unheard ? ` ${t("Nobody will hear of it until this office's staff device is started.")}` : "";

/** @param {Desk.DeskCall} call */
const crewWarnings = (call) =>
  crewsOut(call).map(({ unit, step }) =>
    step === "dispatched"
      ? h("p.note.bad", t("{unit} has not answered. Nobody may be going.", { unit }))
      : h("p.note", t("{unit} is still on this call: {step}.", { unit, step: stepWords(step) })),
  );

/**
 * @param {Desk.DeskCall} call
 * @param {() => number[]} seen The ids of its messages that have been on the screen.
 */
export function closeCall(call, seen) {
  const { number } = call;
  const content = [
    h("p.words.lead", call.text.slice(0, 200)),
    crewWarnings(call),
    call.has_caller && !call.sent.length && !call.outcome && h("p.soft", t("Nobody has been sent.")),
  ];
  const shown = seen();
  const close = () => act("close", { number, seen: shown });
  return submitted(marked(call, t("Close call {number}?", { number })), t("Close"), content, close, {
    isQuestion: true,
  });
}

/** @param {Desk.DeskCall} call @param {string} unit */
export function recallCrew(call, unit) {
  const going = crewsOut(call).filter(({ step }) => step !== "dispatched");
  const isLast = going.length === 1 && going[0].unit === unit && call.has_caller;
  const warning =
    isLast && h("p.note.bad", t("The caller was told that help is coming. Send another, or tell them."));
  const recall = () => act("recall", { number: call.number, unit });
  return submitted(
    t("Call {number}", { number: call.number }),
    t("Recall {unit}", { unit }),
    warning,
    recall,
    { isQuestion: true },
  );
}

/** @param {Desk.DeskCall} call */
export function sendHelp(call) {
  const { number } = call;
  const list = h("div.ticks", { tabIndex: -1 }, h("p.soft", t("Please wait…")));
  /** @param {Desk.Crew} crew */
  function choice({ name, role, state, staff, distance_m: metres }) {
    const what = staff.length ? staff.join(", ") : term(role);
    const far = metres === null ? t("No position") : distance(metres);
    const line = tick(
      name,
      false,
      h("strong", name),
      h("small", dotted(STATES[state] ?? term(state), far, what)),
    );
    const disband = () => ask("name_unit", { name, staff: [] }).then(load);
    return staff.length ? h("div.line", line, button(t("Disband"), disband)) : line;
  }
  /** @type {Desk.Crew[]} */
  let crews = [];
  async function load() {
    ({ crews } = await ask("crews", { number }));
    const hasFocus = list.contains(document.activeElement);
    fill(list, crews.length ? crews.map(choice) : h("p.note", t("No staff have been heard from yet.")));
    if (hasFocus) list.querySelector("input")?.focus();
  }
  const unit = h("input");
  async function send() {
    let to = ticked(list);
    const name = unit.value.trim();
    if (name && to.length) {
      const chosen = crews.filter((crew) => to.includes(crew.name));
      const staff = chosen.flatMap((crew) => (crew.staff.length ? crew.staff : crew.name));
      await ask("name_unit", { name, staff });
      to = [name];
    }
    const result = await act("send_crews", { number, to });
    const sent = t("Sent {names}.", { names: to.join(", ") });
    return (call.has_caller ? `${sent} ${t("The caller is told when they accept.")}` : sent) + caveat(result);
  }
  const content = [
    h("p.words", call.text.slice(0, 200)),
    list,
    labelled(t("Keep them as a unit called (optional)"), unit),
  ];
  const outcome = submitted(
    marked(call, t("Send help to call {number}", { number })),
    t("Send help"),
    content,
    send,
  );
  list.focus();
  fillOrRetry(list, load);
  return outcome;
}

/**
 * A dialog opens at once, so that keys go into it, and its list comes after.
 * @param {Element} list @param {() => Promise<void>} load
 */
export function fillOrRetry(list, load) {
  load().catch((error) =>
    fill(
      list,
      h("p.note.bad", wordsFor(error)),
      button(t("Load again"), () => fillOrRetry(list, load)),
    ),
  );
}

/** @param {Desk.DeskCall} call */
export function transfer(call) {
  const { number } = call;
  const office = h("input", { required: true, autocomplete: "off" });
  const note = h("input");
  const forget = keepDraft(`transfer ${call.id}`, { office, note });
  const list = h("div.ticks");
  const doubt = h("p.note", { role: "status" });
  /** @type {Desk.Peer[]} */
  let offices = [];
  function checkName() {
    const typed = office.value.trim().normalize("NFKC").toLowerCase();
    const isKnown = offices.some(({ name }) => name.normalize("NFKC").toLowerCase().startsWith(typed));
    const words = t("No office near this one has that name. If none has, the call comes back to you.");
    fill(doubt, offices.length > 0 && !isKnown && words);
  }
  office.addEventListener("input", checkName);
  /** @param {string} name */
  function choose(name) {
    office.value = name;
    office.dispatchEvent(new Event("input"));
  }
  fillOrRetry(list, async () => {
    ({ offices } = await ask("offices", { number }));
    fill(
      list,
      offices.map(({ name, covers, distance_m: metres }) => {
        const detail = covers ? t("Covers this place") : metres !== null && distance(metres);
        return button([h("strong", name), detail], () => choose(name), "choice");
      }),
    );
    if (!office.value) {
      office.value = offices.find((each) => each.covers)?.name ?? "";
      office.select();
    }
    checkName();
  });
  const content = [labelled(t("Office"), office), doubt, list, labelled(t("Note"), note), crewWarnings(call)];
  async function offer() {
    await act("transfer", { number, office: office.value.trim(), note: note.value });
    forget();
  }
  return submitted(marked(call, t("Transfer call {number}", { number })), t("Transfer"), content, offer);
}

/** @param {Desk.DeskCall[]} calls @param {(call: Desk.DeskCall) => boolean} isTicked */
function callChooser(calls, isTicked) {
  const lines = calls.map((call) =>
    tick(call.number, isTicked(call), marked(call, dotted(`${call.number}`, call.text))),
  );
  const list = h("div.ticks", lines);
  /** @param {boolean} checked */
  function setAll(checked) {
    for (const box of list.querySelectorAll("input")) box.checked = checked;
  }
  const all = h(
    "div.row",
    button(t("All"), () => setAll(true)),
    button(t("None"), () => setAll(false)),
  );
  return { fields: [all, list], numbers: () => ticked(list).map(Number) };
}

/** @param {Desk.DeskCall[]} calls @param {(call: Desk.DeskCall) => boolean} isTicked */
export function replyToMany(calls, isTicked) {
  const chooser = callChooser(
    calls.filter((call) => call.has_caller),
    isTicked,
  );
  const text = h("input", { required: true });
  const forget = keepDraft("reply to many", { text });
  return submitted(t("Reply to many"), t("Send"), [labelled(t("Reply"), text), chooser.fields], async () => {
    const { told } = await act("say_to_many", { numbers: chooser.numbers(), text: text.value });
    forget();
    return t("Callers written to: {count}.", { count: told.length });
  });
}

/** @param {Desk.IncidentChoice} incident @param {Desk.DeskCall | undefined} from */
function incidentWords(incident, from) {
  const { kind, summary, words, nearest, calls } = incident;
  const far = from?.has_place && t("{distance} away", { distance: distance(metresBetween(from, incident)) });
  const numbers = calls.length > 0 && t("Calls {numbers}", { numbers: calls.join(", ") });
  const where = nearest ? nameOf(nearest) : coordinates(incident);
  return dotted(
    term(kind),
    [...(summary || words)].slice(0, LONGEST_LABEL).join(""),
    where,
    far || "",
    numbers || "",
  );
}

/** @param {Desk.DeskCall[]} calls @param {(call: Desk.DeskCall) => boolean} isTicked @param {string} title */
export function joinCalls(calls, isTicked, title) {
  const chooser = callChooser(calls, isTicked);
  const first = calls.find(isTicked);
  const incident = h("select", h("option", { value: "" }, t("A new incident")));
  const status = h("div", h("p.soft", t("Please wait…")));
  fillOrRetry(status, async () => {
    const { incidents } = await ask("incidents");
    if (first) incidents.sort((one, other) => metresBetween(first, one) - metresBetween(first, other));
    incident.append(
      ...incidents.map((each) => h("option", { value: each.id }, marked(each, incidentWords(each, first)))),
    );
    const numbers = chooser.numbers();
    incident.value ||= incidents.find((each) => each.calls.some((call) => numbers.includes(call)))?.id ?? "";
    fill(status);
  });
  const action = randomToken(16);
  return submitted(title, title, [labelled(t("Incident"), incident), status, chooser.fields], async () => {
    const numbers = chooser.numbers();
    const [chosen] = incident.selectedOptions;
    const joined = await act("join_calls", { numbers, incident: chosen.value || null, action });
    const words = chosen.value
      ? t("Joined to the incident: {name}.", { name: chosen.textContent })
      : t("A new incident for call {numbers} is open.", { numbers: numbers.join(", ") });
    return words + caveat(joined);
  });
}
