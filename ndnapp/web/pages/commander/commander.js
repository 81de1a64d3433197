import { actingHere, device, locate } from "../common/device.js";
import { fill, h, labelled, options, paint, table } from "../common/dom.js";
import { exerciseBanners, exercises, markOf, realOrExercise, showExercises } from "../common/exercise.js";
import {
  alarm,
  banners,
  button,
  confirmed,
  frame,
  keepFresh,
  setWho,
  signOutButton,
} from "../common/frame.js";
import { asTyped } from "../common/map.js";
import { draftInput, recall, remember } from "../common/memory.js";
import { ask, coalesced } from "../common/node.js";
import { noticeBanners } from "../common/notices.js";
import { newBlocks } from "../common/streets.js";
import { shieldTaps } from "../common/taps.js";
import { showTroubles } from "../common/troubles.js";
import {
  CATEGORIES,
  categoryName,
  flags,
  unlocatedNote,
  unplacedNote,
  victimButton,
  victimCount,
  victimLine,
} from "../common/victims.js";
import { coordinates, language, t, term } from "../common/words.js";
import { signInToSite } from "../responder/entrance.js";
import { showResidents } from "../responder/residents.js";
import { attention } from "./attention.js";
import { confirmingButton, editor } from "./controls.js";
import { conversationView } from "./conversation.js";
import { assign, beginExercise, change, end, mergeWith } from "./incident_acts.js";
import { postsPart } from "./posts.js";
import { recordPanel } from "./record_panel.js";
import { countsTable, historyTable, report, standing } from "./report.js";
import { newScene } from "./scene.js";
import { situationSheet } from "./situation.js";
import { staffView } from "./staff.js";
import { transportView } from "./transport.js";
import { victimList } from "./victim_list.js";

const KINDS = [
  "fire",
  "weather",
  "earthquake",
  "volcano",
  "flood",
  "pollution",
  "accident",
  "medical",
  "other",
];
const STANDING_TONES = { verified: "good", created: "bad", inactive: "" };
const SILENT_SECONDS = 300;
const FLAGGED_SHOWN = 30;
/** @type {Api.Plan} */
const NO_PLAN = { walks: {}, unplaced: [], unlocated: [], unattended: [] };
const layers = recall("layers", { victims: true, routes: true, heat: false });
let plan = NO_PLAN;
/** @type {Api.Overview | undefined} */
let overview;
await signInToSite();
shieldTaps();

const record = recordPanel();
const posts = postsPart();
/** A wall display opens no record. @param {Api.Victim} victim */
const victimRow = (victim) =>
  overview?.role === "commander" ? victimButton(victim, record.open) : victimLine(victim);

const fields = {
  kind: h("select", options(KINDS, term)),
  risk: h("select", options(["1", "2", "3", "4", "5"], String)),
  place: draftInput("place"),
  summary: draftInput("summary", { required: false }),
  resource: draftInput("resource"),
  count: draftInput("count", { type: "number", min: "0" }),
  staff: draftInput("staff", { list: "staff" }),
};
fields.risk.value = "3";

async function openIncident() {
  const details = { kind: fields.kind.value, risk: Number(fields.risk.value), summary: fields.summary.value };
  const at = await locate(fields.place.value);
  const which = realOrExercise();
  if (which.element && !(await confirmed(t("Is this incident real?"), t("Save"), which.element))) return;
  const { id } = await ask("open", { ...details, radius_m: 300, at, exercise: which.read() });
  chooseIncident(id);
  for (const field of [fields.place, fields.summary]) field.put("");
}

async function setResource() {
  await device.act("update", { resource: fields.resource.value, count: Number(fields.count.value) });
  for (const field of [fields.resource, fields.count]) field.put("");
}

async function assignStaff() {
  if (await assign(fields.staff.value, overview?.staff ?? [])) fields.staff.put("");
}

