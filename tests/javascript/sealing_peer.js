// The page's cryptography, driven line by line from test_sealing_on_the_phone.py.
import { randomBytes } from "node:crypto";
import { createInterface } from "node:readline";
import { reaches } from "../../ndnapp/web/pages/caller/geometry.js";
import { readPlace } from "../../ndnapp/web/pages/caller/reading.js";
import { cellsHolding } from "../../ndnapp/web/pages/sealing/abe.js";
import { callerKeys, signBody } from "../../ndnapp/web/pages/sealing/body.js";
import { Book } from "../../ndnapp/web/pages/sealing/book.js";
import { SealedCall, bestOf, newRecord, readDeployment } from "../../ndnapp/web/pages/sealing/call.js";
import { Frames } from "../../ndnapp/web/pages/sealing/frames.js";
import { Messages } from "../../ndnapp/web/pages/sealing/messages.js";
import { openReply } from "../../ndnapp/web/pages/sealing/publication.js";
import { Malformed, fromText, toText } from "../../ndnapp/web/pages/sealing/wire.js";

let deployment;
let keys;
let messages;
const phone = {};
const framesWith = (officeKey) => new Frames(keys.exchangeSecret, officeKey);
const verbs = {
  begin(given, secret, service) {
    deployment = readDeployment(given);
    keys = { ...callerKeys(secret), secret };
    messages = new Messages(keys, service);
  },
  bestOf,
  keys(secret) {
    keys = callerKeys(secret);
  },
  body: (...rest) => signBody(keys, ...rest),
  attempt: (...rest) => messages.attempt(deployment.key, ...rest),
  parts: (...rest) => messages.parts(...rest),
  confirmation: (...rest) => messages.confirmation(...rest),
  question: (...rest) => messages.question(...rest),
  receipt: (...rest) => messages.readReceipt(...rest),
  answer: (wire) => messages.readAnswer(wire, deployment.trust),
  news: (wire) => messages.readNews(wire, deployment.trust),
  statement: (wire) => messages.readStatement(wire, deployment.trust),
  seal: (officeKey, frame) => framesWith(officeKey).seal(frame),
  open: (officeKey, wire) => framesWith(officeKey).open(wire),
  acknowledge: (officeKey, wire) => framesWith(officeKey).acknowledge(wire),
  reply: openReply,
  /** Orders one publication, from a node that gives these reports in turn. */
  async order(publication, reports) {
    const declarations = [];
    const replies = [];
    const book = new Book("00".repeat(16), async (_route, { declaration }) => {
      return { report: toText(reports[declarations.push(fromText(declaration)) - 1]) };
    });
    const hear = ({ reply }) => replies.push(reply);
    const wanted = [{ key: "", make: () => ({ publication, repeat: 4 }), hear }];
    do await book.exchange(wanted, {});
    while (!book.has(wanted));
    return { declarations, replies };
  },
  /** Whether a call with no fix is still placeless after each of these answers of its carrier's. */
  async placeless(draft, answers, report) {
    const record = { ...newRecord(draft), secret: toText(keys.secret) };
    const shelf = { read: () => structuredClone(record), edit: (change) => change(record) };
    const node = { report: toText(report), attachment: "", inbox: {} };
    const ask = async (route) => (route === "statement" ? { answer: toText(answers.shift()) } : node);
    const call = new SealedCall("00".repeat(16), draft, shelf, null, ask);
    const shown = [];
    for (const step of [...answers.keys()]) {
      Date.now = () => (draft.at + 5 * step) * 1000;
      await call.advance(deployment, () => {});
      shown.push(call.view().placeless);
    }
    return shown;
  },
  /** A call that goes on through `advance`. The test carries each of its requests to a node. */
  dial(draft) {
    const record = newRecord(draft);
    const shelf = { read: () => structuredClone(record), edit: (change) => change(record) };
    const ask = (route, fields) =>
      new Promise((resolve) => {
        phone.reply = resolve;
        phone.next({ route, fields });
      });
    const kept = new Map();
    const blobs = {
      get: async (key) => kept.get(key),
      put: async (key, value) => kept.set(key, value),
      count: async (prefix) => [...kept.keys()].filter((key) => key.startsWith(prefix)).length,
    };
    phone.load = () => new SealedCall(randomBytes(16).toString("hex"), draft, shelf, blobs, ask);
    phone.call = phone.load();
  },
  reload() {
    phone.call = phone.load();
  },
  /** The next request, or null when there is nothing to do but wait. */
  advance: (offer) =>
    new Promise((resolve, reject) => {
      Object.assign(phone, { next: resolve, fail: reject });
      const advancing = phone.call.advance(readDeployment(bestOf(null, offer)), () => {});
      advancing.then(() => phone.next(null), (error) => phone.fail(error));
    }),
  resolve: (result) =>
    new Promise((resolve, reject) => {
      Object.assign(phone, { next: resolve, fail: reject }).reply(result);
    }),
  add: (message) => phone.call.add(message),
  withdraw: () => phone.call.withdraw(),
  view: () => phone.call.view(),
  clock(seconds) {
    Date.now = () => seconds * 1000;
  },
  cells: (place) => [...cellsHolding(place).values()],
  place: readPlace,
  reaches,
};

const reviver = (_name, value) => (value?.bytes === undefined ? value : fromText(value.bytes));
const replacer = (_name, value) => (value instanceof Uint8Array ? { bytes: toText(value) } : value);
for await (const line of createInterface({ input: process.stdin })) {
  const [verb, ...rest] = JSON.parse(line, reviver);
  try {
    console.log(JSON.stringify((await verbs[verb](...rest)) ?? null, replacer));
  } catch (error) {
    console.log(JSON.stringify(error instanceof Malformed ? "malformed" : { crash: error.stack }));
  }
}
