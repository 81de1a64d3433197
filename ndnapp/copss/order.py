"""The contract between a client and its node: the client declares orders, and the node reports on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from ndnapp.base import sealing, timers
from ndnapp.copss import wire
from ndnapp.copss.publication import ID_BYTES, Publication
from ndnapp.copss.wire import Type
from ndnapp.net import tlv
from ndnapp.net.fields import Fields, duration, flag, optional

BOOK_BYTES, INCARNATION_BYTES, _REPLY_ID_BYTES = 16, 4, 8
MOST_RELEASES, _MOST_COMPANIONS, _MOST_ID = 16, 7, 0xFFFF_FFFF


def _each(kind: Type, values: Sequence[bytes]) -> bytes:
    return b"".join(tlv.element(kind, each) for each in values)


def reply_id(signed: bytes) -> bytes:
    return sealing.digest("reply id", signed[sealing.SIGNATURE_BYTES :])[:_REPLY_ID_BYTES]


@dataclass(frozen=True)
class Order:
    """What a client wants done: a publication sent on these terms, or else parcels released. Times are seconds."""

    id: int = 0
    publication: bytes = b""
    companions: tuple[bytes, ...] = ()  # Publications that are repeated and held with it.
    # From when it is declared, or from when the reply to the order that `unless` names was due.
    not_before: float = 0
    unless: int | None = None  # An order whose reply makes this one needless.
    unless_reply: bytes | None = None  # Only this reply does. Any other starts this order at once.
    give_way: float = 0  # Its own reply is kept back this long, in case a better one follows.
    repeat: float | None = None  # The longest gap between repeats. With none, it is sent or held once.
    hold_after: float | None = None  # After its reply was due. With none, it keeps to the tree.
    releases: tuple[bytes, ...] = ()
    is_asked_for: bool = False  # It may cross a radio, though it is as large as a photo.
    # The publications that it names. They travel beside it, and only if the node lacks them.
    contents: tuple[Publication, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, publication: Publication, companions: Sequence[Publication] = (), **terms: Any) -> Self:
        named = tuple(each.id for each in companions)
        return cls(publication=publication.id, companions=named, contents=(publication, *companions), **terms)

    def marked(self, is_exercise: bool) -> Self:
        """If it is an exercise's, the same order with the mark on all that it publishes."""
        if not is_exercise or not self.contents:
            return self
        first, *rest = marked = tuple(replace(each, is_exercise=True) for each in self.contents)
        return replace(
            self, publication=first.id, companions=tuple(each.id for each in rest), contents=marked
        )

    @property
    def named(self) -> tuple[bytes, ...]:
        return (self.publication, *self.companions) if self.publication else ()

    def to_element(self) -> bytes:
        elements = [
            tlv.number(Type.ORDER_ID, self.id),
            optional(Type.PUBLICATION_ID, self.publication),
            _each(Type.COMPANION, self.companions),
            duration(Type.NOT_BEFORE, self.not_before or None),
            b"" if self.unless is None else tlv.number(Type.UNLESS, self.unless),
            b"" if self.unless_reply is None else tlv.element(Type.UNLESS_REPLY, self.unless_reply),
            duration(Type.GIVE_WAY, self.give_way or None),
            duration(Type.REPEAT, self.repeat),
            duration(Type.HOLD_AFTER, self.hold_after),
            _each(Type.RELEASE, self.releases),
            flag(Type.ASKED_FOR, self.is_asked_for),
        ]
        return tlv.element(Type.ORDER, b"".join(elements))

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        order = cls(
            fields.number(Type.ORDER_ID),
            fields.get(Type.PUBLICATION_ID, ID_BYTES),
            tuple(fields.all(Type.COMPANION, ID_BYTES)),
            fields.seconds(Type.NOT_BEFORE) or 0,
            fields.number(Type.UNLESS) if Type.UNLESS in fields else None,
            fields.one(Type.UNLESS_REPLY) if Type.UNLESS_REPLY in fields else None,
            fields.seconds(Type.GIVE_WAY) or 0,
            fields.seconds(Type.REPEAT),
            fields.seconds(Type.HOLD_AFTER),
            tuple(fields.all(Type.RELEASE, sealing.KEY_BYTES)),
            Type.ASKED_FOR in fields,
        )
        if bool(order.publication) == bool(order.releases):
            raise fields.fail("has an order that must name either a publication or releases")
        if len(order.companions) > _MOST_COMPANIONS or len(order.releases) > MOST_RELEASES:
            raise fields.fail("has an order with too many companions or releases")
        if order.id > _MOST_ID or max(order.not_before, order.give_way) > timers.MOST_DELAY:
            raise fields.fail("has an order whose id or delay is too great")
        return order