const incidentEditor = editor(t("Report an incident"), openIncident, [
  h("div.pair", labelled(t("Kind"), fields.kind), labelled(t("Risk"), fields.risk)),
  labelled(t("Position (type it, or click the map)"), fields.place),
  labelled(t("Summary"), fields.summary),
]);
const resourceEditor = editor(t("Set a resource"), setResource, [
  h("div.pair", labelled(t("Resource"), fields.resource), labelled(t("Count"), fields.count)),
]);
const staffEditor = editor(t("Assign staff"), assignStaff, labelled(t("Staff id"), fields.staff));

/** @param {keyof Page.Layers} layer @param {string} text */
function layerButton(layer, text) {
  function toggle() {
    layers[layer] = !layers[layer];
    control.ariaPressed = String(layers[layer]);
    remember("layers", layers);
    draw();
  }
  const control = button(text, toggle, "", { "aria-pressed": layers[layer] });
  return control;
}

const notices = attention((name) => {
  turnTo("chat");
  conversation.addressTo?.(name);
}, record.open);
const parts = {
  incidents: h("div.stack"),
  summary: h("div.stack"),
  resources: h("div.stack"),
  history: h("div.stack"),
  counts: h("div.stack"),
  flagged: h("div.stack"),
  staff: h("div.stack"),
};
const mapElement = h("div.map");
const paper = h("article.report.stack");
const knownStaff = h("datalist", { id: "staff" });
const layerButtons = h("div.row.over", [
  layerButton("victims", t("Victims")),
  layerButton("routes", t("Routes")),
  layerButton("heat", t("Heat map")),
]);
const exerciseButton = button(t("Begin an exercise"), beginExercise);
const incidentPanel = h("section.panel.stack", { tabIndex: 0 }, [
  notices.alertNotes,
  h("h2", t("Incidents")),
  parts.incidents,
  incidentEditor,
  exerciseButton,
  parts.summary,
  parts.resources,
  resourceEditor,
  parts.history,
]);
const peoplePanel = h("section.panel.stack", { tabIndex: 0 }, [
  parts.counts,
  parts.flagged,
  posts.list,
  posts.editor,
  parts.staff,
  staffEditor,
  knownStaff,
]);
const desk = h("main.desk", incidentPanel, h("div.field", mapElement, layerButtons), peoplePanel);
const conversation = conversationView();
const staff = staffView();
const views = {
  scene: { element: desk, update: drawScene, title: t("Map") },
  victims: { ...victimList(record.open), title: t("Victim list") },
  transport: { ...transportView(record.open), title: t("Hospitals") },
  chat: { ...conversation, title: t("Chat") },
  staff: { ...staff, title: t("Staff") },
};
const viewNames = /** @type {Page.View[]} */ (Object.keys(views));
const viewButtons = Object.fromEntries(
  viewNames.map((name) => [name, button(views[name].title, () => turnTo(name))]),
);
const situationButton = button(t("Print situation report"), printSituation);
const viewBar = h("nav.views", Object.values(viewButtons), situationButton);
const viewArea = h(
  "div.area",
  viewNames.map((name) => views[name].element),
  record.element,
);
frame(t("Command"), [viewBar, viewArea, paper], signOutButton());
document.body.append(conversation.dialog);
const realBanner = h("div", { role: "alert" });
banners.append(
  exerciseBanners,
  realBanner,
  staff.requests,
  conversation.notices,
  noticeBanners,
  notices.requestBanners,
);
for (const name of viewNames) views[name].element.hidden = name !== "scene";

/** @type {Api.SituationReport | null} */
let situation = null;
async function printSituation() {
  situation = await device.ask("situation_report");
  print();
}
addEventListener("beforeprint", () =>
  fill(paper, situation ? situationSheet(situation) : overview && report(overview)),
);
addEventListener("afterprint", () => {
  situation = null;
});

/** @param {Page.View} view */
function turnTo(view) {
  remember("view", view);
  draw();
  replan();
}

