// One call, made on the phone: the state machine, joined to the phone's storage, its node and its
// conversation.
import { HEAD_BYTES, NOWHERE, callerKeys, hasFix, placeBytes, signBody, withFix } from "./body.js";
import { Book } from "./book.js";
import { Conversation } from "./conversation.js";
import { KINDS, LARGE_ROOM } from "./frames.js";
import { accepts, apply, isGivenUp, isPlaceless, isUnseen, wanted } from "./machine.js";
import { FORMS, Messages } from "./messages.js";
import { readPublicationElement } from "./orders.js";
import { keyDescriptor, readPublication } from "./publication.js";
import { audiencesOf, upgrade } from "./record.js";
import { append, askable, closingOf, readUpTo, received, shownMessages, written } from "./transcript.js";
import { Malformed, NOTHING, equal, fromHex, fromText, join, toText, unlessMalformed, utf8 } from "./wire.js";

export { bestOf, readDeployment } from "./keys.js";
export { newRecord } from "./record.js";

const SECONDS = { repeat: 4, repeatMessage: 20, repeatReceipt: 120, watch: 4, carrier: 3, silentOffice: 10 };
const MOST_ROUNDS = 50;
const SEALED_TO_THE_KEY = ["Attempt", "Relocate", "CopyForBackups"];
const now = () => Date.now() / 1000;
const keyOf = (/** @type {Page.Want} */ want) => JSON.stringify(want);

/** @typedef {ReturnType<typeof import("./keys.js").readDeployment>} Deployment */
/** @typedef {import("./trust.js").Trust} Trust */

export class SealedCall {
  /** @type {Conversation | null} */
  #conversation = null;
  #conversationEpoch = 0;
  /** @type {Record<string, Api.Base64>} */
  #receipts = {};
  #attachment = "";
  #carrierAskedAt = 0;

  /**
   * @param {string} handle @param {Page.CallDraft} draft @param {Page.Shelf<Page.Sealed>} shelf
   * @param {Page.Blobs} blobs @param {Api.Asker<Api.SealedRoutes>} ask
   */
  constructor(handle, draft, shelf, blobs, ask) {
    this.draft = draft;
    this.shelf = shelf;
    this.blobs = blobs;
    this.ask = ask;
    this.book = new Book(handle, ask);
    this.keys = callerKeys(fromText(shelf.read().secret));
    this.messages = new Messages(this.keys, draft.service);
    shelf.edit((call) => upgrade(call, draft));
    if (shelf.read().body) this.#apply({ type: "Resumed" });
  }

