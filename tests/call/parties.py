"""What a party can get from the links and its own keys, by running whatever code it likes."""

from collections import defaultdict
from contextlib import suppress

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.call.messages.body import Body
from ndnapp.call.messages.confirmation import TAG_BYTES
from ndnapp.call.messages.envelope import Form, ciphertext_of, split_opened, unwrap
from ndnapp.call.messages.frames import Direction
from ndnapp.call.messages.parts import with_parts
from ndnapp.copss import wire
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import KEY_ROOT, PARCEL, is_service
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.office_keys import OfficeKeys
from ndnapp.net.names import is_prefix
from tests.wiretap import calls_in_pipes, whole_publications


class Tap:
    """On every link of a simulated world."""

    def __init__(self, world):
        self.captured = []
        for ends in world.schedule.links:
            self._attach(world.link(*ends), ends)

    def _attach(self, link, ends):
        def carry(source, packet, deliver, carry=link.carry):
            self.captured.append((source, ends[source == ends[0]], packet))
            carry(source, packet, deliver)

        link.carry = carry

    def messages(self, verb):
        calls = calls_in_pipes(self.captured)
        return [wire.read(body, "a message") for _, _, name, body in calls if is_prefix(verb, name)]

    @property
    def publications(self):
        on_tree = [each.publication for each in whole_publications(self.captured)]
        return list(dict.fromkeys([*on_tree, *map(Publication.from_fields, self.messages(PARCEL))]))

    @property
    def forms(self):
        found = defaultdict(list)
        for each in self.publications:
            if is_service(each.descriptor):
                found[unwrap(each)[0]].append(each)
        return found

    @property
    def frames(self):
        return [each for each in self.publications if each.descriptor[0] == KEY_ROOT]

    def calls_opened(self, keys):
        """By form. It tries every key on every attempt, and ignores its borders."""
        forms, opened = self.forms, {}
        parts = [unwrap(each)[1] for each in forms[Form.PART]]
        for form in (each for each in Form if each.audience is not None):
            for publication in forms[form]:
                for plaintext in filter(None, (k.open(ciphertext_of(publication)[1]) for k in keys)):
                    head = split_opened(publication, plaintext).content
                    opened[form] = with_parts(
                        head, Body.verified(head), lambda tag: [p for p in parts if p[:TAG_BYTES] == tag]
                    )[1]
        return opened

    def conversation(self, stored):
        """All that opens with what an office has stored of a call."""
        secret, read = sealing.agree(stored.secret, stored.body.caller.exchange_key, "conversation"), b""
        for frame in self.frames:
            for towards in ("office", "caller"):
                with suppress(DecodeError):
                    read += sealing.unseal_repeatable(
                        Direction.derive(secret, towards).key, frame.payload[2:]
                    )
        return read


def keys_of(world, office):
    return list(OfficeKeys.from_fields(Bundle.load(world.bundle(office)).fields).calls.values())
