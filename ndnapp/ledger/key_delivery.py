"""The online key generator, and asking it for the key of an incident-bound identity."""

from contextlib import suppress

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.storage import from_text, to_text
from ndnapp.base.wire import Reader, sized
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.notices import KEY_GENERATOR_PURPOSE
from ndnapp.credentials.staff import generator_in, incident_identity
from ndnapp.ibsc import Generator, PrivateKey, unsigncrypt
from ndnapp.ledger.device import Device
from ndnapp.ledger.directory import Directory
from ndnapp.ledger.incident import Act
from ndnapp.ledger.withdrawals import KEY_CONTEXT, Withdrawals
from ndnapp.log.replica import Replica
from ndnapp.net.certificates import Certificate, statement
from ndnapp.net.connection import Connection, Request
from ndnapp.net.names import INCIDENTS, component, name_of, random_component

KEY_GENERATOR = (*INCIDENTS, component("keygen"))
_PROBE = (*KEY_GENERATOR, component("there"))
_PURPOSE = name_of("incident", "key-request")
_HEADER, _SIGNED = b"q\x01", b"K\x01"


class KeyGenerator:
    """It follows the directory, and so knows who is assigned to what."""

    def __init__(self, connection: Connection, replica: Replica, bundle: Bundle) -> None:
        """A bundle of 0.1.0 or 0.2.0 has the secret behind the staff's standing keys, and no signature."""
        self._replica, self._counters = replica, connection.counters
        self._signature = bundle.secret("generator_signature")
        self._generator = Generator.from_bytes(
            bundle.secret("generator_secret" if self._signature else "signcryption_secret")
        )
        self._name = to_text(self._generator.parameters.to_bytes()) if self._signature else ""
        self._withdrawals = Withdrawals(replica.credentials, self._open_staff_key)
        self._directory = Directory(replica, self._withdrawals)
        connection.handle(KEY_GENERATOR, self._on_request)

        async def answer_probe(_: Request) -> bytes:
            return b""

        connection.handle(_PROBE, answer_probe)

    def _open_staff_key(self, act: Act, sealed: bytes) -> bytes | None:
        """With a secret of its own, it gets each new key in the centre's notice instead."""
        if self._signature:
            return None
        keys = (
            self._generator.extract(self._withdrawals.identity_of(each)) for each in act.fields.texts("to")
        )
        opened = unsigncrypt(self._generator.parameters, keys, sealed, KEY_CONTEXT)
        return opened.message if opened else None

    async def _on_request(self, request: Request) -> bytes | None:
        try:
            return self._answer(request.interest.parameters)
        except DecodeError:
            self._counters["keys_refused"] += 1
            return None

    def _answer(self, sealed: bytes) -> bytes:
        reader = Reader(sealing.unseal(self._replica.envelope_key, sealed), "the request for a key")
        reader.header(_HEADER)
        report, their_key = reader.text(1), reader.take(sealing.KEY_BYTES)
        asker = self._replica.credentials.trust.verify(_PURPOSE, their_key + report.encode(), reader.rest())
        incident = self._directory.ledger.by_report.get(report)
        if (
            not incident
            or asker.holder not in incident.members
            or asker.key_id in self._withdrawals.withdrawn.devices
        ):
            raise reader.fail("is not from a member")
        key = self._generator.extract(
            incident_identity(asker.holder, report, incident.reports[report].location, self._name)
        )
        secret = sealing.new_secret()
        self._counters["keys_delivered"] += 1
        content = (_SIGNED + sized(self._signature, 1) if self._signature else b"") + key.to_bytes()
        return sealing.exchange_key(secret) + sealing.seal(
            sealing.agree(secret, their_key, "key delivery"), content
        )


async def fetch_key(connection: Connection, device: Device, report: str, seconds: float = 1) -> PrivateKey:
    """Raises NoAnswer or DecodeError. The key proves itself, against a generator that the anchor signed."""
    # The request is long, and most scenes have no key generator in reach.
    await connection.express(_PROBE, lifetime=seconds, must_be_fresh=True)
    replica, secret = device.replica, sealing.new_secret()
    own_key = sealing.exchange_key(secret)
    request = (
        _HEADER
        + sized(report, 1)
        + own_key
        + replica.credentials.identity.attest(_PURPOSE, own_key + report.encode())
    )
    name, sealed = (*KEY_GENERATOR, random_component()), sealing.seal(replica.envelope_key, request)
    data = await connection.express(name, sealed, lifetime=seconds, resend=max(0.4, seconds / 6))
    reader = Reader(data.content, "the key generator's answer")
    shared = sealing.agree(secret, reader.take(sealing.KEY_BYTES), "key delivery")
    key = _vouched_for(sealing.unseal(shared, reader.rest()), replica.credentials.trust.anchor)
    incident, generator, me = device.ledger.by_report[report], generator_in(key.identity), device.me.name
    if generator in device.ledger.withdrawn.generators:
        raise reader.fail("is from a revoked key generator")
    told = incident.generators[me] if me in incident.keyed else generator
    wanted = incident_identity(me, report, incident.reports[report].location, told)
    if key.identity != wanted or not key.belongs_to(device.keyring.signcryption.parameters):
        raise reader.fail("holds the wrong key")
    return key


def _vouched_for(content: bytes, anchor: Certificate) -> PrivateKey:
    """Any member of staff could answer with a generator of their own."""
    reader = Reader(content.removeprefix(_SIGNED), "the key generator's answer")
    signature = reader.sized(1) if content.startswith(_SIGNED) else b""
    key = PrivateKey.from_bytes(reader.rest())
    if generator := generator_in(key.identity):
        with suppress(ValueError):
            is_signed = anchor.verifies(signature, statement(KEY_GENERATOR_PURPOSE, from_text(generator)))
            if (
                is_signed and to_text(from_text(generator)) == generator
            ):  # A revoked one may spell it otherwise.
                return key
        raise reader.fail("is not from this deployment's key generator")
    return key
