"""Handing a publication to a program that has subscribed."""

from typing import NamedTuple, Protocol, Self

from ndnapp.base import timers
from ndnapp.copss import wire
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import Type
from ndnapp.net.connection import Connection, Request
from ndnapp.net.fields import flag, optional
from ndnapp.net.link import Link
from ndnapp.net.names import random_component
from ndnapp.net.urgency import Turn


class Delivery(NamedTuple):
    """A publication as its subscriber gets it."""

    publication: Publication
    link: Link
    was_held: bool  # It came by store and forward, not down the tree.

    @classmethod
    def read(cls, request: Request) -> Self:
        fields = wire.read(request.interest.parameters, "the delivery")
        publication = Publication.from_fields(fields, request.interest.name[:-2])
        return cls(publication, request.link, Type.HELD in fields)

    def answer(self, reply: bytes | None) -> bytes | None:
        """The Data's content. A held delivery is brought again until it has an answer, if only an empty one."""
        return optional(Type.REPLY, reply) if reply or self.was_held else None


class Deliver(Protocol):
    """Gives the subscriber's signed reply, unchecked, or nothing. Raises NoAnswer or DecodeError."""

    async def __call__(self, connection: Connection, delivery: Delivery, turn: Turn) -> bytes: ...


async def deliver(connection: Connection, delivery: Delivery, turn: Turn) -> bytes:
    publication = delivery.publication
    data = await connection.express(
        (*publication.descriptor, random_component()),
        publication.parameters + flag(Type.HELD, delivery.was_held),
        lifetime=timers.INTEREST_LIFETIME,
        link=delivery.link,
        turn=turn,
    )
    return wire.read(data.content, "a subscriber's answer").get(Type.REPLY)
