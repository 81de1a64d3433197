"""Coverage-guided fuzzing of our parsers. A parser may only succeed, or refuse with InputError.

    pip install atheris && python -m tests.fuzz TARGET -max_total_time=180

`test_fuzz.py` runs the same targets briefly, and on each input that has broken one.
"""

import functools
import sys
import tempfile
from contextlib import closing, suppress
from pathlib import Path


def text(data):
    return data.decode(errors="surrogateescape")  # As an argument of a command arrives.


def locations():
    from ndnapp.exchange import nmea, pidf, sentences  # noqa: F401  So that their coverage is followed too.
    from ndnapp.exchange.locations import parse_location
    from tests.exchange.test_grids_and_codes import EXAMPLES
    from tests.exchange.test_locations import notations
    from tests.exchange.test_places_in_words import SENTENCES

    band = "<ArcBand><pos>1 2</pos><innerRadius>1</innerRadius><outerRadius>9</outerRadius><startAngle>0</startAngle>"
    shapes = [
        f"{band}<openingAngle>9</openingAngle></ArcBand>",
        "<Polygon><posList>1 2 1 3 2 3</posList></Polygon>",
    ]
    seeds = [
        *notations(-34.49, 135.31),
        *EXAMPLES,
        *(each.format("34.49, 135.31") for each in SENTENCES),
        *(f"<p><location-info>{each}</location-info></p>" for each in shapes),
    ]
    return lambda data: parse_location(text(data)), [each.encode() for each in seeds]


def policies():
    from ndnapp.abe import Number, Schema
    from ndnapp.abe.policy import parse_policy
    from ndnapp.base.errors import InputError
    from ndnapp.geo import Area

    schema = Schema("role", Number("x", 12, low=-180, step="0.1"), Number("y", 7))

    def parse(data):
        with suppress(InputError):
            schema.compile(parse_policy(text(data)))
        Area.from_predicate(text(data))

    return parse, [
        b"(135.28 < x < 135.33) and (34.46 < y <= 34.53)",
        b'role = "a b" or (y >= 3 and x < -1e1)',
    ]


def tags():
    from ndnapp.base.storage import from_text, to_text
    from tests.staff import SCENE, start, team

    (ann,) = team("ann")
    victim = ann("add_victim", at=SCENE, **start("red"))["id"]
    seeds = [from_text(ann("write_tag", victim=victim, form=each)["ndef"]) for each in ("compact", "jwt")]
    return lambda data: ann("read_tag", data=to_text(data)), [
        *seeds,
        ann("qr_tags", tags=[victim])["texts"][0].encode(),
    ]


def calls():
    """The first byte chooses the sealed call, or what is inside one, which any caller can sign."""
    from ndnapp.base import sealing
    from ndnapp.call.messages.body import Body, CallerKeys, Kind
    from ndnapp.call.messages.envelope import seal_attempt
    from ndnapp.call.messages.statement import assess
    from ndnapp.call.office.opener import Opener
    from ndnapp.copss.publication import Publication
    from ndnapp.credentials.attributes import Audience
    from ndnapp.kgc.centre import Centre, OfficeOptions, Terms
    from tests.support import IN_POSTER, POSTER

    with tempfile.TemporaryDirectory() as folder, closing(Centre.create(Path(folder))) as centre:
        opener = Opener(centre.fields(centre.enrol_offices({"A": POSTER}, OfficeOptions("119"), Terms())[0]))
        public, keys = centre.public, CallerKeys(bytes(32))
    body = Body(keys.public, Kind.FIRE, "help", "", IN_POSTER, True, 0, bytes(99)).sign(keys)
    trust = public.new_trust()

    def parse(data):
        if data[:1] == b"b":
            assess(Body.verified(data[1:] + sealing.sign(keys.signing_seed, "call", data[1:])), trust, 0)
        else:
            opener.decide(Publication.from_bytes(data[1:]))

    return parse, [
        b"b" + body[:-64],
        b"p" + seal_attempt(public.key, "119", Audience.FIRST, IN_POSTER, body).to_bytes(),
    ]


