import hmac
import io
import itertools
import random

import jwt
import ndef
import pypdfium2
import pytest

from ndnapp.base.errors import InputError
from ndnapp.base.storage import from_text, to_text
from ndnapp.triage.sheets import draw_sheets, scan_photo
from ndnapp.triage.tag_forms import stock_text, tag_key
from ndnapp.triage.tag_id import id_of, read_id
from tests.staff import FAR, Person, meet, start, team

A, CHIP = id_of(0x1234_5678_9AB), "04a224b2c35e80"


@pytest.fixture
def pair():
    ann, ben = team("ann", "ben")
    ann("add_victim", tag=A, at=[-34.4912345, 135.31], **start("red"))
    meet(ann, ben)
    return ann, ben


def written(person, form="compact", chip=CHIP):
    if form == "qr":
        return person("qr_tags", tags=[A])["texts"][0].encode()
    return from_text(person("write_tag", victim=A, form=form, chip=chip)["ndef"])


def read(person, data, chip=CHIP):
    return person("read_tag", data=to_text(data), chip=chip)


def key_of(person, form):
    return tag_key(person.device.writing_key(person.device.incident(None)), form)


def test_the_check_character_catches_every_wrong_character_and_every_swap():
    rng = random.Random(1)
    for tag in (id_of(rng.getrandbits(45)) for _ in range(30)):
        bare = tag.replace("-", "")
        assert read_id(f" {bare.lower().replace('0', 'o').replace('1', 'l')} ") == tag
        slips = {
            bare[:at] + each + bare[at + 1 :]
            for at in range(10)
            for each in "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
        }
        for i, j in itertools.combinations(range(10), 2):
            slips.add(bare[:i] + bare[j] + bare[i + 1 : j] + bare[i] + bare[j + 1 :])
        for slip in slips - {bare}:
            with pytest.raises(InputError, match="mistyped"):
                read_id(slip)


def test_the_compact_form_fits_an_ntag213_and_another_library_reads_it(pair):
    message = written(pair[0], chip="04" * 10)
    (record,) = ndef.message_decoder(message)
    assert len(message) <= 137 and b"".join(ndef.message_encoder([record])) == message
    body, mac = record.data[:-64], record.data[-64:]
    assert b"\x04" * 10 in body and mac == hmac.digest(key_of(pair[0], "compact"), body, "sha3_512")


def test_the_jwt_form_names_the_staff_and_the_incident(pair):
    ann, ben = pair
    ben("update_victim", victim=A, **start("yellow"))
    (record,) = ndef.message_decoder(written(ben, "jwt"))
    claims = jwt.decode(bytes(record.data), key_of(ann, "jwt"), ["HS256"])
    assert record.type == "application/jwt"
    assert claims.items() >= {"sub": A, "category": "yellow", "staff": ["ann", "ben"]}.items()
    assert claims["incident"] == ann("show")["id"]
    assert ben("write_tag", victim=A, form="jwt", chip=CHIP, model="ntag215")["bytes"] <= 492
    with pytest.raises(InputError, match="holds 137"):
        ben("write_tag", victim=A, form="jwt", model="ntag213")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["compact", "jwt", "qr"])
def test_any_changed_byte_shows_as_altered(pair, form):
    data, rng = written(pair[0], form), random.Random(2)
    assert read(pair[1], data)["verdict"] == "genuine"
    for at in range(len(data)):
        every = form != "jwt" or at > len(data) - 3
        for flip in range(1, 256) if every else (1, 2, 32, rng.randrange(1, 256)):
            changed = data[:at] + bytes([data[at] ^ flip]) + data[at + 1 :]
            assert read(pair[1], changed)["verdict"] == "altered", (at, flip)


@pytest.mark.parametrize("form", ["compact", "jwt"])
def test_copied_older_and_foreign_tags_are_told_apart(pair, form):
    (ann, ben), cop = pair, Person("cop")
    data = written(ann, form)
    cop.found(FAR)
    assert read(cop, data)["verdict"] == "other_incident"
    assert read(ben, data, "04a224b2c35e81")["verdict"] == "copied"
    assert "would not show" in read(ben, data, "")["explanation"]
    ben("update_victim", victim=A, **start("yellow"))
    reading = read(ben, data)
    assert (reading["verdict"], reading["tag"]["category"], reading["victim"]["category"]) == (
        "older",
        "red",
        "yellow",
    )
    fresh = written(ben, form)
    ben("replace_tag", victim=A)
    assert "reported lost" in read(ben, fresh)["explanation"]


def test_a_tag_outlives_a_change_of_key():
    chief, ann, ben = team("chief", "ann", "ben")
    ann("add_victim", tag=A, **start("red"))
    data = written(ann)
    meet(chief, ann)
    chief("remove", staff="ann")
    assert read(chief, data)["verdict"] == read(ben, data)["verdict"] == "genuine"


@pytest.mark.parametrize("form", ["compact", "jwt"])
def test_a_tag_stands_in_until_its_record_arrives(form):
    ann, doc = team("ann", "doc")
    ann("add_victim", tag=A, at=[-34.4912345, 135.31], **start("red"))
    for _ in range(2):
        victim = read(doc, written(ann, form))["victim"]
    assert victim.items() >= {"category": "red", "lat": -34.4912345, "provisional": True}.items()
    assert len(victim["history"]) == 1
    doc("update_victim", victim=A, **start("yellow"))
    assert read(doc, written(ann, form))["verdict"] == "older"
    meet(ann, doc)
    assert (
        ann("victim", victim=A).items()
        >= {"category": "yellow", "conflict": [], "provisional": False}.items()
    )


def test_a_code_read_back_from_the_rendered_sheet_finds_its_victim(pair):
    ann, ben = pair
    texts = ann("qr_tags", tags=[A, *map(id_of, range(7))])["texts"]
    first, second = (
        page.render(scale=2).to_pil() for page in pypdfium2.PdfDocument(draw_sheets([*texts, stock_text(A)]))
    )

    def photo(picture):
        picture.convert("RGB").rotate(7, fillcolor="white", expand=True).save(
            file := io.BytesIO(), "JPEG", quality=60
        )
        return file.getvalue()

    reading = read(ben, scan_photo(photo(first.crop((0, 0, first.width // 2, first.height // 4 + 20)))), "")
    assert (reading["verdict"], reading["victim"]["category"]) == ("genuine", "red")
    assert "cannot reveal a copy" in reading["explanation"]
    stock = read(ben, scan_photo(photo(second)), "")
    assert (stock["verdict"], stock["victim"]["id"]) == ("unverified", A)
    for bad, cause in ((photo(first), "8 tags"), (b"not a photo", "not a JPEG")):
        with pytest.raises(InputError, match=cause):
            scan_photo(bad)
