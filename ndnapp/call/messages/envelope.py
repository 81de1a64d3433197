"""What is published to a service, and sealing attempts and transfers."""

from enum import IntEnum
from typing import NamedTuple

from ndnapp.abe import Ciphertext, PublicKey, encrypt
from ndnapp.abe.ciphertext import encrypt_folded
from ndnapp.base import sealing
from ndnapp.base.wire import Reader, uint
from ndnapp.call.messages.body import is_in_parts, split_body
from ndnapp.copss.publication import Publication, releasable_seed
from ndnapp.credentials.attributes import CALL, COMPACT, TRANSFER, Audience, call_attributes
from ndnapp.geo.location import Location
from ndnapp.net.names import Name, encode_name, name_of

_HEADER = b"E\x01"
LABEL_BYTES = 36
ANY_EPOCH = 255  # From a caller that cannot be sure that it has not chosen an office since.


class Form(IntEnum):
    FIRST = Audience.FIRST
    BACKUP = Audience.BACKUP
    TRANSFER = 2
    CONFIRMATION = 3
    PART = 4
    NEAR_200 = Audience.NEAR_200
    NEAR_2500 = Audience.NEAR_2500
    NEAR_20000 = Audience.NEAR_20000
    LAST_RESORT = Audience.LAST_RESORT
    UNSEEN = 9
    QUESTION = 10
    CLAIM = 11
    AGAIN = 12
    ERASED = 13
    BEACON = 14
    WITHDRAWAL = 15
    RECORD = 16
    EXERCISE = 17

    @property
    def audience(self) -> Audience | None:
        return Audience.BACKUP if self == Form.UNSEEN else Audience.__members__.get(self.name)


class Opened(NamedTuple):
    reply_seed: bytes
    content: bytes
    epoch: int | None = None  # In which an attempt was sealed, if its caller says.


def wrap(service: str, form: Form, content: bytes, reply_key: bytes) -> Publication:
    return Publication(name_of(service), _HEADER + uint(form, 1) + content, reply_key)


def unwrap(publication: Publication) -> tuple[Form, bytes]:
    reader = Reader(publication.payload, "the publication")
    reader.header(_HEADER)
    if (form := reader.uint(1)) > max(Form):
        raise reader.fail("is of an unknown form")
    return Form(form), reader.rest()


def context_of(descriptor: Name, form: Form, reply_key: bytes) -> bytes:
    return encode_name(descriptor) + uint(form, 1) + reply_key


def seal_attempt(
    key: PublicKey,
    service: str,
    audience: Audience,
    location: Location,
    body: bytes,
    compact: bool = False,
    label: bytes = b"",
    release: bytes = b"",
    epoch: int | None = None,
) -> Publication:
    """Of a body in parts, it carries the head. With a `label`, it is of a call that has gone unseen."""
    # Whoever can open it gets the one-time key, so a relay can check a reply without learning its author.
    seed, form = releasable_seed(release or sealing.new_secret()), Form.UNSEEN if label else Form(audience)
    reply_key = sealing.verifying_key(seed)
    attributes, keywords = call_attributes(service, audience, location, compact)
    inside, context = seed + split_body(body)[0], context_of(name_of(service), form, reply_key)
    if epoch is not None and is_in_parts(body):
        inside += uint(min(epoch, ANY_EPOCH), 1)
    sealed = encrypt_folded(key, CALL, attributes, inside, keywords, context, COMPACT if compact else None)
    return wrap(service, form, label + sealed, reply_key)


def seal_transfer(key: PublicKey, service: str, office: str, inside: Opened) -> Publication:
    reply_key = sealing.verifying_key(inside.reply_seed)
    context = context_of(name_of(service), Form.TRANSFER, reply_key)
    sealed = encrypt(
        key,
        TRANSFER,
        {"service": service, "office": office},
        inside.reply_seed + inside.content,
        context=context,
    )
    return wrap(service, Form.TRANSFER, sealed, reply_key)


def ciphertext_of(publication: Publication) -> tuple[Form, Ciphertext]:
    form, sealed = unwrap(publication)
    sealed = sealed[LABEL_BYTES:] if form == Form.UNSEEN else sealed
    return form, Ciphertext(sealed, context_of(publication.descriptor, form, publication.reply_key))


def split_opened(publication: Publication, plaintext: bytes) -> Opened:
    reader = Reader(plaintext, "the sealed content")
    seed = reader.take(sealing.KEY_BYTES)
    if sealing.verifying_key(seed) != publication.reply_key:
        raise reader.fail("holds the wrong reply key")
    head, after = split_body(content := reader.rest())
    if list(map(len, after)) != [1]:
        return Opened(seed, content)
    return Opened(seed, head, None if after[0][0] == ANY_EPOCH else after[0][0])