def entries():
    """An entry, a state vector, or what a member can write in one: an act or a victim's record."""
    from ndnapp.ledger.fields import Fields
    from ndnapp.ledger.fold import fold
    from ndnapp.ledger.records import Record
    from ndnapp.log.entry import Entry
    from ndnapp.log.svs import decode_vector, encode_vector
    from ndnapp.responder.victim_views import victim_detail
    from ndnapp.triage.register import Register
    from tests.staff import SCENE, start, team

    ann, _ = team("ann", "ben")
    ann("add_victim", at=SCENE, note="x", **start("red"))
    ann("update", risk=2, resource="tent", count=1)
    ann("remove", staff="ben")
    acts = ann.device._directory.acts
    (record,) = ann.device.records(ann.device.incident(None)).of_kind["victim"]

    def write_victim(body):
        (register := Register()).add([record, Record(acts[0].entry, record.author, "victim", body)])
        return [victim_detail(each, 0) for each in register.in_order()]

    parsers = {
        b"e": lambda wire: Entry.parse(wire, ann.replica.envelope_key),
        b"v": decode_vector,
        b"a": lambda body: fold(
            [*acts[:-1], acts[-1]._replace(fields=Fields.decode(body))], ann.replica.graph
        ),
        b"r": write_victim,
    }
    seeds = [b"e" + ann.replica.store.wire(record.entry.hash), b"r" + record.body.strip()]
    seeds += [b"v" + encode_vector({((b"\x08\x01a",), 5): 7}), *(b"a" + each.entry.payload for each in acts)]
    return lambda data: parsers.get(data[:1], decode_vector)(data[1:]), seeds


def packets():
    from ndnapp.net import packets
    from ndnapp.net.names import name_of

    def parse(data):
        if wire := packets.parse_frame(data).packet:
            (packets.parse_interest if wire[0] == 5 else packets.parse_data)(wire)

    interest = packets.make_interest(
        name_of("a", "b"), b"xyz", can_be_prefix=True, signer=packets.DigestSigner()
    )[1]
    data = packets.make_data(name_of("a"), b"xyz", freshness=1, final_block=b"\x32\x01\x00")
    return parse, [interest, data, packets.Frame(interest, 150, 3, 4, b"tok").encode()]


def messages():
    """What nodes and offices tell each other. The first byte chooses, and we sign or seal as a sender could."""
    from ndnapp.base import sealing
    from ndnapp.base.wire import Reader, counted, sized, uint
    from ndnapp.call.messages import escalation
    from ndnapp.call.messages.confirmation import TAG_BYTES
    from ndnapp.call.messages.details import Details
    from ndnapp.compat.formats import Watch
    from ndnapp.copss.order import BOOK_BYTES, INCARNATION_BYTES, Declaration, Order, Refusal, Report, Status
    from ndnapp.copss.sessions import handshake
    from ndnapp.copss.tree import hello, probe
    from ndnapp.copss.tree.election import Path as RootPath
    from ndnapp.copss.tree.election import Root
    from ndnapp.copss.wire import read
    from ndnapp.credentials.bundle import Bundle
    from ndnapp.credentials.notices import Notice
    from ndnapp.kgc.centre import Centre, Terms
    from ndnapp.net.names import name_of
    from ndnapp.net.pipes.wire import Ack, Kind, Packet, Piece
    from ndnapp.testbed.samples import sealed_call
    from tests.support import IN_POSTER

    with tempfile.TemporaryDirectory() as folder, closing(Centre.create(Path(folder))) as centre:
        node, public = Bundle.load(centre.bundle_path(centre.enrol_node("n", Terms()))), centre.public
    trust, prefix = public.new_trust(), name_of("a", "b")
    dialling = handshake.Dialling(prefix)
    opened, answer = handshake.accept(dialling.key, node.identity, prefix)
    keys, call = sealed_call(public.key, IN_POSTER)
    caller, question = keys.public, escalation.seal_question(keys.public, "119", 1, sealing.new_secret())
    path = RootPath.of_root(Root(1, "n", bytes(8)), 1, bytes(8))
    orders = [Order.of(question, id=1, repeat=4, hold_after=1), Order(2, releases=(bytes(32),), unless=1)]
    declaration = Declaration(bytes(BOOK_BYTES), b"", 1, [3], [Refusal(1, bytes(8))], orders, [question])
    report = Report(bytes(INCARNATION_BYTES), [Status(1, [call.id], True, 1, True, True, b"xyz")])
    watch = uint(30, 2) + counted([sized(each.to_bytes()) for each in (question, call)], 1)

    def claim(plaintext):
        sealed = escalation._seal(caller, "the claim", plaintext)
        return escalation.open_claim(bytes(TAG_BYTES) + sealed, caller, trust, "119")

    kinds = [
        (Packet.from_bytes, Packet(b"abc", 9, 7, Piece(Kind.CALL, data=b"xyz")).to_bytes()),
        (Ack.from_bytes, Ack(b"abc", True, answer=b"xyz").to_bytes()),
        (Declaration.from_bytes, declaration.to_bytes()),
        (Report.from_bytes, report.to_bytes()),
        (lambda wire: Watch.read(Reader(wire, "a watch")), watch),
        (hello.read_answer, hello.Greeting(bytes(16), bytes(16), 0, 1).to_elements()),
        (lambda wire: RootPath.from_fields(read(wire, "a path")), path.to_elements()),
        (probe.version_of, probe._START + b"\x03"),
        (lambda key: handshake.accept(key, node.identity, prefix), dialling.key),
        (lambda wire: dialling.finish(wire, trust), answer),
        (lambda wire: opened.check_introduction(wire, trust), opened.introduction(node.identity, prefix)),
        (claim, bytes(3000)),
        (lambda wire: Notice.verified(public.anchor, wire), b"n\x01\x01a[]"),
        (Details.from_bytes, Details("Ann", "1 Main Street", "2", IN_POSTER).to_bytes()),
    ]
    seeds = [bytes([number]) + seed for number, (_, seed) in enumerate(kinds)]
    return lambda data: kinds[sum(data[:1]) % len(kinds)][0](data[1:]), seeds


