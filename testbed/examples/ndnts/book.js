// Keeps the node's book of orders the same as the caller's, across lost packets and restarts ("Orders").
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Encoder } from "@ndn/tlv";
import { hex } from "./bytes.js";
import { replyId } from "./publication.js";
import { TT, numberElement, readReport } from "./tlv.js";

// A packet has 8,800 bytes, of which the Interest's name and other fields need some.
const MAX_DECLARATION_SIZE = 8500;
// The wait is short because a restarted node is noticed only when the waiting Interest expires.
const WAIT_MS = 2000;
const MIN_PATIENCE_MS = 3000;
const MAX_PATIENCE_MS = 20_000;
const RETRY_PAUSE_MS = 300;

export class Book {
  #uplink;
  #warn;
  #name = randomBytes(16);
  #incarnation;
  /** How long an Interest outlives its wait. It grows, so that the reports of a slow node still arrive. */
  #patience = MIN_PATIENCE_MS;
  #lastOrderId = 0;
  #orders = new Map();
  /** The orders to declare next, each with the publications that the node may lack. */
  #undeclared = new Map();
  /** The withdrawals and refusals to declare next. */
  #changes = [];

  constructor(uplink, warn) {
    this.#uplink = uplink;
    this.#warn = warn;
  }

  /** Orders a publication. The terms are named as in `TT`, and their durations are in milliseconds. */
  publish(publication, companions, terms) {
    const elements = [
      [TT.PublicationId, publication.id],
      ...companions.map((companion) => [TT.Companion, companion.id]),
      ...Object.entries(terms).map(([term, number]) => numberElement(TT[term], number)),
    ];
    return this.#add(elements, [publication, ...companions]);
  }

  release(releases) {
    const elements = releases.map((release) => [TT.Release, release]);
    return this.#add(elements, []);
  }

  withdraw(orderId) {
    this.#orders.delete(orderId);
    this.#undeclared.delete(orderId);
    this.#changes.push(numberElement(TT.Withdrawal, orderId));
  }

  /** The next report gives that order's status again. */
  askAgain(orderId) {
    this.#undeclared.set(orderId, []);
  }

  refuse(orderId, reply) {
    this.#changes.push([TT.Refusal, numberElement(TT.OrderId, orderId), [TT.ReplyId, replyId(reply)]]);
  }

  /** Declares what has changed, or else waits for news. It returns the statuses, oldest order first. */
  async exchange() {
    const { incarnation, statuses } = await this.#declareUntilReported();
    this.#changes = [];
    this.#undeclared.clear();
    for (const { orderId, lacks } of statuses) {
      const lacking = this.#orders.get(orderId)?.publications.filter(({ id }) => lacks.includes(hex(id)));
      if (lacking?.length) this.#undeclared.set(orderId, lacking);
    }
    if (this.#incarnation && !this.#incarnation.equals(incarnation)) {
      // The node has lost the book, or it is another node.
      for (const [orderId, { publications }] of this.#orders) this.#undeclared.set(orderId, publications);
    }
    this.#incarnation = incarnation;
    return statuses.sort((one, other) => one.orderId - other.orderId);
  }

  #add(elements, publications) {
    const orderId = ++this.#lastOrderId;
    const element = [TT.Order, numberElement(TT.OrderId, orderId), ...elements];
    this.#orders.set(orderId, { element, publications });
    this.#undeclared.set(orderId, publications);
    return orderId;
  }

  async #declareUntilReported() {
    const wait = this.#changes.length > 0 || this.#undeclared.size > 0 ? 0 : WAIT_MS;
    let incarnation = this.#incarnation;
    for (;;) {
      const declaration = this.#declaration(incarnation, wait);
      const expectedAt = performance.now() + wait;
      try {
        const report = readReport(await this.#uplink.request(declaration, wait + this.#patience));
        if (performance.now() - expectedAt < MIN_PATIENCE_MS / 2) this.#patience = MIN_PATIENCE_MS;
        return report;
      } catch (error) {
        this.#patience = Math.min(2 * this.#patience, MAX_PATIENCE_MS);
        this.#warn(error.message);
        // A report may have been lost. With no incarnation, the next covers every order.
        incarnation = undefined;
        await sleep(RETRY_PAUSE_MS);
      }
    }
  }

  #declaration(incarnation, wait) {
    let declaration = Encoder.encode([
      [TT.Book, this.#name],
      incarnation && [TT.Incarnation, incarnation],
      wait > 0 && numberElement(TT.Wait, wait),
      ...this.#changes,
      ...[...this.#undeclared.keys()].map((orderId) => this.#orders.get(orderId).element),
    ]);
    // The report lists the publications that did not fit as lacking, so they go in the next declaration.
    for (const { wire } of new Set([...this.#undeclared.values()].flat())) {
      if (declaration.length + wire.length > MAX_DECLARATION_SIZE) break;
      declaration = Buffer.concat([declaration, wire]);
    }
    return declaration;
  }
}
