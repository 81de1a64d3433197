"""The cryptography of a call, with no network."""

import itertools
import random
from dataclasses import replace

import pytest
import shapely
from pymcl import g1, g2, pairing

from ndnapp.abe import MasterKey, Trapdoor
from ndnapp.abe import ciphertext as ciphertext_module
from ndnapp.abe.ciphertext import attribute_point, index_tag, keyword_point
from ndnapp.abe.secret_key import _Trial
from ndnapp.base import sealing
from ndnapp.base.storage import to_text
from ndnapp.call.messages import envelope
from ndnapp.call.messages.body import NOTE_BYTES, STATEMENT_ROOM, TEXT_BYTES, Body, CallerKeys, Kind
from ndnapp.call.messages.envelope import Form, ciphertext_of, seal_attempt
from ndnapp.call.office.opener import Opener, Outcome
from ndnapp.copss.publication import published_name
from ndnapp.credentials.attributes import CALL, Audience, call_attributes, cell_attribute, cell_keyword
from ndnapp.geo import Area, Location
from ndnapp.geo.cells import cells_holding, side
from ndnapp.kgc.issuing import issue_keys
from ndnapp.net.packets import make_interest
from ndnapp.testbed.samples import town
from tests.support import EAST, IN_EAST, IN_POSTER, POSTER, mutations

MASTER = MasterKey.generate()
POSTER_POLYGON = Area(shapely.box(135.28, 34.46, 135.33, 34.53))


def office(area, gate=13, level=17, service="119", audience="first"):
    fields = {
        "service": service,
        "gate": gate,
        "level": level,
        "areas": {audience: to_text(area.to_bytes())},
    }
    return Opener({**fields, "keys": {"1": issue_keys(MASTER.to_bytes(), "office", fields)}})


def key_of(opener):
    return next(iter(opener.keys.calls.values()))


def body_at(place, text="help", note="", statement=b""):
    keys = CallerKeys(sealing.new_secret())
    return Body(keys.public, Kind.FIRE, text, note, place, True, 0, statement).sign_in_parts(keys)


def attempt(place, service="119", audience=Audience.FIRST, compact=True, **words):
    return seal_attempt(MASTER.public, service, audience, place, body_at(place, **words), compact)


def outcome(opener, lon, lat):
    """The same for both forms: a caller of 0.1.0 may be given new parameters."""
    place = Location(lat=lat, lon=lon)
    (found,) = {opener.decide(attempt(place, compact=each)).outcome for each in (True, False)}
    return found


@pytest.mark.parametrize("gate", [13, None])
def test_the_posters_key_takes_its_example_and_nothing_just_outside(gate):
    opener = office(POSTER, gate, 19 if gate else 17)
    for lon, lat in [(135.31, 34.49), (135.28001, 34.46001), (135.32999, 34.52999)]:
        assert outcome(opener, lon, lat) == Outcome.OURS
    for lon, lat in [(135.279999, 34.49), (135.330001, 34.49), (135.31, 34.459999), (135.31, 34.530001)]:
        assert outcome(opener, lon, lat) in (Outcome.OUTSIDE, Outcome.NOT_OURS)
    beyond = 1.01 * side(key_of(opener).level)
    for lon, lat in [(135.28 - beyond, 34.49), (135.33 + beyond, 34.49), (135.31, 34.53 + beyond)]:
        assert outcome(opener, lon, lat) == Outcome.NOT_OURS


@pytest.mark.slow
def test_random_rectangles_take_exactly_what_they_hold():
    rng, taken = random.Random(3), 0
    for _ in range(12):
        west, south = rng.randrange(-1_790_000, 1_780_000), rng.randrange(-890_000, 880_000)
        east, north = west + rng.randrange(1, 3000), south + rng.randrange(1, 3000)
        bounds = [f"{each / 10_000:.4f}" for each in (west, east, south, north)]
        opener = office(Area.from_predicate("{} < x < {} and {} < y < {}".format(*bounds)))
        for _ in range(5):
            x = rng.choice([west - 0.1, west, east - 0.1, east, rng.uniform(west, east)])
            y = rng.choice([south - 0.1, south, north - 0.1, north, rng.uniform(south, north)])
            inside = west <= x < east and south <= y < north
            found = outcome(opener, round(x / 10_000, 9), round(y / 10_000, 9))
            assert (found == Outcome.OURS) == inside, (bounds, x, y)
            taken += inside
    assert 10 < taken < 45


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lat", "lon", "gate"), [(-33.9, -70.6, 13), (0.001, -0.001, 16), (34.5, 135.0, None)]
)
def test_random_polygons_take_what_they_hold_and_open_nothing_far_beyond(lat, lon, gate):
    rng, seen = random.Random(lat), set()
    area = town(rng, lat, lon)
    opener = office(area, gate, 19 if gate else 16)
    for x, y in rng.sample(shapely.get_coordinates(area.shape).tolist(), 30):
        spread = rng.choice([0.0003, 0.01])
        point = shapely.Point(x + rng.gauss(0, spread), y + rng.gauss(0, spread))
        seen.add(found := outcome(opener, point.x, point.y))
        assert (found == Outcome.OURS) == area.shape.contains(point)
        if found == Outcome.OUTSIDE:
            assert area.shape.distance(point) * 111_195 < (110 if gate else 880)
    assert seen == {Outcome.OURS, Outcome.OUTSIDE, Outcome.NOT_OURS}


