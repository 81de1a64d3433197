// Hospitals, ambulances, and who goes next.
import { nameChoice, oneOf } from "../common/choosing.js";
import { actingHere, device, locate } from "../common/device.js";
import { h, labelled, paint, table } from "../common/dom.js";
import { evacuationQueue } from "../common/evacuation.js";
import { button, confirmed } from "../common/frame.js";
import { draftInput } from "../common/memory.js";
import { steadily } from "../common/taps.js";
import { t, term, timeOfDay } from "../common/words.js";
import { confirmingButton, editor } from "./controls.js";

/** @type {Api.Bed[]} */
export const BEDS = ["red", "yellow", "green", "grey"];
const RIDES_SHOWN = 30;

/** @param {Api.HospitalLoad} hospital */
export const bedCells = ({ beds, taken }) =>
  BEDS.map((bed) => {
    const isFull = taken[bed] > 0 && taken[bed] >= beds[bed];
    return h(isFull ? "span.pill.bad" : "span.count", `${taken[bed]} / ${beds[bed]}`);
  });

function hospitalEditor() {
  const name = draftInput("hospital");
  const counts = BEDS.map((bed) => draftInput(`beds ${bed}`, { type: "number", min: "0", required: false }));
  const place = draftInput("hospital at", { required: false });
  async function save() {
    const act = actingHere();
    const given = BEDS.flatMap((bed, at) => (counts[at].value ? [[bed, Number(counts[at].value)]] : []));
    const hospital = { name: name.value, beds: Object.fromEntries(given) };
    await act("set_hospital", {
      ...hospital,
      at: place.value.trim() ? await locate(place.value) : undefined,
    });
    for (const field of [name, place, ...counts]) field.put("");
  }
  return editor(t("Set a hospital's beds"), save, [
    labelled(t("Hospital"), name),
    h(
      "div.pair",
      BEDS.map((bed, at) => labelled(term(bed), counts[at])),
    ),
    h("p.soft", t("Count the beds that are already taken too.")),
    labelled(t("Where it is, so that the nearer are suggested first"), place),
  ]);
}

function ambulanceEditor() {
  const field = draftInput("ambulance");
  const save = () => field.spend((name) => device.act("add_ambulance", { name }));
  return editor(t("Add an ambulance"), save, labelled(t("Ambulance##vehicle"), field));
}

/** @param {Api.Hospital[]} hospitals @param {boolean} mayAct */
function hospitalTable(hospitals, mayAct) {
  const rows = hospitals.map((hospital) => {
    const { name, open, on_the_way: coming, distance_m: metres } = hospital;
    const question = t("Close {name} to more victims?", { name });
    const close = mayAct && confirmingButton(question, t("Close"), (act) => act("close_hospital", { name }));
    const title = [
      name,
      h("div.soft", metres === null ? t("No position") : `${(metres / 1000).toFixed(1)} km`),
    ];
    return [title, ...bedCells(hospital), coming.length, open ? close : t("Not open")];
  });
  return rows.length > 0 && table([t("Beds taken / offered"), ...BEDS.map(term), t("Evacuated"), ""], rows);
}

/** Where those aboard are recorded as going. @param {Api.Ambulance} ambulance */
function destinations({ aboard, rides }) {
  const named = aboard.flatMap((id) => rides.findLast(({ victim }) => victim === id)?.hospital ?? []);
  return [...new Set(named)];
}

/**
 * It names no hospital unless it must, since a colleague may just have corrected that.
 * @param {Api.Ambulance} ambulance
 */
async function arrive(ambulance) {
  const act = actingHere();
  const { name, aboard } = ambulance;
  const ends = destinations(ambulance);
  const choice = ends.length > 1 ? oneOf(ends.map((each) => [each, each])) : null;
  if (choice && !(await confirmed(t("Where did {name} arrive?", { name }), t("Arrived"), choice.element)))
    return;
  await act("hand_over", { ambulance: name, victims: aboard, to: choice?.read() });
}

