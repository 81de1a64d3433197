"""The staff's pages at a site: the same routes for everyone on one port, and the ways to sign in to them."""

import asyncio
import re
from collections.abc import Iterator
from typing import Annotated, TypeAlias

import msgspec
import segno
from msgspec import Meta

from ndnapp.base import clock, sealing
from ndnapp.base.errors import InputError
from ndnapp.base.fairness import RateLimit
from ndnapp.base.storage import from_text
from ndnapp.base.troubles import Trouble
from ndnapp.base.typed import Json
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.roles import ROLES
from ndnapp.credentials.standing import standing_troubles
from ndnapp.ledger.duty import Phone
from ndnapp.ledger.incident import Staff
from ndnapp.net.connection import Connection, Request
from ndnapp.net.management import Management
from ndnapp.responder.commands.by_name import Commands
from ndnapp.site import roll
from ndnapp.site.admissions import WAIT_SECONDS, WALK_IN, Admissions, walk_in_s_keys
from ndnapp.site.passes import Pass, seal_pass
from ndnapp.site.site import Site, new_phone
from ndnapp.triage.sheets import codes_in
from ndnapp.web.options import WebOptions
from ndnapp.web.server import Route, Visitor, upload_bytes
from ndnapp.web.sign_ins import VIEWER, Person, SignIns
from ndnapp.web.staff import StaffPages
from ndnapp.web.staff_nearby import IS_ANSWERED, IS_SHOWN, STAFF_HERE

Kind: TypeAlias = Annotated[str, Meta(pattern=r"^[A-Za-z ]{0,20}\Z")]
_COMMANDERS = ("commander",)
_TRIES_A_SECOND, _BURST = 0.5, 20  # From one address. Each costs scrypt, or decoding a photo.
_MAX_PASS_BYTES, _MAX_PHOTO_BYTES = 500_000, 1_500_000


def _role_of(bundle: Bundle) -> str:
    """As the ledger has it, since anyone can write "commander" in a guest's certificate."""
    return Staff.of(bundle.identity.certificate).role


