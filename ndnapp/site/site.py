"""A site: its keys, and the phones that are signed in at it. Members' keys are only ever in memory here."""

import asyncio
import copy
import logging
import math
from base64 import urlsafe_b64encode
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ndnapp.base import chance, clock
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.tasks import Service
from ndnapp.base.troubles import Trouble
from ndnapp.chat.messages import Chat
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.staff import role_of
from ndnapp.credentials.standing import standing_troubles
from ndnapp.ledger import duty
from ndnapp.ledger.bans import WITHDRAW, Bans
from ndnapp.ledger.duty import Phone
from ndnapp.log.logs import Logs
from ndnapp.log.store import LogStore
from ndnapp.maps.map_file import MapFile
from ndnapp.net.connection import Connection
from ndnapp.responder.commands.by_name import Commands
from ndnapp.site import guesses
from ndnapp.site.cards import card_id, card_secret, read_code, read_pin
from ndnapp.site.keys import SiteKeys, held_bundles
from ndnapp.site.members import IDLE_SECONDS, Members
from ndnapp.site.passes import Pass, open_pass, require_genuine
from ndnapp.site.telling import Telling

log = logging.getLogger(__name__)
SHORT_SIGN_IN_SECONDS = 12 * 3600
_LOOK_SECONDS, _DUTY_CHECK_SECONDS, _HERE_SECONDS = 2, 600, 3600
_MOST_TABS = 8  # Of one phone. Each may present its pass.
_ALWAYS_AT_WORK = ("commander", "dispatcher")


def new_token() -> str:
    return urlsafe_b64encode(chance.token(24)).decode()


def new_phone(kind: str, card: str = "", approved_by: str = "") -> Phone:
    return Phone(chance.token(8).hex(), kind, card, approved_by)


@dataclass
class Visit:
    bundle: Bundle
    phone: Phone
    ends_at: float = math.inf  # Of a short sign-in. Any other lasts while it is used.
    withheld: frozenset[bytes] = frozenset()
    used_at: float = field(default_factory=clock.steady)
    duty_checked_at: float = -math.inf
    kit: Commands | None = None

    @property
    def is_over(self) -> bool:
        return clock.steady() > (self.ends_at if self.ends_at < math.inf else self.used_at + IDLE_SECONDS)


