import { alertButtons, alertWords } from "../common/alerts.js";
import { device } from "../common/device.js";
import { h, icon, paint } from "../common/dom.js";
import { exerciseBanners, exercises, markOf, marked, showExercises } from "../common/exercise.js";
import { alarm, banner, banners, button, frame, keepFresh, setWho, signOutButton } from "../common/frame.js";
import { ring } from "../common/media.js";
import { recall, remember } from "../common/memory.js";
import { Refused, Unreachable, ask } from "../common/node.js";
import { noticeBanners } from "../common/notices.js";
import { supportBanner } from "../common/support.js";
import { shieldTaps, steadily } from "../common/taps.js";
import { showTroubles } from "../common/troubles.js";
import { warningBanner } from "../common/warnings.js";
import { t, term } from "../common/words.js";
import { calloutCards, drawCallouts } from "./callouts.js";
import { chatTab } from "./chat.js";
import { closureBanner, describe, drawClosure, stateOfOurIncident } from "./closure.js";
import { signInToSite } from "./entrance.js";
import { nextTab } from "./next.js";
import { stopNfc } from "./nfc.js";
import { ownRequestBanner, requestSupport } from "./own_support.js";
import { showResidents } from "./residents.js";
import { openRecord, tagsTab } from "./tags.js";
import { teamPanel } from "./team.js";
import { triageTab } from "./triage.js";
import { followSignals, startVideo } from "./video.js";
import { deliver, waiting } from "./waiting.js";
import { waitingList } from "./waiting_list.js";

const OUT_OF_RANGE = t("Out of range. You can still triage, read tags and write messages.");
const MESSAGES_KEPT = 50;
const MOVED_M = 15;
const LEAST_GAP_MS = 10_000;
const MOST_GAP_MS = 120_000;
await signInToSite();
shieldTaps();

const triage = triageTab();
/** @type {{ [Name in Page.TabName]: Page.Tab<Name> }} */
const tabs = { next: nextTab(), triage, tags: tagsTab(), chat: chatTab() };
const team = teamPanel();
tabs.next.element.append(team.element);

/** @param {Page.TabName} name */
function turnTo(name) {
  device.show(name);
  if (name === "triage") triage.openNew();
  scrollTo(0, 0);
}
/** @param {Page.TabName} name @param {Page.Child[]} content */
const tabButton = (name, ...content) => h("button", { value: name, onclick: () => turnTo(name) }, content);
const chatLabel = h("span", t("Chat"));
const tabButtons = [
  tabButton("next", icon("arrow"), h("span", t("Next"))),
  tabButton("triage", icon("triage"), h("span", t("Triage"))),
  tabButton("tags", icon("tag"), h("span", t("Tags"))),
  tabButton("chat", icon("chat"), chatLabel),
];
const supportButton = button([icon("support"), t("Support")], requestSupport, "support");
const tabBar = h("nav.tabs", { hidden: true }, tabButtons, supportButton);
const tabPanels = h(
  "div",
  { hidden: true },
  Object.values(tabs).map((tab) => tab.element),
);
const lobby = h("div.stack");
const toCommand = h("a", { href: "/commander", hidden: true }, t("Command"));
const alertBanners = h("div", { role: "alert" });
frame(t("Responder"), [h("main", calloutCards, lobby, tabPanels), tabBar], toCommand);
const kept = waitingList();
banners.append(exerciseBanners, closureBanner, kept.notices, noticeBanners, triage.reminders, alertBanners);

device.show = (chosen, subject) => {
  remember("tab", chosen);
  stopNfc();
  for (const [name, tab] of Object.entries(tabs)) tab.element.hidden = name !== chosen;
  for (const control of tabButtons) control.ariaCurrent = String(control.value === chosen);
  if (subject) tabs[chosen].open?.(subject);
  triage.drawReminders();
  drawTab();
  device.refresh();
};
device.show(recall("tab", "next"));

/** It must not wait for a refresh, which hangs at the edge of range. */
async function drawTab() {
  if (device.state?.is_member) await tabs[recall("tab", "next")].update(device.state);
}

/** Turns to an incident, once the node has agreed. @param {string} id @param {Promise<unknown>} request */
async function enter(id, request) {
  await request;
  remember("lingering", null);
  remember("incident", id);
}

/** @param {string} id */
const dismissButton = (id) =>
  button(t("Dismiss"), () => {
    remember("dismissed", [...recall("dismissed", []).slice(-50), id]);
    if (device.state) drawAlerts(device.state);
  });

/** @param {Api.Alert} alert @param {Api.Incident[]} incidents */
function alertBanner(alert, incidents) {
  const dismiss = dismissButton(alert.id);
  if (alert.kind === "warning") return warningBanner(alert.warning, dismiss);
  if (alert.kind === "support") {
    const request = {
      ...alert,
      id: alert.request,
      text: marked(alert, alert.words),
      coming: alert.coming ?? [],
    };
    const viewer = { incident: alert.incident, me: device.state?.name ?? null, distance: alert.distance_m };
    return supportBanner(
      request,
      viewer,
      button(t("Video call"), () => startVideo(alert.by)),
      dismiss,
    );
  }
  const incident = incidents.find(({ id }) => id === alert.incident);
  if (incident && alert.kind === "ratify") {
    const ratify = () => enter(incident.id, device.act("ratify", { incident: incident.id, at: device.fix }));
    const words = [t("Can you confirm this incident?"), ` ${describe(incident)}`];
    return banner(words, button(t("Confirm"), ratify), dismiss);
  }
  if (incident && alert.kind === "assigned") {
    const accept = () => enter(incident.id, ask("here", { at: device.fix }));
    return banner([t("You have been assigned:"), ` ${describe(incident)}`], button(t("Accept"), accept));
  }
  const isRealCall = alert.kind === "callout" && !alert.exercise && exercises.length > 0;
  return (isRealCall ? alarm : banner)(
    [alert.incident && markOf(alert), " ", alertWords(alert)],
    alert.incident === device.current && alertButtons(alert, openRecord),
    dismiss,
  );
}

