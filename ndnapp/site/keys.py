"""A site's bundle: all that its machine holds for the staff. None of it signs, or opens a record."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import msgspec

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError, NdnappError
from ndnapp.base.storage import encode_document, from_text, read_document, to_text
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.files import database_beside
from ndnapp.credentials.public import PublicParameters
from ndnapp.site.cards import Card

log = logging.getLogger(__name__)
_KIND = "site bundle"


@dataclass(frozen=True)
class SiteKeys:
    public: PublicParameters
    staff_key: bytes  # The first, with which it keeps the logs in step.
    pass_key: bytes  # The same at every site, so that a phone can walk from one to another.
    cards: tuple[Card, ...] = ()
    retired: tuple[tuple[str, str], ...] = ()  # Each is a member, and a card that they had.

    @classmethod
    def new(cls, member: Bundle) -> Self:
        return cls(member.public, member.secret("staff_key"), sealing.new_secret())

    @classmethod
    def load(cls, path: Path) -> Self:
        fields = read_document(path, _KIND)
        try:
            return cls(
                PublicParameters.from_fields(fields["public"]),
                from_text(fields["staff_key"]),
                from_text(fields["pass_key"]),
                msgspec.convert(fields["cards"], tuple[Card, ...]),
                msgspec.convert(fields["retired"], tuple[tuple[str, str], ...]),
            )
        except (KeyError, TypeError, msgspec.ValidationError) as error:
            raise DecodeError(f"{path} is damaged ({error}); copy it again") from None

    def to_bytes(self) -> bytes:
        keys = {"staff_key": to_text(self.staff_key), "pass_key": to_text(self.pass_key)}
        listed = msgspec.to_builtins({"cards": self.cards, "retired": self.retired})
        return encode_document(_KIND, {"public": self.public.to_fields(), **keys, **listed})

    def card(self, card_id: str) -> Card | None:
        return next((each for each in self.cards if each.id == card_id), None)

    def with_cards(self, cards: Iterable[Card]) -> Self:
        """Any card that is not among them is retired."""
        kept = {each.id: each for each in cards}
        gone = [(each.name, each.id) for each in self.cards if each.id not in kept]
        return replace(self, cards=tuple(kept.values()), retired=(*self.retired, *gone))


def bundles_beside(site_bundle: Path) -> list[Path]:
    """Those of members, which only the machine on which the town was made has."""
    return sorted(site_bundle.parent.glob("*.bundle"))


def held_bundles(site_bundle: Path) -> dict[Path, Bundle]:
    """Without those who run a device of their own. One damaged file must not keep everyone else out."""
    held = {}
    for path in bundles_beside(site_bundle):
        try:
            if database_beside(path) != path.with_suffix(".db"):
                held[path] = Bundle.load(path, "staff")
        except NdnappError as error:
            log.warning("%s", error)
    return held