const scene = newScene(mapElement, victimRow, () => layerButtons.offsetTop + layerButtons.offsetHeight);
layerButtons.prepend(scene.search);
const blocks = newBlocks(scene.map);
posts.editor.after(blocks.element);
scene.map.on("click", ({ latlng }) => {
  if (posts.editor.open) posts.place.put(asTyped(latlng));
  else if (incidentEditor.open) fields.place.put(asTyped(latlng));
});

/** @param {string} id */
function chooseIncident(id) {
  remember("incident", id);
  refresh();
}

async function ratify() {
  const act = actingHere();
  const position = h("input", { required: true });
  const field = labelled(t("Type your position"), position);
  const agreed = await confirmed(t("You must be nearby to confirm it."), t("Confirm"), field);
  if (!agreed) throw Error(t("Not yet confirmed"));
  await act("ratify", { at: await locate(position.value) });
}

/** @param {Api.Overview} overview */
function drawIncidentList({ incidents, current }) {
  const newestFirst = incidents.toReversed();
  const goingOn = newestFirst.filter((incident) => incident.state !== "inactive");
  const closed = newestFirst.filter((incident) => incident.state === "inactive");
  paint(parts.incidents, [incidents, current, exercises.length], () =>
    [...goingOn.toSorted((one, other) => Number(!other.exercise) - Number(!one.exercise)), ...closed].map(
      (incident) => {
        const { id } = incident;
        const pill = h(`span.pill.${STANDING_TONES[incident.state]}`, standing(incident));
        const onclick = () => chooseIncident(id);
        return h("button.choice", { onclick, "aria-current": id === current, "data-key": id }, [
          h("span.row.ends", h("strong", markOf(incident), " ", term(incident.kind)), pill),
          h("span.words", incident.summary || coordinates(incident)),
        ]);
      },
    ),
  );
}

/** @param {Api.Report} report @param {Api.Incident} incident @param {boolean} mayAct */
function reportLine(report, incident, mayAct) {
  const split = async () => chooseIncident((await ask("split", { report: report.id })).id);
  return h(`div.note.stack${report.undecided ? ".bad" : ""}`, [
    h("span.words", `${report.by}: ${coordinates(report)} ${report.summary}`),
    mayAct &&
      report.id !== incident.id &&
      h("div.row", [
        report.undecided && button(t("Same event"), () => device.act("keep")),
        confirmingButton(t("Make this report an incident of its own?"), t("Split"), split),
      ]),
  ]);
}

/** @param {"close" | "abort"} verb @param {string} question @param {string} text */
function ending(verb, question, text) {
  const name = question.includes(text) ? question : `${text}: ${question}`;
  return button(text, () => end(verb, question, text), "", { "aria-label": name });
}

/** @param {Api.Overview} overview @param {boolean} mayAct @param {boolean} mayEnter */
function drawIncident(overview, mayAct, mayEnter) {
  const { incident, incidents, name: ownName, role, is_member: isMember, alerts } = overview;
  const others = incidents.filter(
    (each) => each.state !== "inactive" && each.id !== incident?.id && each.exercise === incident?.exercise,
  );
  const mayReopen = role === "commander" && isMember && incident?.state === "inactive";
  const hasLateNews = alerts.some((alert) => alert.kind === "after_close" && alert.incident === incident?.id);
  const summarised = incident && { ...incident, roster: null, history: null };
  paint(parts.summary, [summarised, mayAct, mayEnter, mayReopen, hasLateNews, others], () => {
    if (!incident) return null;
    const { generator: name, agency, risk } = incident;
    const mayRatify = mayEnter && incident.state === "created" && name !== ownName;
    return [
      h("h2", term(incident.kind), " ", h("span.soft.id", incident.id)),
      h("p", coordinates(incident)),
      h("p.soft", t("Reported by {name} ({agency}). Risk {risk} of 5.", { name, agency, risk })),
      incident.reported.length > 1 && incident.reported.map((each) => reportLine(each, incident, mayAct)),
      incident.notes.map((note) => h("p.note.words", note)),
      incident.forks.map(({ writer }) =>
        h("p.note.bad", t("{writer}'s device has given two versions of one record.", { writer })),
      ),
      h("div.row", [
        mayEnter && !mayAct && button(t("Join"), () => device.act("join"), "primary"),
        mayRatify && button(t("Confirm"), ratify),
        button(t("Print report"), () => print()),
        mayAct &&
          button(t("Change"), () => change(incident), "", { "aria-label": t("Change this incident") }),
        mayAct && others.length > 0 && button(t("Merge"), () => mergeWith(others)),
        mayAct &&
          incident.state === "created" &&
          ending("abort", t("Withdraw this report as a false alarm?"), t("False alarm")),
        mayAct && ending("close", t("Close this incident?"), t("Close")),
        mayReopen && button(t("Reopen"), () => device.act("reopen")),
        mayReopen && hasLateNews && button(t("Keep it closed"), () => device.act("close")),
      ]),
    ];
  });
  const stock = Object.entries(incident?.resources ?? {});
  paint(parts.resources, stock, () => stock.length > 0 && table([t("Resource"), t("Count")], stock));
  const history = incident?.history.toReversed() ?? null;
  paint(parts.history, history, () => history && [h("h3", t("History")), historyTable(history)]);
}

