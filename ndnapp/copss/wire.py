"""Every name and TLV type of COPSS. docs/wire.md specifies those that a client needs."""

from enum import IntEnum

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.net import tlv
from ndnapp.net.fields import Fields
from ndnapp.net.names import INCIDENTS, Name, component, name_of, to_uri, value_of
from ndnapp.net.urgency import Urgency

VERSION = 3
_VERSION = tlv.number(tlv.VERSION_COMPONENT, VERSION)
RENDEZVOUS = name_of("Rendezvous")
STATUS = name_of("localhost", "copss", "status")
AGENT = name_of("localhop", "copss")
# Every release reads these two alike, so that any two nodes can tell whether they can work together.
PROBE, REVOCATIONS = (*AGENT, component("hello")), (*AGENT, component("revocations"))
ALL_REVOCATIONS = (*AGENT, component("revoked"))
HELLO, SUBSCRIBE, ORDERS, INTRODUCE = (
    (*AGENT, _VERSION, component(verb)) for verb in ("hello", "subscribe", "orders", "introduce")
)
TRACE, FINDINGS, ECHO = ((*AGENT, _VERSION, component(verb)) for verb in ("trace", "findings", "echo"))
CENSUS = (*AGENT, _VERSION, component("census"))
# The same as ORDERS, for a client that has only a route towards some node.
ROUTED_ORDERS = (*RENDEZVOUS, component("copss"), _VERSION, component("orders"))
# Only in pipes between nodes. They are short so that a call fits one packet, and of a type that no descriptor has.
UP, DOWN, BACK, OFFER, PARCEL, RELEASE, CHECK, CHAIN, NEWS, CALL_KEY, ROLL_CALL = (
    (tlv.element(tlv.KEYWORD_COMPONENT, letter.encode()),) for letter in "udboprckngw"
)
KEY_ROOT, REPLY_ROOT = name_of("copss-key", "copss-reply")
_RESERVED = {
    *name_of("localhost", "localhop", "Rendezvous", "copss", "ndn", "ndnapp"),
    *INCIDENTS,
    REPLY_ROOT,
}
_MAX_COMPONENTS, _MAX_DESCRIPTOR_BYTES = 16, 200
_WARNINGS = component("warning")
_MOST_TEXT_BYTES, _MOST_RECEIPT_BYTES = 2000, 300


class Type(IntEnum):
    """An odd type is critical. An even one may be ignored."""

    PUBLICATION = 129
    PUBLICATION_ID = 131
    REPLY_KEY = 133
    LOCK = 135
    PAYLOAD = 137
    SURPLUS = 139
    HELD = 141
    REPLY = 143
    RELEASE = 145
    # Orders.
    BOOK = 147
    INCARNATION = 149
    WAIT = 151
    ORDER = 153
    ORDER_ID = 155
    COMPANION = 157
    NOT_BEFORE = 159
    UNLESS = 161
    UNLESS_REPLY = 163
    GIVE_WAY = 165
    REPEAT = 167
    HOLD_AFTER = 169
    WITHDRAWAL = 171
    REFUSAL = 173
    REPLY_ID = 175
    STATUS = 177
    LACKS = 179
    SENT = 181
    DUE = 183
    LATE = 185
    # Hellos and subscriptions.
    GREETING = 187
    SESSION = 189
    COOKIE = 191
    REVOCATIONS = 193
    TIME = 195
    SUBSCRIPTION = 197
    LEASE = 199
    AUTHORITY = 201
    PROOF = 203
    REASON = 205
    STALE = 207
    # Between nodes.
    STATE = 209
    NONCE = 211
    KNOWN_CHAIN = 213
    CHAIN = 215
    ROOT_CLAIM = 217
    ROOT_SIGNATURE = 219
    ROOT_CHAIN = 221
    RANK = 223
    ROOT_NAME = 225
    HEARTBEAT = 227
    NODE_ID = 229
    LIFETIME = 231
    WANTED = 233
    UNKNOWN = 235
    REACHED = 237
    # About radios.
    RADIO = 238
    BARRED = 240
    ASKED_FOR = 242
    RADIO_HOPS = 244
    LEADS_ON = 246
    # Traces.
    TRACE = 247
    TRACE_KEY = 249
    DESCENDING = 251
    FINDINGS = 253
    SKIP = 255
    MORE = 257
    # Generations of the call key.
    GENERATION = 248
    HELD_GENERATION = 250
    CALL_KEY = 252
    # Counting the nodes that have a warning.
    SLOW_LINKS = 254
    CENSUS = 259
    WARNING_IDS = 261
    RESPONDENTS = 263
    # Shares.
    CROWDING = 256
    # Revocations.
    REVOKED_DIGEST = 258
    # Exercises.
    EXERCISE = 265


_KNOWN = frozenset({tlv.NAME, *map(int, Type)})


def read(data: bytes, what: str) -> Fields:
    return Fields(data, what, _KNOWN)


def is_service(descriptor: Name) -> bool:
    return len(descriptor) == 1 and value_of(descriptor[0]).isdigit()


def urgency_of(descriptor: Name, size: int, *, held: bool = False, surplus: bool = False) -> Urgency:
    """From what any relay can see: where a publication goes, and its size."""
    root = descriptor[0]
    if surplus:  # It may be a real call from a shared face, so on the tree no text can starve it.
        return Urgency.UPKEEP if held else Urgency.TEXT
    if root == KEY_ROOT:
        return Urgency.TEXT if size <= _MOST_TEXT_BYTES else Urgency.PHOTO
    if root == REPLY_ROOT:
        return Urgency.TEXT if size <= _MOST_RECEIPT_BYTES else Urgency.HELD_CALL
    if is_service(descriptor):
        return Urgency.HELD_CALL if held else Urgency.CALL
    return Urgency.WARNING if root == _WARNINGS else Urgency.UPKEEP


def rendezvous_prefix(node: str) -> Name:
    """Routes to this prefix steer the tree towards that rendezvous node."""
    return name_of("copss", node)


def key_descriptor(verifying_key: bytes) -> Name:
    """Whoever holds the key may subscribe to this, with no certificate."""
    return KEY_ROOT, component(sealing.digest("descriptor", verifying_key)[:20])


def check_descriptor(descriptor: Name) -> Name:
    if not descriptor or any(each[0] != tlv.GENERIC_COMPONENT for each in descriptor):
        raise InputError("a content descriptor is a name of plain components, such as /119/osaka")
    if len(descriptor) > _MAX_COMPONENTS or sum(map(len, descriptor)) > _MAX_DESCRIPTOR_BYTES:
        raise InputError(
            f"a descriptor has at most {_MAX_COMPONENTS} parts and {_MAX_DESCRIPTOR_BYTES} bytes"
        )
    if descriptor[0] in _RESERVED or (descriptor[0] == KEY_ROOT and len(descriptor) != 2):
        raise InputError(f"{to_uri(descriptor[:1])} is reserved, and cannot start a content descriptor")
    return descriptor


def check_published(descriptor: Name) -> Name:
    if descriptor[:1] == (REPLY_ROOT,):
        raise DecodeError("replies are not published on the tree")
    return descriptor
