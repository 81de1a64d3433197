"""Every site holds the key that seals passes, so a pass must prove more than its seal."""

from contextlib import closing
from dataclasses import replace

from ndnapp.base.storage import to_text
from ndnapp.credentials.bundle import Bundle
from ndnapp.kgc.centre import Centre, Recruit, Terms
from ndnapp.net.certificates import Identity
from ndnapp.net.names import name_of
from ndnapp.site.passes import Pass, seal_pass
from ndnapp.site.site import new_phone
from ndnapp.town.renewing import take_from_centre
from tests.site.sites import Phone, at_two_sites
from tests.site.test_cards import refused
from tests.support import eventually


def with_forged_pass(town, bundle):
    phone = Phone(town, "Hall")
    phone.sealed = seal_pass(town.sites["School"].keys, Pass(bundle, new_phone("", card="any")))
    return phone


def with_identity(bundle, identity):
    return Bundle({**bundle.fields, "identity": to_text(identity.to_bytes())})


@at_two_sites
async def test_a_stolen_site_s_key_makes_no_pass_for_a_member(town):
    chief = town.sites["Hall"].held["chief"].identity  # Its certificates are in every copy of the logs.
    own = Identity.create(chief.certificate.subject, None, 1, chief.certificate.details)
    for identity in (replace(own, certificate=chief.certificate, chain=chief.chain), own):
        fields = {"public": town.sites["School"].keys.public.to_fields()}
        with refused("card_needed"):
            await with_forged_pass(
                town, Bundle({**fields, "identity": to_text(identity.to_bytes())})
            ).walk_to("Hall")


@at_two_sites
async def test_a_guest_whom_a_volunteer_calls_a_commander_is_none(town):
    ann = town.sites["Hall"].held["ann"]
    subject = (*ann.identity.certificate.subject[:4], *name_of("guest", "x~guest-0000"))
    guest = Identity.create(subject, ann.identity, 1, {"role": "commander"})
    await (thief := with_forged_pass(town, with_identity(ann, guest))).walk_to("Hall")
    with refused("wrong_role"):
        await thief("roll")


@at_two_sites
async def test_a_revoked_device_signs_in_at_no_site_that_has_heard_of_it(town):
    hall, honest = town.folders["Hall"], await town.phone("chief", "Hall")
    await (thief := with_forged_pass(town, town.sites["Hall"].held["chief"])).walk_to("Hall")
    with closing(Centre(hall / "kgc")) as centre:
        centre.enrol_staff([Recruit("chief", "commander", "town")], Terms(renew=True))
        take_from_centre(hall, centre)
    await eventually(lambda: not town.sites["Hall"].visits_of("chief"))
    await honest.walk_to("Hall")  # Its card opens the new keys.
    await honest("roll")
    await eventually(town.agree)
    for place in ("Hall", "School"):
        with refused("withdrawn"):
            await thief.walk_to(place)
    await honest.walk_to("School")


@at_two_sites
async def test_a_commander_s_lost_phone_cannot_let_itself_back_in_as_another_commander(town):
    lost, deputy = await town.phone("chief", "Hall"), await town.phone("deputy", "Hall")

    async def asking():
        number = (await (phone := Phone(town, "Hall", is_private=False))("ask_to_sign_in", name="deputy"))[
            "number"
        ]
        return phone, {"request": (await deputy("roll"))["requests"][-1]["id"], "number": number}

    posing, request = await asking()
    await lost("approve", **request)
    await deputy("withdraw", staff="chief")
    for route, fields in (
        ("restore", {"staff": "chief"}),
        ("approve", (await asking())[1]),
        ("invite", {"name": "Kim"}),
        ("withdraw", {"staff": "doc"}),
    ):
        with refused("card_needed"):
            await posing(route, **fields)