/** @type {Set<string> | undefined} */
let knownAlerts;

/** @param {Api.StaffState} state */
function drawAlerts({ alerts, incidents, own_request: own }) {
  if (knownAlerts && alerts.some((alert) => !knownAlerts?.has(alert.id))) ring();
  knownAlerts = new Set(alerts.map((alert) => alert.id));
  const dismissed = recall("dismissed", []);
  const left = device.isCutOff ? ["message", "ratify", "assigned"] : ["message"]; // They cannot be answered.
  const shown = alerts.filter((alert) => !left.includes(alert.kind) && !dismissed.includes(alert.id));
  const asked = own && !dismissed.includes(own.id) && own;
  paint(alertBanners, [shown, asked, exercises.length], () => [
    asked && ownRequestBanner(asked, dismissButton(asked.id)),
    shown.map((alert) => alertBanner(alert, incidents)),
  ]);
  const unread = alerts.filter((alert) => alert.kind === "message").length;
  chatLabel.textContent = unread ? `${t("Chat")} (${unread})` : t("Chat");
}

/** @param {Api.StaffState} state */
function drawLobby(state) {
  const joinable = !state.is_member && state.incidents.filter((incident) => incident.state !== "inactive");
  paint(
    lobby,
    [joinable, exercises.length],
    () =>
      joinable && [
        h("h2", joinable.length ? t("Join an incident") : t("No incident is going on.")),
        joinable.map((incident) => {
          const join = () => enter(incident.id, device.act("join", { incident: incident.id }));
          return h("div.card.row.ends", h("span", describe(incident)), button(t("Join"), join, "primary"));
        }),
        signOutButton(),
      ],
  );
}

/** @type {Api.LatLon | undefined} */
let sharedFix;
let sharedAt = 0;

async function sharePosition() {
  const { fix } = device;
  if (!fix) return;
  const hasMoved = !sharedFix || L.latLng(fix).distanceTo(sharedFix) > MOVED_M;
  if (Date.now() - sharedAt < (hasMoved ? LEAST_GAP_MS : MOST_GAP_MS)) return;
  await ask("here", { at: fix });
  sharedFix = fix;
  sharedAt = Date.now();
}

/** @param {Api.StaffState} state */
function draw(state) {
  device.state = state;
  device.current = state.current;
  setWho(state.name, term(state.role), state.site ?? "");
  steadily(tabPanels, () => {
    const incident = state.is_member ? state.incidents.find(({ id }) => id === state.current) : undefined;
    showExercises(state.exercises ?? [], incident, null);
    drawClosure(state);
    drawAlerts(state);
    kept.draw();
  });
  drawCallouts(state.callouts ?? []);
  toCommand.hidden = state.role !== "commander";
  tabPanels.hidden = !state.is_member;
  tabBar.hidden = !state.is_member;
  drawLobby(state);
  if (state.is_member) team.update(state);
  return drawTab();
}

/** For opening out of range, so without what is true only at the moment. @param {Api.StaffState} state */
function keepState(state) {
  const passing = { near: [], not_on_the_roster: [], signals: [] };
  const messages = state.is_member ? state.messages.slice(-MESSAGES_KEPT) : [];
  remember("last state", state.is_member ? { ...state, ...passing, messages } : state);
}

async function fetchState() {
  try {
    await sharePosition();
    const state = await stateOfOurIncident();
    device.isCutOff = false;
    return state;
  } catch (error) {
    device.isCutOff = error instanceof Unreachable;
    if (error instanceof Refused && error.status === 401) {
      remember("last state", null);
      remember("victims", null);
    }
    kept.draw();
    if (device.state && device.isCutOff) await draw(device.state);
    throw error;
  }
}

const { refresh } = keepFresh(
  async () => {
    const state = await fetchState();
    deliver();
    keepState(state);
    showTroubles(state);
    showResidents(state);
    if (state.is_member) followSignals(state);
    await draw(state);
  },
  150,
  OUT_OF_RANGE,
);
device.refresh = refresh;

let drawnItems = "";
waiting.onChange = () => {
  kept.draw();
  const items = JSON.stringify(waiting.items.map(({ number, refusal }) => [number, refusal]));
  if (items !== drawnItems) drawTab();
  drawnItems = items;
};
const lastState = recall("last state");
if (lastState) draw(lastState);

navigator.geolocation?.watchPosition(
  ({ coords }) => {
    device.fix = [coords.latitude, coords.longitude];
    refresh();
  },
  () => {
    device.fix = null;
  },
  { enableHighAccuracy: true },
);
