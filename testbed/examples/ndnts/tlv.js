// The TLV elements that pass between a caller and its node.
import { Decoder, EvDecoder, NNI } from "@ndn/tlv";
import { hex } from "./bytes.js";

export const TT = {
  Publication: 129,
  PublicationId: 131,
  ReplyKey: 133,
  Lock: 135,
  Payload: 137,
  Held: 141,
  Reply: 143,
  Release: 145,
  Book: 147,
  Incarnation: 149,
  Wait: 151,
  Order: 153,
  OrderId: 155,
  Companion: 157,
  NotBefore: 159,
  Unless: 161,
  GiveWay: 165,
  Repeat: 167,
  HoldAfter: 169,
  Withdrawal: 171,
  Refusal: 173,
  ReplyId: 175,
  Status: 177,
  Lacks: 179,
  Sent: 181,
  Due: 183,
  Late: 185,
};

/** Makes an element that holds a number, or nothing if there is no number. */
export const numberElement = (type, number) => number !== undefined && [type, NNI(number)];

// Elements come in any order, which EvDecoder allows when all its rules have the same rank.
const OPTIONAL = { order: 0 };
const REQUIRED = { order: 0, required: true };
const REPEATED = { order: 0, repeat: true };

const field = (name, read) => (target, element) => Object.assign(target, { [name]: read(element) });
const asNumber = ({ nni }) => nni;
const asBytes = ({ value }) => Buffer.from(value);
const asFlag = () => true;

const statusDecoder = new EvDecoder("Status")
  .add(TT.OrderId, field("orderId", asNumber), REQUIRED)
  .add(TT.Lacks, (status, { value }) => status.lacks.push(hex(value)), REPEATED)
  .add(TT.Sent, field("sent", asFlag), OPTIONAL)
  .add(TT.Due, field("due", asNumber), OPTIONAL)
  .add(TT.Late, field("late", asFlag), OPTIONAL)
  .add(TT.Held, field("held", asFlag), OPTIONAL)
  .add(TT.Reply, field("reply", asBytes), OPTIONAL);
const readStatus = (element) => statusDecoder.decodeValue({ lacks: [] }, element.vd);

const reportDecoder = new EvDecoder("Report")
  .add(TT.Incarnation, field("incarnation", asBytes), REQUIRED)
  .add(TT.Status, (report, element) => report.statuses.push(readStatus(element)), REPEATED);
export const readReport = (content) => reportDecoder.decodeValue({ statuses: [] }, new Decoder(content));