/** @param {Api.Overview} overview */
function drawVictims({ counts, victims = [] }) {
  paint(parts.counts, [counts, plan.unplaced.length, plan.unlocated.length], () => {
    if (!counts) return null;
    const heading = h("h2", victimCount(counts.total));
    const tiles = CATEGORIES.map((category) =>
      h(`li.${category}`, h("strong", counts.by_category[category]), categoryName(category)),
    );
    const notes = [unplacedNote(plan.unplaced.length), unlocatedNote(plan.unlocated.length)];
    return [heading, h("ul.tiles", tiles), countsTable(counts), notes];
  });
  /** @param {Api.Victim} victim */
  const isInDoubt = (victim) => flags({ ...victim, overdue: false, provisional: false }).length > 0;
  const unattended = victims.filter(({ id }) => plan.unattended.includes(id));
  const inDoubt = victims.filter(isInDoubt);
  const onlyOverdue = victims.filter((victim) => victim.overdue && !isInDoubt(victim));
  const count = inDoubt.length + onlyOverdue.length;
  const shown = [...inDoubt, ...onlyOverdue].slice(0, FLAGGED_SHOWN);
  /** @param {string} title @param {Api.Victim[]} some */
  const part = (title, some) =>
    some.length > 0 && [
      h("h3", title),
      h(
        "ul.list.flagged",
        { tabIndex: 0 },
        some.map((each) => h("li", victimRow(each))),
      ),
    ];
  paint(parts.flagged, [count, shown, unattended], () => [
    part(t("Nobody can be sent: {count}", { count: unattended.length }), unattended.slice(0, FLAGGED_SHOWN)),
    part(t("Need a new look: {count}", { count }), shown),
  ]);
}

/** @param {Api.Member} member @param {Api.Overview} overview */
function lastHeard({ name, last_heard: heardAt }, { name: ownName, near, now }) {
  if (name === ownName || near?.includes(name)) return { heard: t("Now"), isSilent: false };
  if (!heardAt) return { heard: t("Never"), isSilent: true };
  const seconds = Math.max(now - heardAt, 0);
  const minutes = Math.floor(seconds / 60);
  return { heard: t("{minutes} min ago", { minutes }), isSilent: seconds > SILENT_SECONDS };
}

/** @param {Api.Overview} overview @param {boolean} mayAct */
function drawStaff(overview, mayAct) {
  const roster = overview.incident?.roster.map((member) => ({
    name: member.name,
    role: member.role,
    state: member.state,
    ...lastHeard(member, overview),
  }));
  paint(parts.staff, [roster, mayAct], () => {
    const rows = roster?.map(({ name, role, state, heard, isSilent }) => {
      const mayRemove = mayAct && name !== overview.name;
      return [
        [name, h("div.soft", term(role))],
        term(state),
        isSilent ? h("span.pill.bad", heard) : heard,
        mayRemove &&
          confirmingButton(t("Remove {name}?", { name }), t("Remove"), (act) =>
            act("remove", { staff: name }),
          ),
      ];
    });
    return rows && table([t("Staff"), t("State"), t("Last heard"), ""], rows);
  });
  paint(knownStaff, overview.staff, () => options(overview.staff));
}