class Refusal(NamedTuple):
    """The client will not take this reply to that order, so the order goes on."""

    order: int
    reply: bytes  # Its `reply_id`.

    def to_element(self) -> bytes:
        elements = tlv.number(Type.ORDER_ID, self.order) + tlv.element(Type.REPLY_ID, self.reply)
        return tlv.element(Type.REFUSAL, elements)


class Declaration(NamedTuple):
    """Changes to one book of orders. Making the same declaration twice changes nothing."""

    book: bytes  # A secret of the client's, so that nobody else can change its orders.
    incarnation: bytes = b""  # As last reported. With any other, the node reports on every order again.
    wait: float = 0  # For news, before the node reports.
    withdrawals: Sequence[int] = ()
    refusals: Sequence[Refusal] = ()
    orders: Sequence[Order] = ()
    publications: Sequence[Publication] = ()

    def to_bytes(self) -> bytes:
        elements = [
            tlv.element(Type.BOOK, self.book),
            optional(Type.INCARNATION, self.incarnation),
            duration(Type.WAIT, self.wait or None),
            *(tlv.number(Type.WITHDRAWAL, each) for each in self.withdrawals),
            *(each.to_element() for each in self.refusals),
            *(each.to_element() for each in self.orders),
            *(each.to_element() for each in self.publications),
        ]
        return b"".join(elements)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        fields = wire.read(data, "the declaration")
        publications = list(map(Publication.from_fields, fields.nested(Type.PUBLICATION)))
        if any(each.descriptor[0] == wire.REPLY_ROOT for each in publications):
            raise fields.fail("publishes a reply")
        return cls(
            fields.one(Type.BOOK, BOOK_BYTES),
            fields.get(Type.INCARNATION),
            min(fields.seconds(Type.WAIT) or 0, timers.LONG_POLL),
            [int.from_bytes(each, "big") for each in fields.all(Type.WITHDRAWAL)],
            [Refusal(e.number(Type.ORDER_ID), e.one(Type.REPLY_ID)) for e in fields.nested(Type.REFUSAL)],
            list(map(Order.from_fields, fields.nested(Type.ORDER))),
            publications,
        )


class Status(NamedTuple):
    """How an order is getting on. Only its reply, which is signed, proves anything."""

    order: int
    lacks: Sequence[bytes] = ()  # Publications that it names, and that the node has not got.
    is_sent: bool = False
    due: float = 0  # How much longer its reply may take on a slow way.
    is_late: bool = False
    is_held: bool = False
    reply: bytes = b""
    radio: float | None = None  # It is waiting for a radio, for about so long.
    is_barred: bool = False  # It is a photo, and its only way is a radio.

    def to_element(self) -> bytes:
        elements = [
            tlv.number(Type.ORDER_ID, self.order),
            _each(Type.LACKS, self.lacks),
            flag(Type.SENT, self.is_sent),
            duration(Type.DUE, self.due or None),
            flag(Type.LATE, self.is_late),
            flag(Type.HELD, self.is_held),
            optional(Type.REPLY, self.reply),
            duration(Type.RADIO, self.radio),
            flag(Type.BARRED, self.is_barred),
        ]
        return tlv.element(Type.STATUS, b"".join(elements))

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        return cls(
            fields.number(Type.ORDER_ID),
            fields.all(Type.LACKS, ID_BYTES),
            Type.SENT in fields,
            fields.seconds(Type.DUE) or 0,
            Type.LATE in fields,
            Type.HELD in fields,
            fields.get(Type.REPLY),
            fields.seconds(Type.RADIO),
            Type.BARRED in fields,
        )


class Report(NamedTuple):
    """The node's answer to a declaration."""

    incarnation: bytes  # It is new whenever the node may have lost the book's orders.
    statuses: Sequence[Status] = ()

    def to_bytes(self) -> bytes:
        statuses = b"".join(each.to_element() for each in self.statuses)
        return tlv.element(Type.INCARNATION, self.incarnation) + statuses

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        fields = wire.read(data, "the node's report")
        statuses = list(map(Status.from_fields, fields.nested(Type.STATUS)))
        return cls(fields.one(Type.INCARNATION, INCARNATION_BYTES), statuses)
