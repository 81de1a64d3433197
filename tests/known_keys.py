"""Issuing offices' keys would take a seventh of the suite. So beds share a first master key, and what it issued."""

from functools import cache, lru_cache
from unittest import mock

from ndnapp.abe import MasterKey, group
from ndnapp.credentials.area_key import AreaKey
from ndnapp.kgc.centre import Centre

_master, _issue, _issued = cache(MasterKey.generate), AreaKey.issue, {}


class CentreOfBeds(Centre):
    """Its authority, its certificates and any later generation are still its own."""

    @classmethod
    def create(cls, *arguments, **options):
        with mock.patch.object(MasterKey, "generate", _master):
            return super().create(*arguments, **options)

    def enrol_offices(self, *arguments, **options):
        with mock.patch.object(AreaKey, "issue", _issue_once):
            return super().enrol_offices(*arguments, **options)


def _issue_once(master, service, audience, area, *rest):
    if (asked := (master.to_bytes(), service, audience, area.to_bytes(), rest)) not in _issued:
        _issued[asked] = _issue(master, service, audience, area, *rest)
    return _issued[asked]


def remembering_points():
    """Hashing onto the curve has no secret and no chance in it, and the tests' areas have the same cells."""
    return mock.patch.object(group, "hash_to_g1", lru_cache(100_000)(group.hash_to_g1))
