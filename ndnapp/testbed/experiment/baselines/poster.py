"""The poster's way: a key is a rectangle over x and y, there is no index, and every office tries to decrypt."""

from dataclasses import replace
from functools import cached_property, partial

from ndnapp.abe import MasterKey, Number, Schema, SecretKey, encrypt
from ndnapp.base import sealing
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.sealer import Sealer
from ndnapp.call.messages.body import Body, split_body
from ndnapp.call.messages.envelope import Form, ciphertext_of, context_of, split_opened, wrap
from ndnapp.call.office.opener import Decision, Opener, Outcome
from ndnapp.copss.publication import Publication, releasable_seed
from ndnapp.credentials.attributes import Audience
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.public import PublicParameters
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.net.names import name_of
from ndnapp.testbed.experiment.deployment import Deployment
from ndnapp.testbed.experiment.offices import MakeOpener

_STEP, _PREFIXES = 0.0001, range(8, 23, 2)
_PLACE = Schema(
    Number("x", 22, low=-180, step=str(_STEP), prefixes=_PREFIXES),
    Number("y", 22, low=-90, step=str(_STEP), prefixes=_PREFIXES),
)


class _Sealer(Sealer):
    def _seal_attempt(
        self, audience: Audience, location: Location, signed: bytes, released: int, epoch: int
    ) -> Publication:
        seed, form = releasable_seed(self._keys.release(audience, released)), Form(audience)
        reply_key, place = sealing.verifying_key(seed), {"x": location.lon, "y": location.lat}
        context = context_of(name_of(self._service), form, reply_key)
        sealed = encrypt(self._public.key, _PLACE, place, seed + split_body(signed)[0], context=context)
        return wrap(self._service, form, sealed, reply_key)


class _Call(Call):
    sealer_class = _Sealer


class _Opener(Opener):
    def __init__(self, key: bytes, area: bytes) -> None:
        self._key, self._area = SecretKey(key), Area.from_bytes(area)

    def _decide(self, publication: Publication, most_tests: float, progress: tuple[int, ...]) -> Decision:
        form, ciphertext = ciphertext_of(publication)
        if form != Form.FIRST or (plaintext := self._key.decrypt(ciphertext)) is None:
            return Decision(Outcome.NOT_OURS)
        opened = split_opened(publication, plaintext)
        is_ours = self._area.contains(Body.verified(opened.content).location)
        return Decision(Outcome.OURS, opened) if is_ours else Decision(Outcome.OUTSIDE)


class Poster(Deployment):
    """Its master key is its own, so no real office can open these calls."""

    call_class = _Call

    @cached_property
    def _master(self) -> MasterKey:
        return MasterKey.generate()

    def _callers_parameters(self) -> PublicParameters:
        return replace(self.public, encoded_key=self._master.public.to_bytes())

    def _opener(self, bundle: Bundle) -> MakeOpener:
        """An area that is no rectangle gets the key of the one around it."""
        area = self.plan.offices[bundle.name].area
        west, south, east, north = area.shape.bounds
        sides = ("x", west, east, 180), ("y", south, north, 90)
        predicate = " and ".join(
            f"({max(low - _STEP, -most):.4f} <= {name} <= {min(high + _STEP, most):.4f})"
            for name, low, high, most in sides
        )
        return partial(_Opener, SecretKey.issue(self._master, _PLACE, predicate).to_bytes(), area.to_bytes())
