// Whom to reach next.
import { searchBox } from "../common/addresses.js";
import { device } from "../common/device.js";
import { h, icon, paint } from "../common/dom.js";
import { briefing } from "../common/findings.js";
import { button } from "../common/frame.js";
import { fit, mark, newMap, overlay, point, postMark } from "../common/map.js";
import { coalesced } from "../common/node.js";
import { newBlocks, walkLine, walkNote } from "../common/streets.js";
import { steadily } from "../common/taps.js";
import { victimMarks } from "../common/victim_marks.js";
import { categoryPill, unlocatedNote, unplacedNote } from "../common/victims.js";
import { t, term } from "../common/words.js";
import { openRecord } from "./tags.js";

const STOPS_SHOWN = 6;
const NEXT = { weight: 5 };
const LATER = { weight: 3, opacity: 0.6 };

/** @param {Api.Trip} trip */
function stepButtons({ next, claimed, arrived, job, treating }) {
  const about = { victim: (claimed ? next?.id : treating) ?? undefined };
  const giveUp = button(t("Give up this victim"), () => device.act("release", about));
  if (arrived && claimed && job === "carry") {
    return [button(t("Delivered to the post"), () => device.act("finish", about), "primary.large"), giveUp];
  }
  if (arrived && (treating || !claimed)) {
    return button(
      t("Finished treating"),
      () => device.act("finish", { victim: treating ?? undefined }),
      "primary.large",
    );
  }
  if (!claimed) return next && button(t("Go"), () => device.act("go", { victim: next.id }), "primary.large");
  return [button(t("I have arrived"), () => device.act("arrive", about), "primary.large"), giveUp];
}

/** @param {Api.Trip} trip */
function directions({ next, post, claimed, arrived, treating, walks, job, given_up: givenUp }) {
  if (arrived && !claimed) return h("h2", t("Treating"), " ", h("span.id", treating));
  if (!next)
    return h("h2", givenUp.length ? t("Nobody else is waiting for you.") : t("Nobody is waiting for you."));
  const title = h("h2", claimed ? t("Going to") : t("Next victim"), " ", h("span.id", next.id));
  const arrow = icon("arrow");
  arrow.style.rotate = `${next.bearing_deg}deg`;
  const bearing = `${term(next.direction)} · ${next.bearing_deg}°`;
  const isOnStreets = walks[0]?.by === "streets";
  const way = isOnStreets
    ? h("p", h("strong", `${walks[0].distance_m} m`), t("On foot, by the streets"))
    : h("p", h("strong", `${next.distance_m} m`), bearing);
  const directly = t("In a straight line: {distance} m {bearing}", { distance: next.distance_m, bearing });
  const onward = post && { name: post.name, distance: post.distance_m, direction: term(post.direction) };
  return [
    h("div.row.ends", title, categoryPill(next.category)),
    h("div.heading", !isOnStreets && arrow, way),
    isOnStreets ? h("p.soft", directly) : walkNote(walks[0]),
    onward && h("p", t("Post: {name}, a further {distance} m {direction}", onward)),
    onward && job === "carry" && walkNote(walks[1]),
  ];
}

/** @param {Api.Stop} stop */
const stopButton = ({ id, category }) =>
  button(h("div.row", h("span.id", id), categoryPill(category)), () => openRecord(id), "choice", {
    "data-key": id,
  });

/** @param {Api.Stop} stop */
function givenUpRow(stop) {
  const take = () => device.act("go", { victim: stop.id });
  return h(
    "div.line",
    stopButton(stop),
    button(t("Go after all"), take, "", { "data-key": `go ${stop.id}` }),
  );
}

