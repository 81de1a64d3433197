"""One-hop beacons. A device is near only once it has echoed a recent nonce of ours, so a recording is not.

They are rare, but one that does not echo us is answered at once. So one with no echoes calls the roll.
"""

import asyncio
import math
from collections.abc import Callable
from typing import NamedTuple

from ndnapp.base import chance, clock, sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.fairness import RateLimit
from ndnapp.base.tasks import Service, nap
from ndnapp.base.wire import Reader, counted
from ndnapp.log.logs import Logs
from ndnapp.net.certificates import KEY_ID_BYTES, Identity, statement
from ndnapp.net.connection import Connection, Request
from ndnapp.net.names import INCIDENTS, LOCALHOP, name_of, random_component
from ndnapp.net.packets import Frame, make_interest

BEACONS = (*LOCALHOP, *INCIDENTS)
ROLL_CALL_SECONDS = 3
_ROLL_CALLS_AT, _ROLL_CALL_GAP_SECONDS = (0, 1, 2), 5
_GREETINGS_AT = (0, 1, 4, 14)
_PERIOD_SECONDS, _SECONDS_A_DEVICE = 40, 8  # So a crowd costs a link about what a few do.
_LAPSE_PERIODS = 3.5  # One for our nonce to go, one for its echo to come, and one for a loss.
_ANSWERS_A_SECOND, _BURST, _SHORTEST_GAP_SECONDS = 0.5, 6, 0.3
_LATE_ECHO_SECONDS = 900
_NONCE_BYTES, _MOST_ECHOES = 8, 500
_PURPOSE = name_of("incident", "beacon")
_HEADER = b"b\x01"


def _period(devices: int) -> float:
    return max(_PERIOD_SECONDS, _SECONDS_A_DEVICE * min(devices, _MOST_ECHOES))


class _Heard(NamedTuple):
    nonce: bytes
    until: float


class _Echo(NamedTuple):
    sent_at: float  # Of the nonce that it echoed, so the device was there after then.
    until: float


