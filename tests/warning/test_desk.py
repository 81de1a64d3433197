"""A dispatcher's warnings: their areas and words, repeating an action, and the commands."""

import asyncio
import json
import re
from contextlib import asynccontextmanager

import msgspec
import pytest
import shapely

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.tasks import until
from ndnapp.credentials.bundle import Bundle
from ndnapp.geo import Location
from ndnapp.geo.area import Area
from ndnapp.net.connection import Connection
from ndnapp.testbed.scenario.schedule import links
from ndnapp.warning import outlines
from ndnapp.warning.desk import Draft, WarningDesk
from ndnapp.warning.issuing import read_board
from ndnapp.warning.ready import LANGUAGES, READY
from ndnapp.web.server import PAGES
from tests.support import IN_EAST, IN_POSTER, bed_of, ndnapp, site
from tests.virtual import town, virtually

TRIANGLE = [(34.48, 135.34), (34.48, 135.37), (34.52, 135.355)]


def flood(name="flood-1", **more):
    return Draft(name, READY["flood"]["wordings"], **more)


@asynccontextmanager
async def desk_of(world, office="Town"):
    bundle = Bundle.load(world.bundle(office))
    async with Connection(world.transport(world.schedule.offices[office]), quiet=True) as connection:
        yield WarningDesk(bundle, connection, bundle.public.new_trust())


async def board_at(world, node):
    async with Connection(world.transport(node), quiet=True) as connection:
        return await read_board(connection, Bundle.load(world.bundle("Town")).public)


def test_the_ready_texts_are_in_every_language_of_the_caller_s_page():
    names = (PAGES / "caller/languages.js").read_text().split("const NAMES = {")[1].split("}")[0]
    assert {"en": "English", "ja": "日本語", **dict(re.findall(r'([\w-]+)"?: "(.+)"', names))} == LANGUAGES
    instructions = [each["instruction"] for text in READY.values() for each in text["wordings"]]
    assert len(set(instructions)) == len(READY) * len(LANGUAGES) and len(READY) >= 8


@pytest.mark.parametrize(
    "shape",
    [
        shapely.Point(135.3, 34.5).buffer(0.2, 500) - shapely.Point(135.3, 34.5).buffer(0.1),
        shapely.MultiPoint([(135 + at / 50, 34 + at % 7 / 50) for at in range(80)]).buffer(0.002),
        shapely.box(179.9, 0, 180, 0.1) | shapely.box(-180, 0, -179.9, 0.1),
    ],
    ids=["a ring", "islands", "across 180"],
)
def test_an_office_s_outline_is_short_and_leaves_nobody_out(shape):
    rings = outlines.of_area(Area(shape)).polygons
    drawn = shapely.union_all([shapely.Polygon([(each.lon, each.lat) for each in ring]) for ring in rings])
    assert sum(map(len, rings)) <= outlines.MOST_CORNERS and drawn.covers(shape)
    assert shape.envelope.buffer(0.1).covers(drawn)


@virtually
async def test_each_reader_inside_the_shape_is_shown_one_warning_in_their_language():
    async with town(links("core:access"), {"Town": "core"}) as world, desk_of(world) as desk:
        words = [*READY["flood"]["wordings"], {"language": "de", "event": "<b>Flut</b> &", "instruction": ""}]
        await desk.issue(Draft("a", words, area="drawn", corners=TRIANGLE, where="By the river"))
        await asyncio.sleep(5)
        board = await board_at(world, "access")

        def shown(language, place=IN_EAST):
            return [each["event"] for each in board.in_force(clock.now(), place, language)]

        assert [shown(each) for each in ("ja", "zh", "fr", "de")] == [
            ["洪水"],
            ["洪水"],
            ["Flood"],
            ["<b>Flut</b> &"],
        ]
        assert shown("en", IN_POSTER) == []
        await desk.issue(Draft("b", READY["all-clear"]["wordings"], area="same", updates="a", all_clear=True))
        await asyncio.sleep(5)
        board = await board_at(world, "access")
        (over,) = board.in_force(clock.now(), IN_EAST)
        assert (over["all_clear"], over["where"], shown("en", IN_POSTER)) == (True, "By the river", [])


