"""A holder of keys for two nested cells would see one match without the other, and so could tell rows apart."""

import random

import pytest
import shapely

from ndnapp.abe import MasterKey, SecretKey
from ndnapp.credentials.area_key import AreaKey, key_cover, rows_of
from ndnapp.credentials.attributes import Audience, cell_attribute
from ndnapp.geo.area import Area
from ndnapp.geo.cells import COARSEST
from ndnapp.testbed.samples import town
from tests.support import POSTER


def shapes(rng):
    ragged = town(rng, lat := rng.uniform(-70, 70), lon := rng.uniform(-170, 170))
    yield ragged
    yield ragged.widened(rng.uniform(100, 20_000))
    yield Area(ragged.shape.difference(shapely.Point(lon, lat).buffer(0.01)))
    yield Area(shapely.union_all([ragged.shape, town(rng, lat + rng.uniform(0, 0.1), lon).shape]))
    yield Area(shapely.box(lon, lat, lon + rng.uniform(1e-4, 3), lat + rng.uniform(1e-4, 3)))


def nested(rows):
    listed = set(rows)
    assert len(listed) == len(rows)
    return [e for e in rows if any(e.ancestor(level) in listed for level in range(COARSEST, e.level))]


@pytest.mark.parametrize("seed", range(3))
def test_the_cells_of_one_key_never_nest(seed):
    rng = random.Random(seed)
    for area in shapes(rng):
        rows = [row for cell in key_cover(area, rng.randint(12, 19)).cells for row in rows_of(cell)]
        assert rows and not nested(rows)
    assert nested([rows[0], next(iter(rows[0].quarters()))])


def test_a_key_has_rows_for_just_those_cells(monkeypatch):
    policies, issue = [], SecretKey.issue
    monkeypatch.setattr(SecretKey, "issue", lambda *given: policies.append(given[2]) or issue(*given))
    AreaKey.issue(MasterKey.generate(), "119", Audience.FIRST, POSTER, 13, 15)
    rows = [row for cell in sorted(key_cover(POSTER, 15).cells) for row in rows_of(cell)]
    assert not nested(rows) and list(policies[0].terms[-1].terms) == list(map(cell_attribute, rows))
