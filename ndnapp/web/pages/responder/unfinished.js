// Assessments that have been begun and not saved. Each has one subject, and turning to another sets it aside.
import { device } from "../common/device.js";
import { recall, recallAnew, remember } from "../common/memory.js";
import { forgetDetails, hasDetails } from "./details.js";

/** @param {Page.Subject} subject */
export const keyOf = ({ victim, tag }) => victim ?? tag ?? "victim";
/** @param {Page.TriageUnderWay} triage */
export const hasBegun = (triage) => Object.keys(triage.answers).length > 0 || hasDetails(keyOf(triage));
/** @param {Page.Triage} given @returns {Page.TriageUnderWay} */
const whole = (given) => ({
  ...given,
  protocol: given.protocol ?? recall("protocol", device.state?.role === "volunteer" ? "tst" : "start"),
  answers: given.answers ?? {},
});

/** Every tab of the browser shows the same one. */
export const underWay = () => whole(recallAnew("triage", {}));
export const setAside = () => recallAnew("set aside", []);

/** @param {Page.Triage} given */
export function turnTo(given) {
  const triage = whole(given);
  const others = [...setAside(), underWay()].filter(
    (each) => keyOf(each) !== keyOf(triage) && hasBegun(each),
  );
  const isNamed = Boolean(triage.victim ?? triage.tag);
  remember("set aside", others);
  remember("triage", isNamed ? { incident: device.current ?? undefined, ...triage } : triage);
}

/** As they were left, if one had been begun. */
export const turnToNewVictim = () =>
  turnTo([underWay(), ...setAside()].find((each) => keyOf(each) === keyOf({})) ?? {});

/** What was given of one victim must not pass to the next. @param {Page.Subject} subject */
export function finish(subject) {
  forgetDetails(keyOf(subject));
  remember(
    "set aside",
    setAside().filter((each) => keyOf(each) !== keyOf(subject)),
  );
  if (keyOf(underWay()) !== keyOf(subject)) return;
  remember("triage", setAside().find((each) => keyOf(each) === keyOf({})) ?? null);
  turnTo(underWay());
}
