"""An office's word to the others that an exercise has begun, or has ended. Each notice says all of it."""

from typing import Annotated

import msgspec

from ndnapp.base import sealing
from ndnapp.base.errors import InputError
from ndnapp.base.exercises import check_exercise_id, check_exercise_name
from ndnapp.base.wire import Reader, sized
from ndnapp.call.messages.envelope import Form, wrap
from ndnapp.copss.publication import Publication
from ndnapp.net.certificates import Identity
from ndnapp.net.names import Name, name_of
from ndnapp.net.trust import Trust

MOST_NAMES_BYTES = 5000  # Of its offices, so that a notice is one publication.
Moment = Annotated[float, msgspec.Meta(ge=0, le=1 << 33)]


class Exercise(msgspec.Struct, frozen=True):
    id: str
    name: str
    offices: tuple[str, ...]  # Those that take part.
    began_at: Moment
    ended_at: Moment | None = None

    @property
    def is_going_on(self) -> bool:
        return self.ended_at is None


def _purpose(service: str) -> Name:
    return name_of("call", "transfer", service)


def exercise_notice(exercise: Exercise, identity: Identity, service: str) -> Publication:
    """Each is new bytes, so nodes hold it anew."""
    signed = sealing.new_secret() + msgspec.json.encode(exercise)
    return wrap(
        service, Form.EXERCISE, sized(signed) + identity.attest(_purpose(service), b"exercise" + signed), b""
    )


def open_exercise_notice(content: bytes, trust: Trust, service: str) -> tuple[Exercise, str]:
    """With the office that signed it."""
    signed = (reader := Reader(content, "the notice of an exercise")).sized()
    signer = trust.verify(_purpose(service), b"exercise" + signed, reader.rest())
    try:
        exercise = msgspec.json.decode(signed[sealing.KEY_BYTES :], type=Exercise)
        check_exercise_id(exercise.id)
        check_exercise_name(exercise.name)
    except (msgspec.MsgspecError, InputError, UnicodeError) as error:
        raise reader.fail(f"cannot be read: {error}") from None
    return exercise, signer.holder
