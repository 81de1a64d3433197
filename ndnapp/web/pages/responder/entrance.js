// Signing in at a site: by a card and its PIN, by a commander's invitation, or on a commander's word.
import { fill, h, labelled } from "../common/dom.js";
import { wordsFor } from "../common/errors.js";
import { banners } from "../common/frame.js";
import { shrunk } from "../common/media.js";
import { recall, recallAnew, remember } from "../common/memory.js";
import { Refused, ask, session, signIn, sleep } from "../common/node.js";
import { t } from "../common/words.js";

const KINDS = ["iPhone", "iPad", "Android", "Windows", "Mac", "Linux"];
const kind = KINDS.find((each) => navigator.userAgent.includes(each)) ?? "";
const problem = h("div", { role: "alert" });
const content = h("div.stack");
const dialog = h("dialog.entrance", { "aria-label": t("Sign in") }, h("h2", t("Sign in")), problem, content);
dialog.addEventListener("cancel", (event) => event.preventDefault());

/** @param {unknown} error */
const complain = (error) => fill(problem, h("p.note.bad", wordsFor(error)));

/** What the last person saw goes. What they have not yet sent stays. @param {Api.SignedIn} signedIn */
function enterAs({ token, pass, name, role }) {
  if (recall("member", name) !== name) {
    const language = recall("language");
    localStorage.clear();
    remember("language", language);
  }
  remember("member", name);
  remember("token", token);
  remember("pass", pass);
  navigator.storage?.persist?.().catch(() => {});
  location.replace(role === "commander" ? "/commander" : "/");
}

/** @param {() => Promise<unknown>} work @param {Page.Child[]} children */
function step(work, ...children) {
  let isBusy = false;
  /** @param {Event} event */
  async function onsubmit(event) {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    fill(problem);
    await work().catch(complain);
    isBusy = false;
  }
  return h("form.stack", { onsubmit }, children);
}

/** @param {Page.Properties<HTMLInputElement>} more */
const field = (more = {}) => h("input", { required: true, autocomplete: "off", spellcheck: false, ...more });

/** @param {string} code */
const accept = async (code) => enterAs(await ask("accept_invitation", { code, kind }, ""));

function invitationForm() {
  const code = field({ autocapitalize: "characters" });
  const button = h("button", t("Join"));
  const form = step(() => accept(code.value), labelled(t("Invitation's code"), code), button);
  return h("details", h("summary", t("A commander has invited me")), form);
}

/** @param {string} scanned */
function cardForm(scanned) {
  const code = field({ value: scanned, autocapitalize: "characters" });
  const pin = field({ type: "password", inputMode: "numeric" });
  const camera = h("input", { type: "file", accept: "image/*", capture: "environment", hidden: true });
  async function scan() {
    const [file] = camera.files ?? [];
    if (!file) return;
    const photo = await shrunk(file, 1600);
    camera.value = "";
    const [what, found] = (await ask("scan_card", { photo }, "")).fragment.split("=");
    if (what === "invite") return accept(found);
    code.value = found;
    fill(problem);
    pin.focus();
  }
  camera.onchange = () => scan().catch(complain);
  async function present() {
    const typed = pin.value;
    pin.value = "";
    enterAs(await ask("present_card", { code: code.value, pin: typed, kind }, ""));
  }
  queueMicrotask(() => (scanned ? pin : code).focus());
  return step(
    present,
    labelled(t("Card's code"), code),
    h("button", { type: "button", onclick: () => camera.click() }, t("Photograph the card")),
    camera,
    labelled(t("PIN"), pin),
    h("button.primary", t("Sign in")),
  );
}