def test_the_corners_of_the_world_are_routed():
    opener = office(Area.from_predicate("(179.9 < x < 180 or -180 < x < -179.9) and 89.9 < y < 90"))
    assert outcome(opener, 180, 90) == outcome(opener, -180, 89.9) == Outcome.OURS


def test_a_key_opens_only_its_own_service_and_audience():
    police, backup = office(POSTER, service="110"), office(POSTER, audience="backup")
    fire = ciphertext_of(attempt(IN_POSTER))[1]
    # Straight at the ABE key, past the index and the routing on the clear header.
    assert key_of(office(POSTER)).secret.decrypt(fire)
    assert key_of(police).secret.decrypt(fire) is None
    assert key_of(backup).secret.decrypt(fire) is None
    assert backup.decide(attempt(IN_POSTER, audience=Audience.BACKUP)).outcome == Outcome.OURS


@pytest.mark.parametrize("compact", [True, False])
def test_two_offices_mixing_rows_open_nothing_new(compact):
    """One has the right service and the other the right place."""
    first, second = key_of(office(EAST)).secret, key_of(office(POSTER, service="110")).secret

    def some_mix_opens(place):
        ciphertext = ciphertext_of(attempt(place, compact=compact))[1]
        true = {
            f"{slot}={value}" for slot, value in CALL.encode(call_attributes("119", Audience.FIRST, place)[0])
        }
        values = {name: [] for name in ("service", "audience", "cell")}
        for owner, masker in itertools.product((first, second), repeat=2):
            for row, name in itertools.product(owner._rows, values):
                if row.label in true and row.label.startswith(name):
                    values[name].append(_Trial(masker._k, ciphertext)._value([row]))
        assert all(values.values())
        return any(ciphertext.open(a * b * c) for a, b, c in itertools.product(*values.values()))

    assert some_mix_opens(IN_EAST), "the attack's machinery must work within one key"
    assert not some_mix_opens(IN_POSTER)


@pytest.mark.parametrize("area", [POSTER, POSTER_POLYGON], ids=["predicate", "polygon"])
@pytest.mark.parametrize("victim", [IN_POSTER, IN_EAST], ids=["same place", "other place"])
def test_a_captured_index_in_another_call_gets_no_answer(area, victim, monkeypatch):
    opener, captured = office(area), ciphertext_of(attempt(victim))[1]
    index = captured._header[captured._header.index(captured._raw_u) :]
    real_digest, forged_headers = sealing.digest, []

    def digest_with_the_captured_index(purpose, *parts):
        if purpose == "header":
            forged_headers.append(parts[0][: -len(index)] + index)
            parts = (forged_headers[0], *parts[1:])
        return real_digest(purpose, *parts)

    # The forger does everything right, keying its body to the spliced header. It lacks only u.
    with monkeypatch.context() as patch:
        patch.setattr(sealing, "digest", digest_with_the_captured_index)
        own = attempt(IN_POSTER)
    sealed = forged_headers[0] + envelope.unwrap(own)[1][len(forged_headers[0]) :]
    forgery = envelope.wrap("119", Form.FIRST, sealed, own.reply_key)
    assert opener.decide(forgery).opened is None
    monkeypatch.setattr(ciphertext_module.Ciphertext, "verify", lambda _: None)
    if victim == IN_POSTER:
        assert opener.decide(forgery).opened, (
            "without the proof the splice works, so the proof is what stops it"
        )


