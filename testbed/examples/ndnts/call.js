// The command line: node call.js PUBLIC_JSON LAT,LON TEXT
import "./node18.js";
import { setTimeout as sleep } from "node:timers/promises";
import { Book } from "./book.js";
import { Caller } from "./caller.js";
import { CallMessages, MAX_TEXT_SIZE } from "./messages.js";
import { readParameters } from "./trust.js";
import { Uplink } from "./uplink.js";

const GIVE_UP_MS = 120_000;
const FINISH_MS = 10_000;
const KIND_OTHER = 0;
const OWN_PLACE = 1;
const SET_BY_HAND = 2;
const UNKNOWN_ACCURACY = -1;

function readPlace(argument) {
  // Number() alone would take an empty string for 0, and would accept hexadecimal.
  const fields = argument.split(",");
  if (fields.length !== 2 || !fields.every((field) => /^[+-]?(\d+\.?\d*|\.\d+)$/.test(field.trim()))) {
    throw new Error(`the place must be LAT,LON in degrees, such as -33.87,151.21, not "${argument}"`);
  }
  const [latitude, longitude] = fields.map(Number);
  if (Math.abs(latitude) > 90) throw new Error(`the latitude must be from -90 to 90, not ${latitude}`);
  if (Math.abs(longitude) > 180) throw new Error(`the longitude must be from -180 to 180, not ${longitude}`);
  return { latitude, longitude };
}

/** There are no options, so a negative latitude is never mistaken for one. */
async function prepare(args) {
  if (args.length !== 3) throw new Error("usage: node call.js PUBLIC_JSON LAT,LON TEXT");
  const [path, placeArgument, textArgument] = args;
  const place = readPlace(placeArgument);
  const text = Buffer.from(textArgument);
  if (text.length > MAX_TEXT_SIZE) {
    throw new Error(`the text has ${text.length} bytes, and the limit is ${MAX_TEXT_SIZE}`);
  }
  const uplink = new Uplink(process.env.NDN_CLIENT_TRANSPORT || "unix:///run/nfd/nfd.sock");
  const parameters = await readParameters(path).catch((cause) => {
    throw new Error(`cannot use ${path}: ${cause.message}`, { cause });
  });
  const messages = new CallMessages(parameters, {
    kind: KIND_OTHER,
    flags: OWN_PLACE + SET_BY_HAND,
    place,
    accuracy: UNKNOWN_ACCURACY,
    time: Math.floor(Date.now() / 1000),
    text,
  });
  return new Caller(messages, new Book(uplink, warn), warn);
}

let lastWarning;
function warn(message) {
  if (message !== lastWarning) console.error(`Still trying: ${message}.`);
  lastWarning = message;
}

function fail(message, status) {
  console.error(message);
  process.exit(status);
}

const caller = await prepare(process.argv.slice(2)).catch((error) => fail(`Error: ${error.message}`, 2));

const deadline = setTimeout(() => {
  const reason = caller.office
    ? `${caller.office.name} answered, but did not confirm that it has the whole call`
    : "no office gave a valid answer";
  fail(`Gave up after ${GIVE_UP_MS / 1000} s: ${reason}.`, 1);
}, GIVE_UP_MS);
console.log(await caller.place());
clearTimeout(deadline);

// The call has arrived, so a node that now falls silent must not turn it into a failure.
await Promise.race([caller.finish(), sleep(FINISH_MS)]);
process.exit(0);