class Site(Service):
    def __init__(
        self,
        connection: Connection,
        name: str,
        bundle: Path,
        store: LogStore,
        map_file: MapFile | None = None,
        retention_days: float | None = None,
    ) -> None:
        super().__init__(connection.counters)
        self.name, self._path, self.keys = name, bundle, SiteKeys.load(bundle)
        self.logs = Logs(store, self.keys.public.new_trust(), self.keys.staff_key)
        self.members, self.bans = Members(connection, self.logs, map_file, retention_days), Bans(self.logs)
        self.held: dict[str, Bundle] = {}  # Only on the machine where the town was made.
        self._visits: dict[str, Visit] = {}  # By token.
        self._loaded: object = None
        self._revoked = self.logs.trust.revocations.key_ids
        self._last_here: dict[str, tuple[str, Phone, float]] = {}  # By phone.
        self.telling, self.connection = Telling(store), connection

    async def _start(self) -> None:
        await self._cleanup.enter_async_context(self.members)
        self._load()
        self._tasks.keep_running(self._keep_house)

    def _load(self) -> None:
        """Again whenever its bundle is replaced, so that a new card works at once."""
        if self._loaded == (state := self._path.stat().st_mtime_ns):
            return
        self.keys = SiteKeys.load(self._path)
        self._revoked |= self.keys.public.new_trust().revocations.key_ids
        self.held = {each.name: each for each in held_bundles(self._path).values()}
        self.members.always = [each for each in self.held.values() if role_of(each) in _ALWAYS_AT_WORK]
        self._loaded = state

    async def _keep_house(self) -> None:
        told: object = None
        while True:
            self._load()
            if told != self._loaded:
                await self._tell_other_sites()
                told = self._loaded
            self._visits = {token: each for token, each in self._visits.items() if self._is_good(each)}
            self.telling.forget_old()
            await asyncio.sleep(_LOOK_SECONDS)

    async def _tell_other_sites(self) -> None:
        for bundle in list(self.held.values()):
            self.members.make_known(bundle)
            await asyncio.sleep(0)
        for name, card in self.keys.retired:
            commanders = (each for each in self.held.values() if role_of(each) == "commander")
            if not self.bans.on(name, card) and (writer := self.held.get(name) or next(commanders, None)):
                self.members.kit(writer).device.note(WITHDRAW, staff=name, ids=[card], signed_out=True)

    def troubles(self) -> Iterator[Trouble]:
        for each in self.members.always:
            yield from standing_troubles(each.identity, self.logs.trust)

    def _is_withdrawn(self, name: str, phone: Phone) -> bool:
        return (name, phone.card) in self.keys.retired or bool(self.bans.on(name, phone.id, phone.card))

    def admits(self, bundle: Bundle, phone: Phone) -> bool:
        """Not a revoked device, nor a guest of one, since it can certify new ones for ever."""
        devices = (each.key_id for each in bundle.identity.chain)
        is_revoked = any(each in self._revoked or self.bans.has_notice_of(each) for each in devices)
        return not is_revoked and not self._is_withdrawn(bundle.name, phone)

    def _is_good(self, visit: Visit) -> bool:
        return not visit.is_over and self.admits(visit.bundle, visit.phone)

    def present_pass(self, sealed: str) -> Pass:
        require_genuine((given := open_pass(self.keys, sealed)).bundle, self.logs)
        return given

    async def present_card(self, code: str, pin: str, kind: str) -> Pass:
        code, pin, public = read_code(code), read_pin(pin), self.keys.public
        if not (card := self.keys.card(wanted := await asyncio.to_thread(card_id, public, code))):
            if any(each == wanted for _, each in self.keys.retired):
                raise InputError("that card has been replaced", code="withdrawn")
            raise InputError("no card has that code", code="no_card")
        if self._is_withdrawn(card.name, phone := new_phone(kind, card.id)):
            raise InputError("that card has been withdrawn", code="withdrawn")
        guesses.count_guess(self.logs.store, card.id)
        secret = await asyncio.to_thread(card_secret, public, code, pin)
        try:
            bundle = card.open(secret, public)
        except DecodeError:
            raise InputError("that is not this card's PIN", code="wrong_pin") from None
        guesses.forgive(self.logs.store, card.id)
        return Pass(bundle, phone, secret)

    def begin_visit(self, given: Pass, token: str = "", *, is_short: bool = False) -> str:
        """A short one may be on anyone's word but the member's, so it shows none of their earlier private messages."""
        if not self.admits(given.bundle, given.phone):
            raise InputError("that card or phone has been withdrawn", code="withdrawn")
        visit = Visit(given.bundle, given.phone)
        if is_short:
            device = self.members.kit(given.bundle).device
            private = (each for one in device.once_mine() for each in device.records(one).of_kind["chat"])
            unopened = (each for one in device.once_mine() for each in device.records(one).locked)
            visit.withheld = frozenset((*(each.entry.hash for each in private), *unopened))
            visit.ends_at = clock.steady() + SHORT_SIGN_IN_SECONDS
        for older in [key for key, each in self._visits.items() if each.phone == given.phone][:-_MOST_TABS]:
            del self._visits[older]
        self._visits[token := token or new_token()] = visit
        return token

    def visit(self, token: str) -> Visit | None:
        if not (visit := self._visits.get(token)) or not self._is_good(visit):
            self._visits.pop(token, None)
            return None
        visit.used_at = clock.steady()
        self._last_here[visit.phone.id] = visit.bundle.name, visit.phone, visit.used_at
        return visit

    @property
    def has_staff(self) -> bool:
        """A phone in a pocket makes no request, so one that was here lately counts."""
        lately = clock.steady() - _HERE_SECONDS
        self._last_here = {key: each for key, each in self._last_here.items() if each[2] > lately}
        return any(not self._is_withdrawn(name, phone) for name, phone, _ in self._last_here.values())

    def visits_of(self, name: str) -> list[Visit]:
        return [each for each in self._visits.values() if each.bundle.name == name and self._is_good(each)]

    def kit(self, visit: Visit) -> Commands:
        whole = self.members.kit(visit.bundle, by_phone=True)
        if not visit.kit or visit.kit.device is not whole.device:
            visit.kit = whole
            if visit.withheld:
                visit.kit = copy.copy(whole)
                visit.kit.chat = Chat(whole.device, visit.withheld)
        if clock.steady() > visit.duty_checked_at + _DUTY_CHECK_SECONDS:
            visit.duty_checked_at = clock.steady()
            whole.device.announce()
            duty.report_for_duty(whole.device, self.name, visit.phone)
        return visit.kit

    def sign_out(self, token: str) -> None:
        """Its pass then opens no site."""
        if visit := self._visits.pop(token, None):
            name, device = visit.bundle.name, self.members.kit(visit.bundle).device
            device.note(WITHDRAW, staff=name, ids=[visit.phone.id], signed_out=True)
            if name not in self.held and not self.visits_of(name):
                self.members.let_go(device.replica.device)
