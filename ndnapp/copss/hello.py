"""Hellos: a program's to its agent, a knock at a link, and a node's to its neighbour.

A neighbour signs over the asker's random bytes, so no answer needs a clock.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from ndnapp.base import chance, sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import Reader, sized, uint
from ndnapp.copss.election import ORDINARY_RANK, RANK_DETAIL, Path
from ndnapp.copss.protocol import HELLO, RESEND_SECONDS, REVOCATIONS
from ndnapp.net.certificates import Certificate, Identity, encode_chain
from ndnapp.net.connection import Connection
from ndnapp.net.names import Name, name_of, random_component
from ndnapp.net.segments import fetch_segments
from ndnapp.net.trust import Trust
from ndnapp.net.urgency import Turn, Urgency

SESSION_BYTES = COOKIE_BYTES = 16
_HEADER, NODE_HEADER = b"H\x01", b"H\x02"
# Release 0.1.0 takes it for a program's hello, and by answering shows what it is.
KNOCK = _HEADER + sized(b"", 1) + NODE_HEADER
_KNOCK_SECONDS, _CHAIN_ID_BYTES = 30, 8
OWN_NODE = "its node"  # As a witness of the time.
_TIME_BYTES = 5
_OURS = b"\x00"
_ROOT = b"root"  # As the length of a question, it would be more than a packet holds.
_FIRST = Turn(Urgency.CONTROL)
_PURPOSE = name_of("copss", "hello")


@dataclass(frozen=True)
class Greeting:
    session: bytes  # Changes when the agent has lost what the asker told it.
    cookie: bytes  # Ties the asker's Subscribes to its face and to the present.
    state: bytes  # Changes when the agent has news for its neighbours.
    revocations: int
    path: Path
    time: int | None = field(default=None, compare=False)  # Nodes of 0.2.0 give none.

    def _body(self) -> bytes:
        body = self.session + self.cookie + sized(self.state, 1) + uint(self.revocations, 4)
        return body + self.path.to_bytes() + (b"" if self.time is None else uint(self.time, _TIME_BYTES))

    def for_program(self) -> bytes:
        return _HEADER + sized(self._body())

    def for_node(self, question: bytes, identity: Identity) -> bytes:
        """With each chain of certificates, ours and the root's, only if the asker lacks it."""
        own_chain, proof = encode_chain(identity.chain), Reader(self.path.proof, "the root's proof")
        signatures = sized(identity.sign(_PURPOSE, sized(question) + self._body()), 1) + sized(
            proof.sized(1), 1
        )
        root_chain, known = proof.rest(), question[-2 * _CHAIN_ID_BYTES :]
        chains = (
            b"" if known.startswith(_chain_id(own_chain)) else own_chain,
            _OURS
            if root_chain == own_chain
            else b""
            if known.endswith(_chain_id(root_chain))
            else root_chain,
        )
        return NODE_HEADER + sized(self._body()) + signatures + b"".join(map(sized, chains))

    @classmethod
    def from_body(cls, body: bytes) -> Self:
        reader = Reader(body, "the hello")
        session, cookie = reader.take(SESSION_BYTES), reader.take(COOKIE_BYTES)
        state, revocations, path = reader.sized(1), reader.uint(4), Path.read(reader)
        time = reader.uint(_TIME_BYTES) if reader.remaining else None
        return cls(session, cookie, state, revocations, path, time)


class Greeted(NamedTuple):
    greeting: Greeting
    certificate: Certificate
    has_true_root: bool


class OtherVersion(DecodeError):
    pass


def asker_state(parameters: bytes) -> bytes:
    """The state of the node that says hello; empty for a program that is no node."""
    reader = Reader(parameters, "the hello")
    reader.header(_HEADER, NODE_HEADER)
    return reader.sized(1)


def is_knock(parameters: bytes) -> bool:
    """From a node of any release."""
    return parameters.startswith(KNOCK[:-1]) or (
        parameters.startswith(_HEADER) and bool(asker_state(parameters))
    )


def question() -> tuple[Name, bytes]:
    return (*HELLO, random_component()), _HEADER + sized(b"", 1)


def read_answer(content: bytes) -> Greeting:
    reader = Reader(content, "the hello")
    reader.header(_HEADER)
    return Greeting.from_body(reader.sized())


async def greet_own_agent(connection: Connection, session: int | None = None) -> Greeting:
    """The one beside this forwarder, or at the far end of that session."""
    # A default route would take it to an agent one link away, which cannot route to this program.
    data = await connection.express(
        *question(), lifetime=1, resend=RESEND_SECONDS, next_hop=session, hop_limit=1, turn=_FIRST
    )
    return read_answer(data.content)


async def knock(connection: Connection, link: int) -> None:
    """Raises NoAnswer if no agent is there, and OtherVersion for one that cannot be a neighbour."""
    data = await connection.express(
        (*HELLO, random_component()), KNOCK, lifetime=_KNOCK_SECONDS, next_hop=link
    )
    if data.content.startswith(_HEADER):
        raise OtherVersion("it runs ndnapp 0.1.0, whose nodes cannot work with this one; upgrade it")
    if not data.content.startswith(NODE_HEADER):
        raise OtherVersion("it speaks a later protocol between nodes; upgrade this node")


class Greeter:
    """For one neighbour, whose certificates it remembers."""

    def __init__(self, connection: Connection, face: int, trust: Trust) -> None:
        self._connection, self._face, self._trust = connection, face, trust
        self.chain = self._root_chain = b""

    async def greet(self, state: bytes) -> Greeted:
        known = _chain_id(self.chain) + _chain_id(self._root_chain)
        asked = NODE_HEADER + sized(state, 1) + chance.token(12) + known
        answer = await self._connection.express(HELLO, asked, next_hop=self._face, turn=_FIRST)
        reader = Reader(answer.content, "the hello")
        reader.header(NODE_HEADER)
        body, signature, roots_signature = reader.sized(), reader.sized(1), reader.sized(1)
        self.chain, root_chain = reader.sized() or self.chain, reader.sized() or self._root_chain
        self._root_chain = self.chain if root_chain == _OURS else root_chain
        certificate = self._trust.verify(_PURPOSE, sized(asked) + body, sized(signature, 1) + self.chain)
        greeting = Greeting.from_body(body)
        path = replace(greeting.path, proof=sized(roots_signature, 1) + self._root_chain)
        return Greeted(replace(greeting, path=path), certificate, self._is_its_roots_word(path))

    def _is_its_roots_word(self, path: Path) -> bool:
        try:
            root = self._trust.verify(_PURPOSE, _ROOT + path.claim, path.proof)
        except DecodeError:
            return False
        return (rank_of(root), root.holder) == path.root[:2]


def rank_of(certificate: Certificate) -> int:
    return int(certificate.details.get(RANK_DETAIL, ORDINARY_RANK))


def vouched(identity: Identity, path: Path) -> Path:
    return replace(path, proof=identity.attest(_PURPOSE, _ROOT + path.claim))


def _chain_id(chain: bytes) -> bytes:
    return sealing.digest("chain", chain)[:_CHAIN_ID_BYTES]


async def catch_up(connection: Connection, trust: Trust, greeting: Greeting, face: int | None) -> bool:
    """Fetch the agent's revocation list if it is newer. True if it was."""
    if greeting.revocations <= trust.revocations.serial:
        return False
    # Under a name that could be guessed, a cache could be poisoned.
    name = (*REVOCATIONS, random_component())
    return trust.learn_revocations(await fetch_segments(connection, name, face))
