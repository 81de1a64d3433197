// A call that the node makes for a phone that cannot seal. The node sees all of it.
import { toBase64 } from "../common/media.js";
import { Refused, askUnchecked } from "../common/node.js";
import { t } from "../common/words.js";

export class PlainCall {
  /** @param {Page.Shelf<Caller.Call>} shelf @param {Page.Blobs} blobs */
  constructor(shelf, blobs) {
    this.shelf = shelf;
    this.blobs = blobs;
    this.isForgotten = false;
    /** @type {Api.Asker<Api.CallerRoutes>} */
    this.ask = (/** @type {string} */ route, fields = {}) => askUnchecked(route, fields, shelf.read().handle);
    /** @type {Api.OwnCall | null} */
    this.latest = null;
  }

  view() {
    return this.latest;
  }

  /** @param {number} id */
  photo(id) {
    return this.ask("photo", { id });
  }

  /** Its id makes it harmless to send again. @param {Page.Outgoing} message */
  async #say(message) {
    const { id } = message;
    if ("text" in message) return this.ask("say", { id, text: message.text });
    if ("place" in message) return this.ask("say", { id, place: message.place });
    if (!("photo" in message)) return null;
    const bytes = (await this.blobs.get(message.photo)) ?? new Uint8Array();
    return this.ask("say", { id, photo: await toBase64(new Blob([bytes.slice()])) });
  }

  /** @param {Partial<Caller.Call["plain"]>} facts */
  #note(facts) {
    this.shelf.edit((call) => Object.assign(call.plain ?? {}, facts));
  }

  async #handOver() {
    const { draft, plain } = this.shelf.read();
    const { kind, text, note, service, place, marks, details, at, fix_at: fixAt } = draft;
    const now = Math.max(Date.now() / 1000, at);
    const ages = { age_s: now - at, fix_age_s: typeof fixAt === "number" ? now - fixAt : null };
    const typed = plain?.typed ?? "";
    await this.ask("call", { kind, text, note, service, marks, details, fix: place, typed, ...ages });
    this.#note({ isHandedOver: true });
  }

  async advance() {
    const { draft, plain, isWithdrawn, withdrawalWasSent } = this.shelf.read();
    // A request to make the call may have arrived though its answer did not.
    if (isWithdrawn && !withdrawalWasSent) {
      await this.ask("withdraw", {});
      this.shelf.edit((call) => Object.assign(call, { withdrawalWasSent: true }));
    }
    if (!plain?.isHandedOver && !isWithdrawn) await this.#handOver();
    const { call: state } = await this.ask("state", {});
    if (!state && isWithdrawn) return;
    // Another node has taken this one's place, and no office has the call yet.
    if (!state && !this.shelf.read().plain?.office && draft.service)
      return this.#note({ isHandedOver: false });
    this.isForgotten = !state || state.state === "failed";
    if (!state || state.state === "failed") return;
    const ended = state.ended || (draft.marks.includes("practice") && Boolean(state.office));
    this.latest = { ...state, state: state.state, ended };
    this.#note({ isHandedOver: true, office: state.office });
    for (const message of isWithdrawn && ended ? [] : this.shelf.read().waiting) {
      const refusal = await this.#say(message).then(
        () => null,
        (error) => error,
      );
      if (refusal && !(refusal instanceof Refused && refusal.status === 400)) throw refusal;
      this.shelf.edit((call) =>
        Object.assign(call, { waiting: call.waiting.filter(({ id }) => id !== message.id) }),
      );
      if (refusal) throw new Refused(t("That message could not be sent."), 400);
    }
  }
}
