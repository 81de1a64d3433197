"""Hellos: a program's to its agent, and a node's to its neighbour.

A neighbour signs over the asker's random bytes, so no answer needs a clock.
"""

from dataclasses import replace
from typing import NamedTuple, Self

from ndnapp.base import chance, sealing, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import Reader, sized
from ndnapp.copss import wire
from ndnapp.copss.tree.election import ORDINARY_RANK, RANK_DETAIL, Path
from ndnapp.copss.tree.generations import FIRST
from ndnapp.copss.wire import ALL_REVOCATIONS, CHAIN, HELLO, Type
from ndnapp.net import tlv
from ndnapp.net.certificates import MAX_SIGNATURE_BYTES, Certificate, Identity, encode_chain
from ndnapp.net.connection import Connection
from ndnapp.net.fields import Fields, flag, optional
from ndnapp.net.link import ROUTES, Link, Tunnel
from ndnapp.net.names import Name, name_of, random_component
from ndnapp.net.segments import fetch_segments
from ndnapp.net.trust import DIGEST_BYTES, Trust
from ndnapp.net.urgency import Turn, Urgency

SESSION_BYTES = COOKIE_BYTES = 16
OWN_NODE = "its node"  # As a witness of the time.
_CHAIN_ID_BYTES = 8
_ROOT = b"root"  # As the length of a question, it would be more than a packet holds.
_FIRST = Turn(Urgency.CONTROL)
_PURPOSE = name_of("copss", "hello")


class Greeting(NamedTuple):
    """What an agent tells anyone who says hello."""

    session: bytes  # Changes when the agent has lost the asker's subscriptions.
    cookie: bytes  # Ties the asker's Subscribes to its link and to the present.
    revocations: int
    time: int
    generation: int = FIRST  # Of the call key that the agent spreads.
    held: int = FIRST  # The highest that it has heard an office holds.
    revoked_digest: bytes = b""

    def to_elements(self) -> bytes:
        keys = tlv.element(Type.SESSION, self.session) + tlv.element(Type.COOKIE, self.cookie)
        numbers = tlv.number(Type.REVOCATIONS, self.revocations) + tlv.number(Type.TIME, self.time)
        numbers += generation_element(Type.GENERATION, self.generation)
        numbers += generation_element(Type.HELD_GENERATION, self.held)
        return keys + numbers + optional(Type.REVOKED_DIGEST, self.revoked_digest)

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        session, cookie = fields.one(Type.SESSION, SESSION_BYTES), fields.one(Type.COOKIE, COOKIE_BYTES)
        generation, held = (generation_in(fields, each) for each in (Type.GENERATION, Type.HELD_GENERATION))
        serial, time = fields.number(Type.REVOCATIONS), fields.number(Type.TIME)
        return cls(
            session, cookie, serial, time, generation, held, fields.get(Type.REVOKED_DIGEST, DIGEST_BYTES)
        )


def generation_element(kind: Type, generation: int) -> bytes:
    return tlv.number(kind, generation) if generation > FIRST else b""


def generation_in(fields: Fields, kind: Type) -> int:
    return fields.number(kind) if kind in fields else FIRST


class Greeted(NamedTuple):
    """What a neighbour's last answer to a hello said."""

    greeting: Greeting
    state: bytes  # Changes when the neighbour has news.
    path: Path
    certificate: Certificate
    has_true_root: bool
    leads_on: bool  # It, or a station below it, has had a neighbour by some other way than a radio.


def question() -> tuple[Name, bytes]:
    """A program's."""
    return (*HELLO, random_component()), tlv.element(Type.NONCE, chance.token(4))


def read_answer(content: bytes) -> Greeting:
    return Greeting.from_fields(wire.read(content, "the answer to a hello"))


async def greet_own_agent(connection: Connection, link: Link = ROUTES) -> Greeting:
    """The one beside this forwarder, or at the far end of a session."""
    # A default route would take it to an agent one link away, which cannot route to this program.
    data = await connection.express(
        *question(),
        lifetime=timers.LOCAL_ANSWER,
        resend=timers.RETRY.first,
        link=link,
        hop_limit=1,
        turn=_FIRST,
    )
    return read_answer(data.content)


