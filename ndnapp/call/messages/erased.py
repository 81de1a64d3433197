"""An office's word that it has erased calls, so that the others erase the copies that they did not take."""

from collections.abc import Iterator, Sequence

from ndnapp.base import sealing
from ndnapp.base.wire import Reader, sized
from ndnapp.call.messages.body import CALL_ID_BYTES
from ndnapp.call.messages.envelope import Form, wrap
from ndnapp.copss.publication import Publication
from ndnapp.net.certificates import Identity
from ndnapp.net.names import Name, name_of
from ndnapp.net.trust import Trust

_AT_ONCE = 200


def _purpose(service: str) -> Name:
    return name_of("call", "transfer", service)


def erasure_notices(call_ids: Sequence[bytes], identity: Identity, service: str) -> Iterator[Publication]:
    """An id means nothing to those who did not open its call. Each notice is new bytes, so nodes hold it anew."""
    for start in range(0, len(call_ids), _AT_ONCE):
        signed = sealing.new_secret() + b"".join(call_ids[start : start + _AT_ONCE])
        yield wrap(
            service, Form.ERASED, sized(signed) + identity.attest(_purpose(service), b"erased" + signed), b""
        )


def open_erasure_notice(content: bytes, trust: Trust, service: str) -> list[bytes]:
    signed = (reader := Reader(content, "the notice of erasure")).sized()
    trust.verify(_purpose(service), b"erased" + signed, reader.rest())
    return [signed[at : at + CALL_ID_BYTES] for at in range(sealing.KEY_BYTES, len(signed), CALL_ID_BYTES)]
