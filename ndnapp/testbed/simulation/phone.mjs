// The caller's page's own sealing code, on the simulator's clock and randomness. pages.py sends it a line at
// a time, and it answers each with one: a request for the node, or nothing more to do, with its screen.
import { createHash } from "node:crypto";
import { createInterface } from "node:readline";
import { SealedCall, bestOf, newRecord, readDeployment } from "../../web/pages/sealing/call.js";
import { fromText, toText } from "../../web/pages/sealing/wire.js";

let now = 0;
let seed = "";
let draws = 0;
Date.now = () => now * 1000;
crypto.getRandomValues = (array) => {
  array.set(createHash("shake256", { outputLength: array.length }).update(`${seed} ${draws++}`).digest());
  return array;
};

const phones = new Map();
const deployments = new Map();

function keysOf({ anchor, key, revocations }) {
  const given = JSON.stringify([anchor, key, revocations]);
  if (!deployments.has(given)) deployments.set(given, readDeployment({ anchor, key, revocations }));
  return deployments.get(given);
}

/** What a reload keeps. */
function newPhone(draft) {
  const photos = new Map();
  const phone = { stored: JSON.stringify(newRecord(draft)), photos };
  phone.blobs = {
    get: async (key) => photos.get(key),
    put: async (key, value) => photos.set(key, value),
    count: async (prefix) => [...photos.keys()].filter((key) => key.startsWith(prefix)).length,
  };
  phone.shelf = {
    read: () => JSON.parse(phone.stored),
    edit(change) {
      const record = JSON.parse(phone.stored);
      change(record);
      phone.stored = JSON.stringify(record);
    },
  };
  return phone;
}

function answer(phone, more = {}) {
  const { messages, ...view } = phone.call.view();
  const record = phone.shelf.read();
  const shown = messages.map((each) => ({
    ...each,
    photo: each.kind === "photo" ? toText(phone.photos.get(record.messages[each.id].body)) : null,
  }));
  const settled = record.state.confirmed && !record.state.lacksParts;
  console.log(JSON.stringify({ screen: { ...view, settled, messages: shown }, ...more }));
}

const verbs = {
  forget() {
    phones.clear();
    console.log("{}");
  },
  load({ name, handle, draft }) {
    if (!phones.has(name)) phones.set(name, newPhone(draft));
    const phone = phones.get(name);
    const ask = (route, fields) =>
      new Promise((resolve, reject) => {
        phone.awaited = { resolve, reject };
        answer(phone, { route, fields });
      });
    phone.call = new SealedCall(handle, draft, phone.shelf, phone.blobs, ask);
    answer(phone);
  },
  async advance({ name, deployment, waiting }) {
    const phone = phones.get(name);
    try {
      for (const { photo, ...message } of waiting) {
        if (photo) phone.photos.set(message.id, fromText(photo));
        await phone.call.add(photo ? { ...message, photo: message.id } : message);
      }
      phone.keys = bestOf(phone.keys ?? null, deployment);
      await phone.call.advance(keysOf(phone.keys), () => {});
      answer(phone);
    } catch (error) {
      answer(phone, error instanceof Error ? { crash: error.stack } : {});
    }
  },
  resolve: ({ name, result }) => phones.get(name).awaited.resolve(result),
  reject: ({ name }) => phones.get(name).awaited.reject("the node refused, or is out of reach"),
};

for await (const line of createInterface({ input: process.stdin })) {
  const request = JSON.parse(line);
  ({ now, seed } = request);
  draws = 0;
  verbs[request.verb](request);
}
