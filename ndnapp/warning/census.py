"""Counting the nodes that have a warning. A question goes over the tree, and each node answers for itself.

Answers name their nodes, so that none is counted twice, however the tree changes and however often it is asked.
Whatever goes wrong can only leave nodes out.
"""

import asyncio
from collections import OrderedDict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Self, TypeAlias

from ndnapp.base import chance, clock, sealing
from ndnapp.base.errors import DecodeError, NdnappError
from ndnapp.base.fairness import RateLimit
from ndnapp.base.tasks import Service
from ndnapp.copss import wire
from ndnapp.copss.trace.hops import is_slow
from ndnapp.copss.tree.hello import COOKIE_BYTES, greet_own_agent
from ndnapp.copss.tree.membership import Membership
from ndnapp.copss.tree.subscribe import Verdict
from ndnapp.copss.wire import Type
from ndnapp.net import tlv
from ndnapp.net.certificates import Certificate, Identity
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.fields import Fields, duration, flag
from ndnapp.net.link import Tunnel
from ndnapp.net.names import encode_name, name_of, random_component
from ndnapp.net.trust import Trust, Untrusted
from ndnapp.net.urgency import Turn, Urgency
from ndnapp.warning.board import WHOLE_ID_BYTES, Board

MOST_WARNINGS, MOST_SECONDS = 16, 60
_PURPOSE = name_of("copss", "census")
_NONCE_BYTES = _NODE_BYTES = 4
_MOST_NODES, _MOST_NODES_BY_SLOW_LINK = 1000, 40  # Those fill a packet, and these a radio's frame.
_SLOW_LINK_BURST, _SLOW_LINK_GAP_SECONDS, _ASKERS_BURST = 6, 600, 10
_MARGIN_SECONDS, _REMEMBERED = 0.1, 1000
_LAST = Turn(Urgency.UPKEEP, "census")

Respondents: TypeAlias = dict[bytes, int]  # For each node, a bit for each warning that it has.


class Question(NamedTuple):
    nonce: bytes
    warnings: Sequence[bytes]
    seconds: float
    by_slow_links: bool

    def to_bytes(self) -> bytes:
        named = tlv.element(Type.NONCE, self.nonce) + tlv.element(Type.WARNING_IDS, b"".join(self.warnings))
        return named + duration(Type.WAIT, self.seconds) + flag(Type.SLOW_LINKS, self.by_slow_links)

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        warnings = _rows(fields, Type.WARNING_IDS, WHOLE_ID_BYTES)
        if not 0 < len(warnings) <= MOST_WARNINGS:
            raise fields.fail(f"must name from 1 to {MOST_WARNINGS} warnings")
        seconds = min(fields.number(Type.WAIT) / 1000, MOST_SECONDS)
        return cls(fields.one(Type.NONCE, _NONCE_BYTES), warnings, seconds, Type.SLOW_LINKS in fields)

    @property
    def _bitmap_bytes(self) -> int:
        return (len(self.warnings) + 7) // 8

    def answer(self, found: Respondents, most: int) -> bytes:
        rows = [node + held.to_bytes(self._bitmap_bytes, "big") for node, held in found.items()]
        return tlv.element(Type.RESPONDENTS, b"".join(rows[:most]))

    def read_answer(self, fields: Fields) -> Respondents:
        rows = _rows(fields, Type.RESPONDENTS, _NODE_BYTES + self._bitmap_bytes)
        return {row[:_NODE_BYTES]: int.from_bytes(row[_NODE_BYTES:], "big") for row in rows}


def _rows(fields: Fields, kind: int, size: int) -> list[bytes]:
    if len(value := fields.one(kind)) % size:
        raise fields.fail(f"has an element of type {kind} that is not a multiple of {size} bytes long")
    return [value[at : at + size] for at in range(0, len(value), size)]


async def take_census(
    connection: Connection, identity: Identity, warnings: Sequence[bytes], seconds: float, by_slow_links: bool
) -> Respondents:
    """Ask the node beside this forwarder. Raises NoAnswer if it is gone, or of a release that does not count."""
    question = Question(chance.token(_NONCE_BYTES), warnings, seconds, by_slow_links)
    signed = question.to_bytes() + tlv.element(Type.COOKIE, (await greet_own_agent(connection)).cookie)
    parameters = tlv.element(Type.CENSUS, signed) + tlv.element(Type.PROOF, identity.attest(_PURPOSE, signed))
    name = (*wire.CENSUS, random_component())
    data = await connection.express(name, parameters, lifetime=seconds + 1, hop_limit=1)
    answer = wire.read(data.content, "the answer to a census")
    if reason := answer.text(Type.REASON):
        raise NdnappError(f"the node refused to count: {reason}")
    return question.read_answer(answer)


