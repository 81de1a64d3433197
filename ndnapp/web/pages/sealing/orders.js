// Declarations and reports, as copss/order.py and docs/wire.md.
import { digest } from "./primitives.js";
import { publication, readPublication } from "./publication.js";
import { NOTHING, element, join, numberElement, numberOf, readFields } from "./wire.js";

const TYPES = {
  name: 7,
  publication: 129,
  publicationId: 131,
  replyKey: 133,
  lock: 135,
  payload: 137,
  surplus: 139,
  held: 141,
  reply: 143,
  release: 145,
  book: 147,
  incarnation: 149,
  wait: 151,
  order: 153,
  orderId: 155,
  companion: 157,
  notBefore: 159,
  unless: 161,
  unlessReply: 163,
  giveWay: 165,
  repeat: 167,
  holdAfter: 169,
  withdrawal: 171,
  refusal: 173,
  replyId: 175,
  status: 177,
  lacks: 179,
  sent: 181,
  due: 183,
  late: 185,
  radio: 238,
  barred: 240,
  askedFor: 242,
};
const LOCK_BYTES = 16;

/** @param {Uint8Array} packed */
const idOf = (packed) => digest("publication", packed).slice(0, 16);
/** @param {number} type @param {number | null | undefined} seconds */
const duration = (type, seconds) =>
  numberElement(type, typeof seconds === "number" ? Math.round(seconds * 1000) : null);

/** @param {Uint8Array} packed */
function publicationElement(packed) {
  const { descriptor, replyKey: key, payload } = readPublication(packed);
  const keyElement = element(key.length === LOCK_BYTES ? TYPES.lock : TYPES.replyKey, key);
  const fields = [element(TYPES.name, descriptor), key.length ? keyElement : NOTHING];
  return element(TYPES.publication, join(...fields, element(TYPES.payload, payload)));
}

/** Its packed form. @param {Uint8Array} wire */
export function readPublicationElement(wire) {
  const { get, has } = readFields(readFields(wire, TYPES).get(TYPES.publication), TYPES);
  return publication(get(TYPES.name), get(TYPES.payload), get(has(TYPES.lock) ? TYPES.lock : TYPES.replyKey));
}

/** @param {Page.Order & { id: number }} order */
function orderElement(order) {
  const fields = [
    numberElement(TYPES.orderId, order.id),
    order.publication ? element(TYPES.publicationId, idOf(order.publication)) : NOTHING,
    ...(order.companions ?? []).map((each) => element(TYPES.companion, idOf(each))),
    duration(TYPES.notBefore, order.notBefore || null),
    numberElement(TYPES.unless, order.unless ?? null),
    order.unlessReply ? element(TYPES.unlessReply, order.unlessReply) : NOTHING,
    duration(TYPES.giveWay, order.giveWay || null),
    duration(TYPES.repeat, order.repeat),
    duration(TYPES.holdAfter, order.holdAfter),
    ...(order.releases ?? []).map((each) => element(TYPES.release, each)),
    order.isAskedFor ? element(TYPES.askedFor, NOTHING) : NOTHING,
  ];
  return element(TYPES.order, join(...fields));
}

/** @param {Page.Refusal} refusal */
function refusalElement({ order, reply }) {
  const replyId = element(TYPES.replyId, digest("reply id", reply.slice(64)).slice(0, 8));
  return element(TYPES.refusal, join(numberElement(TYPES.orderId, order), replyId));
}

/** @param {Page.Declaration} declaration */
export function declarationBytes({ book, incarnation, wait, withdrawals, refusals, orders }) {
  const contents = orders.flatMap((each) =>
    each.publication ? [each.publication, ...(each.companions ?? [])] : [],
  );
  return join(
    element(TYPES.book, book),
    incarnation.length ? element(TYPES.incarnation, incarnation) : NOTHING,
    duration(TYPES.wait, wait || null),
    ...withdrawals.map((each) => numberElement(TYPES.withdrawal, each)),
    ...refusals.map(refusalElement),
    ...orders.map(orderElement),
    ...[...new Map(contents.map((each) => [String(idOf(each)), each])).values()].map(publicationElement),
  );
}

/** @param {Uint8Array} wire */
export function readReport(wire) {
  const report = readFields(wire, TYPES);
  const statuses = report.all(TYPES.status).map((each) => {
    const { get, has } = readFields(each, TYPES);
    const flags = { lacks: has(TYPES.lacks), isSent: has(TYPES.sent), isLate: has(TYPES.late) };
    return {
      order: numberOf(get(TYPES.orderId)),
      ...flags,
      isHeld: has(TYPES.held),
      reply: get(TYPES.reply),
      radio: has(TYPES.radio) ? numberOf(get(TYPES.radio)) / 1000 : null,
      isBarred: has(TYPES.barred),
    };
  });
  return { incarnation: report.get(TYPES.incarnation), statuses };
}