/** @param {Api.Trip} trip */
const describe = (trip) => [
  trip.beaten_by && h("p.note", t("{name} claimed your victim first.", { name: trip.beaten_by })),
  directions(trip),
  stepButtons(trip),
  trip.victim && [
    briefing(trip.victim, "next"),
    button(t("Open the record"), () => openRecord(trip.victim?.id ?? "")),
  ],
  trip.given_up.length > 0 && [
    h("h3", t("Given up by you, and still waiting")),
    trip.given_up.map(givenUpRow),
  ],
  unlocatedNote(trip.unlocated.length),
  h(
    "div.row",
    trip.unlocated.slice(0, STOPS_SHOWN).map((id) => button(id, () => openRecord(id), "id")),
  ),
  unplacedNote(trip.unplaced.length),
];

/** @param {Api.MemberState} state */
function whyNoRoute(state) {
  const ourselves = state.roster.find((member) => member.name === state.name);
  if (!state.has_route) return t("Your role is not given a route.");
  if (ourselves?.lat === null) return t("Give your position below to get a route.");
  return ourselves?.state === "away" ? t("You are marked as away.") : null;
}

/** @returns {Page.Tab<"next">} */
export function nextTab() {
  const card = h("section.card.stack", { "aria-live": "polite" });
  const mapElement = h("div.map");
  const map = newMap(mapElement);
  const search = searchBox(map);
  const drawRoute = overlay(map, routeLayers);
  const drawStops = victimMarks(map, stopButton);
  const blocks = newBlocks(map);
  /** @type {string | null} */
  let framedVictim = null;
  let checkedPosition = "";
  /** @type {L.LatLngBounds | undefined} */
  let lastWay;

  /** For a new victim, or once we have walked off the map. @param {L.LatLng} here @param {string} victim */
  function needsFraming(here, victim) {
    if (victim !== framedVictim) {
      framedVictim = victim;
      return true;
    }
    const hasMoved = String(here) !== checkedPosition;
    checkedPosition = String(here);
    return hasMoved && !map.getBounds().contains(here);
  }

  /** A block may send us where the map is not looking. @param {L.Polyline | undefined} line */
  function hasNewDetour(line) {
    const bounds = line?.getBounds();
    const isNew = bounds && !(lastWay && lastWay.pad(0.5).contains(bounds));
    lastWay = bounds;
    return isNew && !map.getBounds().contains(bounds);
  }

  /** @param {Api.Place} here @param {Api.Stop[]} stops @param {Api.Post[]} posts @param {Api.Walk[]} walks */
  function routeLayers(here, stops, posts, walks) {
    const lines = walks.map((walk, index) => walkLine(map, walk, index ? LATER : NEXT));
    const start = point(map, here);
    const ahead = L.latLngBounds([start]);
    for (const line of lines.slice(0, 3)) ahead.extend(line.getBounds());
    const isDetour = hasNewDetour(lines[0]);
    if (needsFraming(start, stops[0]?.id ?? "") || isDetour) fit(map, ahead);
    return [...lines, ...posts.map((post) => postMark(map, post)), mark(map, here, { name: t("You") })];
  }

  // Apart from the page's own refresh, because a large plan takes a while.
  const replan = coalesced(async () => {
    const { state } = device;
    if (!state?.is_member) return;
    blocks.draw(state, [], { mayAct: true, mayChooseMap: false });
    const obstacle = whyNoRoute(state);
    if (device.isCutOff && !card.firstChild) {
      paint(card, null, () => h("h2", t("Your route will show when you are back in range.")));
      mapElement.hidden = true;
    }
    const trip = obstacle ? null : await device.ask("next").catch(() => null);
    if (trip) steadily(card, () => paint(card, { ...trip, route: null }, () => describe(trip)));
    else if (obstacle) paint(card, obstacle, () => h("h2", obstacle));
    else return;
    mapElement.hidden = !state.position;
    search.hidden = !state.position || !state.has_map;
    const stops = trip?.route.slice(0, STOPS_SHOWN) ?? [];
    if (state.position) drawRoute(state.position, stops, state.posts, trip?.walks ?? []);
    drawStops([...stops, ...(trip?.given_up ?? [])]);
  }, 300);
  return { element: h("div.stack", card, search, mapElement, blocks.element), update: () => void replan() };
}
