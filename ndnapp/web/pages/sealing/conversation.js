// The caller's end of a conversation with one office, as call/conversation/channel.py.
import { Frames, KINDS, LARGE_ROOM, numberedId } from "./frames.js";
import { randomBytes } from "./primitives.js";
import { LATE_PHOTO, appendNotice, chain, givePositions, hasAllUpTo, isAskedFor } from "./transcript.js";
import { lastWithoutGap, received, written } from "./transcript.js";
import { fromText, join, numberOf, toHex, toText } from "./wire.js";

const PHOTO_WINDOW = 8;
const MESSAGES_IN_FLIGHT = 16;
const SECONDS = { holdMessage: 3, repeatMessage: 20, repeatReceipt: 120 };
const INSISTENT = { holdAfter: SECONDS.holdMessage, repeat: SECONDS.repeatMessage, isShown: true };
const NEVER_HELD = { repeat: SECONDS.repeatReceipt };

export class Conversation {
  /** @type {Set<string>} */
  #acknowledged = new Set();
  /** @type {Map<string, number>} */
  #sizes = new Map();
  /** @type {Page.Frame | null} */
  #here = null;
  // Part of each order's key, so that an order which was finished in an earlier epoch is made again.
  #officesHere = toHex(randomBytes(4));

  /**
   * @param {Uint8Array} ownSecret @param {Api.Base64} officeKey @param {Page.Shelf<Page.Sealed>} shelf
   * @param {Page.Blobs} blobs
   */
  constructor(ownSecret, officeKey, shelf, blobs) {
    this.officeKey = officeKey;
    this.name = toHex(fromText(officeKey).slice(0, 4));
    this.frames = new Frames(ownSecret, fromText(officeKey));
    this.shelf = shelf;
    this.blobs = blobs;
    this.sayHere();
  }