def answer_neighbour(
    asked: bytes,
    greeting: Greeting,
    state: bytes,
    path: Path,
    identity: Identity,
    leads_on: bool = False,
    by_radio: bool = False,
) -> bytes:
    """With each chain of certificates, ours and the root's, only if the asker lacks it."""
    body = (
        greeting.to_elements()
        + tlv.element(Type.STATE, state)
        + path.to_elements()
        + flag(Type.LEADS_ON, leads_on)
    )
    known, proof = wire.read(asked, "the hello").all(Type.KNOWN_CHAIN), Reader(path.proof, "the root's proof")
    signatures = tlv.element(Type.PROOF, identity.sign(_PURPOSE, sized(asked) + body))
    signatures += tlv.element(Type.ROOT_SIGNATURE, proof.sized(1))
    own_chain, root_chain = encode_chain(identity.chain), proof.rest()
    chains = b"" if _chain_id(own_chain) in known[:1] else tlv.element(Type.CHAIN, own_chain)
    if root_chain == own_chain:
        chains += tlv.element(Type.ROOT_CHAIN, b"")
    elif _chain_id(root_chain) not in known[1:] and not by_radio:
        chains += optional(Type.ROOT_CHAIN, root_chain)
    return tlv.element(Type.GREETING, body) + signatures + chains


class Greeter:
    """Says hello to one neighbour, whose certificates it remembers."""

    def __init__(self, tunnel: Tunnel, trust: Trust) -> None:
        self._tunnel, self._trust = tunnel, trust
        self.chain = self._root_chain = b""

    async def greet(self, state: bytes, own_path: Path | None = None) -> Greeted:
        if self._tunnel.is_radio and own_path:
            # By itself, a chain is the same bytes for every station, and so need be on the air only once.
            self.chain = self.chain or await self._tunnel.call(CHAIN, b"", _FIRST)
            self._root_chain = chain_in(own_path.proof) if len(own_path.nodes) > 1 else self._root_chain
        asked = tlv.element(Type.NONCE, chance.token(12)) + tlv.element(Type.STATE, state)
        asked += b"".join(tlv.element(Type.KNOWN_CHAIN, _chain_id(e)) for e in (self.chain, self._root_chain))
        answer = wire.read(await self._tunnel.call(HELLO, asked, _FIRST), "the answer to a hello")
        self.chain, body = answer.get(Type.CHAIN) or self.chain, answer.one(Type.GREETING)
        if Type.ROOT_CHAIN in answer:
            self._root_chain = answer.one(Type.ROOT_CHAIN) or self.chain
        certificate = self._trust.verify(
            _PURPOSE, sized(asked) + body, attestation(answer, Type.PROOF, self.chain)
        )
        fields = wire.read(body, "the answer to a hello")
        path = replace(
            Path.from_fields(fields), proof=attestation(answer, Type.ROOT_SIGNATURE, self._root_chain)
        )
        if self._tunnel.is_radio and not self._is_its_roots_word(path):
            self._root_chain = await self._tunnel.call(CHAIN, flag(Type.ROOT_CHAIN, True), _FIRST)
            path = replace(path, proof=attestation(answer, Type.ROOT_SIGNATURE, self._root_chain))
        greeting, state = Greeting.from_fields(fields), fields.one(Type.STATE)
        return Greeted(
            greeting, state, path, certificate, self._is_its_roots_word(path), Type.LEADS_ON in fields
        )

    def _is_its_roots_word(self, path: Path) -> bool:
        try:
            root = self._trust.verify(_PURPOSE, _ROOT + path.claim, path.proof)
        except DecodeError:
            return False
        return (rank_of(root), root.holder) == path.root[:2]


def attestation(fields: Fields, kind: Type, chain: bytes) -> bytes:
    """Of a signature whose certificates came earlier."""
    if len(signature := fields.one(kind)) > MAX_SIGNATURE_BYTES:
        raise fields.fail("has a signature that is too long")
    return sized(signature, 1) + chain


def rank_of(certificate: Certificate) -> int:
    return int(certificate.details.get(RANK_DETAIL, ORDINARY_RANK))


def vouched(identity: Identity, path: Path) -> Path:
    return replace(path, proof=identity.attest(_PURPOSE, _ROOT + path.claim))


def chain_in(attested: bytes) -> bytes:
    (reader := Reader(attested, "the root's proof")).sized(1)
    return reader.rest()


def _chain_id(chain: bytes) -> bytes:
    return sealing.digest("chain", chain)[:_CHAIN_ID_BYTES]


async def catch_up(connection: Connection, trust: Trust, greeting: Greeting, link: Link = ROUTES) -> bool:
    """Fetch the agent's revocation lists if they may have more than ours. True if they had."""
    if greeting.revoked_digest in trust.revocations_met:
        return False
    # Under a name that could be guessed, a cache could be poisoned.
    name = (*ALL_REVOCATIONS, random_component())
    return trust.learn_revocations(await fetch_segments(connection, name, link))