def test_a_call_cannot_be_moved_under_another_reply_key_or_audience():
    opener, call = office(POSTER), attempt(IN_POSTER)
    assert (
        opener.decide(replace(call, reply_key=sealing.verifying_key(bytes(32)))).outcome == Outcome.MALFORMED
    )
    relabelled = envelope.wrap("119", Form.BACKUP, envelope.unwrap(call)[1], call.reply_key)
    assert office(POSTER, audience="backup").decide(relabelled).opened is None


def test_damaged_calls_are_never_taken():
    opener, call = office(POSTER_POLYGON), attempt(IN_POSTER)
    for payload in mutations(call.payload, random.Random(4), 200):
        assert opener.decide(replace(call, payload=payload)).opened is None


def test_every_call_is_one_packet_of_one_size_within_1400_bytes():
    longest = {"text": "x" * TEXT_BYTES, "note": "y" * NOTE_BYTES, "statement": bytes(STATEMENT_ROOM)}
    places = [
        Location(lat=-90, lon=-180),
        Location(lat=0.0001, lon=0),
        Location(lat=89.1234567, lon=179.9, accuracy_m=5),
    ]
    calls = [attempt(IN_POSTER, **longest), *(attempt(place, text="") for place in places)]
    (size,) = {len(make_interest(published_name(call), call.parameters)[1]) for call in calls}
    assert size <= 1400
    call = attempt(IN_POSTER, service="12345678", **longest)
    assert len(make_interest(published_name(call), call.parameters)[1]) <= 1400


def guess_confirmed(ciphertext, place, extra=(), public=MASTER.public):
    """Try every pairing equation that public values allow for a guessed cell."""
    cell = cells_holding(place)[6]
    guess = cell_attribute(cell)
    in_g2 = [g2, public.b1, public.b2, public.t, ciphertext.c2, ciphertext.c3, ciphertext.u, *extra]
    in_g2 += [a + b for a, b in itertools.combinations(in_g2, 2)]
    hidden = ciphertext.point(CALL.slots.index(guess.name))
    alone = attribute_point(guess.name, guess.value)
    folded = alone + attribute_point("service", "119") + attribute_point("audience", "first")
    guessed = {pairing(point, each) for each in in_g2 for point in (alone, folded)}
    keyword = keyword_point(cell_keyword("119", Audience.FIRST, cell))
    tags = {index_tag(pairing(point, each)) for each in in_g2 for point in (keyword, g1)}
    return any(pairing(hidden, each) in guessed for each in in_g2) or bool(tags & set(ciphertext.tags))


def test_the_right_guess_cannot_be_confirmed_from_public_values():
    ciphertext = ciphertext_of(attempt(IN_POSTER))[1]
    assert not guess_confirmed(ciphertext, IN_POSTER)
    # The same search does find the place when given g2^s, which textbook schemes publish, or g2^(tu).
    for leak in (ciphertext.c2 * ~MASTER.b1 + ciphertext.c3 * ~MASTER.b2, ciphertext.u * MASTER.t):
        assert guess_confirmed(ciphertext, IN_POSTER, [leak])
        assert not guess_confirmed(ciphertext, IN_EAST, [leak])


def trapdoor_levels(opener, place):
    """The levels at which this office can recognise the place's cell."""

    def walk(tests):
        return {test.trapdoor.to_bytes() for test in tests}.union(*(walk(test.within) for test in tests))

    held = walk(key_of(opener)._tests)
    keywords = {cell.level: cell_keyword("119", Audience.FIRST, cell) for cell in cells_holding(place)}
    return {level for level, word in keywords.items() if Trapdoor.issue(MASTER, word).to_bytes() in held}


def test_a_near_office_learns_no_more_than_the_gate_cell():
    outside = Location(lat=34.49, lon=135.2790)
    assert max(trapdoor_levels(office(POSTER_POLYGON, 13, 19), outside)) == 13
    assert not trapdoor_levels(office(POSTER_POLYGON, None, 19), outside)
    assert not trapdoor_levels(office(EAST, None), outside)


def test_a_distant_office_spends_one_pairing(monkeypatch):
    from ndnapp.abe import search, secret_key

    opener, call, pairings = office(town(random.Random(1), 43.0, 141.3)), attempt(IN_POSTER), []
    for module in (search, secret_key):
        monkeypatch.setattr(module, "pairing", lambda a, b: pairings.append(1) or pairing(a, b))
    assert opener.decide(call).outcome == Outcome.NOT_OURS
    assert len(pairings) == 1