/** @param {Api.Entrance} entrance @param {Page.Asking} asking */
async function awaitApproval(entrance, { token, number }) {
  const words = h("p", t("Show this number to a commander at {site}.", { site: entrance.site }));
  const cancel = h("button", { onclick: () => remember("asking", null) }, t("Cancel"));
  fill(content, words, h("p.number", number), cancel);
  while (recall("asking")) {
    const now = await ask("entrance", {}, token).catch(() => null);
    if (now?.state === "out")
      fill(problem, h("p.note.bad", t("That was refused, or has lapsed. Ask again.")));
    if (now && now.state !== "asking") remember("asking", null);
    if (now?.state === "in") return enterAs({ ...now, token, pass: null });
    await sleep(1000);
  }
  offer(entrance);
}

/** @param {Api.Entrance} entrance */
function askingForm(entrance) {
  const name = field({ value: recall("member", "") });
  async function askToSignIn() {
    const asking = await ask("ask_to_sign_in", { name: name.value, kind }, "");
    remember("asking", asking);
    await awaitApproval(entrance, asking);
  }
  return step(
    askToSignIn,
    labelled(t("Your name, as on your card"), name),
    h("button", t("Ask a commander")),
  );
}

/** @param {Api.Entrance} entrance */
function offer(entrance, scanned = "") {
  const { is_private: isPrivate, secure_address: secure } = entrance;
  const stay = h("button", { onclick: () => dialog.close() }, t("Cancel"));
  if (isSecureContext && isPrivate) {
    const noCard = h("details", h("summary", t("I have no card")), askingForm(entrance));
    fill(content, cardForm(scanned), invitationForm(), noCard, entrance.state === "in" && stay);
    return;
  }
  fill(content, [
    h("p.note", t("This connection is not private, so do not type your card's code or PIN here.")),
    askingForm(entrance),
    invitationForm(),
    secure && h("p", h("a", { href: `${secure}/` }, t("Try the private connection"))),
  ]);
}

/** One member's own device has no entrance. @param {string} scanned */
async function openEntrance(scanned = "") {
  const entrance = await ask("entrance", {}, recall("token", "")).catch(() => null);
  if (!entrance || (dialog.open && !scanned)) return;
  document.body.append(dialog);
  if (!dialog.open) dialog.showModal();
  const asking = recall("asking");
  if (asking && !scanned) awaitApproval(entrance, asking);
  else offer(entrance, scanned);
}

/** Presents the pass at whichever site this now is. */
async function resume() {
  const sealed = recallAnew("pass");
  try {
    if (sealed && isSecureContext) {
      const { token, pass } = await ask("resume", { sealed }, "");
      remember("token", token);
      remember("pass", pass);
      dialog.close();
      return true;
    }
  } catch (error) {
    if (!(error instanceof Refused) || !["withdrawn", "card_needed"].includes(error.code)) return false;
    complain(error);
  }
  await openEntrance();
  return false;
}

async function followLink() {
  const [, what, code] = location.hash.match(/^#(card|invite)=([\w-]+)$/) ?? [];
  if (!code) return;
  history.replaceState(null, "", location.pathname);
  if (what === "card") return openEntrance(code);
  await accept(code).catch((error) => complain(error) && openEntrance());
}

function plainBanner() {
  const exposed = t(
    "This connection is not private. Others on this Wi-Fi can read and change what you send.",
  );
  const details = [
    h("p", t("They can see victims' records and your messages, and can act as you.")),
    h("p", t("The phone cannot find itself, so type places.")),
    h("p", t("There is no NFC, video or voice note, and the page does not open out of range.")),
  ];
  return h("div.banner", h("details", h("summary", exposed), details));
}

/** The staff's pages begin with this. It waits for the network only if a link opened the page. */
export async function signInToSite() {
  /** @type {Promise<boolean> | null} */
  let resuming = null;
  session.recover = () => {
    resuming ??= resume().finally(() => {
      resuming = null;
    });
    return resuming;
  };
  if (!isSecureContext) banners.append(plainBanner());
  await signIn();
  addEventListener("hashchange", followLink);
  setTimeout(followLink); // Once the page has its frame.
}