/** @param {Api.Overview} overview */
const mayEnterIn = ({ role, incident }) =>
  role === "commander" && Boolean(incident) && incident?.state !== "inactive";

/** @param {Api.Overview} overview @param {boolean} mayAct */
function drawScene(overview, mayAct) {
  incidentEditor.hidden = overview.role !== "commander";
  exerciseButton.hidden = incidentEditor.hidden || exercises.length > 0;
  for (const memberEditor of [resourceEditor, staffEditor]) memberEditor.hidden = !mayAct;
  drawIncidentList(overview);
  drawIncident(overview, mayAct, mayEnterIn(overview));
  drawVictims(overview);
  posts.draw(overview, mayAct);
  drawStaff(overview, mayAct);
  const walks = Object.values(plan.walks).flat();
  scene.draw(overview, walks, layers);
  blocks.draw(overview, walks, { mayAct, mayChooseMap: mayAct });
}

/** @param {Page.View} view @param {number} count */
function badge(view, count) {
  viewButtons[view].textContent = count ? `${views[view].title} (${count})` : views[view].title;
}

/** Whoever is looking at an exercise must not miss a real incident. @param {Api.Overview} overview */
function drawExercises({ exercises: goingOn = [], incident, incidents, role }) {
  const endIt = (/** @type {string} */ exercise) => ask("end_exercise", { exercise }).then(refresh);
  showExercises(goingOn, incident, role === "commander" ? endIt : null);
  const real =
    incident?.exercise && incidents.findLast((each) => !each.exercise && each.state !== "inactive");
  paint(realBanner, real && real.id, () => {
    if (!real) return null;
    const words = [
      t("A REAL incident is going on:"),
      ` ${term(real.kind)} · ${real.summary || coordinates(real)}`,
    ];
    return alarm(
      words,
      button(t("Show"), () => chooseIncident(real.id)),
    );
  });
}

/** Only the view that is shown, since each takes a while with thousands of victims. */
function draw() {
  if (!overview) return;
  drawExercises(overview);
  const mayAct = mayEnterIn(overview) && overview.is_member;
  const mayChat = overview.role === "commander" && overview.is_member;
  const isAtSite = overview.role === "commander" && Boolean(overview.site);
  const offered = {
    staff: isAtSite,
    scene: true,
    victims: overview.is_member,
    transport: overview.is_member,
    chat: mayChat,
  };
  const chosen = offered[recall("view", "scene")] ? recall("view", "scene") : "scene";
  for (const name of viewNames) {
    views[name].element.hidden = name !== chosen;
    Object.assign(viewButtons[name], { hidden: !offered[name], ariaCurrent: String(name === chosen) });
  }
  situationButton.hidden = !overview.is_member;
  badge("scene", notices.update(overview, mayAct));
  views[chosen].update(overview, mayAct);
  record.update();
}

// Apart from the page's own refresh, because a large plan takes a while.
const replan = coalesced(async () => {
  if (desk.hidden) return;
  plan = overview?.is_member ? await device.ask("plan").catch(() => plan) : NO_PLAN;
  draw();
}, 1500);

const { refresh } = keepFresh(async () => {
  overview = await ask("overview", { incident: recall("incident"), language });
  device.current = overview.current;
  showTroubles(overview);
  showResidents(overview);
  setWho(overview.name, term(overview.role), overview.site ?? "");
  draw();
  replan();
  if (overview.role !== "commander") return;
  if (overview.site) await staff.load();
  badge("chat", await conversation.load());
  conversation.update();
}, 400);
device.refresh = refresh;