@virtually
async def test_repeating_an_action_changes_nothing_even_from_another_process():
    async with town(links("core:access"), {"Town": "core"}) as world, desk_of(world) as desk:

        async def refusal(act):
            with pytest.raises(InputError) as raised:
                await act
            return raised.value.code

        async def published():
            await asyncio.sleep(5)
            return [each.alert.kind for each in (await board_at(world, "core")).posted]

        await asyncio.gather(desk.issue(flood()), desk.issue(flood()))
        await asyncio.sleep(5)
        async with desk_of(world) as restarted:
            assert (await restarted.issue(flood())).id == "flood-1"
            assert await refusal(restarted.issue(flood(hours=7))) == "issued_already"
        assert await published() == ["Alert"]
        update = flood("flood-2", updates="flood-1", area="same")
        rival = msgspec.structs.replace(update, id="flood-3")
        assert (await asyncio.gather(desk.issue(update), refusal(desk.issue(rival))))[1] == "warning_gone"
        assert await refusal(desk.cancel("flood-1")) == "warning_gone"
        assert await desk.cancel("flood-2") == await desk.cancel("flood-2")
        await desk.issue(flood())
        await desk.issue(update)
        assert sorted(await published()) == ["Alert", "Cancel", "Update"]
        listing = desk.listing()
        assert (listing["warnings"], [each["id"] for each in listing["cancelled"]]) == ([], ["flood-2"])


@virtually
async def test_a_bad_draft_is_refused_with_its_cause_and_nothing_goes_out():
    crossed = [*TRIANGLE[:2], (34.52, 135.34), (34.52, 135.37)]
    wording = {"language": "en", "event": "Flood", "instruction": ""}
    async with town(links("core:access"), {"Town": "core"}) as world, desk_of(world) as desk:
        for draft, cause in (
            (flood(area="drawn", corners=crossed, where="x"), "must not cross"),
            (flood(area="drawn", corners=TRIANGLE[:2], where="x"), "from 3 to"),
            (flood(area="drawn", corners=[(135, 34), *TRIANGLE], where="x"), "latitude 135"),
            (flood(area="drawn", corners=TRIANGLE), "where the shape is"),
            (flood(hours=0), "lasts from"),
            (flood("a,b"), "id has up to"),
            (flood(updates="nothing"), "no standing warnings"),
            (Draft("a", []), "needs its event"),
            (Draft("a", [{**wording, "event": " "}]), "needs its event"),
            (Draft("a", [wording, wording]), "only once"),
            (Draft("a", [{**wording, "language": "e n"}]), "language 'e n' is malformed"),
            (Draft("a", [{**wording, "instruction": "水" * 501}]), "too long"),
        ):
            with pytest.raises(InputError, match=cause):
                await desk.issue(draft)
        assert not await until(lambda: world._nodes["core"].station.board.parts, 5, 1)


@pytest.mark.slow
async def test_the_commands_issue_count_and_cancel_and_an_office_that_may_not_still_lists():
    offices = {"A": site("r", may_warn="/jp/osaka"), "B": site("far"), "C": site("far", may_warn="/jp/nara")}
    async with bed_of("embedded", "r:far", offices) as bed:

        async def run(office, *arguments, expect=0):
            env = {
                "NDN_CLIENT_TRANSPORT": bed.network.transport(offices[office].node),
                "NDNAPP_BUNDLE": str(bed.office_bundle(office)),
            }
            done = await asyncio.to_thread(ndnapp, "dispatch", *arguments, env=env, expect=expect)
            return done.stdout + done.stderr

        issuing = "warn", "--ready", "fire", "--language", "ja", "--text", "en", "Smoke", "Go", "--id", "f1"
        assert "en | Smoke | Go | A" in await run("A", *issuing, "--preview")
        assert not bed.nodes["r"].station.board.parts
        await run("A", *issuing)
        board = bed.nodes["far"].station.board
        assert await until(lambda: board.posted, 30)
        assert [
            len(board.in_force(clock.now(), each)) for each in (IN_POSTER, Location(lat=34.49, lon=135.34))
        ] == [1, 0]
        assert "may not warn the public" in await run("B", *issuing, expect=2)
        assert "may not change" in await run("C", "cancel-warning", "f1", expect=2)
        (listed,) = json.loads(await run("B", "warnings", "--json"))["warnings"]
        assert (listed["nodes"]["at_least"], listed["may_change"]) == (2, False)
        assert [each["event"] for each in listed["translations"]] == ["火災", "Smoke"]
        await run("A", "cancel-warning", "f1")
        assert re.search(
            r"No warning is in force.\nf1: cancellation by A.*\n.*at least 2", await run("A", "warnings")
        )
