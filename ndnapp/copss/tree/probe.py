"""Probing a face for a node. These five bytes are not TLV, because every release must be able to read them."""

from ndnapp.base import timers
from ndnapp.base.errors import DecodeError
from ndnapp.copss.wire import PROBE, VERSION
from ndnapp.net.connection import Connection
from ndnapp.net.link import Face
from ndnapp.net.names import random_component

# Release 0.1.0 takes a probe for a program's hello, and by answering shows what it is.
_START = b"H\x01\x00H"
ANSWER = b"H" + bytes([VERSION])
_RELEASES = {1: "0.1.0", 2: "0.2.0"}


class OtherVersion(DecodeError):
    """The node speaks another version of the protocol between nodes."""

    def __init__(self, version: int) -> None:
        super().__init__(
            f"it runs ndnapp {_RELEASES[version]}, whose nodes cannot work with this one; upgrade it"
            if version in _RELEASES
            else "it speaks a later protocol between nodes; upgrade this node"
        )


def version_of(parameters: bytes) -> int | None:
    """Of the node that sent a probe. None if it is no probe."""
    if parameters[:-1] == _START:
        return parameters[-1]
    return 1 if parameters[:2] == _START[:2] and any(parameters[2:3]) else None


async def probe(connection: Connection, face: Face) -> None:
    """Raises NoAnswer if no agent is there, and OtherVersion for one that cannot be a neighbour."""
    name, parameters = (*PROBE, random_component()), _START + bytes([VERSION])
    data = await connection.express(name, parameters, lifetime=timers.PROBE_LIFETIME, link=face)
    if data.content != ANSWER:
        raise OtherVersion(sum(data.content[1:2]))
