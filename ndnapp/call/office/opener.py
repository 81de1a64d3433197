"""An office's decision on a sealed publication: all of its pairings, and no I/O."""

import math
from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from ndnapp.base.errors import DecodeError
from ndnapp.call.messages.body import Body
from ndnapp.call.messages.envelope import Opened, ciphertext_of, split_opened
from ndnapp.call.office.pace import Pace
from ndnapp.copss.publication import Publication
from ndnapp.credentials.area_key import Unfinished
from ndnapp.credentials.attributes import NEAR, Audience
from ndnapp.credentials.office_keys import OfficeKeys
from ndnapp.geo.location import Location


class Outcome(StrEnum):
    """Each is also the name of a counter."""

    OURS = "opened"
    OUTSIDE = "opened_outside_area"
    NOT_OURS = "not_for_us"
    UNKNOWN_GENERATION = "dropped_unknown_generation"
    PUT_OFF = "put_off"  # Until nothing cheaper waits.
    MALFORMED = "dropped_malformed"


class Decision(NamedTuple):
    outcome: Outcome
    opened: Opened | None = None
    progress: tuple[int, ...] = (0,)  # Of one that is put off.
    tests_allowed: int = 0  # Its answer waits as long as they would take.


class Step(NamedTuple):
    """The arguments of `Opener.decide`."""

    publication: Publication
    most_tests: float = math.inf
    progress: tuple[int, ...] = (0,)


class Opener:
    def __init__(self, bundle_fields: Mapping[str, Any]) -> None:
        self.keys = OfficeKeys.from_fields(bundle_fields)
        self.pace = Pace()

    def decide(
        self, publication: Publication, most_tests: float = math.inf, progress: tuple[int, ...] = (0,)
    ) -> Decision:
        try:
            return self._decide(publication, most_tests, progress)
        except Unfinished as unfinished:
            return Decision(Outcome.PUT_OFF, None, unfinished.progress)
        except DecodeError:
            return Decision(Outcome.MALFORMED)

    def _decide(self, publication: Publication, most_tests: float, progress: tuple[int, ...]) -> Decision:
        form, ciphertext = ciphertext_of(publication)
        if not publication.reply_key:
            return Decision(Outcome.MALFORMED)
        if ciphertext.key_id not in self.keys.transfers:
            return Decision(Outcome.UNKNOWN_GENERATION)
        audience, tests = form.audience, 0
        if audience is None:
            plaintext = self.keys.transfers[ciphertext.key_id].decrypt(ciphertext)
        else:
            key = self.keys.calls.get((audience, ciphertext.key_id))
            found = key and key.search(
                ciphertext, most_tests, progress, publication.digest, self.pace.matches
            )
            plaintext, tests = found or (None, 0)
        if plaintext is None:
            return Decision(Outcome.NOT_OURS)
        opened = split_opened(publication, plaintext)
        # A key reaches up to a cell beyond the border. What lies there goes no further than this.
        if audience is not None and not self._is_ours(audience, Body.verified(opened.content).location):
            return Decision(Outcome.OUTSIDE)
        self.pace.prime()
        return Decision(Outcome.OURS, opened, (0,), tests)

    def _is_ours(self, audience: Audience, location: Location) -> bool:
        if audience in NEAR:
            return self.keys.areas[Audience.FIRST].metres_to(location) <= min(
                location.accuracy_m or 0, NEAR[audience]
            )
        return audience == Audience.LAST_RESORT or self.keys.areas[audience].contains(location)
