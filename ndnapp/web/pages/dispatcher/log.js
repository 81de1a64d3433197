// A call's log, in words.
import { coordinates, t, term } from "../common/words.js";
import { PRIORITIES, WAYS } from "./facts.js";

/** @type {Record<string, string | undefined>} */
const CORRECTED = {
  text: t("What has happened?"),
  medical_note: t("Medical note"),
  name: t("Name and phone number"),
  address: t("Address or building"),
  floor: t("Floor or flat"),
};

/** @param {Desk.LogEntry} entry */
export function logWords({ act, value, place }) {
  switch (act) {
    case "entered":
      return WAYS[value];
    case "taken":
      return t("Taken");
    case "released":
      return t("Released");
    case "priority":
      return `${t("Priority")}: ${PRIORITIES[value]}`;
    case "place":
      return t("Place set to {place}", { place: place && coordinates(place) });
    case "kind":
      return `${t("Kind")}: ${term(value)}`;
    case "sent":
      return t("Sent {names}.", { names: value });
    case "recalled":
      return `${t("Recalled")}: ${value}`;
    case "joined":
      return t("It is part of an incident.");
    case "offered":
      return t("Offered to {office}", { office: value });
    case "not_accepted":
      return t("Not accepted by {office}", { office: value });
    case "transferred":
      return t("Transferred to {office}", { office: value });
    case "taken_elsewhere":
      return t("Taken over by {office}", { office: value || t("another office") });
    case "closed":
      return t("Closed");
    case "exercise_ended":
      return t("The exercise has ended.");
    case "reopened":
      return t("Opened again");
    default:
      return `${CORRECTED[act] ?? act}: ${value}`;
  }
}