def alerts():
    from ndnapp.exchange.cap import read_cap
    from tests.warning.test_warnings import cap

    return lambda data: read_cap(text(data)), [
        cap("a", "Update", "b").encode(),
        cap("a", area="<circle>1,2 3</circle>").encode(),
    ]


def extracts():
    import bz2
    import gzip

    import osmium

    from ndnapp.maps.importing import import_extract
    from tests.maps.test_edited_extracts import REWRITTEN
    from tests.maps.test_importing import STREET

    def parse(data):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "in").write_bytes(data)
            import_extract(Path(folder, "in"), Path(folder, "out"))

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.osm").write_text(STREET)
        with osmium.SimpleWriter(osmium.io.File(f"{folder}/a.pbf", "pbf,pbf_compression=none")) as writer:
            for each in osmium.FileProcessor(f"{folder}/a.osm"):
                writer.add(each)
        edited = [each for each in REWRITTEN.values() if isinstance(each, str)]
        edited.append(STREET.replace('<node id="2"', '<node id="3" action="delete"/><node id="2"'))
        packed = [pack(STREET.encode()) for pack in (gzip.compress, bz2.compress)]
        return parse, [STREET.encode(), Path(folder, "a.pbf").read_bytes(), *map(str.encode, edited), *packed]


def addresses():
    """What someone types, or with an = in it, the addr:* tags of an object."""
    from ndnapp.maps.addresses import find_places, search  # noqa: F401  So that its coverage is followed too.
    from ndnapp.maps.addresses.tags import address_in
    from tests.maps.drawn import drawing, imported
    from tests.maps.test_places_as_people_say_them import FOUND, OBJECTS

    with tempfile.TemporaryDirectory() as folder:
        world = imported(Path(folder), drawing(OBJECTS))

    def parse(data):
        if b"=" not in data:
            return find_places(text(data), lambda: world)
        lines = data.decode(errors="replace").splitlines()
        return address_in({f"addr:{tag}": value for tag, _, value in (each.partition("=") for each in lines)})

    tagged = ["\n".join(f"{k[5:]}={v}" for k, v in tags.items() if "addr:" in k) for _, tags in OBJECTS]
    typed = [each for texts in FOUND.values() for each in texts.split("|")]
    return parse, [each.encode() for each in (*typed, *tagged) if each]


def tiles():
    import gzip

    from ndnapp.maps.drawing.vector_tiles import read_vector_tile
    from tests.maps.test_drawing import SCHEMAS, vector_tile

    return read_vector_tile, [gzip.decompress(vector_tile(each)) for each in SCHEMAS.values()]


def workbooks():
    from tests.exchange.fuzzed_workbooks import parse, seeds

    return parse, seeds()


