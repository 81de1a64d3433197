"""A card and its PIN let a site act for one member, for a time, and nothing else does."""

import asyncio
import io
from contextlib import closing

import pypdfium2
import pytest

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.storage import to_text
from ndnapp.credentials.bundle import Bundle
from ndnapp.kgc.centre import Centre, Member
from ndnapp.log.store import LogStore
from ndnapp.site import cards, guesses, members, passes, site
from ndnapp.site.keys import SiteKeys
from ndnapp.town.renewing import renew_town, take_from_centre
from ndnapp.town.staff_cards import STAFF_BUNDLE, issue_cards
from ndnapp.triage.sheets import codes_in
from ndnapp.triage.tag_id import id_of
from tests.site.sites import Phone, Refused, at_two_sites, hall_folder
from tests.staff import SCENE, start
from tests.support import eventually


def refused(code):
    return pytest.raises(Refused, match=f"^{code}$")


def picture_of(page):
    page.render(scale=3).to_pil().save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def test_the_sheets_have_each_card_s_link_and_the_pins_are_apart(tmp_path):
    printed = hall_folder(folder := tmp_path / "t").values()
    (sheet,), (slips,) = (
        pypdfium2.PdfDocument(folder / "cards" / each) for each in ("cards.pdf", "pins.pdf")
    )
    assert codes_in(picture_of(sheet)) == {f"https://sos.internal/#card={e.code}".encode() for e in printed}
    on_cards, on_slips = (each.get_textpage().get_text_range() for each in (sheet, slips))
    for each in printed:
        pin = f"{each.pin[:3]} {each.pin[3:]}"
        assert each.code in on_cards and each.name in on_cards and pin not in on_cards
        assert pin in on_slips and each.code not in on_slips
        assert each.code.encode() not in (folder / STAFF_BUNDLE).read_bytes()


@pytest.mark.parametrize(
    "typed", ["0123-4567-89ab", " ol23 4567 89AB ", "０１２３ー４５６７ー８９ＡＢ", "OI23456789AB"]
)
def test_a_code_is_read_as_it_was_meant(typed):
    assert cards.read_code(typed) == "0123-4567-89AB"


@at_two_sites
async def test_each_acts_as_themselves_and_reads_only_their_own_messages(town):
    town.open_incident("ann", "ben", "doc")
    await eventually(town.agree)
    ann, ben, doc = [await town.phone(each) for each in ("ann", "ben", "doc")]
    for phone in (ann, ben):
        await phone("add_victim", at=SCENE, **start("red"))
    photo = to_text(picture_of(pypdfium2.PdfDocument(town.folders["Hall"] / "cards/pins.pdf")[0]))
    secret = await ann("send", text="for the doctor alone", to="doc", attachment=photo)
    await ann("send", text="for all")
    for is_restarted in (False, True):  # A restart forgets whom it was for, and tries each key.
        assert await doc.texts() == ["for the doctor alone", "for all"] and await ben.texts() == ["for all"]
        assert "doctor alone" not in str(await ben("state"))
        for route, fields in (
            ("attachment", {"message": secret["id"]}),
            ("send", {"text": "x", "reply_to": secret["id"]}),
        ):
            with refused("not_here_yet"):
                await ben(route, **fields)
        if not is_restarted:
            await town.start("School")
            for phone in (doc, ben):
                await phone.walk_to("School")
    await eventually(town.agree)
    register = town.kit("chief").casebook.register(town.kit("chief").device.incident(None))
    assert sorted(each.history[0].author.name for each in register.victims.values()) == ["ann", "ben"]
    for route in ("overview", "roll"):
        with refused("wrong_role"):
            await ben(route)


@at_two_sites
async def test_a_stolen_site_holds_no_member_s_keys_nor_what_they_read(town):
    town.open_incident("ann", "doc")
    await eventually(town.agree)
    ann, doc = await town.phone("ann"), await town.phone("doc")
    await ann("send", text="for the doctor alone", to="doc")
    assert await doc.texts() == ["for the doctor alone"]
    stolen = b"".join(each.read_bytes() for each in town.folders["School"].rglob("*") if each.is_file())
    assert len(stolen) > 50_000 and b"doctor alone" not in stolen
    for each in town.sites["Hall"].held.values():
        for field in ("identity", "signcryption_secret"):
            assert each.secret(field)[40:72] not in stolen and each.fields[field][:80].encode() not in stolen
    assert town.sites["School"].members.names == {"ann", "doc"} and not town.sites["School"].held