class Beacons(Service):
    def __init__(
        self, connection: Connection, logs: Logs, identity: Identity, on_arrival: Callable[[], None]
    ) -> None:
        """`on_arrival` is called when a device is heard after a silence, or first answers on a face."""
        super().__init__(connection.counters)
        self._connection, self._logs, self._on_arrival = connection, logs, on_arrival
        self._identity, self._device = identity, identity.certificate.key_id
        self._key = sealing.derive(logs.staff_key, "beacon")
        self._own_nonces: dict[bytes, float] = {}  # With when each was sent.
        self._heard: dict[bytes, _Heard] = {}
        self._echoes: dict[bytes, _Echo] = {}
        # Signed bodies and their signatures, from devices whose certificates have not come yet.
        self._unchecked: dict[bytes, tuple[_Echo, bytes, bytes]] = {}
        # Each maps to when it lapses.
        self._faces: dict[int, float] = {}
        self._answering_faces: dict[int, float] = {}
        self._strangers_until = self._roll_called_at = self._earlier_roll_at = -math.inf
        self._planned: list[float] = []
        self._owes_answer, self._wake = False, asyncio.Event()
        self._answers = RateLimit(_ANSWERS_A_SECOND, _BURST, clock.steady)

    async def _start(self) -> None:
        self._connection.handle(BEACONS, self._on_beacon)
        self.greet()
        self._tasks.keep_running(self._keep_sending)

    def near(self) -> set[str]:
        """Those who have echoed us lately, and since the last roll call that is over."""
        self._check_signatures()
        since = self._earlier_roll_at if self._is_calling_roll() else self._roll_called_at
        revoked = self._logs.trust.revocations.key_ids
        return {
            self._logs.writers[device].holder
            for device, echo in self._echoes.items()
            if echo.until > clock.steady() and echo.sent_at >= since and device not in revoked
        }

    def faces(self) -> set[int]:
        """Those on which staff have been heard."""
        return {face for face, until in self._faces.items() if until > clock.steady()}

    def answering_faces(self) -> set[int]:
        """Those on which staff have echoed us, which a recording cannot."""
        return {face for face, until in self._answering_faces.items() if until > clock.steady()}

    def hears_strangers(self) -> bool:
        """Whether beacons that we cannot open, such as another deployment's, were heard lately."""
        return clock.steady() < self._strangers_until

    def greet(self) -> None:
        """There may be someone new in reach."""
        self._plan(_GREETINGS_AT)

    def call_roll(self) -> None:
        """After ROLL_CALL_SECONDS, `near` holds only those who have answered."""
        if clock.steady() >= self._roll_called_at + _ROLL_CALL_GAP_SECONDS:
            self._earlier_roll_at, self._roll_called_at = self._roll_called_at, clock.steady()
            self._plan(_ROLL_CALLS_AT)

    def _is_calling_roll(self) -> bool:
        return clock.steady() < self._roll_called_at + ROLL_CALL_SECONDS

    def _plan(self, delays: tuple[float, ...]) -> None:
        self._planned = [clock.steady() + each for each in delays]
        self._wake.set()

    async def _keep_sending(self) -> None:
        periodic = 0.0
        while True:
            await self._connection.ready()
            now, due = clock.steady(), min([periodic, *self._planned])
            if due <= now or (self._owes_answer and self._answers.allows(None)):
                self._planned, self._owes_answer = [each for each in self._planned if each > now], False
                self._forget(now)
                self._send(now)
                periodic = now + _period(len(self._heard)) * chance.source().uniform(0.85, 1.15)
                await asyncio.sleep(_SHORTEST_GAP_SECONDS)
            else:
                await nap(
                    self._wake, min(due - now, _SHORTEST_GAP_SECONDS) if self._owes_answer else due - now
                )

    def _forget(self, now: float) -> None:
        self._heard = {device: each for device, each in self._heard.items() if each.until > now}
        self._echoes = {device: each for device, each in self._echoes.items() if each.until > now}
        self._unchecked = {device: each for device, each in self._unchecked.items() if each[0].until > now}
        self._faces = {face: self._faces[face] for face in self.faces()}
        self._answering_faces = {face: self._answering_faces[face] for face in self.answering_faces()}
        # A late echo proves nothing, but taking it for a call would add answers to a link that is already full.
        oldest = now - _LAPSE_PERIODS * _period(len(self._heard)) - _LATE_ECHO_SECONDS
        self._own_nonces = {nonce: at for nonce, at in self._own_nonces.items() if at > oldest}

    def _send(self, now: float) -> None:
        self._own_nonces[nonce := chance.token(_NONCE_BYTES)] = now
        echoes = [each.nonce for device, each in self._heard.items() if not self._is_awaited(device)]
        body = _HEADER + self._device + nonce + counted(echoes[:_MOST_ECHOES])
        sealed = sealing.seal(self._key, body + self._identity.sign(_PURPOSE, body))
        self._connection.send(Frame(make_interest((*BEACONS, random_component()), sealed, lifetime=0.5)[1]))

    def _is_awaited(self, device: bytes) -> bool:
        echo = self._unchecked[device][0] if device in self._unchecked else self._echoes.get(device)
        return self._is_calling_roll() and (not echo or echo.sent_at < self._roll_called_at)

    async def _on_beacon(self, request: Request) -> None:
        now = clock.steady()
        try:
            plaintext = sealing.unseal(self._key, request.interest.parameters)
        except DecodeError:
            if len(request.interest.parameters) > len(_HEADER) + KEY_ID_BYTES + _NONCE_BYTES:
                self._strangers_until = now + _LAPSE_PERIODS * _PERIOD_SECONDS
            raise
        reader = Reader(plaintext, "a beacon")
        reader.header(_HEADER)
        device, nonce = reader.take(KEY_ID_BYTES), reader.take(_NONCE_BYTES)
        echoes = reader.counted(lambda: reader.take(_NONCE_BYTES))
        body, signature, writer = plaintext[: reader.offset], reader.rest(), self._logs.writers.get(device)
        if writer and not writer.verifies(signature, statement(_PURPOSE, body)):
            raise reader.fail("has a wrong signature")
        if device == self._device:
            return
        lapse, before = _LAPSE_PERIODS * _period(max(len(echoes), len(self._heard))), self._heard.get(device)
        is_new = not before or before.until <= now
        is_new_face = request.link.number not in self.faces()
        self._heard[device], self._faces[request.link.number] = _Heard(nonce, now + lapse), now + lapse
        if sent_at := [self._own_nonces[each] for each in echoes if each in self._own_nonces]:
            echo = _Echo(max(sent_at), max(sent_at) + lapse)
            is_new_face |= echo.until > now and request.link.number not in self.answering_faces()
            self._answering_faces[request.link.number] = max(
                echo.until, self._answering_faces.get(request.link.number, 0)
            )
            if writer:
                self._note_echo(device, echo)
                self._unchecked.pop(device, None)
            else:
                self._unchecked[device] = echo, body, signature
        is_calling = not sent_at and len(echoes) < _MOST_ECHOES and not (before and before.nonce == nonce)
        if is_new or is_calling:
            self._owes_answer = True
            self._wake.set()
        if is_new or is_new_face:
            self._on_arrival()

    def _note_echo(self, device: bytes, echo: _Echo) -> None:
        self._echoes[device] = max(echo, self._echoes.get(device, echo))

    def _check_signatures(self) -> None:
        for device in self._unchecked.keys() & self._logs.writers.keys():
            echo, body, signature = self._unchecked.pop(device)
            if self._logs.writers[device].verifies(signature, statement(_PURPOSE, body)):
                self._note_echo(device, echo)