class CensusTaker(Service):
    """A node's part. It takes a question from an office, a node or a neighbour, and asks the rest of the tree."""

    def __init__(
        self, connection: Connection, certificate: Certificate, trust: Trust, tree: Membership, board: Board
    ) -> None:
        super().__init__(connection.counters)
        self._connection, self._trust, self._tree, self._board = connection, trust, tree, board
        # By its name and not its key, so that a node that is renewed stays the same one.
        self._own_id = sealing.digest("census", encode_name(certificate.subject))[:_NODE_BYTES]
        self._seen: OrderedDict[bytes, None] = OrderedDict()
        self._askers = RateLimit(1, _ASKERS_BURST, clock.steady)
        self._slow_links = RateLimit(1 / _SLOW_LINK_GAP_SECONDS, _SLOW_LINK_BURST, clock.steady)

    async def _start(self) -> None:
        self._connection.handle(wire.CENSUS, self._on_census)
        self._connection.handle(wire.ROLL_CALL, self._on_roll_call)

    async def _on_census(self, request: Request) -> bytes:
        try:
            question = self._admit(request)
        except DecodeError as error:
            return Verdict(str(error)).to_bytes()
        return await self._answer(question, request)

    def _admit(self, request: Request) -> Question:
        outer = wire.read(request.interest.parameters, "the census")
        fields = wire.read(signed := outer.one(Type.CENSUS), "the census")
        question = Question.from_fields(fields)
        if not self._tree.subscribers.is_recent(fields.one(Type.COOKIE, COOKIE_BYTES), request.link):
            raise Untrusted("the census is stale, or was made for another node")
        asker = self._trust.verify(_PURPOSE, signed, outer.one(Type.PROOF))
        self._askers.forget_idle()
        if question.nonce in self._seen or not self._askers.allows(asker.key_id):
            raise Untrusted("it has been asked too often; try again in a few seconds")
        return question

    async def _on_roll_call(self, request: Request) -> bytes | None:
        if not isinstance(request.link, Tunnel) or not self._tree.is_neighbour(request.link):
            self.counters["dropped_unexpected"] += 1
            return None
        question = Question.from_fields(wire.read(request.interest.parameters, "the roll call"))
        if question.nonce in self._seen:  # While the tree changes, it may have a loop.
            return question.answer({}, 0)
        return await self._answer(question, request)

    async def _answer(self, question: Question, request: Request) -> bytes:
        self._seen[question.nonce] = None
        if len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)
        beyond = [each for each in self._branches() if each is not request.link]
        answers = await asyncio.gather(*(self._ask(each, question) for each in beyond))
        held = self._board.whole_ids()
        found = {self._own_id: sum(1 << at for at, each in enumerate(question.warnings) if each in held)}
        found |= {node: bits for each in answers for node, bits in each.items() if node != self._own_id}
        return question.answer(found, _MOST_NODES_BY_SLOW_LINK if is_slow(request.link) else _MOST_NODES)

    def _branches(self) -> list[Tunnel]:
        tree, own = self._tree, self._tree.election.path.nodes[-1:]
        alive = tree.neighbours.alive.items()
        return [pipe for pipe, greeted in alive if pipe is tree.parent or greeted.path.nodes[-2:-1] == own]

    async def _ask(self, link: Tunnel, question: Question) -> Respondents:
        # The neighbour must give up on a silent branch soon enough for the rest to come back in time.
        left = question.seconds * (0.7 if is_slow(link) else 0.9) - _MARGIN_SECONDS
        self._slow_links.forget_idle()
        if left <= 0 or (is_slow(link) and not (question.by_slow_links and self._slow_links.allows(link))):
            return {}
        with suppress(NoAnswer, DecodeError, TimeoutError):
            async with asyncio.timeout(question.seconds):
                answer = await link.call(wire.ROLL_CALL, question._replace(seconds=left).to_bytes(), _LAST)
            return question.read_answer(wire.read(answer, "the answer to a roll call"))
        return {}
