// An NDNts member of a sync group. Each line of input is a sequence number to publish, and each line of
// output is its whole state vector, with names as the hex of their components.
import { createInterface } from "node:readline";

import { generateSigningKey, HMAC } from "@ndn/keychain";
import { enableNfdPrefixReg } from "@ndn/nfdmgmt";
import { UnixTransport } from "@ndn/node-transport";
import { Name } from "@ndn/packet";
import { SvSync } from "@ndn/svs";

const [socket, group, key] = process.argv.slice(2);
const face = await UnixTransport.createFace({}, socket);
enableNfdPrefixReg(face);
const [signer, verifier] = await generateSigningKey(`${group}/KEY/sync`, HMAC, {
  importRaw: Buffer.from(key, "hex"),
});
const sync = await SvSync.create({
  syncPrefix: new Name(group),
  svs3: true,
  signer,
  verifier,
  suppressionPeriod: 200,
});
const own = sync.add("/ndnts", 1700000000);

function report() {
  const entries = [...sync.currentStateVector].map(([id, seq]) => [id.name.valueHex, id.boot, seq]);
  console.log(JSON.stringify(entries));
}

sync.addEventListener("update", () => setImmediate(report));
sync.addEventListener("rxerror", ({ detail }) => console.error(detail[1]));
for await (const line of createInterface({ input: process.stdin })) {
  own.seqNum = Number(line);
  report();
}
process.exit(0);