def places():
    """A file of boundaries or of posts: GeoJSON with comments, KML or CSV, perhaps in a Markdown fence."""
    from ndnapp.base.errors import InputError
    from ndnapp.exchange import kml, projections  # noqa: F401  So that their coverage is followed too.
    from ndnapp.exchange.boundaries import read_areas
    from ndnapp.geo import geojson  # noqa: F401
    from ndnapp.liveplan.files import read_posts

    def parse(data):
        with tempfile.NamedTemporaryFile() as file:
            (path := Path(file.name)).write_bytes(data)
            with suppress(InputError):
                return read_posts(path)
            return read_areas(path, "name")

    def collection(properties, geometry):
        feature = f'{{"type": "Feature", /* b */ "properties": {properties}, "geometry": {geometry}}}'
        return f'// a\n{{"type": "FeatureCollection", "features": [{feature}]}}'

    ring = "<outerBoundaryIs><LinearRing><coordinates>1,2 2,2 2,3 1,2</coordinates></LinearRing></outerBoundaryIs>"
    seeds = [
        collection('{"name": "A"}', '{"type": "Polygon", "coordinates": [[[1, 2], [2, 2], [2, 3], [1, 2]]]}'),
        collection('{"id": "a//b", "capacity": 3}', '{"type": "Point", "coordinates": [135.1, 34.5]}'),
        f"<kml><Placemark><name>A</name><Polygon>{ring}</Polygon></Placemark></kml>",
        'id;lat;lon;capacity\n"Gym";34,5;135,1;20',
    ]
    return parse, [each.encode() for seed in seeds for each in (seed, f"```text\n{seed}\n```\n")]


def settings():
    """A town's settings, or an exercise's scenario."""
    from ndnapp.base.errors import InputError
    from ndnapp.town.scenario import SHIPPED, read_scenario
    from ndnapp.town.settings import Program, Settings, WiFi, read_settings, settings_text

    def parse(data):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "town.toml")).write_bytes(data)
            Path(folder, "r.bundle").touch()
            with suppress(InputError):
                return read_settings(Path(folder))
            return read_scenario(str(path))

    links = ("udp://192.0.2.1", "kiss:///dev/ttyUSB0?bps=5470", "/ndn/a")
    made = Settings([Program("r", "node", "r.bundle", 8119, ("--site",))], wifi=WiFi(), links=links)
    return parse, [settings_text(made).encode(), (SHIPPED / "earthquake.toml").read_bytes()]


def sites():
    """The first byte chooses a card's code, a share, a fragment, or the inside of a phone's pass."""
    from ndnapp.base import sealing
    from ndnapp.base.storage import from_text, to_text
    from ndnapp.emulator.fragments import Fragments
    from ndnapp.kgc import Bundle
    from ndnapp.kgc.shares import Split, combine, parse_share, write_shares
    from ndnapp.net.packets import make_data
    from ndnapp.site.cards import new_code, read_code
    from ndnapp.site.keys import SiteKeys
    from ndnapp.site.passes import Pass, open_pass, seal_pass
    from ndnapp.site.site import new_phone
    from ndnapp.town.staff_cards import STAFF_BUNDLE
    from tests.site.sites import hall_folder

    with tempfile.TemporaryDirectory() as folder:
        hall_folder(hall := Path(folder, "hall"))
        keys, ann = SiteKeys.load(hall / STAFF_BUNDLE), Bundle.load(hall / "bundles/staff/ann.bundle")
        write_shares(bytes(16), split := Split(shares=3, needed=2, out=Path(folder, "s")), "a")
        share, other = (each.read_text() for each in split.paths[:2])
    given = sealing.unseal(keys.pass_key, from_text(seal_pass(keys, Pass(ann, new_phone("a"), bytes(32)))))

    def join(data):
        fragments = Fragments()
        return [fragments.join(each) for each in data.split(b"||")]

    parsers = {
        b"c": lambda data: read_code(text(data)),
        b"s": lambda data: combine([parse_share(text(data), "a"), parse_share(other, "b")], 2),
        b"p": lambda data: open_pass(keys, to_text(sealing.seal(keys.pass_key, data))),
    }
    cut = Fragments().cut(make_data((b"\x08\x01a",), bytes(400)), 200)
    seeds = [b"c" + new_code().encode(), b"s" + share.encode(), b"p" + given, b"f" + b"||".join(cut)]
    return lambda data: parsers.get(data[:1], join)(data[1:]), seeds


TARGETS = {
    each.__name__: functools.cache(each)
    for each in (
        *(locations, policies, tags, calls, entries, packets, messages, alerts),
        *(extracts, addresses, tiles, workbooks, places, settings, sites),
    )
}


def survives(target, data):
    """Whether it was accepted."""
    from ndnapp.base.errors import InputError

    try:
        TARGETS[target]()[0](data)
    except InputError:
        return False
    return True


if __name__ == "__main__":
    import logging

    import atheris

    logging.disable()
    with atheris.instrument_imports(include=["ndnapp", "ndn", "openpyxl"]):
        seeds = TARGETS[sys.argv[1]]()[1]
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup(
            [sys.argv[0], corpus, "-keep_seed=1", *sys.argv[2:]], functools.partial(survives, sys.argv[1])
        )
        atheris.Fuzz()
