"""A central router that reads the place and forwards the call, as NG911 does. It needs no pairings."""

from contextlib import AsyncExitStack, suppress
from functools import cached_property, partial

from ndnapp.base import clock, sealing
from ndnapp.call.caller.outbox import Outbox
from ndnapp.call.messages.answer import check_answer
from ndnapp.call.messages.body import Body
from ndnapp.call.messages.envelope import Form, Opened, unwrap, wrap
from ndnapp.call.office.opener import Decision, Opener, Outcome
from ndnapp.copss.publication import Publication
from ndnapp.credentials.bundle import Bundle
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.testbed.experiment.baselines.direct import DirectDeployment, ask, ask_once, prefix_of, serve
from ndnapp.testbed.experiment.layout import SERVICE
from ndnapp.testbed.experiment.observing import Observed
from ndnapp.testbed.experiment.offices import MakeOpener

_ROUTER, _PURPOSE = "router", "central baseline"


def _sealed_to(key: bytes, signed: bytes, secret: bytes) -> Publication:
    sealed = sealing.seal_repeatably(sealing.agree(secret, key, _PURPOSE), signed)
    return wrap(SERVICE, Form.FIRST, sealing.exchange_key(secret) + sealed, b"")


def _unsealed(publication: Publication, secret: bytes) -> bytes:
    content = unwrap(publication)[1]
    key = sealing.agree(secret, content[: sealing.KEY_BYTES], _PURPOSE)
    return sealing.unseal_repeatable(key, content[sealing.KEY_BYTES :])


class _Opener(Opener):
    def __init__(self, secret: bytes) -> None:
        self._secret = secret

    def _decide(self, publication: Publication, most_tests: float, progress: tuple[int, ...]) -> Decision:
        return Decision(Outcome.OURS, Opened(b"", _unsealed(publication, self._secret)))


class Central(DirectDeployment):
    @cached_property
    def _secret(self) -> bytes:
        return sealing.new_secret()

    def _secret_of(self, office: str) -> bytes:
        return sealing.derive(self._secret, _PURPOSE, office.encode())

    def _opener(self, bundle: Bundle) -> MakeOpener:
        return partial(_Opener, self._secret_of(bundle.name))

    async def _deploy(self) -> None:
        async def run(stack: AsyncExitStack) -> None:
            connection = await stack.enter_async_context(self.connect(self.layout.central))
            await serve(connection, _ROUTER, partial(self._route, connection))

        await super()._deploy()
        await self.network.advertise(prefix_of(_ROUTER), [self.layout.central])
        await self._keep(f"{self.layout.central} node", run)

    async def _route(self, connection: Connection, calls: list[Publication], _: Request) -> bytes | None:
        signed, observed = _unsealed(calls[0], self._secret), self.observer.call_of(calls[0])
        assert observed
        observed.read_on_the_way = ["(the central router)"]
        place = Body.verified(signed).location
        if not (
            office := next((n for n, each in self.plan.offices.items() if each.area.contains(place)), None)
        ):
            return b""
        secret = sealing.derive(self._secret, _PURPOSE, calls[0].digest)
        onward = _sealed_to(sealing.exchange_key(self._secret_of(office)), signed, secret)
        self.observer.note_sealed(observed, onward)
        with suppress(NoAnswer):
            return await ask_once(connection, f"office {office}", [onward])
        return None

    async def place(self, connection: Connection, outbox: Outbox, call_id: bytes, observed: Observed) -> None:
        """Only one office gets the call, so there is nothing to confirm."""
        await connection.ready()
        record = outbox.get(call_id)
        words = record.draft.kind, record.draft.text, record.draft.note
        body = Body(record.keys.public, *words, observed.planned.place, True, int(record.made_at), b"")
        call = _sealed_to(
            sealing.exchange_key(self._secret), body.sign_in_parts(record.keys), sealing.new_secret()
        )
        self.observer.note_sealed(observed, call)
        observed.is_sent = True
        if reply := await ask(connection, _ROUTER, [call]):
            observed.office = check_answer(reply, record.keys, SERVICE, self.public.new_trust()).office
            observed.answered_at = clock.steady()

    def is_decided(self, observed: Observed) -> bool:
        return observed.office is not None

    def _way_to(self, office: str) -> list[str]:
        return [self.layout.central, *super()._way_to(office)]
