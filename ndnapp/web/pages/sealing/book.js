// The page's side of its orders, as copss/book.py. The node repeats, holds and times them, and is believed in
// nothing else.
import { declarationBytes, readReport } from "./orders.js";
import { openReply } from "./publication.js";
import { Malformed, NOTHING, equal, fromHex, fromText, toText, unlessMalformed } from "./wire.js";

const QUICK_REPORT_SECONDS = 0.25;
const MOST_AT_ONCE = 30;

export class Book {
  /** @type {Map<string, Page.Order & Page.Declared>} */
  #orders = new Map();
  #lastId = 0;
  /** @type {number[]} */
  #withdrawals = [];
  /** @type {Page.Refusal[]} */
  #refusals = [];
  /** @type {Uint8Array} */
  #incarnation = NOTHING;
  #isInStep = false;
  /** Some node may be holding one of its publications, or may yet. */
  mayBeHeld = false;

  /** @param {string} secret In hexadecimal. @param {Api.Asker<Api.SealedRoutes>} ask */
  constructor(secret, ask) {
    this.secret = fromHex(secret);
    this.ask = ask;
  }

  /** Whether the node has been told of just these. @param {Page.Wanted[]} wanted */
  has(wanted) {
    const isDeclared = wanted.every(({ key }) => this.#orders.get(key)?.isDeclared);
    return isDeclared && wanted.length === this.#orders.size && !this.#refusals.length;
  }

  /** About how many seconds the first of its orders must still wait for a radio, or null. */
  get radioWait() {
    const waits = [...this.#orders.values()].flatMap(({ radio, isShown }) =>
      isShown && typeof radio === "number" ? [radio] : [],
    );
    return waits.length ? Math.min(...waits) : null;
  }

  /** @param {Page.Wanted[]} wanted */
  async #want(wanted) {
    for (const [key, { id }] of this.#orders) {
      if (wanted.some((each) => each.key === key)) continue;
      this.#orders.delete(key);
      this.#withdrawals.push(id);
    }
    for (const { key, make } of wanted.filter((each) => !this.#orders.has(each.key))) {
      const order = await make((other) => this.#orders.get(other)?.id ?? 0);
      this.#lastId++;
      this.#orders.set(key, { ...order, id: this.#lastId, isDeclared: false, isFinished: false });
    }
  }

  /** @param {Page.Wanted[]} wanted @param {Omit<Api.Orders, "declaration">} more */
  async exchange(wanted, more) {
    await this.#want(wanted);
    const orders = [...this.#orders.values()].filter((each) => !each.isDeclared).slice(0, MOST_AT_ONCE);
    const declaration = declarationBytes({
      book: this.secret,
      incarnation: this.#isInStep ? this.#incarnation : NOTHING,
      wait: orders.some((each) => each.repeat && !each.unless && !each.notBefore) ? QUICK_REPORT_SECONDS : 0,
      withdrawals: this.#withdrawals,
      refusals: this.#refusals,
      orders,
    });
    this.#isInStep = false;
    const { report, ...news } = await this.ask("orders", { declaration: toText(declaration), ...more });
    const { incarnation, statuses } = readReport(fromText(report));
    this.#withdrawals = [];
    this.#refusals = [];
    if (this.#incarnation.length && !equal(incarnation, this.#incarnation)) this.#startAfresh();
    for (const order of orders) order.isDeclared = true;
    this.#incarnation = incarnation;
    this.mayBeHeld ||= statuses.some((each) => each.isHeld);
    for (const status of statuses.sort((one, other) => one.order - other.order)) this.#hear(wanted, status);
    this.#isInStep = true;
    return news;
  }

  /** This is another node, or one that has lost the book. */
  #startAfresh() {
    for (const order of [...this.#orders.values()].filter((each) => !each.isFinished)) {
      order.isDeclared = false;
      this.mayBeHeld = true;
    }
  }

  /** @param {Page.Wanted[]} wanted @param {ReturnType<typeof readReport>["statuses"][0]} status */
  #hear(wanted, { order: id, lacks, reply: signed, ...progress }) {
    const owner = wanted.find(({ key }) => this.#orders.get(key)?.id === id);
    const order = owner && this.#orders.get(owner.key);
    if (!order) this.#withdrawals.push(id);
    if (!order || order.isFinished) return;
    order.isDeclared = !lacks;
    if (lacks) return;
    order.radio = progress.radio;
    const { publication } = order;
    const reply = signed.length && publication ? unlessMalformed(() => openReply(publication, signed)) : null;
    // A node checks every reply, so this one was damaged since. A refusal would shut out the true one too.
    if (signed.length && !reply) {
      order.isDeclared = false;
      return;
    }
    try {
      owner.hear({ ...progress, reply });
      order.isFinished = reply !== null || (progress.isSent && !order.repeat);
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      this.#refusals.push({ order: id, reply: signed });
      owner.hear({ ...progress, reply: null });
    }
  }
}