@at_two_sites
async def test_a_site_forgets_a_member_who_has_gone_and_their_pass_lapses(town, monkeypatch):
    ann, school = await town.phone("ann"), town.sites["School"]
    await ann("state")
    assert school.members.names == {"ann"}
    with monkeypatch.context() as patch:
        for module in (members, site):
            patch.setattr(module, "IDLE_SECONDS", 0)
        await eventually(lambda: not school.members.names and not school._visits)
    with refused("signed_out"):
        await ann("state")
    await ann.walk_to("School")
    assert (await ann("state"))["name"] == "ann"
    monkeypatch.setattr(passes, "PASS_DAYS", 0)
    with refused("card_needed"):
        await ann.walk_to("School")


@at_two_sites
async def test_a_found_card_gives_five_guesses_even_at_once_and_across_a_restart(town, monkeypatch):
    card, finder = town.cards["doc"], Phone(town, "School")
    wrong = [pin for number in range(9) if (pin := f"{number:06}") != card.pin][:8]
    outcomes = await asyncio.gather(
        *(finder("present_card", code=card.code, pin=e) for e in wrong), return_exceptions=True
    )
    assert sorted(map(str, outcomes)) == ["too_many_guesses"] * 3 + ["wrong_pin"] * 5
    await town.start("School")
    with refused("too_many_guesses"):
        await finder("present_card", code=card.code, pin=card.pin)
    with refused("no_card"):
        await finder("present_card", code="0000-0000-0000", pin=card.pin)
    monkeypatch.setattr(guesses, "_FIRST_WAIT_SECONDS", 0)
    assert (await finder("present_card", code=card.code, pin=card.pin))["name"] == "doc"


def test_a_year_of_guessing_tries_a_few_dozen_pins(monkeypatch):
    tried, began = 0, clock.now()
    with closing(LogStore(None)) as store:
        for hour in range(365 * 24):
            monkeypatch.setattr(clock, "now", lambda hour=hour: began + hour * 3600)
            try:
                guesses.count_guess(store, "card")
                tried += 1
            except InputError:
                pass
    assert 20 <= tried <= 25


@at_two_sites
async def test_a_withdrawal_binds_a_site_with_nobody_there_once_they_meet_and_can_be_put_right(town):
    chief, lost, spare = await town.phone("chief", "Hall"), await town.phone("ann"), await town.phone("ann")
    for each in (lost, spare):
        await each("state")
    await eventually(town.agree)
    listed = next(each for each in (await chief("roll"))["staff"] if each["name"] == "ann")
    assert listed["site"] == "School" and len(listed["phones"]) == 2
    town.cut()
    await chief("withdraw", staff="ann", phone=listed["phones"][0]["id"])
    await chief("withdraw", staff="ben")
    await town.start("School")
    town.mend()
    await eventually(town.agree)
    await spare.walk_to("School")
    with refused("withdrawn"):
        await lost.walk_to("School")
    with refused("withdrawn"):
        await town.phone("ben")
    await chief("restore", staff="ben")
    await chief("withdraw", staff="ann")
    await eventually(town.agree)
    await town.phone("ben")
    with refused("signed_out"):
        await spare("state")
    assert {each["name"]: each["state"] for each in town.kit("desk").run("colleagues", {})["staff"]}[
        "ann"
    ] == "unknown"


@at_two_sites
async def test_only_a_commander_withdraws_another_and_none_restores_their_own(town):
    hall, card = town.sites["Hall"], next(e.id for e in town.sites["Hall"].keys.cards if e.name == "chief")
    town.kit("ann").device.note("withdraw", staff="chief", ids=[card])
    assert not hall.bans.on("chief", card)
    ban = town.kit("deputy").device.note("withdraw", staff="chief", ids=[card])
    for name in ("chief", "ann"):
        town.kit(name).device.note("restore", undoes=ban.hash.hex())
    assert hall.bans.on("chief", card)


@at_two_sites
async def test_signing_out_ends_the_pass_at_every_site(town):
    ann = await town.phone("ann")
    await ann("state")
    await ann("sign_out")
    assert not town.sites["School"].members.names
    await eventually(town.agree)
    with refused("withdrawn"):
        await ann.walk_to("Hall")


@at_two_sites
async def test_a_new_card_ends_the_old_one_at_a_site_that_has_only_the_old_file(town):
    old = await town.phone("ann")
    (town.cards["ann"],) = issue_cards(town.folders["Hall"], town.folders["Hall"] / "new", ["ANN"])
    await eventually(lambda: not town.sites["School"].visits_of("ann"))
    with refused("withdrawn"):
        await old.walk_to("School")
    assert (await (await town.phone("ann", "Hall")).walk_to("School"))["name"] == "ann"