  get #state() {
    return this.shelf.read().state;
  }

  /** @param {Page.CallEvent} event */
  #apply(event) {
    const before = this.#state;
    const state = apply(before, event, now());
    if (JSON.stringify(state) === JSON.stringify(before)) return;
    this.shelf.edit((call) => {
      call.state = state;
      if (state.released !== before.released) call.attempts = {};
      if (state.epoch === before.epoch) return;
      call.chosenAfter = call.messages.length;
      for (const message of written(call)) Object.assign(message, { progress: "queued", isAfterAck: false });
    });
  }

  /** @param {Page.Outgoing} message @param {string} [uid] Eight random bytes, in hex. */
  async add(message, uid) {
    const photo = "photo" in message ? await this.blobs.get(message.photo) : undefined;
    const parts = Math.max(Math.ceil((photo?.length ?? 0) / LARGE_ROOM), 1);
    let content = { kind: KINDS.photo, body: "photo" in message ? message.photo : "" };
    if ("text" in message) content = { kind: KINDS.text, body: toText(utf8(message.text)) };
    if ("wanted" in message) {
      const { uid } = this.shelf.read().messages[message.wanted];
      content = { kind: KINDS.photoWanted, body: toText(fromHex(uid)) };
    }
    this.shelf.edit((call) => {
      if (call.messages.some((each) => each.was === message.id)) return;
      if ("place" in message) {
        const head = this.#takeLateFix(call, message);
        content = { kind: KINDS.position, body: toText(join(placeBytes(message.place), head)) };
      }
      append(call, { ...content, was: message.id, parts, at: message.at }, uid);
    });
    this.#apply({ type: "Wrote" });
  }

  /**
   * Places a call that has no fix of its own. It gives any new head, for the office that has the old one.
   * @param {Page.Sealed} call @param {{ place: Api.Place, at: number }} fix
   */
  #takeLateFix(call, { place, at }) {
    const isPlaced = call.body ? hasFix(fromText(call.body)) : this.draft.place;
    if (isPlaced || call.state.ended || isGivenUp(call.state)) return NOTHING;
    call.lateFix = { place, at };
    if (!call.body) return NOTHING;
    const body = withFix(this.keys, fromText(call.body), place, now() - at);
    const state = apply(call.state, { type: "Placed", audiences: audiencesOf(place) }, now());
    Object.assign(call, { body: toText(body), place, attempts: {}, state });
    return body.slice(0, HEAD_BYTES);
  }

  /** If an office has answered already, it is told, and the call goes on until that office ends it. */
  withdraw() {
    this.#apply({ type: "Withdrew" });
  }

  /** @param {number} id */
  async photo(id) {
    return { data: toText((await this.blobs.get(this.shelf.read().messages[id].body)) ?? NOTHING) };
  }

  /** @returns {Api.OwnCall} */
  view() {
    const call = this.shelf.read();
    const { state } = call;
    const heard = readUpTo(call) === null ? "received" : "read";
    const unheard = state.isSent ? "sent" : "queued";
    return {
      state: state.answer ? heard : unheard,
      office: state.answer?.office ?? null,
      ended: state.ended,
      text: this.draft.text,
      place: this.draft.place ?? call.lateFix?.place ?? null,
      withdrawn: state.withdrawn,
      unanswered: state.isUnanswered,
      placeless: isPlaceless(state),
      unseen: state.confirmed && !state.ended && isUnseen(state, now()),
      radio_wait_s: state.ended ? null : this.book.radioWait,
      messages: shownMessages(call),
      askable: askable(call).map(({ id }) => id),
    };
  }

  /** Until there is nothing to do but wait. @param {Deployment} deployment @param {() => unknown} onChange */
  async advance(deployment, onChange) {
    const isCarrierDue = Math.abs(now() - this.#carrierAskedAt) >= SECONDS.carrier;
    if (this.#isUnsigned || (isCarrierDue && this.#wantsCarrier)) await this.#sign(deployment.trust);
    for (let round = 0; round < MOST_ROUNDS; round++) {
      await this.#exchange(deployment);
      const isSettled = this.book.has(this.#wanted(deployment)) && !Object.keys(this.#receipts).length;
      onChange();
      if (isSettled) return;
    }
  }

  get #isUnsigned() {
    return !this.shelf.read().body && !this.#state.ended;
  }

  get #wantsCarrier() {
    return wanted(this.#state).some(({ type }) => type === "AskCarrier");
  }

  /** For the first time, or again if a carrier can now say where the caller is. @param {Trust} trust */
  async #sign(trust) {
    const { answer } = await this.ask("statement", { request: toText(this.messages.statementRequest) });
    this.#carrierAskedAt = now();
    const word = unlessMalformed(() => this.messages.readStatement(fromText(answer), trust));
    if (!this.#isUnsigned && !(word && this.#wantsCarrier)) return;
    const { lateFix } = this.shelf.read();
    const draft = lateFix ? { ...this.draft, place: lateFix.place, fix_at: lateFix.at } : this.draft;
    const place = draft.place ?? word?.circle ?? NOWHERE;
    // It is counted up to now, since the call may have waited on the phone and the carrier's word is new.
    const fixAge = typeof draft.fix_at === "number" ? Math.max(now(), draft.at) - draft.fix_at : null;
    const body = toText(signBody(this.keys, draft, place, word?.statement ?? NOTHING, fixAge));
    this.shelf.edit((call) => {
      const state = apply(call.state, { type: "Signed", audiences: audiencesOf(place) }, now());
      Object.assign(call, { body, place, attempts: {}, state });
    });
  }

  /** @param {Deployment} deployment */
  async #exchange(deployment) {
    const orders = this.#wanted(deployment);
    const conversation = this.#conversation;
    const listen = conversation ? [conversation.frames.inward.seed, this.messages.newsSeed].map(toText) : [];
    const { attachment, inbox } = await this.book.exchange(orders, { listen, receipts: this.#receipts });
    this.#receipts = {};
    if (this.#attachment && this.#attachment !== attachment) conversation?.sayHere();
    this.#attachment = attachment;
    for (const [id, wire] of Object.entries(inbox)) {
      const receipt = await this.#take(wire, conversation, deployment.trust).catch((error) => {
        if (error instanceof Malformed) return "";
        throw error;
      });
      if (receipt !== null) this.#receipts[id] = receipt;
    }
  }

  /**
   * Its receipt, or null if it is to come again.
   * @param {Api.Base64} given @param {Conversation | null} conversation @param {Trust} trust
   */
  async #take(given, conversation, trust) {
    const wire = readPublicationElement(fromText(given));
    const { descriptor, payload } = readPublication(wire);
    if (equal(descriptor, keyDescriptor(this.messages.newsSeed))) {
      this.#apply({ type: "Claimed", choice: this.messages.readNews(payload, trust) });
      return "";
    }
    if (!conversation) return "";
    return (await conversation.take(wire)) ? toText(conversation.frames.acknowledge(wire)) : null;
  }

  /** @param {Trust} trust @returns {Page.CallEvent} */
  #heard(trust) {
    const call = this.shelf.read();
    const offers = received(call, KINDS.transfer).flatMap(({ body, position }) => {
      const choice = unlessMalformed(() => this.messages.readChoice(fromText(body), trust));
      return choice ? [{ transfer: choice, hasLastWords: Boolean(position) }] : [];
    });
    const isClosed = Boolean(closingOf(call));
    const { transfer = null, hasLastWords = false } = offers.at(-1) ?? {};
    return { type: "Heard", isRead: readUpTo(call) !== null, isClosed, transfer, hasLastWords };
  }

  /** @param {Deployment} deployment @returns {Page.Wanted[]} */
  #wanted(deployment) {
    if (this.#state.answer) this.#apply(this.#heard(deployment.trust));
    if (deployment.trust.revoked.has(this.#state.answer?.signer ?? "")) this.#apply({ type: "Revoked" });
    const call = this.shelf.read();
    const { answer, epoch, isRevoked, ended } = call.state;
    if (!answer || isRevoked) this.#conversation = null;
    else if (this.#conversation?.officeKey !== answer.key || epoch !== this.#conversationEpoch) {
      this.#conversation = new Conversation(this.keys.exchangeSecret, answer.key, this.shelf, this.blobs);
      this.#conversationEpoch = epoch;
    }
    // What was sealed to an earlier generation may reach no office, so it is another order.
    const sealedTo = toText(deployment.key.id);
    const nameOf = (/** @type {Page.Want} */ want) =>
      keyOf(want) + (SEALED_TO_THE_KEY.includes(want.type) ? sealedTo : "");
    /** @type {Page.Wanted[]} */
    const orders = wanted(call.state)
      .filter((want) => want.type !== "AskCarrier")
      .map((want) => ({
        key: nameOf(want),
        make: async (idOf) => this.#order(want, deployment.key, (other) => idOf(nameOf(other))),
        hear: (progress) => this.#hear(want, progress, deployment.trust),
      }));
    return [...orders, ...(ended ? [] : (this.#conversation?.wanted(call) ?? []))];
  }

  /**
   * @param {Exclude<Page.Want, { type: "AskCarrier" }>} want @param {Deployment["key"]} key
   * @param {(other: Page.Want) => number} idOf @returns {Page.Order}
   */
  #order(want, key, idOf) {
    const { body, place, state } = this.shelf.read();
    const officeKey = fromText(state.answer?.key ?? "");
    const parts = (/** @type {number} */ released) => this.messages.parts(fromText(body), released);
    switch (want.type) {
      case "Attempt": {
        const timing = { notBefore: want.after, giveWay: want.giveWay, holdAfter: want.holdAfter };
        const terms = { ...timing, unless: want.behind && idOf(want.behind), repeat: SECONDS.repeat };
        const publication = this.#attempt(want, key);
        return { publication, companions: parts(want.released), isShown: true, ...terms };
      }
      case "Relocate": {
        const publication = this.#attempt({ ...want, audience: FORMS.first }, key);
        return { publication, companions: parts(want.released), repeat: SECONDS.repeatMessage };
      }
      case "Withdraw":
        return { publication: this.messages.withdrawal(), holdAfter: 0 };
      case "Confirm": {
        const order = {
          publication: this.messages.confirmation(want.epoch, officeKey),
          holdAfter: want.holdAfter,
          isShown: true,
        };
        if (want.parts === null) return { ...order, repeat: SECONDS.repeat };
        return { ...order, companions: parts(want.parts), repeat: SECONDS.repeatMessage };
      }
      case "Question": {
        const publication = this.messages.question(want.epoch, officeKey);
        return { publication, notBefore: want.seconds, repeat: SECONDS.repeat };
      }
      case "CopyForBackups": {
        const publication = this.messages.attempt(key, "unseen", place, fromText(body), want.epoch);
        const terms = {
          unless: idOf(want.behind),
          unlessReply: want.onlyIfSilent ? undefined : NOTHING,
          notBefore: SECONDS.watch,
          holdAfter: 0,
        };
        return { publication, companions: parts(want.released), ...terms };
      }
      case "Ping":
        return /** @type {Conversation} */ (this.#conversation).ping();
      case "Again": {
        const wayBack = fromText(state.wayBack);
        const publication = this.messages.again(wayBack, fromText(body), want.epoch, officeKey);
        const terms = { notBefore: SECONDS.silentOffice, repeat: SECONDS.repeatReceipt };
        return { publication, companions: parts(state.released), unless: idOf(want.behind), ...terms };
      }
      default:
        return { releases: want.releases.map(([form, count]) => this.keys.release(form, count)) };
    }
  }

  /**
   * Kept, so that a reply which a vehicle brings is still known.
   * @param {{ audience: number, released: number, epoch: number }} want @param {Deployment["key"]} key
   */
  #attempt({ audience: form, released, epoch }, key) {
    const audience = /** @type {Page.Audience} */ (
      Object.entries(FORMS).find(([, each]) => each === form)?.[0]
    );
    const name = `${audience} ${toText(key.id)}${epoch ? ` ${epoch}` : ""}`;
    const { attempts, place, body } = this.shelf.read();
    const wire =
      attempts[name] ?? toText(this.messages.attempt(key, audience, place, fromText(body), released, epoch));
    this.shelf.edit((call) => Object.assign(call.attempts, { [name]: wire }));
    return fromText(wire);
  }

  /**
   * Throwing Malformed refuses a reply.
   * @param {Page.Want} want @param {Page.Progress} progress @param {Trust} trust
   */
  #hear(want, { isSent, isLate, reply, radio }, trust) {
    if (this.book.mayBeHeld) this.#apply({ type: "MayBeHeld" });
    if (radio !== null && ["Attempt", "Confirm"].includes(want.type)) this.#apply({ type: "ByRadio" });
    const state = this.#state;
    if (!wanted(state).map(keyOf).includes(keyOf(want))) return;
    if ((want.type === "Attempt" || want.type === "Again") && reply) {
      const answer = this.messages.readAnswer(reply, trust);
      if (!accepts(state, answer)) throw new Malformed("the answer of the office that is being left");
      const audience = want.type === "Again" ? FORMS.first : want.audience;
      this.#apply({ type: "Answered", audience, answer });
    } else if (want.type === "Relocate" && reply) {
      const answer = this.messages.readAnswer(reply, trust);
      this.#apply({ type: "Answered", audience: FORMS.first, answer });
    } else if (want.type === "Withdraw" && isSent) {
      this.#apply({ type: "WithdrawalTaken" });
    } else if (want.type === "Ping" && (reply || isLate)) {
      this.#apply({ type: "Pinged", isAnswered: Boolean(reply) });
    } else if (want.type === "Confirm" && reply) {
      const receipt = this.messages.readReceipt(reply, fromText(state.answer?.key ?? ""));
      if (receipt.lacksParts && want.parts !== null) throw new Malformed("the office still lacks a part");
      this.#apply({ type: "Receipted", epoch: want.epoch, ...receipt });
    } else if ((want.type === "Attempt" || want.type === "Confirm") && isSent) {
      this.#apply({ type: "Sent", byThinLink: false });
      if (isLate) this.#apply({ type: "Late" });
    } else if (want.type === "Question" && reply?.length === 0)
      this.#apply({ type: "WatchEnded", isSeen: true });
    else if (want.type === "CopyForBackups")
      this.#apply(isSent ? { type: "WatchEnded", isSeen: false } : { type: "WatchTaken" });
    else if (want.type === "Release") this.#apply({ type: "Released", releases: want.releases });
  }
}