/** @param {Api.Ambulance} ambulance @param {string[]} hospitals */
async function redirect(ambulance, hospitals) {
  const act = actingHere();
  const { name, aboard } = ambulance;
  const hospital = nameChoice(t("Hospital"), hospitals, destinations(ambulance)[0] ?? "");
  if (!(await confirmed(t("Where is {name} going?", { name }), t("Save"), hospital.element))) return;
  await act("depart", { ambulance: name, victims: aboard, to: hospital.read(), from_stage: "evacuated" });
}

/** @param {Api.Ambulance[]} ambulances @param {string[]} hospitals @param {boolean} mayAct */
function ambulanceTable(ambulances, hospitals, mayAct) {
  const rows = ambulances
    .filter((each) => each.in_service || each.aboard.length)
    .map((ambulance) => {
      const { name, aboard } = ambulance;
      /** @param {string} text @param {Page.Work} work */
      const control = (text, work) =>
        button(text, work, "", { "aria-label": `${text}: ${name}`, "data-key": text + name });
      const controls = aboard.length
        ? [
            control(t("Arrived"), () => arrive(ambulance)),
            " ",
            control(t("Change hospital"), () => redirect(ambulance, hospitals)),
          ]
        : confirmingButton(t("Remove {name}?", { name }), t("Remove"), (act) =>
            act("remove_ambulance", { name }),
          );
      const ends = destinations(ambulance);
      const going = h(ends.length > 1 ? "span.pill.bad" : "span", ends.join(" / "));
      return [
        name,
        aboard.length ? aboard.map((id) => h("div.id", id)) : term("free"),
        going,
        mayAct && controls,
      ];
    });
  return rows.length > 0 && table([t("Ambulance##vehicle"), t("Aboard"), t("Going to"), ""], rows);
}

/** @param {Api.Ambulance[]} ambulances @param {(id: string) => Page.Child} idOf */
function rideTable(ambulances, idOf) {
  const rides = ambulances.flatMap(({ name, rides: theirs }) => theirs.map((ride) => ({ name, ...ride })));
  const rows = rides
    .sort((one, other) => other.left_at - one.left_at)
    .slice(0, RIDES_SHOWN)
    .map((ride) => [
      idOf(ride.victim),
      ride.name,
      ride.hospital,
      timeOfDay(ride.left_at),
      ride.arrived_at ? timeOfDay(ride.arrived_at) : "–",
    ]);
  return (
    rows.length > 0 &&
    table([t("Tag"), t("Ambulance##vehicle"), t("Hospital"), t("Left"), t("Arrived")], rows)
  );
}

/** @param {(id: string) => unknown} open */
export function transportView(open) {
  /** @type {Page.Transport} */
  let names = { hospital_names: [], ambulance_names: [] };
  const queue = evacuationQueue(() => names, open);
  const [hospitalPart, ambulancePart, ridePart] = [0, 1, 2].map(() => h("div.wide", { tabIndex: 0 }));
  const editors = [hospitalEditor(), ambulanceEditor()];
  const element = h("main.sheet.halves", [
    h("section.stack", h("h2", t("Evacuation queue")), queue.element),
    h("section.stack", [
      h("h2", t("Hospitals")),
      hospitalPart,
      editors[0],
      h("h2", t("Ambulances")),
      ambulancePart,
      editors[1],
      ridePart,
    ]),
  ]);

  /** @param {Api.Overview} overview @param {boolean} mayAct */
  function update({ hospitals = [], ambulances = [] }, mayAct) {
    const idOf = (/** @type {string} */ id) => (mayAct ? button(id, () => open(id), "id") : h("span.id", id));
    names = {
      hospital_names: hospitals.filter((each) => each.open).map((each) => each.name),
      ambulance_names: ambulances
        .filter((each) => each.in_service && !each.aboard.length)
        .map((each) => each.name),
    };
    for (const each of editors) each.hidden = !mayAct;
    queue.element.parentElement?.toggleAttribute("hidden", !mayAct);
    if (mayAct) queue.update();
    paint(hospitalPart, [hospitals, mayAct], () => hospitalTable(hospitals, mayAct));
    const drawAmbulances = () => ambulanceTable(ambulances, names.hospital_names, mayAct);
    steadily(ambulancePart, () => paint(ambulancePart, [ambulances, names, mayAct], drawAmbulances));
    paint(ridePart, [ambulances, mayAct], () => rideTable(ambulances, idOf));
  }
  return { element, update };
}
