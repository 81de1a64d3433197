"""The ways in that rest on a commander's word: a walk-in's invitation, and a short sign-in over plain HTTP."""

import hmac
from typing import NamedTuple

from ndnapp.base import chance, clock
from ndnapp.base.errors import InputError
from ndnapp.base.spelling import as_listed
from ndnapp.base.storage import decode_document
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.staff import NAME_BYTES
from ndnapp.exchange.numbers import plain
from ndnapp.net.names import check_name
from ndnapp.responder.commands import incidents
from ndnapp.responder.commands.kit import Kit
from ndnapp.site.cards import new_code, read_code
from ndnapp.site.passes import Pass
from ndnapp.site.site import Site, new_phone, new_token

WALK_IN = "walk-in"  # In place of a card's id.
WAIT_SECONDS = 15 * 60
_MOST_ASKING, _MOST_FROM_ONE_ADDRESS = 200, 5


class Asking(NamedTuple):
    id: str
    name: str
    kind: str
    number: str  # Shown only on the phone, so that a commander must be looking at it.
    address: str
    until: float


class _Invitation(NamedTuple):
    bundle: Bundle
    by: str
    until: float


def walk_in_s_keys(commander: Kit, name: str, role: str, incident: str | None) -> Bundle:
    made = incidents.guest(commander, name, role, commander.device.me.agency, incident)
    return Bundle(decode_document(made["bundle"].encode(), "a walk-in's keys", "staff bundle"))


class Admissions:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._asking: dict[str, Asking] = {}  # By the token that each will be signed in with.
        self._invited: dict[str, _Invitation] = {}  # By code.

    def forget_lapsed(self) -> None:
        self._asking = {key: each for key, each in self._asking.items() if each.until > clock.steady()}
        self._invited = {key: each for key, each in self._invited.items() if each.until > clock.steady()}

    @property
    def asking(self) -> dict[str, Asking]:
        self.forget_lapsed()
        return self._asking

    def invite(self, bundle: Bundle, by: str) -> str:
        self._invited[code := new_code()] = _Invitation(bundle, by, clock.steady() + WAIT_SECONDS)
        return code

    def accept(self, code: str, kind: str) -> Pass:
        """It works once."""
        self.forget_lapsed()
        if not (found := self._invited.pop(read_code(code), None)):
            raise InputError("that invitation has been used, or has lapsed", code="no_invitation")
        return Pass(found.bundle, new_phone(kind, WALK_IN, found.by))

    def ask(self, name: str, kind: str, address: str) -> tuple[str, Asking]:
        """The oldest makes room, so nobody can keep others from asking for long."""
        name = as_listed(
            check_name(name, "a name", NAME_BYTES), [each.name for each in self._site.keys.cards]
        )
        same = [token for token, each in self.asking.items() if each.address == address]
        if len(same) >= _MOST_FROM_ONE_ADDRESS or len(self._asking) >= _MOST_ASKING:
            del self._asking[next(iter(same or self._asking))]
        number, until = f"{chance.source().randrange(10_000):04}", clock.steady() + WAIT_SECONDS
        self._asking[token := new_token()] = Asking(chance.token(8).hex(), name, kind, number, address, until)
        return token, self._asking[token]

    def find(self, request: str, number: str | None = None) -> tuple[str, Asking]:
        for token, each in self.asking.items():
            if each.id == request:
                if number is not None and not hmac.compare_digest(
                    plain(number).strip().encode(errors="replace"), each.number.encode()
                ):
                    raise InputError("that is not the number on their phone", code="wrong_number")
                return token, each
        raise InputError("that request has been answered, or has lapsed", code="no_invitation")

    def approve(self, token: str, given: Pass) -> None:
        self._site.begin_visit(given, token, is_short=True)
        self._asking.pop(token, None)

    def refuse(self, request: str) -> None:
        del self._asking[self.find(request)[0]]
