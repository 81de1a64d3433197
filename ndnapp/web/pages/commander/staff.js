// The staff of the whole town: who is on duty, who asks to come in, and their cards and phones.
import { device } from "../common/device.js";
import { h, keyed, labelled, newPen, options, paint } from "../common/dom.js";
import { banner, button, confirmed } from "../common/frame.js";
import { ask } from "../common/node.js";
import { dotted, t, term, timeOfDay } from "../common/words.js";
import { confirmingButton } from "./controls.js";

const WALK_IN_ROLES = [
  "volunteer",
  "stretcher",
  "rescuer",
  "firefighter",
  "police",
  "paramedic",
  "nurse",
  "doctor",
];
const SQUARE_PIXELS = 7;
const QUIET_SQUARES = 4;

/** @param {string[]} rows */
function qrCode(rows) {
  const side = (rows.length + 2 * QUIET_SQUARES) * SQUARE_PIXELS;
  const pen = newPen(side, side);
  pen.fillStyle = "white";
  pen.fillRect(0, 0, side, side);
  pen.fillStyle = "black";
  pen.scale(SQUARE_PIXELS, SQUARE_PIXELS);
  for (const [y, row] of rows.entries()) {
    for (const [x, square] of [...row].entries()) {
      if (square === "1") pen.fillRect(x + QUIET_SQUARES, y + QUIET_SQUARES, 1, 1);
    }
  }
  return h("div", { role: "img", "aria-label": t("QR code") }, pen.canvas);
}

async function admit() {
  const incident = device.current;
  const name = h("input", { required: true, autocomplete: "off", maxLength: 16 });
  const role = h("select", options(WALK_IN_ROLES, term));
  const note = h("p.soft", t("They will read and write this incident's records, and no other's."));
  const fields = [labelled(t("Name"), name), labelled(t("Role"), role), note];
  if (!(await confirmed(t("Admit a helper"), t("Admit"), fields))) return;
  const made = await ask("invite", { name: name.value, role: role.value, incident });
  device.refresh();
  const words = t("They join the Wi-Fi and scan this. It works once, within {minutes} minutes.", {
    minutes: made.minutes,
  });
  const shown = [h("p", words), qrCode(made.qr), h("p.words.id", made.link)];
  const isKept = await confirmed(made.name, { yes: t("Done"), no: t("Do not admit") }, shown);
  if (!isKept) await ask("withdraw", { staff: made.name });
}

/** @param {Api.SignInRequest} request */
async function approve({ id, name, is_member: isMember, is_held: isHeld }) {
  const incident = device.current;
  const number = h("input", { required: true, inputMode: "numeric", autocomplete: "off" });
  const code = h("input", { autocomplete: "off", autocapitalize: "characters" });
  const pin = h("input", { type: "password", inputMode: "numeric", autocomplete: "off" });
  const takesCard = isMember && !isHeld && isSecureContext;
  const fields = [
    labelled(t("The number on their phone"), number),
    takesCard && [labelled(t("Card's code"), code), labelled(t("PIN"), pin)],
    !isHeld && h("p.soft", t("With no card, they join this incident as a helper.")),
    h("p.soft", t("It lasts 12 hours, at this site only.")),
  ];
  if (!(await confirmed(t("Let {name} in?", { name }), t("Let in"), fields))) return;
  await ask("approve", { request: id, number: number.value, code: code.value, pin: pin.value, incident });
  device.refresh();
}

/** @param {"withdraw" | "restore"} route @param {string} staff @param {string} [phone] */
const change = (route, staff, phone) => () => ask(route, { staff, phone }).then(device.refresh);

/** @param {string} by */
const withdrawnPill = (by) => h("span.pill.bad", t("Withdrawn by {name}", { name: by }));

