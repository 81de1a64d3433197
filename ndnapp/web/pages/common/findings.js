// What an assessment found, in words.
import { h } from "./dom.js";
import { victimLine, victimPhoto } from "./victims.js";
import { dotted, t, term, timeOfDay } from "./words.js";

/** @type {Record<string, string>} */
export const PROTOCOLS = {
  start: "START",
  "start-jp": t("START (Japan)"),
  jumpstart: t("JumpSTART (children)"),
  sieve: "Sieve",
  tst: t("Ten Second Triage"),
  mitt: "MITT",
  salt: "SALT",
  rts: t("Second triage (RTS)"),
};
/** @type {Record<string, string>} */
const SIGNS = {
  infant: t("Infant"),
  walks: t("Walks"),
  breathing: t("Breathes"),
  rr: t("Breaths/min"),
  hr: t("Pulse/min"),
  breathes_after_airway: t("Breathes with airway open"),
  breathes_after_breaths: t("Breathes after rescue breaths"),
  pulse: t("Limb pulse"),
  crt: t("Capillary refill, s"),
  obeys: t("Obeys"),
  avpu: t("Best response"),
  visible_injury: t("Visible injury"),
  distress: t("Respiratory distress"),
  bleeding: t("Severe bleeding"),
  survivable: t("Survivable"),
  minor: t("Minor injuries only"),
  talks: t("Talks"),
  penetrating: t("Penetrating injury"),
  responds: t("Responds to voice"),
  toddler: t("Aged 2 or under"),
  water_or_smoke: t("Child from water or smoke"),
  gcs: "GCS",
  sbp: t("Systolic, mmHg"),
};

/** @param {Api.Findings} findings */
export function findingWords({ protocol, answers = {}, score, level }) {
  const signs = Object.entries(answers).map(
    ([name, value]) => `${SIGNS[name] ?? name}: ${term(String(value))}`,
  );
  return dotted(
    protocol && (PROTOCOLS[protocol] ?? protocol),
    ...signs,
    typeof score === "number" ? t("Trauma score {score}", { score }) : null,
    level ? t("MAT/SET level {level}", { level }) : null,
  );
}

/** What someone who reaches a victim needs to know. @param {Api.Victim} victim @param {string} shownIn */
export function briefing(victim, shownIn) {
  const { assessed_at: at, assessed_by: by, cautions = [] } = victim;
  return [
    victimLine(victim, shownIn === "next"),
    victimPhoto(victim, shownIn),
    victim.note && h("p.note.words", victim.note),
    cautions.map((caution) => h("p.note.bad", t(caution))),
    h("p.soft.findings", dotted(findingWords(victim), by, at ? timeOfDay(at) : null)),
  ];
}
