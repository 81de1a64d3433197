// Publications and their replies.
import { Encoder } from "@ndn/tlv";
import { join, sized, sized8 } from "./bytes.js";
import { digest, isSigned } from "./crypto.js";
import { TT } from "./tlv.js";

const SIGNATURE_SIZE = 64;

export const replyPayload = (reply) => reply.subarray(SIGNATURE_SIZE);
export const replyId = (reply) => digest("reply id", replyPayload(reply)).subarray(0, 8);

export class Publication {
  constructor(descriptor, payload, { replyKey, lock }) {
    this.replyKey = replyKey;
    const key = sized8(replyKey ?? lock);
    this.digest = digest("publication", join(sized(descriptor.value), "U", [1], key, payload));
    this.id = this.digest.subarray(0, 16);
    const keyElement = replyKey ? [TT.ReplyKey, replyKey] : [TT.Lock, lock];
    this.wire = Encoder.encode([TT.Publication, descriptor, keyElement, [TT.Payload, payload]]);
  }

  hasSignedReply(reply) {
    const signature = reply.subarray(0, SIGNATURE_SIZE);
    return isSigned(this.replyKey, signature, "reply", this.digest, replyPayload(reply));
  }
}