class SiteServer(StaffPages):
    takes_plain_http = True

    def __init__(self, options: WebOptions, sign_ins: SignIns, site: Site) -> None:
        super().__init__(options, sign_ins)
        self._site, self._admissions = site, Admissions(site)
        self._tries, self._slow_work = RateLimit(_TRIES_A_SECOND, _BURST, clock.steady), asyncio.Semaphore(2)
        self.routes |= {
            "entrance": Route(self._entrance, is_open=True),
            "present_card": Route(self._present_card, is_open=True),
            "scan_card": Route(self._scan_card, max_bytes=upload_bytes(_MAX_PHOTO_BYTES), is_open=True),
            "resume": Route(self._resume, max_bytes=_MAX_PASS_BYTES, is_open=True),
            "accept_invitation": Route(self._accept_invitation, is_open=True),
            "ask_to_sign_in": Route(self._ask_to_sign_in, is_open=True),
            "answer_resident": Route(self._answer_resident, ROLES),
            "roll": Route(self._roll, _COMMANDERS),
            "approve": Route(self._approve, _COMMANDERS),
            "refuse": Route(self._refuse, _COMMANDERS),
            "invite": Route(self._invite, _COMMANDERS),
            "withdraw": Route(self._withdraw, _COMMANDERS),
            "restore": Route(self._restore, _COMMANDERS),
        }

    async def _start(self) -> None:
        await super()._start()
        assert self.sign_ins
        self.sign_ins.announce(f"{self.address}/", "")
        self._site.logs.listeners.append(lambda _: self.changed())
        self._tasks.keep_running(self._forget)
        own = Connection(self._site.connection.transport.uri, quiet=True)
        Management(await self._cleanup.enter_async_context(own)).serve(STAFF_HERE, self._on_node)

    async def _on_node(self, request: Request) -> bytes:
        if not request.interest.parameters:
            return self._site.telling.key if self._site.has_staff else b""
        plea, is_news = self._site.telling.take(request.interest.parameters)
        if is_news:
            self.changed()
        return IS_ANSWERED if plea.answered_by else IS_SHOWN

    def _answer_resident(self, visitor: Visitor, id: str, is_done: bool = False) -> Json:
        self._site.telling.answer(id, visitor.name, is_done=is_done)
        self.changed()
        return {}

    def _residents(self, visitor: Visitor) -> list[Json]:
        pleas = () if visitor.role == VIEWER else self._site.telling.pleas.values()
        return [
            {**msgspec.structs.asdict(e.told), "at": e.at, "answered_by": e.answered_by}
            for e in pleas
            if e.told
        ]

    async def _forget(self) -> None:
        while True:
            await asyncio.sleep(60)
            self._tries.forget_idle()
            self._admissions.forget_lapsed()

    def troubles(self) -> Iterator[Trouble]:
        yield from self._site.troubles()
        yield from super().troubles()

    def _person(self, token: str) -> Person | None:
        """A link from the command line names a member whose keys this machine holds."""
        person = super()._person(token)
        if person and person.role == VIEWER:
            return person if person.member in self._site.held else None
        if person and not self._site.visit(token) and (bundle := self._site.held.get(person.member)):
            phone = Phone(sealing.digest("phone", token.encode()).hex()[:16])
            if self._site.admits(bundle, phone):
                self._site.begin_visit(Pass(bundle, phone), token)
        visit = self._site.visit(token)
        if visit and (person or visit.phone.card or visit.phone.approved_by):
            return Person(visit.bundle.name, _role_of(visit.bundle), visit.bundle.name)
        return None

    def _kit(self, visitor: Visitor) -> Commands:
        if visitor.role == VIEWER:
            return self._site.members.kit(self._site.held[visitor.member])
        if not (visit := self._site.visit(visitor.token)):
            raise InputError("that card or phone has been withdrawn", code="withdrawn")
        return self._site.kit(visit)

    def _own_kit(self, visitor: Visitor) -> Commands:
        """For changing who may sign in. A sign-in on another's word may be that other, or an eavesdropper."""
        if (visit := self._site.visit(visitor.token)) and visit.phone.approved_by:
            raise InputError("only a commander who has signed in by card may do that", code="card_needed")
        return self._kit(visitor)

    def _on_sign_out(self, person: Person, token: str) -> None:
        self._site.sign_out(token)

    def _basics(self, visitor: Visitor, current: str | None) -> Json:
        own = self._kit(visitor).device.replica.credentials
        troubles = {e["detail"]: e for e in (*standing_troubles(own.identity, own.trust), *self.troubles())}
        return {
            **super()._basics(visitor, current),
            "site": self._site.name,
            "residents": self._residents(visitor),
            "troubles": [*troubles.values()],
        }

    def _entrance(self, visitor: Visitor) -> Json:
        is_asking = visitor.token in self._admissions.asking
        return {
            "site": self._site.name,
            "is_private": visitor.is_private,
            "secure_address": self.address if self.options.tls else None,
            "state": "in" if visitor.name else "asking" if is_asking else "out",
            "name": visitor.name,
            "role": visitor.role,
        }

    def _count_try(self, visitor: Visitor) -> None:
        if not self._tries.allows(visitor.address):
            raise InputError("too many tries; wait a minute", code="too_many_guesses", minutes=1)

    @staticmethod
    def _require_privacy(visitor: Visitor) -> None:
        if not visitor.is_private:
            raise InputError("a card is never taken over plain HTTP", code="not_private")

    async def _card(self, visitor: Visitor, code: str, pin: str, kind: str) -> Pass:
        self._require_privacy(visitor)
        self._count_try(visitor)
        async with self._slow_work:
            return await self._site.present_card(code, pin, kind)

    def _signed_in(self, visitor: Visitor, given: Pass) -> Json:
        """A pass would sign in whoever overheard it, at any site."""
        return {
            "token": self._site.begin_visit(given, is_short=not visitor.is_private),
            "pass": seal_pass(self._site.keys, given) if visitor.is_private else None,
            "name": given.bundle.name,
            "role": _role_of(given.bundle),
        }

    async def _present_card(self, visitor: Visitor, code: str, pin: str, kind: Kind = "") -> Json:
        return self._signed_in(visitor, await self._card(visitor, code, pin, kind))

    async def _scan_card(self, visitor: Visitor, photo: str) -> Json:
        """For an app on an iPhone's home screen, which the camera's link does not open."""
        self._require_privacy(visitor)
        self._count_try(visitor)
        async with self._slow_work:
            codes = await asyncio.to_thread(codes_in, from_text(photo))
        found = {
            each[1].decode() for code in codes if (each := re.search(rb"#((?:card|invite)=[\w-]+)$", code))
        }
        if len(found) != 1:
            raise InputError("photograph one card from close by, or type its code", code="no_card_in_photo")
        return {"fragment": found.pop()}

    def _resume(self, visitor: Visitor, sealed: str) -> Json:
        self._require_privacy(visitor)
        return self._signed_in(visitor, self._site.present_pass(sealed))

    def _accept_invitation(self, visitor: Visitor, code: str, kind: Kind = "") -> Json:
        self._count_try(visitor)
        return self._signed_in(visitor, self._admissions.accept(code, kind))

    def _ask_to_sign_in(self, visitor: Visitor, name: str, kind: Kind = "") -> Json:
        self._count_try(visitor)
        token, asking = self._admissions.ask(name, kind, visitor.address)
        self.changed()
        return {"token": token, "number": asking.number}

    def _roll(self, visitor: Visitor) -> Json:
        members = {each.name for each in self._site.keys.cards}
        requests = [
            {"id": each.id, "name": each.name, "kind": each.kind, "is_member": each.name in members}
            | {"is_held": each.name in self._site.held}
            for each in self._admissions.asking.values()
        ]
        return {"staff": roll.roll(self._site, self._kit(visitor).device), "requests": requests}

    async def _approve(
        self,
        visitor: Visitor,
        request: str,
        number: str,
        code: str = "",
        pin: str = "",
        incident: str | None = None,
    ) -> Json:
        """As the member whose card the commander presents, or whose keys are held here. Otherwise as a walk-in."""
        commander, (token, asking) = self._own_kit(visitor), self._admissions.find(request, number)
        if code:
            given = await self._card(visitor, code, pin, asking.kind)
            given = given._replace(phone=given.phone._replace(approved_by=visitor.name))
        elif bundle := self._site.held.get(asking.name):
            given = Pass(bundle, new_phone(asking.kind, approved_by=visitor.name))
        else:
            bundle = walk_in_s_keys(commander, asking.name, "volunteer", incident)
            given = Pass(bundle, new_phone(asking.kind, WALK_IN, visitor.name))
        self._admissions.approve(token, given)
        self.changed()
        return {"name": given.bundle.name}

    def _refuse(self, _: Visitor, request: str) -> Json:
        self._admissions.refuse(request)
        self.changed()
        return {}

    def _invite(
        self, visitor: Visitor, name: str, role: str = "volunteer", incident: str | None = None
    ) -> Json:
        bundle = walk_in_s_keys(self._own_kit(visitor), name, role, incident)
        code = self._admissions.invite(bundle, visitor.name)
        link = f"{self.strangers_address(visitor.host)}/#invite={code}"
        squares = ["".join(map(str, row)) for row in segno.make_qr(link, error="m").matrix]
        return {"name": bundle.name, "code": code, "link": link, "qr": squares, "minutes": WAIT_SECONDS // 60}

    def _withdraw(self, visitor: Visitor, staff: str, phone: str | None = None) -> Json:
        roll.withdraw(self._site, self._own_kit(visitor).device, staff, phone)
        return {}

    def _restore(self, visitor: Visitor, staff: str, phone: str | None = None) -> Json:
        roll.restore(self._site, self._own_kit(visitor).device, staff, phone)
        return {}
