"""Secret keys: a policy tree whose leaves are FEASE key rows."""

import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

from pymcl import G1, G2, GT, g1, g2

from ndnapp.abe import group
from ndnapp.abe.ciphertext import Ciphertext, attribute_point, require_parsed
from ndnapp.abe.group import pairing
from ndnapp.abe.keys import KEY_ID_BYTES, MasterKey
from ndnapp.abe.policy import MAX_DEPTH, Comparison, Or, Policy, parse_policy
from ndnapp.abe.schema import SCHEMA_ID_BYTES, Schema
from ndnapp.base.errors import InputError
from ndnapp.base.wire import Reader, counted, sized, uint, utf8

# Values are hidden, so a holder may have to try every way of satisfying the policy.
MAX_COMBINATIONS = 60_000
_MAX_TERMS = 60_000
_HEADER = b"K\x01"
_ROW, _ALL, _ANY = range(3)


@dataclass(frozen=True, eq=False, repr=False)
class _Row:
    label: str
    slot: int
    use: int
    raw: bytes

    @cached_property
    def points(self) -> tuple[G1, G1]:
        return group.decode_g1(self.raw[: group.G1_BYTES]), group.decode_g1(self.raw[group.G1_BYTES :])


@dataclass(frozen=True, eq=False)
class _Gate:
    kind: int
    terms: tuple["_Node", ...]


_Node: TypeAlias = _Row | _Gate


class SecretKey:
    """Opens the ciphertexts whose attributes satisfy its policy."""

    def __init__(self, data: bytes) -> None:
        """Check the layout. Each row's points are checked when first used."""
        reader = Reader(data, "the secret key")
        reader.header(_HEADER)
        self.key_id = reader.take(KEY_ID_BYTES)
        self.schema_id = reader.take(SCHEMA_ID_BYTES)
        self._k = reader.counted(lambda: group.decode_g2(reader.take(group.G2_BYTES)))
        self._rows: list[_Row] = []
        self._root = self._read_node(reader, 0)
        reader.end()
        if _combinations(self._root) > MAX_COMBINATIONS:
            raise reader.fail("can be satisfied in too many ways")
        self._data = data

    def _read_node(self, reader: Reader, depth: int) -> _Node:
        kind = reader.uint(1)
        if kind == _ROW:
            row = _Row(reader.text(), reader.uint(2), reader.uint(2), reader.take(2 * group.G1_BYTES))
            if row.use < len(self._k):
                self._rows.append(row)
                return row
        elif kind in (_ALL, _ANY) and depth < 2 * MAX_DEPTH + 4:
            if terms := reader.counted(lambda: self._read_node(reader, depth + 1)):
                return _Gate(kind, terms)
        raise reader.fail("has a malformed policy")

    @classmethod
    def issue(cls, master: MasterKey, schema: Schema, policy: str | Policy) -> Self:
        compiled = schema.compile(parse_policy(policy) if isinstance(policy, str) else policy)
        if compiled == Or(()):
            raise InputError("no attributes can satisfy this policy")
        if _combinations(compiled) > MAX_COMBINATIONS:
            raise InputError(f"the policy can be satisfied in over {MAX_COMBINATIONS:,} ways; split it up")
        issuer = _Issuer(master, schema)
        tree = issuer.share(compiled, g1 * master.alpha)
        k = counted((g2 * r).serialize() for r in issuer.randomness)
        return cls(_HEADER + master.public.id + schema.id + k + tree)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        key = cls(data)
        for row in key._rows:
            _ = row.points
        return key

    def to_bytes(self) -> bytes:
        return self._data

    @property
    def rows(self) -> int:
        return len(self._rows)

    def decrypt(self, ciphertext: Ciphertext, *, known: str | None = None) -> bytes | None:
        """The plaintext, or None if the policy is not satisfied. Raises DecodeError for a forgery.

        `known` is a `name=value` that the ciphertext is known to have, say from a Trapdoor. Its
        alternatives are then not tried.
        """
        require_parsed(ciphertext)
        if (ciphertext.key_id, ciphertext.schema_id) != (self.key_id, self.schema_id):
            return None
        ciphertext.verify()
        root = _narrowed(self._root, known) if known else self._root
        for secret in _Trial(self._k, ciphertext).candidates(root):
            if (plaintext := ciphertext.open(secret)) is not None:
                return plaintext
        return None


def _combinations(node: Policy | _Node) -> int:
    if isinstance(node, Comparison | _Row):
        return 1
    counts = map(_combinations, node.terms)
    is_or = node.kind == _ANY if isinstance(node, _Gate) else isinstance(node, Or)
    return sum(counts) if is_or else math.prod(counts)