/** @param {string} name @param {Api.StaffPhone} phone */
function phoneLine(name, { id, kind, site, at, approved_by: approver, withdrawn_by: by }) {
  const day = new Date(at * 1000).toLocaleDateString(document.documentElement.lang);
  const approved = approver && t("Let in by {name}", { name: approver });
  const which = dotted(kind || t("Phone"), site, `${day} ${timeOfDay(at)}`, approved);
  const values = { name, phone: which };
  return h("div.row.ends", [
    h("span.soft", which),
    by && withdrawnPill(by),
    by
      ? confirmingButton(
          t("Let {name} use {phone} again?", values),
          t("Restore"),
          change("restore", name, id),
        )
      : confirmingButton(
          t("Has {name} lost {phone}?", values),
          t("Withdraw phone"),
          change("withdraw", name, id),
        ),
  ]);
}

/** @param {Api.StaffMember} member */
function cardControls({ name, is_walk_in: isWalkIn, has_card: hasCard, card_withdrawn_by: by }) {
  if (isWalkIn) {
    return by
      ? withdrawnPill(by)
      : confirmingButton(t("Remove {name}?", { name }), t("Remove"), change("withdraw", name));
  }
  if (by) {
    const question = t("Let {name} use that card again?", { name });
    return [withdrawnPill(by), confirmingButton(question, t("Restore"), change("restore", name))];
  }
  const question = t("Withdraw {name}'s card, and every phone that it has signed in?", { name });
  return hasCard && confirmingButton(question, t("Withdraw card"), change("withdraw", name));
}

/** @param {Api.StaffMember} member */
function memberCard(member) {
  const { name, role, site, since, phones, is_walk_in: isWalkIn } = member;
  const duty =
    site && since ? t("On duty at {site}, {time}", { site, time: timeOfDay(since) }) : t("Not on duty");
  return h("li.card.stack", [
    h("div.row.ends", [
      h(
        "span",
        h("strong.words", name),
        " ",
        h("span.soft", dotted(term(role), isWalkIn ? t("Walk-in") : "")),
      ),
      h(site ? "span.pill.good" : "span.pill", duty),
      cardControls(member),
    ]),
    !isWalkIn && phones.map((each) => phoneLine(name, each)),
  ]);
}

export function staffView() {
  const requests = h("div", { role: "alert" });
  const heading = h("h2");
  const admitButton = button(t("Admit a helper"), admit, "primary");
  const hint = h("p.soft", t("To admit a helper, first report or join an incident."));
  const filter = h("input", { type: "search", autocomplete: "off" });
  const list = h("ul.stack.staff");
  const tools = h("div.row.ends", heading, labelled(t("Find a member"), filter), admitButton);
  /** @type {Api.StaffMember[]} */
  let staff = [];

  function drawList() {
    const wanted = filter.value.trim().toLowerCase();
    const shown = staff.filter(({ name }) => name.toLowerCase().includes(wanted));
    heading.textContent = t("On duty: {count} of {total}", {
      count: staff.filter(({ site }) => site).length,
      total: staff.length,
    });
    keyed(list, shown, ({ name }) => name, memberCard);
  }
  filter.oninput = drawList;

  /** Requests show on every view, since someone is standing there. */
  async function load() {
    const roll = await ask("roll");
    staff = roll.staff;
    paint(requests, roll.requests, () =>
      roll.requests.map((each) =>
        banner(
          t("{name} asks to sign in.", { name: each.name }),
          button(t("Let in"), () => approve(each), "", { "data-key": `approve ${each.id}` }),
          button(t("Refuse"), () => ask("refuse", { request: each.id }), "", {
            "data-key": `refuse ${each.id}`,
          }),
        ),
      ),
    );
    drawList();
  }

  /** @param {Api.Overview} overview @param {boolean} mayAct */
  function update(overview, mayAct) {
    admitButton.hidden = !mayAct;
    hint.hidden = mayAct;
  }
  return { element: h("main.panel.stack", { tabIndex: 0 }, tools, hint, list), requests, load, update };
}
