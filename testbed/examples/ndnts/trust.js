// Reads the public parameters, and checks an office's attestation against them.
import { createPublicKey, verify } from "node:crypto";
import { readFile } from "node:fs/promises";
import { CertNaming, Certificate, createVerifier } from "@ndn/keychain";
import { Data, Name } from "@ndn/packet";
import { Decoder, Encoder } from "@ndn/tlv";
import { Reader, hex, join } from "./bytes.js";
import { readPublicKey } from "./ciphertext.js";

const readCertificate = (bytes) => Certificate.fromData(Decoder.decode(bytes, Data));
const subjectOf = (certificate) => CertNaming.toSubjectName(certificate.name);

export async function readParameters(path) {
  const { format, version, public: fields } = JSON.parse(await readFile(path, "utf8"));
  if (format !== "ndnapp public parameters" || version !== 1) {
    throw new Error("it is not version 1 of the ndnapp public parameters");
  }
  if (fields.call_format !== 2) throw new Error("its call format is not 2");
  const [service] = fields.services;
  if (typeof service !== "string") throw new Error("it names no service");
  const anchor = readCertificate(Buffer.from(fields.anchor, "base64"));
  return {
    service,
    anchor,
    publicKey: readPublicKey(Buffer.from(fields.key, "base64")),
    revoked: readRevocations(Buffer.from(fields.revocations, "base64"), anchor),
  };
}

function readRevocations(list, anchor) {
  const revoked = new Set();
  if (list.length === 0) return revoked;
  const reader = new Reader(list).expect("R", 1);
  reader.take(4); // The serial matters only to a caller that has several lists.
  for (let left = reader.number(4); left > 0; left--) revoked.add(hex(reader.take(8)));
  const signature = reader.rest;
  checkStatement(anchor, new Name("/revocations"), list.subarray(0, -signature.length), signature);
  return revoked;
}

function checkStatement(signer, purpose, content, signature) {
  const statement = join([0], "ndnapp attestation", [0], Encoder.encode(purpose), content);
  const key = createPublicKey({ key: Buffer.from(signer.publicKeySpki), format: "der", type: "spki" });
  if (!verify("sha256", statement, key, signature)) throw new Error(`the signature for ${purpose} is wrong`);
}

/** Checks one link of the chain. The subject must be the issuer's, then the role, then one component. */
async function checkIssued(certificate, issuer, role, revoked) {
  const { subjectName, keyId } = CertNaming.parseCertName(certificate.name);
  if (!certificate.issuer?.equals(CertNaming.toKeyName(issuer.name))) {
    throw new Error(`${subjectName} names another issuer`);
  }
  // A caller's clock may be wrong, so the dates do not count.
  const verifier = await createVerifier(issuer, { checkValidity: false });
  await verifier.verify(certificate.data);
  if (!subjectName.getPrefix(-1).equals(subjectOf(issuer).append(...role))) {
    throw new Error(`${subjectName} does not have the role ${role.join("/")}`);
  }
  if (keyId.length !== 8) throw new Error(`the key id of ${subjectName} is not 8 bytes`);
  if (revoked.has(hex(keyId.value))) throw new Error(`the key of ${subjectName} is revoked`);
}

/** Returns the name of the office that attested this content as its answer, or throws. */
export async function checkAnswerAttestation({ anchor, revoked, service }, attestation, content) {
  const reader = new Reader(attestation);
  const signature = reader.sized(1);
  if (reader.number(1) !== 2) throw new Error("the attestation does not have two certificates");
  const office = readCertificate(reader.sized());
  const agency = readCertificate(reader.sized());
  await checkIssued(agency, anchor, ["agency"], revoked);
  await checkIssued(office, agency, ["office", service], revoked);
  checkStatement(office, new Name(["call", "answer", service]), content, signature);
  return subjectOf(office).at(-1).text;
}