def _narrowed(node: _Node, label: str) -> _Node:
    if isinstance(node, _Row):
        return node
    if node.kind == _ANY:
        for term in node.terms:
            if isinstance(term, _Row) and term.label == label:
                return term
    return _Gate(node.kind, tuple(_narrowed(term, label) for term in node.terms))


class _Issuer:
    def __init__(self, master: MasterKey, schema: Schema) -> None:
        self._inverses = ~master.b1, ~master.b2
        self.slots = {slot: position for position, slot in enumerate(schema.slots)}
        self._uses: Counter[Comparison] = Counter()
        self._last_share: G1 | None = None
        self._divided: list[G1] = []
        self.randomness = [group.random_scalar()]

    def share(self, policy: Policy, share: G1) -> bytes:
        """Encode the subtree that recovers `share`: an OR copies it, an AND splits it."""
        if isinstance(policy, Comparison):
            return self._row(policy, share)
        if len(policy.terms) > _MAX_TERMS:
            raise InputError(f"the policy joins more than {_MAX_TERMS:,} terms")
        if isinstance(policy, Or):
            return uint(_ANY, 1) + counted(self.share(term, share) for term in policy.terms)
        parts = [g1 * group.random_scalar() for _ in policy.terms[1:]]
        parts.append(share - sum(parts, G1()))
        return uint(_ALL, 1) + counted(map(self.share, policy.terms, parts))

    def _row(self, leaf: Comparison, share: G1) -> bytes:
        # Two rows for one value under one r would cancel each other's mask, so, as in FABEO,
        # the n-th use of any value goes under the n-th r.
        use = self._uses[leaf]
        self._uses[leaf] += 1
        if use == len(self.randomness):
            self.randomness.append(group.random_scalar())
        label = utf8(f"{leaf.name}={leaf.value}", "an attribute", 1000)
        # (share + H * r) / b, multiplied out, because all the rows of an OR have one share.
        if share is not self._last_share:
            self._last_share, self._divided = share, [share * inverse for inverse in self._inverses]
        hashed, r = attribute_point(leaf.name, leaf.value), self.randomness[use]
        pairs = zip(self._divided, self._inverses, strict=True)
        points = b"".join((divided + hashed * (r * inverse)).serialize() for divided, inverse in pairs)
        return uint(_ROW, 1) + sized(label) + uint(self.slots[leaf.name], 2) + uint(use, 2) + points


class _Trial:
    """One key against one ciphertext. No pairing is computed twice, or before it is needed."""

    def __init__(self, k: Sequence[G2], ciphertext: Ciphertext) -> None:
        self._k = k
        self._ciphertext = ciphertext
        self._masks: dict[tuple[int, ...], GT] = {}

    def candidates(self, node: _Node) -> Iterator[GT]:
        if isinstance(node, _Row):
            yield self._value((node,))
        elif node.kind == _ANY:
            for term in node.terms:
                yield from self.candidates(term)
        else:
            rows = tuple(term for term in node.terms if isinstance(term, _Row))
            gates = [term for term in node.terms if isinstance(term, _Gate)]
            yield from self._products(self._value(rows) if rows else GT(), gates)

    def _products(self, common: GT, gates: Sequence[_Gate]) -> Iterator[GT]:
        """Every choice of one candidate from each gate. They advance in step, as early rows are likeliest."""
        if not gates:
            yield common
        found: list[list[GT]] = [[] for _ in gates]
        sources = {position: self.candidates(gate) for position, gate in enumerate(gates)}
        while sources:
            for position, source in list(sources.items()):
                if (value := next(source, None)) is None:
                    del sources[position]
                    continue
                found[position].append(value)
                for others in itertools.product(*found[:position], *found[position + 1 :]):
                    yield functools.reduce(operator.mul, others, common * value)

    def _value(self, rows: Sequence[_Row]) -> GT:
        """Rows that are all needed are added in G1 first, so together they cost what one does."""
        value = pairing(sum((row.points[0] for row in rows), G1()), self._ciphertext.c2)
        value *= pairing(sum((row.points[1] for row in rows), G1()), self._ciphertext.c3)
        for use in {row.use for row in rows}:
            value /= self._mask(use, [row.slot for row in rows if row.use == use])
        return value

    def _mask(self, use: int, slots: Sequence[int]) -> GT:
        key = (use, *slots)
        if key not in self._masks:
            self._masks[key] = pairing(sum(map(self._ciphertext.point, slots), G1()), self._k[use])
        return self._masks[key]