  /**
   * The office then sends again at once, and need not wait out its back-off.
   * @param {string | null} forgot
   */
  sayHere(forgot = null) {
    if (this.#here && (forgot === null || this.#here.forgot !== null)) return;
    const whole = { number: 0, kind: KINDS.here, part: 0, parts: 1 };
    this.#here = { ...whole, data: new Uint8Array(), uid: toHex(randomBytes(8)), follows: "", forgot };
  }

  /** It names the last message that the office has acknowledged, with all before that. */
  ping() {
    const messages = chain(this.shelf.read());
    const gap = messages.findIndex((each) => each.progress !== "received");
    const { number = 0, uid: follows = "" } = messages.slice(0, gap < 0 ? undefined : gap).at(-1) ?? {};
    const ties = { number: number + 1, uid: toHex(randomBytes(8)), follows, isAfterAck: true };
    const frame = { ...ties, kind: KINDS.ping, part: 0, parts: 1, data: new Uint8Array() };
    return { publication: this.frames.seal(frame), ...NEVER_HELD };
  }

  /** @param {Page.SealedMessage} message */
  #unacknowledged({ uid, salt, parts }) {
    const all = Array.from({ length: parts }, (_unused, part) => ({
      part,
      key: [this.name, uid, salt, part].join("/"),
    }));
    return all.filter(({ key }) => !this.#acknowledged.has(key));
  }

  /** @param {Page.Sealed} call @returns {Page.Wanted[]} */
  wanted(call) {
    const waiting = written(call).filter((each) => each.progress !== "received");
    const photos = waiting.filter((each) => each.kind === KINDS.photo);
    const asked = photos.find(({ uid }) => isAskedFor(received(call), uid));
    const photo = asked ?? photos[0];
    const words = waiting.filter((each) => each.kind !== KINDS.photo).slice(0, MESSAGES_IN_FLIGHT);
    const frames = [...words, ...(photo ? [photo] : [])].flatMap((message) =>
      this.#unacknowledged(message)
        .slice(0, PHOTO_WINDOW)
        .map(({ key, part }) => this.#wantedFrame(message, key, part, message === asked)),
    );
    const here = this.#here;
    if (!here) return frames;
    const sayHere = {
      key: here.uid,
      make: async () => ({ publication: this.frames.seal(here), ...NEVER_HELD }),
      hear: (/** @type {Page.Progress} */ { reply }) => {
        if (reply && this.#here === here) this.#here = null;
      },
    };
    return [...frames, sayHere];
  }

  /**
   * @param {Page.SealedMessage} message @param {string} key @param {number} part @param {boolean} isAsked
   * @returns {Page.Wanted}
   */
  #wantedFrame(message, key, part, isAsked) {
    return {
      key: `${key}/${this.#officesHere}/${isAsked}`,
      make: async () => {
        const body =
          message.kind === KINDS.photo ? await this.blobs.get(message.body) : fromText(message.body);
        this.#sizes.set(message.uid, body?.length ?? 0);
        const data = (body ?? new Uint8Array()).slice(part * LARGE_ROOM, (part + 1) * LARGE_ROOM);
        const publication = this.frames.seal({ ...message, part, data });
        return { publication, ...INSISTENT, isAskedFor: isAsked };
      },
      hear: ({ isSent, reply, isBarred }) =>
        this.shelf.edit((call) => {
          const kept = call.messages[message.id];
          if (call.state.answer?.key !== this.officeKey) return;
          if (isSent && kept.progress === "queued") kept.progress = "sent";
          if (isBarred) appendNotice(call, kept, this.#sizes.get(kept.uid) ?? 0);
          if (reply) this.#acknowledged.add(key);
          if (!this.#unacknowledged(kept).length) kept.progress = "received";
        }),
    };
  }

  /** Keeps a frame. False if it must not be acknowledged yet. @param {Uint8Array} wire */
  async take(wire) {
    const frame = await this.#asKnown(this.frames.open(wire));
    const { number, kind, parts, uid, follows, read } = frame;
    if (kind === KINDS.here || !number) return this.#hearHere(frame);
    const body = kind === KINDS.photo ? await this.#keepPart(frame) : toText(frame.data);
    this.shelf.edit((call) => {
      const side = () => call.messages.filter((each) => each.from === this.officeKey);
      if (body === null || side().some((each) => each.uid === uid)) return;
      const facts = { from: this.officeKey, number, kind, parts, uid, follows, read, at: Date.now() / 1000 };
      call.messages.push({ ...facts, body, id: call.messages.length, progress: "received" });
      givePositions(side());
    });
    const side = received(this.shelf.read());
    if (!frame.isAfterAck || hasAllUpTo(side, follows)) return true;
    // This phone has lost what it had. With no acknowledgement, the office stays to send the rest.
    this.sayHere(lastWithoutGap(side));
    return false;
  }

  /** @param {string} uid @param {number} number */
  #photoKey(uid, number) {
    // Parts that came before the photo's notice count too.
    return `${this.name}/in/${uid === numberedId(number) ? number : `id-${uid.slice(0, 16)}`}`;
  }

  /**
   * The page of 0.2.0 kept the office's messages by number, whatever ids they had.
   * @param {Page.Frame} given
   */
  async #asKnown(given) {
    const notice = { number: numberOf(given.data.slice(0, 4)), uid: given.uid.slice(0, -2) };
    const frame = given.kind === KINDS.photoWaits ? { ...given, ...notice } : given;
    const kept = async (/** @type {number} */ number, /** @type {string} */ uid) => {
      const numbered = numberedId(number);
      const isWhole = received(this.shelf.read()).some((each) => each.uid === numbered);
      return isWhole || (await this.blobs.count(`${this.#photoKey(numbered, number)}/`)) ? numbered : uid;
    };
    const uid = await kept(frame.number, frame.uid);
    const isLate = received(this.shelf.read(), KINDS.photoWaits).some((each) => each.uid === uid);
    if (isLate && frame.kind === KINDS.photo) return { ...frame, uid: uid + LATE_PHOTO, follows: uid };
    return { ...frame, uid, follows: await kept(frame.number - 1, frame.follows) };
  }

  /** The key of the photo, once it is whole. @param {Page.Frame} frame */
  async #keepPart({ uid, number, part, parts, data }) {
    const key = this.#photoKey(uid, number);
    if (await this.blobs.get(key)) return key;
    await this.blobs.put(`${key}/${part}`, data.slice());
    if ((await this.blobs.count(`${key}/`)) < parts) return null;
    const keys = Array.from({ length: parts }, (_unused, each) => `${key}/${each}`);
    const pieces = await Promise.all(keys.map((each) => this.blobs.get(each)));
    await this.blobs.put(key, join(...pieces.filter((each) => each !== undefined)));
    return key;
  }

  /** The office has been restored from a copy, and says how much it still has. @param {Page.Frame} frame */
  #hearHere({ data, forgot }) {
    if (toHex(data) === this.#officesHere || typeof forgot !== "string") return true;
    this.#officesHere = toHex(data);
    this.shelf.edit((call) => {
      const lost = written(call).slice(written(call).findIndex(({ uid }) => uid === forgot) + 1);
      for (const message of lost.filter(({ progress }) => progress === "received"))
        Object.assign(message, { progress: "queued", isAfterAck: false, salt: toHex(randomBytes(4)) });
    });
    return true;
  }
}
