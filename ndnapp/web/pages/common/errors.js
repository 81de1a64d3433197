// The pages' own words for whatever goes wrong.
import { Unreachable } from "./node.js";
import { filled, t } from "./words.js";

/** By the `code` of a refusal. @type {Record<string, string>} */
const REFUSALS = {
  failed: t("Something went wrong. Try again."),
  invalid: t("That could not be accepted. Check it, and try again."),
  storage_failed: t("The base station could not save that. Its disk may be full."),
  server_fault: t("The base station had a fault. Try again."),
  malformed: t("That was not understood. Check what you typed, or reload this page."),
  signed_out: t("You are not signed in. Ask for a new sign-in link."),
  wrong_role: t("Your role may not do that."),
  too_large: t("That file is too large."),
  too_long: t("That text is too long. Shorten it."),
  bad_text: t("That text is empty, or has characters that cannot be used."),
  empty_message: t("Write a message first."),
  out_of_range: t("Give a number from {least} to {most}."),
  not_a_number: t("Give a number, in digits."),
  answer_out_of_range: t("That value is impossible. Give a number from {least} to {most}."),
  answers_contradict: t("That rate does not agree with your answer about breathing."),
  bad_place: t("That place could not be read. Write it like 34.49, 135.31."),
  no_address: t("The map has no such address or name."),
  several_places: t("{count} places match. Add the town, or give coordinates."),
  no_position: t("Give your position first."),
  not_a_photo: t("That is not a photo."),
  bad_attachment: t("Only photos and voice notes can be sent."),
  not_here_yet: t("That has not arrived yet. Try again soon."),
  no_recipient: t("Nobody in this incident fits that address."),
  no_base_station: t("The base station does not answer. Try again."),
  may_not_warn: t("This office is not allowed to issue or change that warning."),
  warning_gone: t("That warning has been replaced or has ended."),
  issued_already: t("An earlier form of this draft has gone out already."),
  no_event: t("Say what it is, in each language that is ticked."),
  no_where: t("Say in words where the shape is."),
  bad_shape: t("A shape needs from 3 to {most} corners, and its sides must not cross."),
  not_a_tag_id: t("A tag id has ten letters and digits."),
  tag_id_mistyped: t("That tag id is mistyped. Check each character."),
  not_a_tag: t("This chip holds no triage tag."),
  tag_in_use: t("The tag {tag} is already on a victim."),
  no_victim: t("No victim has the tag {tag}."),
  no_tag_in_photo: t("Photograph one tag from close by, or type its id."),
  chip_in_use: t("This chip holds the tag {tag}, so it was not written."),
  no_key_yet: t("Tags cannot be written until a colleague has been in range."),
  nothing_to_save: t("There is nothing to save."),
  no_incident: t("That incident is not known here. Choose one that is going on."),
  incident_ended: t("This incident has ended."),
  incident_not_ended: t("This incident is still going on."),
  incident_full: t("This incident has no room for more staff."),
  revoked: t("This device may no longer be used. Ask for a new one."),
  their_device_revoked: t("{name}'s device may no longer be used."),
  not_a_member: t("You are not in this incident. Ask to be assigned."),
  not_on_roster: t("{name} is not in this incident."),
  not_in_charge: t("Only whoever is in charge of this incident may do that."),
  not_senior: t("Only someone more senior may do that."),
  own_report: t("Someone else must confirm your report."),
  too_far: t("You must be within {distance} m of the incident to confirm it."),
  cannot_split: t("That report cannot be split from this incident."),
  report_apart: t("A report from another place would end too. First say whether it is the same event."),
  no_post: t("No post is called {name}."),
  no_beds_given: t("Give the number of beds for at least one category."),
  not_listed: t("{name} is not on the list."),
  nobody_aboard: t("Nobody is aboard {name}."),
  ambulance_without_ride: t("An ambulance goes with the stage Evacuated."),
  too_many_posts: t("An incident can have {most} posts at most."),
  too_many_victims: t("There are too many victims to plan routes for."),
  role_has_no_route: t("Your role is not given a route."),
  away: t("You are marked as away, or have given no position."),
  cannot_be_sent: t("{name} cannot be sent: they are away, out of contact, or have given no position."),
  not_waiting: t("That victim is not waiting for someone of that role."),
  nobody_waiting: t("Nobody is waiting for you."),
  victim_taken: t("{name} is already going to that victim."),
  not_your_victim: t("That victim is no longer yours. Choose the next one."),
  posts_full: t("No post has room. Record where you left them, with Change stage."),
  no_call: t("There is no such call."),
  call_finished: t("This call has been closed or passed on."),
  call_taken: t("{name} has already taken this call."),
  being_transferred: t("This call is being transferred. Cancel that first."),
  no_waiting_photo: t("No photo is waiting."),
  not_being_transferred: t("This call is not being transferred."),
  no_caller: t("This call was entered here, so it has no caller on the network."),
  standby: t("This machine is the standby. Work at the other, until this one is promoted."),
  none_chosen: t("Choose at least one."),
  no_crew: t("No unit or member of staff is called {name}."),
  no_callout: t("That dispatch is no longer open."),
  callout_further_on: t("A later step has already been reported."),
  unread_words: t("The caller has written something that you have not seen. Cancel, and read it first."),
  callers_own_words: t("A caller's own words cannot be changed."),
  same_office: t("Name another office."),
  call_has_no_place: t("This call has no place. Ask the caller, and set it with Correct."),
  cannot_open_incidents: t("This office is not set up to open incidents."),
  demo_address: t("Use the whole address that the demo printed."),
  other_writer: t("{name} wrote this. Trying again will enter it under your name."),
};

/** By the name of the browser's exception. @type {Record<string, string>} */
const OF_THE_BROWSER = {
  NotAllowedError: t("The browser did not allow that. Check this page's permissions."),
  NotFoundError: t("This device has no camera or microphone that can be used."),
  NotReadableError: t("The camera, microphone or NFC is switched off or in use."),
  NotSupportedError: t("This device cannot do that."),
  QuotaExceededError: t("This phone has no room to keep that."),
};

/** @param {Api.Refusal} refusal */
export const refusalWords = ({ code, values }) =>
  filled(Object.hasOwn(REFUSALS, code) ? REFUSALS[code] : REFUSALS.failed, values);

/** An Error that a page made has its words already. @param {unknown} error */
export function wordsFor(error) {
  if (error instanceof Unreachable) return t("There is no connection, so that was not sent. Try again.");
  if (error instanceof DOMException) return OF_THE_BROWSER[error.name] ?? REFUSALS.failed;
  if (!(error instanceof Error) || error.name !== "Error") return REFUSALS.failed;
  return "code" in error ? refusalWords({ ...error, code: String(error.code) }) : t(error.message);
}
