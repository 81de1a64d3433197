"""Trapdoors for a ciphertext's search index (PEKS: Boneh, Di Crescenzo, Ostrovsky and Persiano)."""

from functools import cached_property
from typing import Self

from pymcl import G1

from ndnapp.abe import group
from ndnapp.abe.ciphertext import Ciphertext, index_tag, keyword_point, require_parsed
from ndnapp.abe.group import pairing
from ndnapp.abe.keys import MasterKey
from ndnapp.base.wire import Reader

_HEADER = b"T\x01"


class Trapdoor:
    """Tells its holder whether a ciphertext has one keyword, and nothing else."""

    def __init__(self, data: bytes) -> None:
        """Check the layout. The point is checked when first used."""
        reader = Reader(data, "the trapdoor")
        reader.header(_HEADER)
        self._raw = reader.take(group.G1_BYTES)
        reader.end()

    @classmethod
    def issue(cls, master: MasterKey, keyword: str) -> Self:
        return cls(_HEADER + (keyword_point(keyword) * master.t).serialize())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        trapdoor = cls(data)
        _ = trapdoor.point
        return trapdoor

    def to_bytes(self) -> bytes:
        return _HEADER + self._raw

    @cached_property
    def point(self) -> G1:
        return group.decode_g1(self._raw)

    def matches(self, ciphertext: Ciphertext) -> bool:
        """Raises DecodeError for a hit on an index that was moved from another ciphertext."""
        require_parsed(ciphertext)
        if index_tag(pairing(self.point, ciphertext.u)) not in ciphertext.tags:
            return False
        ciphertext.verify()
        return True
