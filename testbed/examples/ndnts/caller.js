// Decides which orders a call gives, and when ("The orders of a whole call").
import { setTimeout as sleep } from "node:timers/promises";
import { Form } from "./messages.js";
import { replyPayload } from "./publication.js";

const TERMS = { Repeat: 4000, HoldAfter: 1000 };
const REFUSAL_PAUSE_MS = 100;

export class Caller {
  /** The office whose answer is being confirmed, if there is one. */
  office;
  #messages;
  #book;
  #warn;
  #startedAt;
  #epoch = 0;
  #isReceived = false;
  /** The attempts by their form. Each is made only once, since that takes a dozen pairings. */
  #attempts = new Map();
  /** The standing orders by their id, each with its publication and what to do on news of it. */
  #orders = new Map();

  constructor(messages, book, warn) {
    this.#messages = messages;
    this.#book = book;
    this.#warn = warn;
  }

  /** Returns the office's name once it has confirmed that it has the whole call. */
  async place() {
    this.#orderAttempts({});
    this.#startedAt = performance.now();
    while (!this.#isReceived) {
      for (const status of await this.#book.exchange()) await this.#onStatus(status);
    }
    return this.office.name;
  }

  /** Tells the node that the call is over, and lets nodes drop what they may hold of it. */
  async finish() {
    const forms = [Form.Part, ...this.#attempts.keys()];
    const releases = forms.map((form) => this.#messages.release(form));
    const releaseId = this.#mayBeHeld() ? this.#book.release(releases) : undefined;
    let statuses;
    do statuses = await this.#book.exchange();
    while (releaseId && !statuses.some(({ orderId, sent }) => orderId === releaseId && sent));
  }

  async #onStatus({ orderId, sent, late, reply }) {
    const order = this.#orders.get(orderId);
    if (!order) return;
    if (reply && !order.publication.hasSignedReply(reply)) {
      this.#warn("a reply's signature is wrong");
      this.#book.askAgain(orderId);
      await sleep(REFUSAL_PAUSE_MS);
    } else if (reply) {
      try {
        return await order.onReply(replyPayload(reply));
      } catch (error) {
        this.#warn(`a reply was refused: ${error.message}`);
        this.#book.refuse(orderId, reply);
        // A lying node could otherwise keep the caller spinning.
        await sleep(REFUSAL_PAUSE_MS);
      }
    }
    // Later statuses repeat these flags, but each calls for action only once.
    if (sent && order.onSent) {
      order.onSent();
      order.onSent = undefined;
    }
    if (late && order.onLate) {
      order.onLate();
      order.onLate = undefined;
    }
  }

  #orderAttempts(firstTerms) {
    const firstId = this.#orderAttempt(Form.First, firstTerms, () => {
      // The place has no accuracy, so there is no attempt for the offices near it.
      this.#orderAttempt(Form.Backup, { Unless: firstId, NotBefore: 5000, GiveWay: 500 });
      this.#orderAttempt(Form.LastResort, { Unless: firstId, NotBefore: 15_000, GiveWay: 750 });
    });
  }

  #orderAttempt(form, terms, onSent) {
    if (!this.#attempts.has(form)) this.#attempts.set(form, this.#messages.attempt(form));
    const onReply = (answer) => this.#onAnswer(form, answer);
    return this.#order(this.#attempts.get(form), this.#messages.parts, terms, { onSent, onReply });
  }

  async #onAnswer(form, answer) {
    const office = await this.#messages.readAnswer(answer);
    if (this.office?.key.equals(office.key)) throw new Error(`${office.name} answers but gives no receipt`);
    this.office = office;
    this.#epoch = Math.max(this.#epoch + 1, form === Form.First ? 1 : 2);
    this.#orderConfirmation([]);
  }

  #orderConfirmation(companions) {
    this.#withdrawAll();
    const confirmation = this.#messages.confirmation(this.office, this.#epoch);
    // The confirmation must follow the attempts wherever they may have been held.
    const terms = this.#mayBeHeld() ? { HoldAfter: 0 } : {};
    const confirmationId = this.#order(confirmation, companions, terms, {
      onReply: (receipt) => this.#onReceipt(receipt, companions.length > 0),
      onLate: () => this.#orderAttempts({ Unless: confirmationId, NotBefore: 10_000 }),
    });
  }

  #onReceipt(receipt, isResendingParts) {
    if (this.#messages.readReceipt(this.office, receipt).lacksPart) {
      if (isResendingParts) throw new Error(`${this.office.name} still lacks a part of the text`);
      this.#orderConfirmation(this.#messages.parts);
    } else {
      this.#withdrawAll();
      this.#isReceived = true;
    }
  }

  #order(publication, companions, terms, handlers) {
    const orderId = this.#book.publish(publication, companions, { ...TERMS, ...terms });
    this.#orders.set(orderId, { publication, ...handlers });
    return orderId;
  }

  #withdrawAll() {
    for (const orderId of this.#orders.keys()) this.#book.withdraw(orderId);
    this.#orders.clear();
  }

  /** A report of `Held` can be lost or overtaken, so this goes by the earliest time for holding. */
  #mayBeHeld() {
    return performance.now() - this.#startedAt >= TERMS.HoldAfter;
  }
}
