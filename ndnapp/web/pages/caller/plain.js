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

  /** @param {Page.Outgoing} message */
  async #say(message) {
    if ("text" in message) return this.ask("say", { text: message.text });
    if ("place" in message) return this.ask("say", { place: message.place });
    if (!("photo" in message)) return null;
    const bytes = (await this.blobs.get(message.photo)) ?? new Uint8Array();
    return this.ask("say", { photo: await toBase64(new Blob([bytes.slice()])) });
  }

  async advance() {
    const { draft, plain } = this.shelf.read();
    if (!plain?.isHandedOver) {
      const { kind, text, note, service, place, marks, details } = draft;
      await this.ask("call", {
        kind,
        text,
        note,
        service,
        marks,
        details,
        fix: place,
        typed: plain?.typed ?? "",
      });
      this.shelf.edit((call) => Object.assign(call, { plain: { isHandedOver: true } }));
    }
    const { call: state } = await this.ask("state", {});
    // Another node has taken this one's place, and no office has the call yet.
    if (!state && !this.shelf.read().plain?.office && draft.service) {
      this.shelf.edit((call) => Object.assign(call, { plain: { isHandedOver: false } }));
      return;
    }
    this.isForgotten = !state || state.state === "failed";
    if (!state || state.state === "failed") return;
    const ended = state.ended || (draft.marks.includes("practice") && Boolean(state.office));
    this.latest = { ...state, ended };
    this.shelf.edit((call) => Object.assign(call, { plain: { isHandedOver: true, office: state.office } }));
    for (const message of this.shelf.read().waiting) {
      const refusal = await this.#say(message).then(
        () => null,
        (error) => error,
      );
      if (refusal && !(refusal instanceof Refused && refusal.status === 400)) throw refusal;
      this.shelf.edit((call) => call.waiting.shift());
      if (refusal) throw new Refused(t("That message could not be sent."), 400);
    }
  }
}