def test_a_printed_card_opens_renewed_keys_and_a_revoked_member_s_opens_none(tmp_path):
    printed = hall_folder(folder := tmp_path / "t")["ann"]
    before = Bundle.load(folder / "bundles/staff/ann.bundle").identity.certificate
    with closing(Centre(folder / "kgc")) as centre:
        renew_town(folder, centre, 3000)
        centre.revoke(Member("staff", "", "ben"))
        take_from_centre(folder, centre)
    keys = SiteKeys.load(folder / STAFF_BUNDLE)
    card = keys.card(cards.card_id(keys.public, printed.code))
    opened = card.open(cards.card_secret(keys.public, printed.code, printed.pin), keys.public)
    assert opened.identity.certificate.not_after > before.not_after
    assert [name for name, _ in keys.retired] == ["ben"] and not (
        folder / "bundles/staff/ben.bundle"
    ).exists()


@at_two_sites
async def test_what_a_phone_sends_to_both_sites_while_they_are_cut_off_counts_once(town):
    found = town.open_incident("ann", "doc")
    await eventually(town.agree)
    town.cut()
    ann, tag = await town.phone("ann", "Hall"), id_of(7)

    def origin(number):
        return {"origin": {"id": f"{number:024}", "by": "ann", "age_s": 0}, "incident": found}

    for place in ("Hall", "School"):  # The hall's answers never reached the phone.
        await ann.walk_to(place)
        await ann("enter_victim", tag=tag, at=SCENE, **start("red"), **origin(1))
        await ann("enter_message", text="two here", **origin(2))
        await ann("enter_message", text="come", to="doc", **origin(3))
    await ann("enter_victim", tag=tag, after=[f"{1:024}"], **start("yellow"), **origin(4))
    await town.start("School")  # With nobody there, it still passes on what she wrote.
    town.mend()
    await eventually(town.agree)
    doc = town.kit("doc")
    (victim,) = doc.casebook.register(doc.device.incident(found)).victims.values()
    assert (victim.category, len(victim.history), victim.sightings) == ("yellow", 2, ())
    assert [each["text"] for each in doc.run("messages", {})["messages"]] == ["two here", "come"]


@at_two_sites
async def test_a_walk_in_is_admitted_once_moves_between_sites_and_is_removed(town):
    found = town.open_incident("doc")
    await eventually(town.agree)
    town.cut()
    chief, helper = await town.phone("chief"), Phone(town, "School")
    invitation = await chief("invite", name="Kim", incident=found)
    assert invitation["link"].startswith("http://sos.internal:")  # Their phone does not trust our authority.
    await helper("accept_invitation", code=invitation["code"])
    with refused("no_invitation"):
        await Phone(town, "School")("accept_invitation", code=invitation["code"])
    await helper("add_victim", at=SCENE, **start("red"))
    town.mend()
    await eventually(town.agree)
    assert (await helper.walk_to("Hall"))["role"] == "volunteer"
    assert len((await helper("victims"))["victims"]) == 1
    await chief("withdraw", staff=invitation["name"])
    await eventually(town.agree)
    with refused("signed_out"):
        await helper("victims")
    assert invitation["name"] not in town.kit("chief").device.incident(found).members


@at_two_sites
async def test_plain_http_takes_no_card_and_a_commander_s_word_opens_no_earlier_message(town):
    found = town.open_incident("ann", "ben", "doc")
    town.kit("doc").run("send", {"text": "earlier", "to": "ann"})
    await eventually(town.agree)
    card, signed_in = town.cards["ann"], await town.phone("ann")
    plain, chief = Phone(town, "Hall", is_private=False), await town.phone("chief", "Hall")
    for route, fields in (
        ("present_card", {"code": card.code, "pin": card.pin}),
        ("resume", {"sealed": signed_in.sealed}),
    ):
        with refused("not_private"):
            await plain(route, **fields)
    number = (await plain("ask_to_sign_in", name="Ann"))["number"]
    with refused("signed_out"):
        await plain("state")
    (request,) = (await chief("roll"))["requests"]
    assert number not in request.values()
    with refused("wrong_number"):
        await chief("approve", request=request["id"], number=f"{int(number) ^ 1:04}")
    await chief("approve", request=request["id"], number=number)
    town.kit("doc").run("send", {"text": "later", "to": "ann"})
    assert await plain.texts() == ["later"] and "earlier" not in str(await plain("state"))
    listed = next(each for each in (await chief("roll"))["staff"] if each["name"] == "ann")
    assert [each["approved_by"] for each in listed["phones"]] == ["chief"]

    await chief.walk_to("School")  # Which holds no keys, so it takes the card on the commander's page.
    for given, name in (({"code": card.code, "pin": card.pin}, "ann"), ({}, "ann~guest-")):
        number = (await (plain := Phone(town, "School", is_private=False))("ask_to_sign_in", name="ann"))[
            "number"
        ]
        (request,) = (await chief("roll"))["requests"]
        await chief("approve", request=request["id"], number=number, incident=found, **given)
        assert (await plain("state"))["name"][:10] == name
